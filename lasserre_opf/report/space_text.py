"""What `tighten`, `powerflow` and `space` print."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from lasserre_opf.grid.columns import BusColumn, GenColumn
from lasserre_opf.model.modifications import Modifications
from lasserre_opf.report.terminal import amount, printable, table

if TYPE_CHECKING:
    from lasserre_opf.space.maps import RelaxationMap
    from lasserre_opf.space.powerflow import FlowSolution, PowerFlow
    from lasserre_opf.space.result import Space
    from lasserre_opf.space.survey import Survey
    from lasserre_opf.space.tighten import Tightening

MOST_ROWS = 40
"""Longer lists are cut short; the JSON has them whole."""
MOST_COLUMNS = 9
Table = tuple[list[str], list[list[str]]]


def _text(sections: Iterable[Sequence[str]], notes: Iterable[str] = ()) -> str:
    parts = [*sections, [f"note: {note}" for note in notes]]
    return printable("\n\n".join("\n".join(lines) for lines in parts if lines))


def _table(header: Sequence[str], rows: Sequence[Sequence[object]], left: Sequence[int] = ()) -> list[str]:
    more = [f"and {len(rows) - MOST_ROWS} more: see --json"] if rows[MOST_ROWS:] else []
    return [f"  {line}" for line in (*table(header, rows[:MOST_ROWS], left), *more)] if rows else []


def _count(number: int, one: str, many: str | None = None) -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def _fixed(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def tightening_text(result: Tightening) -> str:
    name, moved = result.study.model.case.name, [change for change in result.changes if change.order]
    suffix = Modifications.of(result.study.model).suffix
    if result.status == "infeasible":
        return _text([[f"{name}: infeasible, proved by checked certificates{suffix}"]], result.notes)
    ending = {
        "fixed point": "No limit moves any further.",
        "round limit": "Limits were still moving: raise --rounds to go on.",
        "time limit": "The time limit ended the run: raise --time-limit to go on.",
        "failed": "Some relaxations failed, and their limits stay. Try another --solver.",
    }[result.status]
    work = f"{_count(result.rounds, 'round')} and {_count(result.solves, 'relaxation')}"
    rows = [
        [
            c.name,
            f"{c.old:.10g}" if math.isfinite(c.old) else "none",
            f"{c.new:.10g}",
            c.order,
            "yes" if c.attained else "",
        ]
        for c in moved
    ]
    head = [f"{name}: {len(moved)} of {len(result.changes)} limits tightened, in {work}{suffix}", ending]
    return _text([head, _table(["limit", "was", "now", "order", "attained"], rows, left=[0])], result.notes)


def power_flow_text(flow: PowerFlow) -> str:
    name, solutions = flow.case.name + Modifications.of_case(flow.case).suffix, flow.solutions
    if flow.method == "newton":
        if not solutions:
            return _text([[f"{name}: Newton's method found no solution. On a small network, try --all"]], flow.notes)
        return _text([[f"{name}: one solution, by Newton's method"], *_one_flow(flow, solutions[0])], flow.notes)
    head = [f"{name}: {_count(len(solutions), 'real solution')}, of {flow.complex_solutions:,} complex ones"]
    if flow.complete:
        head.append("Every path is accounted for.")
    if flow.unresolved:
        head.append(f"INCOMPLETE: {_count(flow.unresolved, 'path')} unresolved. Try another --seed.")
    if flow.nonisolated:
        head.append(f"INCOMPLETE: {_count(flow.nonisolated, 'path')} met a continuum of solutions, not listed.")
    numbers = flow.case.bus[:MOST_COLUMNS, BusColumn.BUS_I]
    rows = [
        [
            f"{k}{'*' * s.singular}",
            *(f"{vm:.4f}" for vm in s.vm[:MOST_COLUMNS]),
            _fixed(s.losses_mw, 2),
            len(s.broken),
        ]
        for k, s in enumerate(solutions, 1)
    ]
    listing = _table(["", *(f"V{number:.0f}" for number in numbers), "losses MW", "limits broken"], rows)
    if any(s.singular for s in solutions):
        listing.append("  * a multiple root, and less accurate")
    first = [["Solution 1, with the highest voltages"], *_one_flow(flow, solutions[0])] if solutions else []
    return _text([head, listing, *first], flow.notes)


def _one_flow(flow: PowerFlow, solution: FlowSolution) -> list[list[str]]:
    buses = zip(flow.case.bus[:, BusColumn.BUS_I], solution.vm, solution.va_deg, strict=True)
    sources = zip(flow.case.gen[:, GenColumn.GEN_BUS], solution.pg_mw, solution.qg_mvar, strict=True)
    broken = ", ".join(solution.broken[:MOST_COLUMNS])
    if len(solution.broken) > MOST_COLUMNS:
        broken += " and more"
    return [
        _table(["bus", "|V|", "angle"], [[f"{bus:.0f}", f"{vm:.4f}", _fixed(va, 3)] for bus, vm, va in buses]),
        _table(["generator at", "MW", "MVAr"], [[f"{bus:.0f}", _fixed(p, 2), _fixed(q, 2)] for bus, p, q in sources]),
        [f"  losses {_fixed(solution.losses_mw, 2)} MW; limits broken: {broken or 'none'}"],
    ]


def space_headline(space: Space) -> str:
    if space.infeasible:
        return "infeasible, proved by checked certificates"
    if not space.sizes:
        return "no feasible point on this grid, which proves nothing; try smaller steps"
    optima = _count(len(space.optima), "local optimum", "local optima")
    return f"{_count(len(space.costs), 'feasible point')}, {_count(len(space.sizes), 'component')}, {optima}"


def space_remarks(space: Space) -> list[str]:
    """The grid, and what is and is not known."""
    modified = [f"With {text}." for text in Modifications.of(space.model).phrases]
    if space.infeasible:
        return modified
    axes = ", ".join(f"{name} {low:.6g} to {high:.6g}" for name, (low, high) in space.axes.items())
    sizes = {"P": f"{space.steps[0]:g} MW", "V": f"{space.steps[1]:g} p.u."}
    steps = " and ".join(dict.fromkeys(sizes[name[0]] for name in space.axes))
    lines = modified + ([f"Steps of {steps} over {axes}; slack at bus {space.slack}."] if axes else [])
    if space.lower_bound is not None:
        lines.append(f"No feasible point costs less than {amount(space.lower_bound, floor=True)} {space.model.unit}.")
    if missing := len(space.unresolved):
        lines.append(f"INCOMPLETE: solutions may be missing at {_count(missing, 'grid point')}, listed in points.npz.")
    return lines


def stage_table(space: Space) -> Table:
    counts, removed = space.counts, space.counts.removed
    rows = [["grid", f"{counts.grid:,}", "", ""]]
    for stage, left in (("tightening", counts.tightened), ("pruning", counts.pruned), ("filter", counts.feasible)):
        seconds = space.seconds.get("power flows" if stage == "filter" else stage)
        rows.append([stage, f"{left:,}", f"{removed[stage]:.2%}", "" if seconds is None else f"{seconds:.1f} s"])
    return ["stage", "grid points left", "removed", "time"], rows


def optimum_table(space: Space) -> Table:
    """One row for each local optimum, and for each component in which none was found. Equal rows are merged."""
    generators, buses, rows = space.model.network.generators, space.model.network.buses, []
    for number, size in enumerate(space.sizes, 1):
        optima = [optimum for optimum in space.optima if optimum.component == number]
        for optimum in optima:
            excess = "local" if optimum.excess is None else f"+{optimum.excess:.2%}"
            verdict = "global, proved" if optimum.proved else "best found" if optimum is space.optima[0] else excess
            powers = [_fixed(optimum.point.pg_mw[generator.row], 2) for generator in generators]
            rows.append([str(number), f"{size:,}", amount(optimum.point.cost), verdict, *powers])
        if not optima:
            rows.append([str(number), f"{size:,}", "", "none found", *[""] * len(generators)])
    header = ["component", "points", space.model.unit, "optimum", *(f"PG{buses[g.bus].number}" for g in generators)]
    counted = Counter(map(tuple, rows)).items()
    return header, [
        [*row[:3], f"{row[3]} ({count} times)" if count > 1 else row[3], *row[4:]] for row, count in counted
    ]


def map_table(maps: Sequence[RelaxationMap]) -> Table:
    rows = []
    for chart in maps:
        place = [f"{round(value, 6) + 0.0:.5g}" for value in chart.minimum or ()] or ["-"] * len(chart.view)
        bound = amount(chart.bound, floor=True) if chart.minimum else "infeasible"
        rows.append([chart.formulation, bound, *place, str(len(chart.points)), str(chart.loose)])
    names = [quantity.name for quantity in maps[0].view] if maps else []
    return ["relaxation", "certified minimum", *names, "points", "loose"], rows


def survey_text(survey: Survey) -> str:
    text = _space_text(survey.space.model.case.name, survey.space, survey.maps)
    return text if survey.cut is None else f"{text}\n\n{_space_text('With the cut', survey.cut, survey.cut_maps)}"


def _space_text(title: str, space: Space, maps: Sequence[RelaxationMap]) -> str:
    head = [f"{title}: {space_headline(space)}", *space_remarks(space)]
    stages = [] if space.infeasible else _table(*stage_table(space), left=[0])
    return _text([head, _table(*optimum_table(space)), stages, _table(*map_table(maps), left=[0])], space.notes)
