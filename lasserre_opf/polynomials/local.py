"""Local optima by Ipopt. Its points count only once they have been checked."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

import numpy as np
import scipy.sparse.linalg

from lasserre_opf.polynomials.derivatives import Terms
from lasserre_opf.polynomials.drops import DropEvaluator
from lasserre_opf.polynomials.ipopt import LARGE, POLISHING, SEARCHING, IpoptProgram, IpoptResult
from lasserre_opf.polynomials.problem import Kind, Problem
from lasserre_opf.sdp.problem import Floats, Ints

MANY_LIMITS = 5000
"""A problem with this many inequalities gives Ipopt only those that come near to binding, since each costs it as much
as an equation. If the answer breaks another, Ipopt goes on from there with more of them."""
NEAR_SLACK = 0.45
"""An inequality is near to binding with this little slack. Norms are always given: a start says too little of them."""
PASSES = 3
"""The last pass has every inequality."""
AGAIN = {"mu_strategy": "adaptive", "bound_push": 1e-3, "bound_frac": 1e-3}
"""Ipopt's options for a pass that starts from the one before."""
LEAST_SECONDS_PER_CONSTRAINT = 6e-5


def least_seconds(problem: Problem) -> float:
    """About twice what it takes to set Ipopt up, which no time limit can cut short. In less, it is not worth
    starting."""
    return LEAST_SECONDS_PER_CONSTRAINT * len(problem.constraints)


@dataclass(frozen=True, eq=False)
class LocalResult:
    """`z` is in the evaluator's drops. `prices` has each constraint's multiplier by name.

    That is the rise in cost per unit added to an equation's left side, and the fall per unit of room for a limit.
    """

    z: Floats
    converged: bool
    prices: dict[str, float]


