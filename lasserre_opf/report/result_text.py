"""The report that `solve` and `check` print."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from lasserre_opf.diagnosis.given import Given
from lasserre_opf.diagnosis.operating_point import OperatingPoint
from lasserre_opf.grid import validate
from lasserre_opf.grid.columns import BusColumn
from lasserre_opf.opf.result import Result
from lasserre_opf.report import point_tables
from lasserre_opf.report.point_tables import Table, fixed
from lasserre_opf.report.terminal import LEAST_GAP, amount, fit, percent, printable, table, wrap

MOST_ROWS = 15
"""Longer lists are summarised; `--full`, the JSON and the solved case have them whole."""
NAME_WIDTH = 23
SAME_VALUE = 1e-5
"""A solver's estimate within this share of the certified bound is not shown beside it."""
UNCERTAIN_SHARE = 0.5
"""Of the gap. If the bound lies further than this from the solver's estimate, the solver is to blame."""
INEXACT = 1e-2
"""MVA. A bus whose mismatch in the relaxation exceeds this is named as inexact."""


def headline(result: Result) -> str:
    """The verdict, what was changed to reach it, and its conditions."""
    return verdict(result) + result.modifications.suffix + condition(result)


def condition(result: Result) -> str:
    """The remarks give each assumption whole, so the headline leaves out its explanation."""
    if not result.assumptions or result.status == "failed":
        return ""
    return ", assuming " + " and ".join(map(brief, result.assumptions))


def verdict(result: Result) -> str:
    unit = f" {result.unit}".rstrip()
    if result.status == "optimal":
        return f"optimal, {amount(result.upper_bound)}{unit}"
    if result.status == "bound":
        return f"bound only, at least {amount(result.lower_bound, floor=True)}{unit}"
    return "infeasible, proved by a checked certificate" if result.status == "infeasible" else "failed, no bound"


def advice(result: Result) -> str | None:
    """Why the gap is open, and what to try."""
    if result.status in ("optimal", "infeasible"):
        return None
    if result.stopped == "interrupted":
        return "Interrupted: this is the best so far."
    if result.stopped == "time limit":
        return "The time limit ended the search. Try a higher --time-limit."
    if result.nodes > 1:
        return "Branching did not close the gap. Try a higher --time-limit, or a wider --gap."
    if result.status == "failed" or result.relaxation_value is None or result.lower_bound is None:
        return "No solver gave a usable solution. Try another --solver, or a smaller relaxation."
    open_gap = (result.upper_bound or result.relaxation_value) - result.lower_bound
    uncertain = abs(result.relaxation_value - result.lower_bound)
    if uncertain > UNCERTAIN_SHARE * open_gap > SAME_VALUE * abs(result.lower_bound):
        remedy = "Try another --solver" if "solver" in result.seconds else "Solve the file more accurately"
        return f"The solution is too inaccurate to tell whether the relaxation is exact. {remedy}."
    lead = (
        "The relaxation is not exact" if result.solutions else "The relaxation is not exact and gave no feasible point"
    )
    if result.order > 1 and "phase" in (result.formulation or ""):
        return f"{lead}. Try --symmetry sign, --order {result.order + 1}, or no --order with a higher --time-limit."
    return f"{lead}. Try --order {result.order + 1} or, to raise it only where needed, no order."


def inexact_buses(result: Result) -> list[int]:
    """Bus numbers, worst first. None once the gap is closed: a solver that stops there leaves mismatches anywhere."""
    mismatches = (
        result.relaxed["mismatch_mva"] if result.relaxed and result.status != "optimal" and not result.rank_one else ()
    )
    rows = sorted((row for row, size in enumerate(mismatches) if size > INEXACT), key=lambda row: -mismatches[row])
    return [int(result._model.case.bus[row, BusColumn.BUS_I]) for row in rows]


def result_text(result: Result, *, full: bool = False) -> str:
    """With `full`, each point has all its tables, however long."""
    sections = [fit(f"{result.case}: {headline(result)}"), labelled(_summary(result))]
    for number, point in enumerate(result.solutions, 1):
        title = f"Solution {number} of {len(result.solutions)}" if result.solutions[1:] else None
        title = title if result.status == "optimal" else "Best point found (not proved optimal)"
        first, *others = _full_point(result, point) if full else _brief_point(result, point)
        sections += [[title, *first] if title else first, *others]
    sections.append(list(_penalized(result)))
    sections += _given(result, full)
    sections += _explanation(result, full)
    sections.append(remark_lines(result.assumptions, result.notes, advice(result)))
    sections.append(file_lines(result.files))
    return printable("\n\n".join("\n".join(section) for section in sections if section))


