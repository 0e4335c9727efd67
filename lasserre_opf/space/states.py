"""Many points of a model at once: completed from their voltages, costed, checked, and moved to the feasible set."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lasserre_opf.model.buses import references
from lasserre_opf.model.model import Model
from lasserre_opf.moments.basis import Complexes
from lasserre_opf.polynomials.evaluation import FEASIBILITY_TOLERANCE, Evaluator, PolynomialMap
from lasserre_opf.polynomials.problem import Kind
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.space.equations import generation

BATCH = 4096
"""Points evaluated together, which bounds the memory of their monomials."""
DIFFERENCE = 1e-5
"""The step of central differences, which are exact for the quadratic constraints."""
SETTLING_STEPS, SETTLING_BATCH = 9, 200
DAMPING = 1e-6
"""Makes each Gauss-Newton step the shortest one."""
PROJECTION = {"maxiter": 40, "ftol": 1e-11}


def evaluate(polynomials: PolynomialMap, points: Floats) -> Floats:
    """One row of values for each point."""
    padded = np.column_stack([np.ones(len(points)), points]).T
    batches = (padded[:, start : start + BATCH] for start in range(0, max(len(points), 1), BATCH))
    return np.hstack([polynomials.coefficients @ batch[polynomials.factors].prod(axis=1) for batch in batches]).T


class States:
    """A point is a row of the model's variables."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.evaluator = evaluator = Evaluator(model.problem)
        self._supply = PolynomialMap([part for power in generation(model) for part in (power.re, power.im)])
        kinds = np.repeat(evaluator.kinds, [len(c.polynomials) for c in evaluator.constraints])
        self._equations = 1 + np.flatnonzero(kinds == Kind.ZERO)

    def voltages(self, points: Floats) -> Complexes:
        return points[:, : 2 * len(self.model.network.buses)].copy().view(np.complex128)

    def supply(self, voltages: Complexes) -> Complexes:
        """The generation that these voltages call for at each bus."""
        return evaluate(self._supply, voltages.copy().view(np.float64)).copy().view(np.complex128)

    def complete(self, voltages: Complexes, powers: Complexes | None = None) -> Floats:
        """Points with the reference angles at zero. Without `powers`, each generator supplies its whole bus."""
        model, first = self.model, references(self.model.network)
        if powers is None:
            powers = self.supply(voltages)[:, [injection.bus for injection in model.injections]]
        turned = voltages * np.exp(-1j * np.angle(voltages[:, [first[bus.island] for bus in model.network.buses]]))
        known = np.hstack([turned, powers]).copy().view(np.float64)
        points = np.pad(known, ((0, 0), (0, len(model.problem.variables) - known.shape[1])))
        points[:, list(model.problem.anchors)] = 0.0
        if known.shape[1] < points.shape[1]:
            values = evaluate(self.evaluator.polynomials, points)
            for index in range(known.shape[1], points.shape[1]):
                points[:, index] = self._least(index, values)
        return points

    def _least(self, index: int, values: Floats) -> Floats:
        """The least value of a cost's height or of a product of magnitudes, given the constraints' values at 0."""
        floors = []
        for constraint, row in zip(self.evaluator.constraints, self.evaluator.starts, strict=True):
            terms = constraint.polynomials[0].terms
            if (slope := float(terms.get((index,), 0))) > 0:
                floors.append(-values[:, row] / slope)
            elif (index, index) in terms:
                floors.append(np.sqrt(abs(values[:, row])))
        return np.max(floors, axis=0)

    def costs(self, points: Floats) -> Floats:
        return evaluate(self.evaluator.polynomials, points)[:, 0].copy()

    def _constraints(self, points: Floats) -> tuple[Floats, Floats]:
        """What must be zero, and what must not be negative."""
        evaluator, values = self.evaluator, evaluate(self.evaluator.polynomials, points)
        slacks, norm = np.multiply.reduceat(values, evaluator.starts, axis=1), evaluator.kinds == Kind.NORM
        first = evaluator.starts[norm]
        slacks[:, norm] = values[:, first] - np.hypot(values[:, first + 1], values[:, first + 2])
        zeros = np.hstack([values[:, self._equations], points[:, list(self.model.problem.anchors)]])
        return zeros, slacks[:, evaluator.kinds != Kind.ZERO]

    def feasible(self, points: Floats) -> NDArray[np.bool_]:
        """Which of the points meet every equation and limit."""
        zeros, slacks = self._constraints(points)
        return np.hstack([abs(zeros), -slacks]).max(axis=1) <= FEASIBILITY_TOLERANCE

    def _slopes(self, points: Floats) -> Floats:
        """For each point, the Jacobian of the zeros and then of the slacks."""
        count, size = points.shape
        moved = points[:, None] + DIFFERENCE * np.vstack([np.eye(size), -np.eye(size)])
        values = np.hstack(self._constraints(moved.reshape(-1, size))).reshape(count, 2, size, -1)
        return (values[:, 0] - values[:, 1]).transpose(0, 2, 1) / (2 * DIFFERENCE)

    def settle(self, points: Floats) -> Floats:
        """Short Gauss-Newton steps onto the equations, and onto each limit once broken. Check the results."""
        if len(points) > SETTLING_BATCH:
            return np.vstack([self.settle(part) for part in np.array_split(points, 2)])
        slopes, points = self._slopes(points), points.copy()
        held, damping = np.zeros(slopes.shape[:2], dtype=bool), DAMPING * np.eye(points.shape[1])
        for _ in range(SETTLING_STEPS):
            zeros, slacks = self._constraints(points)
            held |= np.hstack([np.ones(zeros.shape, dtype=bool), slacks < 0])
            active = (slopes * held[:, :, None]).transpose(0, 2, 1)
            step = np.linalg.solve(active @ slopes + damping, active @ np.hstack([zeros, slacks])[:, :, None])
            points -= step[:, :, 0].clip(-1, 1)
        return self.complete(self.voltages(points))

    def project(self, point: Floats) -> Floats | None:
        """A checked point near this one, if a local search finds any."""
        from scipy.optimize import minimize

        def slopes(x: Floats, part: int) -> Floats:
            return np.split(self._slopes(x[None])[0], [len(self._equations) + len(self.model.problem.anchors)])[part]

        constraints = [
            {"type": kind, "fun": lambda x, part: self._constraints(x[None])[part][0], "jac": slopes, "args": (part,)}
            for part, kind in enumerate(("eq", "ineq"))
        ]
        with np.errstate(all="ignore"):
            result = minimize(
                lambda x: ((x - point) @ (x - point) / 2, x - point),
                point,
                jac=True,
                method="SLSQP",
                constraints=constraints,
                options=PROJECTION,
            )
            found = self.complete(self.voltages(result.x[None]))
            return found[0] if self.feasible(found)[0] else None
