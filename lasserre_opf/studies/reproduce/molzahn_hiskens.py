"""Molzahn and Hiskens: table I, and the narrow ranges in which order 2 is not exact."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from lasserre_opf.model.options import Formulation
from lasserre_opf.space.work import Work
from lasserre_opf.studies.published import published
from lasserre_opf.studies.reproduce.comparison import ABSENT, Comparison, compare, compare_count, figure, not_run
from lasserre_opf.studies.reproduce.findings import Figure, Findings, Row, Table
from lasserre_opf.studies.reproduce.reach import reactive_reach
from lasserre_opf.studies.reproduce.trials import FIRST_ORDER, GAP, Ascent, Trial, as_sweep, run_trials

# The cheap reductions go first. An order is ruled out only by the last, which is at least as strong as the paper's.
UP_TO_TWO = (
    FIRST_ORDER,
    Formulation(2, "star", "phase"),
    Formulation(2, "star", "sign"),
    Formulation(2, "dense", "sign"),
)
UP_TO_THREE = (*UP_TO_TWO, Formulation(3, "dense", "sign"))
CASES = {
    "LMBD3": ("LMBM3", "branch[3-2].rateA=50"),
    "MLD3": ("MLD3",),
    "BGMT3": ("WB3",),
    "LH5": ("LH5",),
    "BGMT9": ("case9mod",),
}
"""The paper's names, with our file and its changes."""
REACTIVE_LIMITS = (-50.0, -40.0, -30.0, -27.36, -27.35, -27.2, -27.04, -27.03, -20.0, -10.0, 0.0)
CHEAP_COMPONENT = "gen[1].pmax=200"
"""This keeps WB5 to the part of its feasible space that holds the optimum at low limits."""
VOLTAGE_LIMITS = (1.02, 1.0336, 1.0337, 1.0338)
NUDGE = "branch[2-3].r=0.0245"
"""The least resistance that is printed as MLD3's 0.025."""

MISSING = "The data of MSL10 (Madani, Sojoudi and Lavaei) is missing: the paper does not print it, and we have no file."
OTHER_WB3 = (
    "Order 1 certifies the optimum of the archive's WB3, with rank one. The paper says that order 1 is not exact on "
    "its BGMT3 and prints no data, so it probably solved another variant of this network."
)
NO_FIRST = (
    "Order 1 certifies the optimum, with rank one up to the sign of V. The paper's table has no order below 2; Josz "
    "et al. also find order 1 exact below -30.80 MVAr."
)
OPEN = "Order 3 was solved, and its certified bound does not close the gap."
INACCURATE = "Order 2 has rank one, as in the paper, but it is solved too inaccurately for its bound to close the gap."
LONG = "Order 2 is not exact, as in the paper. Order 3 takes minutes for each limit: the study wb5-order3 runs it."
SHORTER = (
    "Order 2 certifies the optimum, with rank one, and is not exact at the row above. So the range that needs order 3 "
    "ends between the two, a little sooner than in the paper."
)
CRITERION = f"This order certifies the optimum to {GAP:.2%}, which is our test. It lacks rank one, the paper's test."


def run(work: Work) -> Findings:
    paper = published()["molzahn_hiskens"]
    trials = [Trial(case, tuple(changes), UP_TO_TWO) for case, *changes in CASES.values()]
    ascents = dict(zip(CASES, run_trials(work, "table I", trials), strict=True))
    five, plot = _five_buses(work, paper, REACTIVE_LIMITS, UP_TO_TWO)
    tables = (_table_one(paper, ascents), five, two_buses(work, paper), _values(work, paper, ascents))
    return Findings(paper["source"], tables, (plot,))


def run_third_order(work: Work) -> Findings:
    paper = published()["molzahn_hiskens"]
    return Findings(paper["source"], _five_buses(work, paper, (-27.2,), UP_TO_THREE)[:1])


def _table_one(paper: dict[str, Any], ascents: dict[str, Ascent]) -> Table:
    rows = []
    for name, order in paper["orders"].items():
        if (ascent := ascents.get(name)) is None:
            rows.append(Row(name, (not_run(order, MISSING),), (ABSENT,) * 3))
            continue
        cell = compare_count(order, ascent.lowest_order)
        cell = cell.because(OTHER_WB3, name == "BGMT3" and ascent.lowest_order.most == 1)
        costs = (figure(ascent.best(1).lower_bound, bound=True), figure(ascent.optimum))
        rows.append(Row(name, (cell,), (", ".join(CASES[name]), *costs)))
    method = "The lowest order whose certified bound proves the optimum. LH5's prices are assumed: see its file."
    details = ("our file", "order 1 bound ($/h)", "optimum ($/h)")
    return Table("Table I", method, "case", ("order",), tuple(rows), details)


