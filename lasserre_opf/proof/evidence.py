"""The best checked points and the best certified bound so far, and the verdict that they support."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lasserre_opf.polynomials.evaluation import FEASIBILITY_TOLERANCE
from lasserre_opf.polynomials.local import LocalSolver, least_seconds
from lasserre_opf.polynomials.problem import Constraint, Problem
from lasserre_opf.proof.reading import Reading
from lasserre_opf.proof.status import Status
from lasserre_opf.proof.tree import Node
from lasserre_opf.sdp.problem import Floats

SAME_POINT = 1e-4
"""Points are one if their main variables differ by less than this, in units of the variables' scales."""
SAME_COST = 1e-7
"""Relative difference below which two costs are equal: a point within the feasibility tolerance may be this cheap."""
IMPROVEMENT = 1e-3
"""Of that difference, the share by which a point must be cheaper than the best one to replace it."""
CLEARLY = 1e-5
"""A point that costs less than a bound by this share, and by more than its breaches are worth, refutes the bound."""
BEYOND = 1 + 1e-6
"""A point breaks an assumption if it exceeds an assumed radius by this factor."""

REFUTED = "a checked point costs less than a bound that was certified, so that bound is not reported"
OUTSIDE = "a checked point breaks what the certificate had to assume, so no bound that rests on it is reported: {}"
EMPTY = "no point meets both the constraints and what the certificate had to assume, which proves nothing: {}"


@dataclass(frozen=True, eq=False)
class Point:
    """A point that meets every constraint to within `violation`. `prices` are known if Ipopt converged to it.

    It was checked as `drops`, where those hold it more exactly than `x` can.
    """

    x: Floats
    cost: float
    violation: float
    prices: dict[str, float] | None = None
    drops: Floats | None = None


