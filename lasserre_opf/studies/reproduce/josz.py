"""Josz, Maeght, Panciatici and Gilbert: tables I to III, the hierarchy on two buses, and the generation plan."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lasserre_opf.model.options import Formulation, ModelOptions
from lasserre_opf.sdp.run import installed_solvers
from lasserre_opf.space.work import Work
from lasserre_opf.studies.published import published
from lasserre_opf.studies.reproduce.comparison import ABSENT, Agreement, Comparison, compare, compare_count, figure, new
from lasserre_opf.studies.reproduce.findings import Figure, Findings, Row, Table
from lasserre_opf.studies.reproduce.reach import reactive_reach
from lasserre_opf.studies.reproduce.trials import (
    FIRST_ORDER,
    SOLVER,
    Ascent,
    Trial,
    as_sweep,
    run_trials,
)

HIGHEST_ORDER = 3
STALLED = (
    "Order 2 is exact here: its certified bound meets the optimum. The relaxation is so ill-conditioned that solvers "
    "stop short of its value, as the table of solvers shows, which is the likely cause of the paper's figure."
)


@dataclass(frozen=True)
class Family:
    """`lowest` is the order at which the paper's hierarchy starts: it keeps a quadratic cost quartic."""

    table: str
    case: str
    parameter: str
    heading: str
    buses: int
    lowest: int

    def trial(self, value: str, orders: Sequence[int], solver: str = SOLVER) -> Trial:
        """The paper's formulation: the last bus is the reference and is bounded linearly, and there is a ball."""
        changes = (f"{self.parameter}={value}", "bus[1].type=2", f"bus[{self.buses}].type=3")
        formulations = tuple(Formulation(order, textbook=True, linear_reference=True, ball=True) for order in orders)
        return Trial(self.case, changes, formulations, solver=solver)


WB2 = Family("I", "WB2", "bus[2].vmax", "Vmax of bus 2 (p.u.)", 2, 1)
LMBM3 = Family("II", "LMBM3", "branch[3-2].rateA", "limit of line 3-2 (MVA)", 3, 2)
WB5 = Family("III", "WB5", "gen[bus=5].qmin", "Qmin at bus 5 (MVAr)", 5, 1)


def run(work: Work) -> Findings:
    paper = published()["josz"]
    tables, figures = zip(*(family_table(work, f, paper[f.case]) for f in (WB2, LMBM3, WB5)), strict=True)
    further = (_reach(work), hierarchy(work, paper["hierarchy"]), _solvers(work), plan(work, paper))
    return Findings(paper["source"], (*tables, *further), figures)


def family_table(work: Work, family: Family, printed: Sequence[Sequence[str]]) -> tuple[Table, Figure]:
    values, orders = [row[0] for row in printed], range(family.lowest, HIGHEST_ORDER + 1)
    plain = [Trial(family.case, (f"{family.parameter}={value}",), (FIRST_ORDER,)) for value in values]
    ranks = run_trials(work, f"{family.case} rank relaxation", plain)
    ascents = run_trials(work, f"{family.case} hierarchy", [family.trial(value, orders) for value in values])
    rows = [Row(row[0], _cells(row, *found)) for row, *found in zip(printed, ranks, ascents, strict=True)]
    method = (
        "The order is the lowest whose certified bound proves the optimum, in the paper's formulation. The rank "
        "relaxation is order 1 with squared voltage limits. Costs are in $/h."
    )
    title, columns = f"Table {family.table}: {family.case}", ("order", "optimum", "rank relaxation")
    both = [
        Ascent(rank.outcomes + tuple(o for o in ascent.outcomes if o.order > 1))
        for rank, ascent in zip(ranks, ascents, strict=True)
    ]
    sweep = as_sweep(family.case, family.heading, [float(value) for value in values], both)
    plot = Figure(family.case, f"Table {family.table}, with the rank relaxation as order 1.", sweep)
    return Table(title, method, family.heading, columns, tuple(rows)), plot