class LocalSolver:
    """A limit on one variable becomes a bound on it. `quickest` is the fewest seconds in which Ipopt has converged."""

    def __init__(self, problem: Problem) -> None:
        self.evaluator = evaluator = DropEvaluator(problem)
        self._problem, self._size = evaluator.problem, len(problem.variables)
        self._lower, self._upper = np.full(self._size, -np.inf), np.full(self._size, np.inf)
        self.quickest = math.inf
        self._bounds: list[tuple[int, int, float, float]] = []
        equations, inequalities, norms = list[int](), list[int](), list[int]()
        for number, constraint in enumerate(evaluator.constraints):
            first = constraint.polynomials[0]
            if constraint.kind is Kind.NORM:
                norms.append(number)
            elif len(constraint.variables) != 1 or max(map(len, first.terms), default=0) != 1:
                (equations if constraint.kind is Kind.ZERO else inequalities).append(number)
            else:
                (index,) = constraint.variables
                slope = first.terms[(index,)]
                limit = float(-first.terms.get((), 0) / slope)
                self._bounds.append((number, index, float(slope), limit))
                if slope > 0 or constraint.kind is Kind.ZERO:
                    self._lower[index] = max(self._lower[index], limit)
                if slope < 0 or constraint.kind is Kind.ZERO:
                    self._upper[index] = min(self._upper[index], limit)
        self._lower[list(problem.anchors)] = self._upper[list(problem.anchors)] = 0.0
        self._equations, self._inequalities, self._norms = (
            np.array(numbers, dtype=np.int64) for numbers in (equations, inequalities, norms)
        )
        self._large = len(inequalities) + len(norms) >= MANY_LIMITS
        self._given = np.full(len(evaluator.constraints), not self._large)
        self._program: tuple[IpoptProgram, Ints, Ints] | None = None

    def complete(self, start: Floats) -> Floats:
        """Move the auxiliary variables as little as will satisfy the equations."""
        auxiliary = np.flatnonzero([variable.auxiliary for variable in self._problem.variables])
        if not len(auxiliary) or not len(self._equations):
            return start
        equations = Terms.of(self.evaluator.polynomials, self.evaluator.starts[self._equations])
        system, values = equations.jacobian(self._size).at(start)[:, auxiliary], equations.at(start).toarray()[:, 0]
        point = start.copy()
        point[auxiliary] -= scipy.sparse.linalg.lsqr(system, values, atol=1e-14, btol=1e-14)[0]
        return point

    def solve(self, start: Floats, *, polishing: bool, time_limit: float | None = None) -> LocalResult:
        """`start` is in the evaluator's drops."""
        began, options = time.monotonic(), POLISHING if polishing else SEARCHING
        for number in range(1, PASSES + 1):
            if self._large:
                self._give(self._inequalities if number == PASSES else self._near_to_binding(start))
            program, rows, opposites = self._program = self._program or self._new_program()
            deadline = began + time_limit if time_limit else None
            result = program.solve(start, options | LARGE if self._large else options, deadline)
            if not (result.converged and self._breaks_others(result.z)):
                break
            start, options = result.z, AGAIN
        if result.converged:
            self.quickest = min(self.quickest, time.monotonic() - began)
        return LocalResult(result.z, result.converged, self._prices(result, rows, opposites))

    def _near_to_binding(self, z: Floats) -> Ints:
        return self._inequalities[self.evaluator.inner.slacks(z)[self._inequalities] < NEAR_SLACK]

    def _breaks_others(self, z: Floats) -> bool:
        others = self._inequalities[~self._given[self._inequalities]]
        return bool(len(others)) and bool((self.evaluator.inner.slacks(z)[others] < 0).any())

    def _give(self, constraints: Ints) -> None:
        """From now on Ipopt gets these too."""
        if not self._given[constraints].all():
            self._given[constraints], self._program = True, None

    def _new_program(self) -> tuple[IpoptProgram, Ints, Ints]:
        """With the constraint of each of its rows, and the constraint that is the row's ceiling, or -1."""
        evaluator = self.evaluator
        inequalities, norms = self._inequalities[self._given[self._inequalities]], self._norms
        opposites, ceilings = np.full(len(inequalities), -1), np.full(len(inequalities), np.inf)
        if self._large:
            inequalities, opposites, ceilings = self._two_sided(inequalities)
        plain = np.concatenate([self._equations, inequalities])
        program = IpoptProgram(
            evaluator.polynomials,
            self._lower,
            self._upper,
            evaluator.starts[plain],
            np.concatenate([np.zeros(len(self._equations)), ceilings]),
            evaluator.starts[norms],
        )
        every = np.concatenate([np.full(len(self._equations), -1), opposites, np.full(len(norms), -1)])
        return program, np.concatenate([plain, norms]), every

    def _two_sided(self, inequalities: Ints) -> tuple[Ints, Ints, Floats]:
        """g ≥ 0 followed by c - g ≥ 0 is one row, 0 ≤ g ≤ c. Returns the rows, their opposites and their ceilings."""
        polynomials = self.evaluator.polynomials
        rows = polynomials.coefficients[self.evaluator.starts[inequalities]]
        sums, varying = rows[:-1] + rows[1:], polynomials.factors.any(axis=1).astype(float)
        widths = sums @ (1 - varying)
        follows = (abs(sums) @ varying == 0) & (widths > 0)
        firsts = np.flatnonzero(follows & ~np.r_[False, follows[:-1]])
        opposites, ceilings = np.full(len(inequalities), -1), np.full(len(inequalities), np.inf)
        opposites[firsts], ceilings[firsts] = inequalities[firsts + 1], widths[firsts]
        return np.delete(inequalities, firsts + 1), np.delete(opposites, firsts + 1), np.delete(ceilings, firsts + 1)

    def _prices(self, result: IpoptResult, rows: Ints, opposites: Ints) -> dict[str, float]:
        constraints, multipliers = self.evaluator.constraints, result.multipliers
        prices = np.zeros(len(constraints))
        prices[rows] = multipliers * np.where(np.arange(len(rows)) < len(self._equations), 1, -1)
        at_ceiling = (opposites >= 0) & (multipliers > 0)
        prices[rows[at_ceiling]], prices[opposites[at_ceiling]] = 0.0, multipliers[at_ceiling]
        # What is left of the Lagrangian's gradient is the price of a bound. Ipopt gives none for a fixed variable.
        left = result.gradient.copy()
        for number, index, slope, limit in sorted(self._bounds, key=lambda b: constraints[b[0]].kind != Kind.ZERO):
            if constraints[number].kind is Kind.ZERO:
                prices[number], left[index] = -left[index] / slope, 0.0
            elif left[index] * slope > 0 and limit == (self._lower if slope > 0 else self._upper)[index]:
                prices[number], left[index] = left[index] / slope, 0.0
        return {c.name: price for c, price in zip(constraints, prices.tolist(), strict=True) if math.isfinite(price)}