def file_lines(files: Mapping[str, Path | None]) -> list[str]:
    return [f"  {kind.replace('_', ' '):<12}{path}" for kind, path in files.items() if path]


def remark_lines(assumptions: Iterable[str], notes: Iterable[str], last: str | None) -> list[str]:
    remarks = [*(f"The certificate assumes: {text}." for text in assumptions), *(f"Note: {text}" for text in notes)]
    return [line for text in [*remarks, last or ""] for line in wrap(text)]


def _section(title: str, items: Sequence[object], full: bool) -> list[str]:
    shown = items if full else items[:MOST_ROWS]
    lines = [line for item in shown for line in wrapped(str(item))]
    if len(shown) < len(items):
        lines.append(f"  and {len(items) - len(shown)} more; --full shows them all")
    return [*fit(title), *lines] if items else []


def given_verdict(result: Result, given: Given) -> str:
    if not given.feasible:
        return "not feasible, so its cost bounds nothing"
    if given.gap is None:
        return "feasible, but its gap is not known"
    if result.lower_bound is not None and given.gap >= LEAST_GAP:
        excess = f"{amount(given.cost - result.lower_bound)} {result.unit}".rstrip()
        return f"feasible, and within {percent(given.gap)} ({excess}) of the optimum"
    return f"feasible, with a gap of {percent(given.gap)}"


def given_facts(result: Result, given: Given) -> list[tuple[str, str]]:
    violation = f"{given.violation:.1e} p.u." + (f", of {given.worst}" if given.worst else "")
    facts = [("cost", f"{amount(given.cost)} {result.unit}"), ("worst violation", violation)]
    if given.feasible and (saving := _saving(result, given)):
        facts.append(("our point saves", f"{amount(saving)} {result.unit}"))
    return facts


def _saving(result: Result, given: Given) -> float | None:
    saving = None if result.upper_bound is None else given.cost - result.upper_bound
    return saving if saving is not None and saving > SAME_VALUE * abs(given.cost) else None


def given_changes(result: Result, given: Given) -> Sequence[object]:
    """Between two points that are equally good, differences are only the solvers' tolerances or a tie."""
    return given.differences if not given.feasible or _saving(result, given) else ()


def _given(result: Result, full: bool) -> Iterator[list[str]]:
    if (given := result.given) is not None:
        yield fit(f"Your point is {given_verdict(result, given)}") + labelled(given_facts(result, given))
        yield _section("What our point changes", given_changes(result, given), full)


def _explanation(result: Result, full: bool) -> Iterator[list[str]]:
    yield _section("Why", result.causes, full)
    assumed = [line for text in result.conflict_assumptions for line in wrapped(f"(if {brief(text)})")]
    yield _section("These limits cannot all be met, whatever the others are", result.conflict, full) + assumed
    yield _section("The smallest relief found, which gives a checked point", result.relief, full)


def brief(assumption: str) -> str:
    return re.split(r", where | \(the ", assumption)[0]


def labelled(facts: Iterable[tuple[str, str]], width: int = NAME_WIDTH) -> list[str]:
    """Each value beside its name."""
    indent = " " * (2 + width)
    return [line.rstrip() for name, value in facts for line in fit(value, f"  {name:<{width}}", indent)]


