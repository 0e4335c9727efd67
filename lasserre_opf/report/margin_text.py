"""The report that `margin` prints."""

from __future__ import annotations

import math

from lasserre_opf.opf.margin import Margin
from lasserre_opf.report.result_text import listed, remark_lines, wrapped
from lasserre_opf.report.terminal import fit, printable

DIGITS = 1e5


def margin_text(margin: Margin) -> str:
    """Each factor is rounded to the side on which its claim still holds."""
    loads = "all loads" if margin.buses is None else f"the load at bus {listed(list(map(str, margin.buses)))}"
    lines, verdict = [], "no factor was found that can be served"
    if margin.feasible_up_to is not None:
        factor = math.floor(margin.feasible_up_to * DIGITS) / DIGITS
        verdict = f"{loads} can be served at {factor:.5f} times {margin.load_mw:.6g} MW"
        verdict += ", and no more" if margin.status == "optimal" else "; more may be possible"
        lines.append(f"  feasible up to     {factor:.5f} ({factor * margin.load_mw:.6g} MW), at a checked point")
    if margin.status == "infeasible":
        verdict = f"no factor on {loads} can be served, as a checked certificate proves"
    elif margin.infeasible_beyond is not None:
        lines.append(f"  infeasible beyond  {math.ceil(margin.infeasible_beyond * DIGITS) / DIGITS:.5f}, certified")
    if margin.solution:
        lines += wrapped(f"binding limits: {listed(list(margin.binding)) or 'none, so this is voltage collapse'}")
    advice = "Try a higher --time-limit to narrow the bracket." if margin.status in ("bound", "failed") else None
    sections = [fit(f"{margin.case}: {verdict}{margin._modifications.suffix}"), lines]
    sections.append(remark_lines(margin.assumptions, margin.notes, advice))
    sections.append([f"  {kind:<12}{path}" for kind, path in margin.files.items()])
    return printable("\n\n".join("\n".join(section) for section in sections if section))
