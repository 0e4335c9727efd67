"""The best checked points and the best certified bound so far, and the verdict that they support."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from lasserre_opf.polynomials.evaluation import FEASIBILITY_TOLERANCE
from lasserre_opf.polynomials.local import LocalSolver
from lasserre_opf.polynomials.problem import Problem
from lasserre_opf.proof.reading import Reading
from lasserre_opf.sdp.problem import Floats

SAME_POINT = 1e-4
"""Points are one if their main variables differ by less than this, in units of the variables' scales."""
SAME_COST = 1e-7
"""Relative difference below which two costs are equal: a point within the feasibility tolerance may be this cheap."""


@dataclass(frozen=True, eq=False)
class Point:
    """A point that meets every constraint to within `violation`. `prices` are known if Ipopt converged to it."""

    x: Floats
    cost: float
    violation: float
    prices: dict[str, float] | None = None


class Evidence:
    """The gap is closed when upper - lower ≤ max(`gap`·|upper|, `absolute_gap`).

    `normalise` picks one of the points that a symmetry makes equivalent. `reading` is the one to report.
    """

    def __init__(
        self,
        problem: Problem,
        gap: float,
        absolute_gap: float,
        normalise: Callable[[Floats], Floats] = lambda x: x,
    ) -> None:
        self.problem, self.gap, self.absolute_gap, self.normalise = problem, gap, absolute_gap, normalise
        self.local = LocalSolver(problem)
        self.best: Point | None = None
        self.reading: Reading | None = None
        self.infeasible = False
        self._bound = -math.inf
        self._atoms: list[Point] = []

    @property
    def upper(self) -> float:
        return self.best.cost if self.best else math.inf

    @property
    def lower(self) -> float:
        """A point may undercut the bound by what its tolerance allows. Lowering a bound keeps it valid."""
        return min(self._bound, self.upper)

    def allowance(self, cost: float) -> float:
        return max(self.gap * abs(cost), self.absolute_gap)

    def closes(self, bound: float) -> bool:
        return self.best is not None and self.upper - bound <= self.allowance(self.upper)

    @property
    def status(self) -> str:
        if self.infeasible:
            return "infeasible"
        return "optimal" if self.closes(self.lower) else "bound" if self.lower > -math.inf else "failed"

    @property
    def points(self) -> list[Point]:
        """The extracted minimisers, if they are as good as the best point; otherwise that point."""
        if self.best is None:
            return []
        atoms = [atom for atom in self._atoms if atom.cost <= self.upper + self._slack(self.upper)]
        return atoms if len(atoms) > 1 else [self.best]

    def _slack(self, cost: float) -> float:
        return max(SAME_COST * abs(cost), self.absolute_gap / 10)

    def _checked(self, x: Floats, prices: dict[str, float] | None) -> Point | None:
        x = self.normalise(x)
        violation = self.local.evaluator.violation(x)
        return Point(x, self.local.evaluator.cost(x), violation, prices) if violation <= FEASIBILITY_TOLERANCE else None

    def offer(self, start: Floats, *, polishing: bool, time_limit: float | None = None) -> Point | None:
        """Run Ipopt from `start`, and keep the result if it passes the check and is the best so far."""
        start = self.local.complete(self.normalise(start[: len(self.problem.variables)]))
        result = self.local.solve(start, polishing=polishing, time_limit=time_limit)
        point = self._checked(result.x, result.prices if result.converged else None) or self._checked(start, None)
        if point and point.cost < self.upper - (1e-3 * self._slack(point.cost) if self.best else 0.0):
            self.best = point
            self._drop_impossible()
        return point

    def _drop_impossible(self) -> None:
        """A point well below a bound that assumes nothing owes its cost to the tolerance, and is no evidence."""
        if self.best and not self.problem.assumptions and self.upper < self._bound - self.allowance(self.upper):
            self.best, self._atoms = None, []

    def weigh(self, reading: Reading) -> None:
        """Take a reading's bound or its proof of infeasibility."""
        bound = reading.certificate.bound
        if self.best is None and reading.shortfall > self.allowance(reading.value) and reading.infeasible:
            self.infeasible, self.reading = True, reading
            return
        # Once the gap is closed, a flat solution says more than a slightly higher bound.
        if self.reading is None or self._merit(reading) >= self._merit(self.reading):
            self.reading = reading
        self._bound = max(self._bound, bound)
        self._drop_impossible()

    def _merit(self, reading: Reading) -> tuple[bool, float]:
        bound = reading.certificate.bound
        return self.closes(bound) and reading.flat, bound

    def polish(self, reading: Reading, time_limit: float | None = None) -> None:
        """Turn a reading's moments into checked points."""
        extraction = reading.extraction
        found: Iterable[Point | None] = (
            self.offer(start, polishing=True, time_limit=time_limit) for start in extraction.points
        )
        if extraction.reason is None:
            self._atoms = max(self._distinct([point for point in found if point]), self._atoms, key=len)
        else:
            any(self.closes(self.lower) for _ in found)
        if self.reading and self._merit(reading) > self._merit(self.reading):
            self.reading = reading

    def _distinct(self, points: list[Point]) -> list[Point]:
        weights = np.array([0.0 if v.auxiliary else 1 / v.scale for v in self.problem.variables])
        kept: list[Point] = []
        for point in sorted(points, key=lambda point: point.x.round(6).tolist()):
            if all(abs(weights * (point.x - other.x)).max() > SAME_POINT for other in kept):
                kept.append(point)
        return kept
