"""The report that `margin` prints."""

from __future__ import annotations

import math

from lasserre_opf.opf.margin import Margin
from lasserre_opf.report.result_text import file_lines, labelled, listed, remark_lines, wrapped
from lasserre_opf.report.terminal import fit, printable

DIGITS = 1e5
NAME_WIDTH = 19


def _served(factor: float) -> float:
    """Each factor is rounded to the side on which its claim still holds."""
    return math.floor(factor * DIGITS) / DIGITS


def verdict(margin: Margin) -> str:
    loads = "all loads" if margin.buses is None else f"the load at bus {listed(list(map(str, margin.buses)))}"
    if margin.status == "infeasible":
        return f"no factor on {loads} can be served, as a checked certificate proves"
    if margin.feasible_up_to is None:
        return "no factor was found that can be served"
    served = f"{loads} can be served at {_served(margin.feasible_up_to):.5f} times {margin.load_mw:.6g} MW"
    return served + (", and no more" if margin.status == "optimal" else "; more may be possible")


def bracket(margin: Margin) -> list[tuple[str, str]]:
    """The two factors, each with its name."""
    facts = []
    if margin.feasible_up_to is not None:
        factor = _served(margin.feasible_up_to)
        facts.append(("feasible up to", f"{factor:.5f} ({factor * margin.load_mw:.6g} MW), at a checked point"))
    if margin.status != "infeasible" and margin.infeasible_beyond is not None:
        facts.append(("infeasible beyond", f"{math.ceil(margin.infeasible_beyond * DIGITS) / DIGITS:.5f}, certified"))
    if margin.nodes > 1:
        facts.append(("branching", f"{margin.nodes:,} nodes"))
    return facts


def advice(margin: Margin) -> str | None:
    return "Try a higher --time-limit to narrow the bracket." if margin.status in ("bound", "failed") else None


def margin_text(margin: Margin) -> str:
    lines = labelled(bracket(margin), NAME_WIDTH)
    if margin.solution:
        lines += wrapped(f"binding limits: {listed(list(margin.binding)) or 'none, so this is voltage collapse'}")
    sections = [fit(f"{margin.case}: {verdict(margin)}{margin._modifications.suffix}"), lines]
    sections += [remark_lines(margin.assumptions, margin.notes, advice(margin)), file_lines(margin.files)]
    return printable("\n\n".join("\n".join(section) for section in sections if section))
