"""From the best point, which is feasible only to a tolerance, to one round which the verifier finds a feasible point.

That point must be strictly within every limit, and meet the equations to about 45 digits. So Ipopt solves the problem
again with a little room at each limit, and Newton's method then refines the result on the verifier's own equations:
the model's admittances are rounded to doubles, and the verifier's are not.
"""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

from lasserre_opf import verify
from lasserre_opf.polynomials.local import LocalSolver
from lasserre_opf.polynomials.problem import Kind, Problem, Role
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.storage.proof_leaf import ProofNames

ROOMS = (1e-9, 1e-8, 1e-7, 1e-6)
"""In the limits' own units, which are p.u. They are tried in turn, since each raises the cost in proportion."""
NEWTON_STEPS = 16
LEAST_GAIN = 1000
"""A step that divides the mismatch by less than this calls for a new Jacobian."""
SMALL_MISMATCH = verify.SIGMA * verify.RADIUS // verify.UNIT // 1024
"""For the sum of the equations' mismatches, in the verifier's units: far within what it accepts."""
DOUBLES_PER_VALUE = 4

StatedPoint = dict[str, list[list[float]]]
"""As a proof has it: each part of each variable is a list of doubles to add up."""


@dataclass(frozen=True)
class ProofPoint:
    """`upper_bound` is what the verifier derives from the point. If there is none, `obstacle` says why."""

    stated: StatedPoint
    upper_bound: float | None
    obstacle: str | None


def proof_point(
    names: ProofNames, local: LocalSolver, problem: Problem, drops: Floats, exact: verify.Problem, budget: verify.Budget
) -> ProofPoint:
    """`drops` is the best point of `problem` as `local` holds it. `exact` is the verifier's own problem."""

    def exactly(z: Floats) -> verify.Point:
        values = [Fraction(int(value.numerator), int(value.denominator)) for value in local.evaluator.exactly(z)]
        places = {name: index for index, name in names.variables.items()}
        firsts = {name: places[str(name)] for name in exact.free}
        return {
            name: values[first : first + (2 if name.kind in verify.PHASORS else 1)] for name, first in firsts.items()
        }

    newton, obstacles = _Newton(exact, budget), []
    for start in _starts(problem, drops):
        try:
            stated = _stated(newton.refined(exactly(start)))
            cost = verify.upper_bound(exact, verify.read_point(stated), copy.copy(budget))
        except verify.UnprovedError as error:
            obstacles.append(str(error))
        except verify.MalformedError:
            return ProofPoint(_stated(exactly(drops)), None, "checking it would take too long")
        else:
            return ProofPoint(stated, math.nextafter(float(cost), math.inf), None)
    return ProofPoint(_stated(exactly(drops)), None, f"{obstacles[0]}, and moving it inwards did not help")


def _starts(problem: Problem, drops: Floats) -> Iterator[Floats]:
    """The point itself, and then the optima near it that have more and more room. None if there is no such room."""
    yield drops
    for room in ROOMS:
        result = LocalSolver(_with_room(problem, room)).solve(drops, polishing=True)
        if not result.converged:
            return
        yield result.z


def _with_room(problem: Problem, room: float) -> Problem:
    """A limit is one polynomial ≥ 0, or a norm whose first polynomial is the rating."""
    constraints = [
        c if c.kind is Kind.ZERO else replace(c, polynomials=(c.polynomials[0] - room, *c.polynomials[1:]))
        for c in problem.constraints
        if c.role is not Role.IMPLIED
    ]
    return replace(problem, constraints=tuple(constraints), memo={})


class _Newton:
    """Takes the shortest steps, -Aᵀ·(A·Aᵀ)⁻¹·F, in the verifier's integers, in which a closed switch does no harm.

    Factoring A·Aᵀ is by far the most work, so the Jacobian A of an earlier point is kept for as long as it serves.
    """

    def __init__(self, problem: verify.Problem, budget: verify.Budget) -> None:
        self._problem, self._budget, self._equations = problem, budget, verify.equations(problem)
        self._rows: list[dict[verify.Direction, int]] = []
        self._factor: list[verify.Column] = []

    def refined(self, point: verify.Point) -> verify.Point:
        """Raises UnprovedError as soon as it is clear that the result would be refused."""
        previous: int | None = None
        for steps_taken in range(NEWTON_STEPS):
            values = verify.enclosed(self._problem, point, 0)
            mismatches = [equation.at(values).re for equation in self._equations]
            size = sum(map(abs, mismatches))
            if size <= SMALL_MISMATCH:
                return point
            if previous is not None and size >= previous:
                break
            if steps_taken == 1:  # the later steps are too short to change this
                verify.prove_limits(self._problem, values)
            if not self._factor or (previous is not None and size * LEAST_GAIN > previous):
                self._linearise(values)
            point, previous = self._stepped(point, mismatches), size
        raise verify.UnprovedError("Newton's method does not converge on the equations")

    def _linearise(self, values: dict[int, verify.Ball]) -> None:
        gradients = (verify.gradient(equation, values) for equation in self._equations)
        rows = [{direction: slope.re for direction, slope in slopes.items()} for slopes in gradients]
        self._factor, self._rows = verify.cholesky(rows, 0, copy.copy(self._budget))[0], rows

    def _stepped(self, point: verify.Point, mismatches: list[int]) -> verify.Point:
        step: defaultdict[verify.Direction, int] = defaultdict(int)
        for row, weight in zip(self._rows, _solved(self._factor, mismatches), strict=True):
            for direction, slope in row.items():
                step[direction] -= slope * weight >> verify.BITS
        unknowns = self._problem.unknowns
        return {
            name: [x + Fraction(step[unknowns[name].symbol, part], verify.UNIT) for part, x in enumerate(parts)]
            for name, parts in point.items()
        }


def _solved(columns: list[verify.Column], right_side: list[int]) -> list[int]:
    """The x with L·Lᵀ·x = `right_side`, by substitution forwards and then backwards."""
    x, bits = list(right_side), verify.BITS
    for pivot, root, entries in columns:
        x[pivot] = (x[pivot] << bits) // root
        for row, entry in entries:
            x[row] -= entry * x[pivot] >> bits
    for pivot, root, entries in reversed(columns):
        x[pivot] = ((x[pivot] << bits) - sum(entry * x[row] for row, entry in entries)) // root
    return x


def _stated(point: verify.Point) -> StatedPoint:
    return {str(name): [_doubles(part) for part in parts] for name, parts in point.items()}


def _doubles(value: Fraction) -> list[float]:
    summands: list[float] = []
    while not summands or (value and len(summands) < DOUBLES_PER_VALUE):
        summands.append(float(value))
        value -= Fraction(summands[-1])
    return summands
