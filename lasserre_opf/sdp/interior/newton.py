"""One iterate of the interior-point method, and the step to the next: Mehrotra's predictor and corrector.

Moment relaxations have very thin feasible sets. So the primal infeasibility shrinks no faster than the
complementarity, which keeps the dual bounded, and each step keeps the dual feasible, as a certified bound needs.
"""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from lasserre_opf.sdp.conic import ConicProgram, ConicSolution, adjoint, flatten
from lasserre_opf.sdp.interior.cones import Cones, eigen
from lasserre_opf.sdp.interior.directions import Step, directions_of
from lasserre_opf.sdp.interior.workers import Workers
from lasserre_opf.sdp.problem import Floats

PRIMAL_START = 2.0
WARM_SHIFT = 0.3
"""Added to the eigenvalues of the blocks at a given start, to bring them inside the cone."""
WARM_COMPLEMENTARITY = 0.02
"""Of each eigenvalue at a given start, per unit of the largest cost."""
NEARBY_SHIFT, NEARBY_COMPLEMENTARITY = 0.01, 1e-5
"""The same two, where a similar program's dual is known. That start is much closer, and halves the iterations."""
LAG = 0.25
"""A step removes primal infeasibility only until its worth, priced by Y, is this share of the complementarity."""
LEAST_CENTRING = 0.02
CAUTION = (0.9, 0.98)
"""The share of the way to the boundary that a step goes, after a short prediction and after a full one."""
CORRECTORS, AMBITION, LONG_STEP = 2, 0.3, 0.8
"""Where factorising is most of the work, a step shorter than the last is recentred, to go this much further."""
DECISIVE = 0.02
LEAST_OBJECTIVE = 1e-2
"""Errors are relative to the objective, or to this if that is smaller."""


@dataclass(frozen=True)
class Residuals:
    """`safe` is the dual objective less its residual's worth near the current x: an estimate of a certified bound."""

    iteration: int
    primal: float
    dual: float
    safe: float
    primal_error: float
    complementarity: float

    @property
    def size(self) -> float:
        return max(abs(self.primal), abs(self.dual), LEAST_OBJECTIVE)

    @property
    def error(self) -> float:
        gap = max(abs(self.primal - self.dual), self.complementarity, self.dual - self.safe)
        return max(self.primal_error, gap / self.size)

    def decides(self, goal: float) -> bool:
        """Whether the bound has reached `goal`, or could gain only a small part of what it lacks."""
        open_ = max(abs(self.primal - self.safe), self.complementarity)
        return self.safe >= goal or (self.primal_error < DECISIVE and open_ < DECISIVE * (goal - self.primal))


