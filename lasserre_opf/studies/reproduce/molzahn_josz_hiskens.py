"""Molzahn, Josz and Hiskens: two orders on three buses, their figure 2, and the reactive power penalty."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from lasserre_opf.grid.network import PolynomialCost
from lasserre_opf.model.load import opf_model
from lasserre_opf.opf.solve import solve
from lasserre_opf.polynomials.evaluation import FEASIBILITY_TOLERANCE
from lasserre_opf.space.relaxed import Study
from lasserre_opf.space.settings import SpaceSettings
from lasserre_opf.space.survey import survey
from lasserre_opf.space.work import Work
from lasserre_opf.studies.interruption import require_finished
from lasserre_opf.studies.published import published
from lasserre_opf.studies.reproduce.comparison import Agreement, Comparison, compare, figure, new
from lasserre_opf.studies.reproduce.findings import Figure, Findings, Row, Table
from lasserre_opf.studies.reproduce.trials import SOLVER, StudyError, run_all

CASE = "MJH3"
MAP_POINTS = 120
FURTHER_WEIGHTS = (345.0, 350.0)
"""$/MVAr·h, on both sides of the least penalty that gives rank one."""


def run(work: Work) -> Findings:
    paper = published()["molzahn_josz_hiskens"]
    settings = SpaceSettings(step_p=0.05, tighten="none", betas=())
    maps = survey(Study.of(opf_model(CASE)), settings, work, views=["PG1,PG2"], orders=(1, 2), points=MAP_POINTS)
    caption = "Figure 2: each relaxation's feasible space and least cost, under the true feasible space."
    return Findings(paper["source"], tables(work, paper), (Figure(CASE, caption, maps),))


def tables(work: Work, paper: dict[str, Any]) -> tuple[Table, Table]:
    first, second = run_all(work, "orders", _solve, [(1, None), (2, None)])
    if second["status"] != "optimal":
        raise StudyError(f"order 2 did not prove the optimum of {CASE}")
    rows = tuple(
        Row(str(order), tuple(map(compare, paper[f"order{order}_pg"], found["relaxed"]["pg_mw"])), _verdict(found))
        for order, found in enumerate((first, second), 1)
    )
    method, details = "The generation at each relaxation's own minimum.", ("certified bound ($/h)", "status")
    orders = Table("Section 4: two orders", method, "order", ("PG1 (MW)", "PG2 (MW)"), rows, details)
    return orders, _penalty(work, paper, second["upper_bound"])


def _verdict(found: dict[str, Any]) -> tuple[str, str]:
    return figure(found["lower_bound"], bound=True), found["status"]


def _solve(task: tuple[int, float | None]) -> dict[str, Any]:
    result = solve(CASE, order=task[0], reactive_penalty=task[1], solver=SOLVER)
    require_finished(result.stopped)
    if result.relaxed is None or (result.penalized and result.penalized.point is None):
        raise StudyError(f"the solver gave no usable solution at order {task[0]}")
    return result.to_json()


def _penalty(work: Work, paper: dict[str, Any], optimum: float) -> Table:
    network, printed = opf_model(CASE).network, float(paper["penalty"])
    per_unit = printed / network.base_mva
    weights = sorted([*FURTHER_WEIGHTS, per_unit, printed])

    def excess(pg_mw: Sequence[float]) -> float:
        costs = [g.p_cost.coefficients for g in network.generators if isinstance(g.p_cost, PolynomialCost)]
        cost = sum(c * power**k for terms, power in zip(costs, pg_mw, strict=True) for k, c in enumerate(terms))
        return 100 * (cost / optimum - 1)

    results = run_all(work, "penalty", _solve, [(1, weight) for weight in weights])
    found = {weight: result["penalized"] for weight, result in zip(weights, results, strict=True)}
    relaxed, rows = compare(paper["penalty_gap"], excess(found[per_unit]["relaxed_pg_mw"])), []
    near = relaxed.verdict in (Agreement.AGREES, Agreement.LAST_DIGIT)
    for weight, result in found.items():
        shares = (excess(result["relaxed_pg_mw"]), excess(result["point"]["pg_mw"]))
        cells: tuple[Comparison, ...] = tuple(new(figure(share, 2)) for share in shares)
        if weight in (per_unit, printed):
            cause = _inexact(result["mismatch_mva"]) if weight == per_unit else _unit(per_unit)
            cells = tuple(compare(paper["penalty_gap"], share).because(cause, near) for share in shares)
        details = ("yes" if result["rank_one"] else "no", f"{result['mismatch_mva']:.3f}")
        rows.append(Row(f"{weight:g}", cells, details))
    method = (
        "Order 1 with a price on reactive generation. Figures are costs without the penalty, in percent above the "
        "proved optimum. None is a bound, and only the checked point is feasible."
    )
    columns = ("relaxation's generation", "checked point")
    return Table("The penalty", method, "penalty ($/MVAr h)", columns, tuple(rows), ("rank one", "mismatch (MVA)"))


def _inexact(mismatch: float) -> str:
    return (
        f"The paper's figure matches the cost of the relaxation's own generation, which misses the AC equations by "
        f"{mismatch:.2f} MVA. We call a point feasible only within {FEASIBILITY_TOLERANCE:g} p.u., and the penalised "
        "problem's best such point is dearer."
    )


def _unit(per_unit: float) -> str:
    return f"The paper prints this penalty per MVAr, but its result belongs to the same number per p.u.: {per_unit:g}."