def _summary(result: Result) -> Iterator[tuple[str, str]]:
    for number, text in enumerate(result.modifications.phrases):
        yield ("" if number else "case modified by", text)
    if result.upper_bound is not None:
        violation = result.solutions[0].violation
        yield ("checked point", f"{amount(result.upper_bound)} {result.unit} (worst violation {violation:.0e} p.u.)")
    if result.lower_bound is not None:
        yield ("certified lower bound", f"{amount(result.lower_bound, floor=True)} {result.unit}")
    if result.gap is not None:
        yield ("certified gap", percent(result.gap))
    if result.formulation:
        yield ("relaxation", result.formulation)
    if result.nodes > 1:
        yield ("branching", f"{result.nodes:,} nodes, with that relaxation at the root")
    if (value := result.relaxation_value) is not None and _adds_to_the_bound(value, result):
        yield ("solver's estimate", f"{amount(value)} {result.unit} for the relaxation, not certified")
    if result.ranks:
        count, ones = len(result.ranks), sum(rank.rank_one for rank in result.ranks)
        ratio = max(rank.eigenvalue_ratio for rank in result.ranks)
        share = f"{ones} of {count} moment matrices; " if count > 1 else ""
        yield ("rank one", f"{'yes' if result.rank_one else 'no'} ({share}worst eigenvalue ratio {ratio:.1e})")
        worst = max(result.ranks, key=lambda rank: (not rank.flat, rank.order, rank.ranks))
        yield (
            "flat extension",
            f"{'yes' if result.flat else 'no'} (ranks by order: {', '.join(map(str, worst.ranks))})",
        )
        if result.status == "optimal" and not (result.rank_one and result.flat):
            yield "", "the verdict rests on the bound and the checked point, not on ranks"
    if buses := inexact_buses(result):
        yield ("inexact at buses", listed([str(number) for number in buses]))
    if result.status == "optimal" and result.extraction:
        yield ("other minimisers", f"not ruled out: {result.extraction}")
    seconds = f"{result.seconds['total']:.1f} s in all"
    if solvers := ", ".join(dict.fromkeys(record.solver for record in result.rungs)):
        runs = f", {len(result.rungs)} runs" if result.rungs[1:] else ""
        yield ("solved by", f"{solvers}{runs}; {seconds}")
    else:
        why = "the proof needed no solver" if result.status == "infeasible" else "it ended before any solver finished"
        yield ("time", f"{seconds}; {why}")


def _adds_to_the_bound(estimate: float, result: Result) -> bool:
    """An estimate below the certified bound is only the solver's error, and one near it says nothing new."""
    bound = result.lower_bound
    return bound is None or (result.status != "optimal" and estimate - bound > SAME_VALUE * abs(bound))


def _penalized(result: Result) -> Iterator[str]:
    if (found := result.penalized) is None:
        return
    yield f"With a reactive penalty of {found.weight:g} per MVAr (this gives a point, and no bound)"
    if found.point is None:
        yield "  no feasible point was found"
    else:
        cost, bound = found.point.cost, result.lower_bound
        gap = f", within {percent((cost - bound) / abs(cost))} of the bound" if cost and bound is not None else ""
        yield f"  feasible point         {amount(cost)} {result.unit} without the penalty{gap}"
        yield f"  PG (MW)                {listed([fixed(power, 2) for power in found.point.pg_mw])}"
    if found.mismatch_mva is not None:
        yield f"  rank one               {'yes' if found.rank_one else 'no'} (mismatch {found.mismatch_mva:.2g} MVA)"


def _brief_point(result: Result, point: OperatingPoint) -> list[list[str]]:
    generators = wrapped(
        f"{len(point.pg_mw)} generators give {sum(point.pg_mw):.1f} MW and {sum(point.qg_mvar):.1f} MVAr"
    )
    if len(point.pg_mw) <= MOST_ROWS:
        generators = _lines(point_tables.generator_table(result._model, point))
    buses = wrapped(f"{len(point.vm)} buses have voltages from {min(point.vm):.4f} to {max(point.vm):.4f} p.u.")
    if len(point.vm) <= MOST_ROWS:
        buses = _lines(point_tables.bus_table(result._model, point, brief=True))
    binding = wrapped(f"binding limits: {listed(list(point.binding)) or 'none'}")
    hint = wrapped("--full shows every table, with flows and limits")
    return [generators, buses, [*_totals(result, point), *binding, *hint]]


def _full_point(result: Result, point: OperatingPoint) -> list[list[str]]:
    tables = point_tables.point_tables(result._model, point)
    return [_totals(result, point), *([found.title, *_lines(found)] for found in tables)]


def _totals(result: Result, point: OperatingPoint) -> list[str]:
    return wrapped(", ".join(f"{name} {value}" for name, value in point_tables.totals(result._model, point)))


def _lines(found: Table) -> list[str]:
    return [f"  {line}" for line in table(found.header, found.rows, found.left)]


def wrapped(text: str) -> list[str]:
    return wrap(text, "  ", "    ")


def listed(items: list[str]) -> str:
    return validate.listed(items, MOST_ROWS)