class Iterate:
    def __init__(self, program: ConicProgram, workers: Workers, start: Floats | None, dual_start: float) -> None:
        """From `start` with a centred dual, or else from x = 0 with multiples of the identity."""
        self.program, self.workers, self.directions = program, workers, directions_of(program)
        self.x = np.zeros(len(program.cost)) if start is None else start
        self.multipliers = np.zeros(len(program.targets))
        slack, self.cones = program.constant + program.matrix @ self.x, []
        cold = PRIMAL_START * max(1.0, float(abs(program.constant).max(initial=0.0)))
        cost_size = max(1.0, float(abs(program.cost).max(initial=0.0)))
        nearby = None if start is None else program.nearby
        if nearby is not None:
            self.multipliers = nearby.multipliers
        for stack in program.stacks:
            values, vectors = eigen(stack.matrices(slack if start is not None else 0 * slack))
            if start is None:
                self.cones.append(Cones.centred(values + cold, vectors, cold * dual_start * cost_size**0.5))
            elif nearby is not None:
                shifted = np.maximum(values, 0.0) + NEARBY_SHIFT
                centred = Cones.centred(shifted, vectors, NEARBY_COMPLEMENTARITY * cost_size)
                prices, directions = eigen(stack.matrices(nearby.dual))
                dual = (directions * np.maximum(prices, 0.0)[:, None, :]) @ adjoint(directions)
                self.cones.append(Cones.of(centred.primal, centred.dual + dual))
            else:
                shifted = np.maximum(values, 0.0) + WARM_SHIFT
                self.cones.append(Cones.centred(shifted, vectors, WARM_COMPLEMENTARITY * cost_size))
        self.degree = sum(cones.spectrum.size for cones in self.cones)
        self.factorising = 0.0
        self._measure(0)

    def _measure(self, iteration: int) -> None:
        program = self.program
        primal, dual = zip(*self.workers.map(lambda c: (flatten(c.primal), flatten(c.dual)), self.cones), strict=True)
        self.solution = ConicSolution(self.x, np.concatenate(dual), self.multipliers)
        self.primal_residual = program.constant + program.matrix @ self.x - np.concatenate(primal)
        self.shortfall = program.targets - program.equations @ self.x
        self.dual_residual = program.dual_residual(self.solution)
        bound = program.dual_value(self.solution)
        self.progress = Residuals(
            iteration,
            primal=float(program.cost @ self.x),
            dual=bound,
            safe=bound - float(abs(self.dual_residual) @ np.maximum(abs(self.x), 1.0)),
            primal_error=float(max(abs(self.primal_residual).max(), abs(self.shortfall).max(initial=0.0))),
            complementarity=sum(float((cones.spectrum**2).sum()) for cones in self.cones),
        )

    def _lengths(self, step: Step, caution: float) -> tuple[float, float]:
        def length(blocks: list[Floats]) -> float:
            steepest = caution
            for cones, block in zip(self.cones, blocks, strict=True):
                steepest = cones.steepest(block, steepest)
            return caution / steepest

        primal, dual = self.workers.map(length, (step.primal, step.dual))
        return primal, dual

    def _recentred(self, sums: list[Floats], step: Step, target: float, alpha: float, beta: float) -> list[Floats]:
        parts = zip(sums, self.cones, step.primal, step.dual, strict=True)
        return self.workers.map(lambda p: p[0] + p[1].recentring(target, alpha * p[2], beta * p[3]), parts)

    def advance(self) -> None:
        """Raises `numpy.linalg.LinAlgError` when rounding has left no usable step."""
        start, directions, progress = time.perf_counter(), self.directions, self.progress
        directions.factorise(self.cones, self.workers)
        self.factorising += time.perf_counter() - start

        infeasible = directions.scaled(self.primal_residual)
        guess = directions.step([-c.diagonal for c in self.cones], infeasible, self.shortfall, self.dual_residual, None)
        alpha, beta = self._lengths(guess, 1.0)
        parts = list(zip(self.cones, guess.primal, guess.dual, strict=True))
        reached = sum(float(np.vdot(c.diagonal + alpha * dx, c.diagonal + beta * dy).real) for c, dx, dy in parts)
        shortest = min(alpha, beta)
        centring = max(0.0, reached / progress.complementarity) ** max(1.0, 3 * shortest**2)
        target = min(1.0, max(LEAST_CENTRING, centring)) * progress.complementarity / self.degree

        worth = abs(float(self.primal_residual @ self.solution.dual))
        share = max(0.0, 1 - LAG * target * self.degree / worth) if worth and self.program.cost.any() else 1.0
        accuracy = 0.01 * max(min(progress.complementarity, progress.size), float(abs(self.dual_residual).sum()))
        sums = self.workers.map(lambda part: part[0].centring(target, part[1], part[2]), parts)
        residuals = ([share * r for r in infeasible], self.shortfall, self.dual_residual, accuracy)
        step, caution = directions.step(sums, *residuals), CAUTION[0] + (CAUTION[1] - CAUTION[0]) * shortest
        alpha, beta = self._lengths(step, caution)
        for _ in range(CORRECTORS if directions.costly else 0):
            if min(alpha, beta) > LONG_STEP:
                break
            sums = self._recentred(sums, step, target, min(1.0, alpha + AMBITION), min(1.0, beta + AMBITION))
            lengths = self._lengths(other := directions.step(sums, *residuals), caution)
            if sum(lengths) < 1.02 * (alpha + beta):
                break
            step, (alpha, beta) = other, lengths
        moves = zip(self.cones, step.primal, step.dual, strict=True)
        self.cones = self.workers.map(lambda move: move[0].moved(alpha * move[1], beta * move[2]), moves)
        self.x, self.multipliers = self.x + alpha * step.x, self.multipliers + beta * step.multipliers
        self._measure(progress.iteration + 1)
