"""Table II of Molzahn and Hiskens: Lavaei and Low's NP-hard families, on rings and complete networks."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import sympy

from lasserre_opf.errors import TooLargeError
from lasserre_opf.search.minimize import minimize
from lasserre_opf.space.work import Work
from lasserre_opf.studies.published import published
from lasserre_opf.studies.reproduce.comparison import ABSENT, Count, compare_count, not_run
from lasserre_opf.studies.reproduce.findings import Findings, Row, Table
from lasserre_opf.studies.reproduce.trials import SOLVER, run_all

SIZES = range(2, 10)
CONTINUUM = (
    "With no losses every choice of angles is optimal. An interior-point solution weighs them all, so its rank grows "
    "with the order and is never flat. A solution of low rank is optimal too, so the paper's order depends on where "
    "its solver stopped and on its rank test. Order 1 already proves a point optimal."
)
LONG = "This size takes too long for the default set: the study np-hard-full runs it."
TOO_LARGE = "The next order does not fit in this machine's memory."


@dataclass(frozen=True)
class Family:
    """`impedance` is each line's (R, X) in p.u., and `orders` the highest order to try for each size.

    `real` keeps every voltage at -1 or 1. The default set stops at `quick` buses.
    """

    title: str
    impedance: tuple[float, float]
    real: bool
    quick: int
    orders: tuple[int, ...] = (2,) * len(SIZES)


FAMILIES = {
    "lossy": Family("LLn_1 with R = 0.001 p.u.", (1e-3, 0.1), False, 6),
    "lossless": Family("LLn_1 with R = 0", (0.0, 0.1), False, 3, (3, 5, 4, 3, 3, 2, 2, 2)),
    "resistive": Family("LLn_2", (0.1, 0.0), True, 9),
}


def shapes(family: Family, buses: int) -> tuple[str, ...]:
    """The two networks give the same problem up to three buses, and whenever there are no losses."""
    return ("ring", "complete") if buses > 3 and family.impedance[0] else ("ring or complete",)


def problem(family: Family, buses: int, shape: str) -> tuple[sympy.Expr, list[sympy.Basic]]:
    """The losses, Σ g·|V_l - V_m|² in p.u., with every |V| = 1 and Vq1 = 0. No power is limited, so that is all."""
    d = sympy.symbols(f"Vd1:{buses + 1}", real=True)
    q = [0] * buses if family.real else [0, *sympy.symbols(f"Vq2:{buses + 1}", real=True)]
    lines = [(k, (k + 1) % buses) for k in range(buses)] if shape == "ring" else itertools.combinations(range(buses), 2)
    conductance = (1 / complex(*family.impedance)).real
    losses = sympy.Add(*(conductance * ((d[a] - d[b]) ** 2 + (q[a] - q[b]) ** 2) for a, b in lines))
    return losses, [sympy.Eq(re**2 + im**2, 1) for re, im in zip(d, q, strict=True)]


def raise_order(task: tuple[Family, int, str]) -> dict[str, Any]:
    """Raise the order until the moment matrix is flat. `order` is the last one solved."""
    family, buses, _ = task
    found: dict[str, Any] = {"order": 0, "closed": None, "flat": False, "ranks": [], "points": [], "room": True}
    for order in range(1, family.orders[SIZES.index(buses)] + 1):
        try:
            result = minimize(*problem(*task), order=order, solver=SOLVER)
        except TooLargeError:
            return found | {"room": False}
        optimal = result.status == "optimal"
        points = [{str(symbol): value for symbol, value in point.items()} for point in result.points]
        found |= {"order": order, "ranks": result.ranks[0].ranks if result.ranks else [], "points": points}
        found |= {"closed": found["closed"] or (order if optimal else None), "flat": optimal and result.flat}
        if found["flat"]:
            break
    return found


def run(work: Work, *, full: bool = False) -> Findings:
    paper = published()["molzahn_hiskens"]
    tables = (family_table(work, key, paper[key], SIZES[-1] if full else f.quick) for key, f in FAMILIES.items())
    return Findings(paper["source"], tuple(tables))


def run_full(work: Work) -> Findings:
    return run(work, full=True)


def family_table(work: Work, key: str, printed: list[str], largest: int) -> Table:
    family = FAMILIES[key]
    networks = [(buses, shape) for buses in SIZES for shape in shapes(family, buses)]
    chosen = [network for network in networks if network[0] <= largest]
    results = dict(
        zip(chosen, run_all(work, key, raise_order, [(family, *network) for network in chosen]), strict=True)
    )
    rows = []
    for buses, shape in networks:
        label, theirs = f"{buses}, {shape}", printed[SIZES.index(buses)]
        if (found := results.get((buses, shape))) is None:
            rows.append(Row(label, (not_run(theirs, LONG),), (ABSENT,) * 3))
            continue
        order, flat = found["order"], found["flat"]
        cell = compare_count(theirs, Count(order, order) if flat else Count(order + 1))
        cell = cell.because(TOO_LARGE, not found["room"]).because(CONTINUUM, not (flat or family.impedance[0]))
        ranks, points = ", ".join(map(str, found["ranks"])), _described(found["points"]) if flat else "not flat"
        rows.append(Row(label, (cell,), (str(found["closed"] or ABSENT), ranks, points)))
    method = (
        "The order is the lowest at which the whole moment matrix is flat, so that every minimiser is extracted. "
        "V and -V count as two, as they do in the paper's formulation."
    )
    details = ("gap closes at order", "ranks by order", "minimisers")
    return Table(f"Table II: {family.title}", method, "buses, network", ("order",), tuple(rows), details)


def _described(points: list[dict[str, float]]) -> str:
    """Each point by the range of its real parts."""

    def span(point: dict[str, float]) -> str:
        parts = [value for name, value in point.items() if name.startswith("Vd")]
        return " to ".join(dict.fromkeys(f"{round(end(parts), 4):zg}" for end in (min, max)))

    return "; ".join(f"Vd = {span(point)}" for point in points)
