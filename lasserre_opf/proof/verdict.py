"""What a search has established, as plain data."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.proof.evidence import Evidence
from lasserre_opf.proof.status import Status

ABOUT_ZERO = 1e-9
"""A best cost this small gives no relative gap."""


@dataclass(frozen=True)
class RunRecord:
    """One solver run on one relaxation. `outcome` is the solver's own word, or why it gave no solution."""

    formulation: str
    order: int
    variables: int
    largest_block: int
    solver: str
    outcome: str
    iterations: int | None
    seconds: float | None
    relaxation_value: float | None
    lower_bound: float | None


@dataclass(frozen=True)
class MatrixRank:
    """One moment matrix: `ranks[s]` of its part of order s, and the eigenvalues behind the rank-one condition."""

    variables: tuple[str, ...]
    order: int
    ranks: tuple[int, ...]
    eigenvalues: tuple[float, ...]
    eigenvalue_ratio: float
    rank_one: bool
    flat: bool


@dataclass(frozen=True, repr=False)
class Verdict:
    """What a search proves.

    `lower_bound` is certified, provided that the `assumptions` hold; `upper_bound` is the cost of a checked point;
    `relaxation_value` is only the solver's word. `extraction` says why the moments gave no point, if they did not.
    `rungs` records each solver run. `nodes` counts the nodes of branching that were solved, and is 1 without any. With
    branching, `relaxation_value`, the ranks and `extraction` are those of the root.
    """

    status: Status
    relaxation_value: float | None
    lower_bound: float | None
    upper_bound: float | None
    gap: float | None
    order: int
    rank_one: bool
    flat: bool
    ranks: tuple[MatrixRank, ...]
    extraction: str | None
    assumptions: tuple[str, ...]
    rungs: tuple[RunRecord, ...]
    nodes: int = field(default=1, kw_only=True)

    def __repr__(self) -> str:
        names = ["status", "lower_bound", "upper_bound", "gap", "order"]
        if self.assumptions:
            names.append("assumptions")
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"


def verdict_fields(evidence: Evidence, runs: list[RunRecord]) -> dict[str, Any]:
    reading = None if evidence.infeasible else evidence.reading
    lower, upper = (None, None) if evidence.infeasible else (finite(evidence.lower), finite(evidence.upper))
    gap = None
    if lower is not None and upper is not None:
        if abs(upper) > ABOUT_ZERO:
            gap = (upper - lower) / abs(upper)
        elif lower == upper:
            gap = 0.0
    ranks = []
    if reading is not None:
        variables = reading.encoding.relaxation.problem.variables
        for rank in reading.ranks:
            names = tuple(variables[v].name for v in rank.variables if not variables[v].auxiliary)
            flat = rank.flat_order is not None
            ranks.append(MatrixRank(names, rank.order, rank.ranks, rank.eigenvalues, rank.ratio, rank.rank_one, flat))
    orders = [record.order for record in runs] + ([main_order(evidence.reading.encoding)] if evidence.reading else [])
    return {
        "status": evidence.status,
        "relaxation_value": finite(reading.value) if reading else None,
        "lower_bound": lower,
        "upper_bound": upper,
        "gap": gap,
        "order": max(orders, default=1),
        "rank_one": reading is not None and reading.rank_one,
        "flat": reading is not None and reading.flat,
        "ranks": tuple(ranks),
        "extraction": reading.extraction.reason if reading else None,
        "assumptions": evidence.assumptions,
        "rungs": tuple(runs),
        "nodes": evidence.nodes,
    }


def main_order(encoding: Encoding) -> int:
    """The highest order among the cells that have a main variable."""
    variables = encoding.relaxation.problem.variables
    cells = encoding.relaxation.plan.cells
    return max((c.order for c in cells if not all(variables[v].auxiliary for v in c.variables)), default=1)


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