def _five_buses(
    work: Work, paper: dict[str, Any], limits: Sequence[float], formulations: tuple[Formulation, ...]
) -> tuple[Table, Figure]:
    ascents = run_trials(work, "WB5", [Trial("WB5", (f"gen[bus=5].qmin={limit}",), formulations) for limit in limits])
    heading = "Qmin at bus 5 (MVAr)"
    table = _ranges("Table I: BGMT5, which is WB5", heading, paper["BGMT5"], limits, ascents)
    reached, most = reactive_reach(work, CHEAP_COMPONENT)
    edge = (
        f"Order 2 stays exact while the cheap component exists: it has a checked point at {reached} MVAr, and is "
        f"proved to have none above {most}. The range that needs order 3 starts there."
    )
    rows = (
        replace(row, cells=(row.cells[0].because(edge, limit <= float(reached) and ascent.lowest_order.most == 2),))
        for row, limit, ascent in zip(table.rows, limits, ascents, strict=True)
    )
    table = replace(table, rows=tuple(rows))
    return table, Figure("WB5", "The sweep over WB5's reactive limit.", as_sweep("WB5", heading, limits, ascents))


def two_buses(work: Work, paper: dict[str, Any]) -> Table:
    """The last two relaxations have one value, but round differently, which matters where the duals are huge."""
    third = (Formulation(3, "dense", "sign"), Formulation(3, "dense", "none"))
    formulations = (FIRST_ORDER, Formulation(2, "dense", "sign"), *third)
    ascents = run_trials(
        work, "WB2", [Trial("WB2", (f"bus[2].vmax={limit}",), formulations) for limit in VOLTAGE_LIMITS]
    )
    return _ranges("Section IV: two buses", "Vmax of bus 2 (p.u.)", paper["two_bus"], VOLTAGE_LIMITS, ascents)


def _ranges(title: str, heading: str, ranges: Sequence[Any], limits: Sequence[float], ascents: list[Ascent]) -> Table:
    rows, inexact = [], False
    for limit, ascent in zip(limits, ascents, strict=True):
        printed, ours = next(order for low, high, order in ranges if low <= limit <= high), ascent.lowest_order
        last, early = ascent.outcomes[-1], ours.most < int(printed)
        cell = compare_count(printed, ours).because(LONG, ours.least == 3 and last.order == 2)
        cell = cell.because(CRITERION, early and not last.rank_one).because(NO_FIRST, ours.most == 1)
        cell = cell.because(INACCURATE, ascent.optimum is None and last.order == 2 and last.rank_one)
        cell, inexact = cell.because(SHORTER, inexact and early and bool(last.rank_one)), ours.least == 3
        cell = cell.because(OPEN, ascent.optimum is None and last.order == 3)
        bounds = (figure(ascent.best(order).lower_bound, bound=True) for order in (1, 2))
        rows.append(Row(f"{limit:g}", (cell,), (*bounds, figure(ascent.summary().upper_bound))))
    method = "The lowest order whose certified bound proves the optimum. Costs are in $/h."
    return Table(title, method, heading, ("order",), tuple(rows), ("order 1 bound", "order 2 bound", "best point"))


def _values(work: Work, paper: dict[str, Any], ascents: dict[str, Ascent]) -> Table:
    origin, ours = published()["molzahn_lesieutre_demarco"], ascents["MLD3"]
    (nudged,) = run_trials(work, "MLD3", [Trial("MLD3", (NUDGE,), UP_TO_TWO)])
    gap = ascents["BGMT9"].summary().gaps[0]
    rows = (
        Row("BGMT9, gap of order 1 (%)", (compare(paper["BGMT9_order1_gap"], gap and 100 * gap),)),
        Row("MLD3, order 1", (_rounded(origin["MLD3"]["order1"], *(a.best(1).lower_bound for a in (ours, nudged))),)),
        Row("MLD3, optimum", (_rounded(origin["MLD3"]["optimum"], ours.optimum, nudged.optimum),)),
    )
    method = f"The figures for MLD3, in $/h, are from {origin['source']}."
    return Table("Values", method, "quantity", ("value",), rows)


def _rounded(printed: str, ours: float | None, nudged: float | None) -> Comparison:
    cell = compare(printed, ours)
    if ours is None or nudged is None:
        return cell
    cause = (
        "Ours is certified for the printed data, which does not fix the cost to a cent: a resistance of 0.0245 on line "
        f"2-3, also printed as 0.025, lowers it by {ours - nudged:.1f} $/h, which is more than the difference. "
        "We do not know which datum differs."
    )
    return cell.because(cause, nudged <= float(printed) <= ours)