def _cells(printed: Sequence[str], rank: Ascent, ascent: Ascent) -> tuple[Comparison, ...]:
    _, order, optimum, relaxed = printed
    last = compare(relaxed, rank.outcomes[0].relaxation_value)
    if optimum:
        lowest = compare_count(order, ascent.lowest_order).because(STALLED, ascent.lowest_order.most == 2)
        return lowest, compare(optimum, ascent.optimum), last
    row = ascent.summary()
    if row.exact_order is None:
        return Comparison(ABSENT, ABSENT, Agreement.FAILED), Comparison(ABSENT, row.status, Agreement.FAILED), last
    return new(str(row.exact_order)), new(row.status if ascent.optimum is None else figure(ascent.optimum)), last


def _reach(work: Work) -> Table:
    method = "The paper leaves the last row of table III open. No Qmin above this limit has an operating point."
    details = ("at a checked point (MVAr)", "certified upper limit (MVAr)")
    return Table(
        "The most reactive power at bus 5", method, "case", (), (Row("WB5", (), reactive_reach(work)),), details
    )


def hierarchy(work: Work, printed: Sequence[str]) -> Table:
    trials = [WB2.trial("1.022", [order]) for order in range(1, len(printed) + 1)]
    ascents, rows = run_trials(work, "WB2 orders", trials), []
    for value, ascent in zip(printed, ascents, strict=True):
        (outcome,) = ascent.outcomes
        cell = compare(value, outcome.lower_bound, bound=True)
        cell = cell.because(STALLED, ascent.optimum is not None and outcome.order == 2)
        rows.append(Row(str(outcome.order), (cell,)))
    method = "Section IV-A, in the paper's formulation. Ours are certified bounds."
    return Table("WB2 at 1.022 p.u., order by order", method, "order", ("$/h",), tuple(rows))


def _solvers(work: Work) -> Table:
    names = list(installed_solvers())
    ascents = run_trials(work, "WB2 solvers", [WB2.trial("1.022", [2], name) for name in names])
    rows = []
    for name, ascent in zip(names, ascents, strict=True):
        (outcome,) = ascent.outcomes
        rows.append(Row(name, (), (figure(outcome.relaxation_value), figure(outcome.lower_bound, bound=True))))
    method = "Each installed solver on the same SDP. Only the last column proves anything."
    details = ("the solver's value ($/h)", "certified bound ($/h)")
    return Table("WB2 at 1.022 p.u., order 2, solver by solver", method, "solver", (), tuple(rows), details)


def plan(work: Work, paper: dict[str, Any]) -> Table:
    change, target = (f"{LMBM3.parameter}=50",), (170, 150)
    formulations = (Formulation(2, "dense", "sign"), Formulation(3))
    objectives = (ModelOptions(), ModelOptions("plan", target))
    cheapest, planned = run_trials(
        work, "plan", [Trial("LMBM3", change, formulations, options) for options in objectives]
    )
    order, bound = compare_count(paper["plan_order"], planned.lowest_order), planned.best(2).lower_bound
    if planned.optimum is not None and bound is not None:
        share = (planned.optimum - bound) / sum(power**2 for power in target)
        order = order.because(
            f"Order 2 gives {figure(bound, bound=True)} MW^2 and the optimum is {figure(planned.optimum)}. The "
            f"difference is {share:.0e} of the objective's constant term, so a test relative to the terms that a "
            "solver sees would accept order 2."
        )
    rows = (
        Row("generation cost", (new(str(cheapest.lowest_order)), *map(compare, paper["cheapest_pg"], cheapest.pg_mw))),
        Row(f"deviation from {target} MW", (order, *map(compare, paper["plan_pg"], planned.pg_mw))),
    )
    method = "Section IV-B. A point is shown only if it is proved optimal."
    return Table("LMBM3 at 50 MVA: a generation plan", method, "objective", ("order", "PG1 (MW)", "PG2 (MW)"), rows)