class Evidence:
    """The gap is closed when upper - lower ≤ max(`gap`·|upper|, `absolute_gap`).

    `normalise` picks one of the points that a symmetry makes equivalent. `refine` may move or refuse a point that is
    within the tolerance, and `objection` says what is wrong with one that the polynomials cannot tell.

    If `radii_only`, the problem's assumptions are nothing but radii, which none of its constraints uses, so a
    certificate may do without them. A relaxation that does state them as constraints lists those in `assumed_limits`.

    `reading` is the one to report. If the verdict rests on branching, `tree` is the root of the tree, and `reading` is
    of the root's relaxation. `nodes` counts the nodes that were solved.
    """

    def __init__(
        self,
        problem: Problem,
        gap: float,
        absolute_gap: float,
        normalise: Callable[[Floats], Floats] = lambda x: x,
        objection: Callable[[Floats], str | None] = lambda x: None,
        *,
        radii_only: bool = False,
        refine: Callable[[Floats], Floats | None] = lambda x: x,
    ) -> None:
        self.problem, self.gap, self.absolute_gap = problem, gap, absolute_gap
        self.normalise, self._objection, self._radii_only = normalise, objection, radii_only
        self._refine = refine
        self._local: LocalSolver | None = None
        self.best: Point | None = None
        self.outside: Point | None = None
        self.reading: Reading | None = None
        self.assumed_limits: set[Constraint] = set()
        self.tree: Node | None = None
        self.nodes = 1
        self.infeasible = self.empty = False
        self._assumed = np.flatnonzero([variable.assumed for variable in problem.variables])
        self._conditional = self._unconditional = -math.inf
        self._rejected, self._remarks = math.inf, dict[str, None]()
        self._atoms: list[Point] = []

    @property
    def local(self) -> LocalSolver:
        """Made when it is first needed, since a short time limit may leave no room for it on a large problem."""
        if self._local is None:
            self._local = LocalSolver(self.problem)
        return self._local

    @property
    def quickest(self) -> float:
        """The fewest seconds in which Ipopt has converged."""
        return math.inf if self._local is None else self._local.quickest

    @property
    def upper(self) -> float:
        return self.best.cost if self.best else math.inf

    @property
    def _needs_assumptions(self) -> bool:
        """Whether the bound is worth the condition that comes with it."""
        if self.outside or self.closes(self._unconditional):
            return False
        return self._conditional - self.allowance(self._conditional) > self._unconditional

    @property
    def lower(self) -> float:
        """A point may undercut the bound by what its tolerance allows. Lowering a bound keeps it valid."""
        return min(self._conditional if self._needs_assumptions else self._unconditional, self.upper)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the verdict rests on."""
        needed = self._needs_assumptions or (self.infeasible and not self._radii_only)
        return self.problem.assumptions if needed else ()

    @property
    def notes(self) -> list[str]:
        """Why the verdict says less than the solver's output seems to."""
        notes, assumed = list(self._remarks), "; ".join(self.problem.assumptions)
        if self.status is Status.FAILED and (self.outside or self.empty):
            notes.append((OUTSIDE if self.outside else EMPTY).format(assumed))
        return notes if self.status is not Status.OPTIMAL else []

    def allowance(self, cost: float) -> float:
        return max(self.gap * abs(cost), self.absolute_gap)

    def closes(self, bound: float) -> bool:
        return self.best is not None and self.upper - bound <= self.allowance(self.upper)

    @property
    def status(self) -> Status:
        if self.infeasible:
            return Status.INFEASIBLE
        if self.closes(self.lower):
            return Status.OPTIMAL
        return Status.BOUND if self.lower > -math.inf else Status.FAILED

    @property
    def exhausted(self) -> bool:
        """Whether no stronger relaxation of this problem can change the verdict."""
        blocked = self._rejected - self.lower <= self.allowance(self._rejected) < math.inf
        void = (self.outside is not None and not self._radii_only) or self.empty
        return self.status in (Status.OPTIMAL, Status.INFEASIBLE) or blocked or void

    @property
    def points(self) -> list[Point]:
        """The extracted minimisers, if they are as good as the best point; otherwise that point."""
        if self.best is None:
            return []
        atoms = [atom for atom in self._atoms if atom.cost <= self.upper + self._slack(self.upper)]
        return atoms if len(atoms) > 1 else [self.best]

    def _slack(self, cost: float) -> float:
        return max(SAME_COST * abs(cost), self.absolute_gap / 10)

    def checked(self, drops: Floats, prices: dict[str, float] | None = None) -> Point | None:
        """The point, if it meets every constraint."""
        evaluator, drops = self.local.evaluator, self.normalise(drops)
        if not evaluator.inner.violation(drops) <= FEASIBILITY_TOLERANCE or (refined := self._refine(drops)) is None:
            return None
        drops, violation = refined, evaluator.inner.violation(refined)
        if not violation <= FEASIBILITY_TOLERANCE:
            return None
        point = Point(evaluator.from_drops(drops), evaluator.inner.cost(drops), violation, prices, drops)
        if (objection := self._objection(point.x)) is None:
            return point
        self._rejected, self._remarks[objection] = min(self._rejected, point.cost), None
        return None

    def has_time_for_ipopt(self, seconds: float | None) -> bool:
        """Until it has converged once, it is not started in less time than its set-up is worth."""
        return seconds is None or math.isfinite(self.quickest) or seconds >= least_seconds(self.problem)

    def offer(self, start: Floats, *, polishing: bool, time_limit: float | None = None) -> Point | None:
        """Run Ipopt from `start`, and keep the result if it passes the check and is the best so far."""
        if not self.has_time_for_ipopt(time_limit):
            return None
        began = time.monotonic()
        drops = self.local.evaluator.to_drops(self.normalise(start[: len(self.problem.variables)]), plausible=True)
        drops = self.local.complete(drops)
        left = time_limit and max(time_limit - (time.monotonic() - began), 1e-3)
        result = self.local.solve(drops, polishing=polishing, time_limit=left)
        point = self.checked(result.z, result.prices if result.converged else None) or self.checked(drops)
        if point is None:
            return None
        if self.best is None or point.cost < self.upper - IMPROVEMENT * self._slack(point.cost):
            self.best, self.infeasible, self.empty = point, False, False
            self._void_refuted()
        if self._breaks_assumptions(point.x) and not self._is_irrelevant(point):
            self.outside = point
        elif self.outside and self._is_irrelevant(self.outside):
            self.outside = None
        return point

    def _is_irrelevant(self, point: Point) -> bool:
        """Radii are assumed of the minimisers alone, so a worse point says nothing against them."""
        return self._radii_only and point.cost > self.upper + self._slack(self.upper)

    def _breaks_assumptions(self, x: Floats) -> bool:
        sizes = np.sqrt(np.bincount(self.problem.nodes, x**2, len(x)))[self._assumed]
        return bool((sizes > BEYOND * np.array([self.problem.variables[v].radius for v in self._assumed])).any())

    def _refutes(self, bound: float) -> bool:
        if self.best is None:
            return False
        worth = 2 * self.best.violation * sum(map(abs, (self.best.prices or {}).values()))
        return bound - self.upper > max(CLEARLY * abs(self.upper), self.absolute_gap, worth)

    def _void_refuted(self) -> None:
        if self._refutes(self._conditional):
            self._conditional, self._remarks[REFUTED] = -math.inf, None
        if self._refutes(self._unconditional):
            self._unconditional = -math.inf

    def weigh(self, reading: Reading) -> None:
        """Take a reading's bound or its proof of infeasibility."""
        certificate = reading.certificate
        if self.best is None and reading.shortfall > self.allowance(reading.value) and self.refuted_by(reading):
            return
        if self._refutes(certificate.bound):
            self._remarks[REFUTED] = None
        elif self.reading is None or self._merit(reading) >= self._merit(self.reading):
            self.reading = reading  # once the gap is closed, a flat solution says more than a slightly higher bound
        if not self._refutes(certificate.bound):
            self._conditional = max(self._conditional, certificate.bound)
        if not self._refutes(certificate.unconditional) and self._assumes_only_radii(reading):
            self._unconditional = max(self._unconditional, certificate.unconditional)

    def weigh_tree(self, root: Node, reading: Reading) -> None:
        """Take what the leaves of a tree prove together. `reading` is of its root's relaxation."""
        bound = root.least_bound()
        if self.best is None and bound.value == math.inf:
            self.infeasible = bound.unconditional == math.inf and self._trusts_ray(reading)
            self.empty, self._conditional = not self.infeasible, -math.inf
            self.tree, self.reading = (root, reading) if self.infeasible else (None, None)
        elif self._refutes(bound.value):
            self._remarks[REFUTED] = None
        elif bound.value > self._conditional:
            self.tree, self.reading, self._conditional = root, reading, bound.value
            if self._assumes_only_radii(reading):
                self._unconditional = max(self._unconditional, bound.unconditional)

    def _assumes_only_radii(self, reading: Reading) -> bool:
        if not self._radii_only:
            return not self.problem.assumptions
        return self.assumed_limits.isdisjoint(reading.encoding.relaxation.problem.constraints)

    def refuted_by(self, reading: Reading) -> bool:
        """Take a reading as a ray. An empty box that was only assumed is no proof that the problem is infeasible."""
        if self.best is None and reading.ray.bound > 0:
            self.infeasible = reading.infeasible and self._trusts_ray(reading)
            self.empty, self.reading = not self.infeasible, reading if self.infeasible else None
            self._conditional = -math.inf
        return self.infeasible or self.empty

    def _trusts_ray(self, reading: Reading) -> bool:
        return self._assumes_only_radii(reading) if self._radii_only else not len(self._assumed)

    def _merit(self, reading: Reading) -> tuple[bool, float]:
        bound = reading.certificate.bound
        return self.closes(bound) and reading.flat, bound

    def polish(self, reading: Reading, time_limit: float | None = None) -> None:
        """Turn a reading's moments into checked points."""
        extraction = reading.extraction
        exact, found = extraction.reason is None, []
        for start in extraction.points:
            if point := self.offer(start, polishing=True, time_limit=time_limit):
                found.append(point)
            if not exact and self.closes(self.lower):  # guesses have done their job, whereas each atom is wanted
                break
        if exact:
            self._atoms = max(self._distinct(found), self._atoms, key=len)
        if self.reading and not self._refutes(reading.certificate.bound):
            self.reading = max(self.reading, reading, key=self._merit)

    def _distinct(self, points: list[Point]) -> list[Point]:
        weights = np.array([0.0 if v.auxiliary else 1 / v.scale for v in self.problem.variables])
        kept: list[Point] = []
        for point in sorted(points, key=lambda point: point.x.round(6).tolist()):
            if all(abs(weights * (point.x - other.x)).max() > SAME_POINT for other in kept):
                kept.append(point)
        return kept
