"""One iterate of the interior-point method, and the step to the next: Mehrotra's predictor and corrector.

Two things suit it to moment relaxations, whose feasible sets are very thin. The primal infeasibility shrinks no faster
than the complementarity, which keeps the dual bounded. And conjugate gradients on the unassembled operator repair what
the factorisation loses, which keeps the dual feasible to the end, as a certified bound needs.
"""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lasserre_opf.sdp.interior.cones import Cones
from lasserre_opf.sdp.interior.schur import Schur
from lasserre_opf.sdp.interior.stacks import stack_blocks
from lasserre_opf.sdp.problem import Floats, Sdp

PRIMAL_START = 2.0
LAG = 0.25
"""A step removes primal infeasibility only until its worth, priced by Y, is this share of the complementarity."""
REFINEMENTS = 10
"""The most conjugate gradient steps for one direction."""
LEAST_CENTRING = 0.02
CAUTION = (0.9, 0.98)
"""The share of the way to the boundary that a step goes, after a short prediction and after a full one."""
DECISIVE = 0.01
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
        return self.safe >= goal or (self.error < DECISIVE and open_ < DECISIVE * (goal - self.primal))


@dataclass(frozen=True, eq=False)
class _Step:
    x: Floats
    primal: list[Floats]
    dual: list[Floats]


class Iterate:
    def __init__(self, sdp: Sdp, dual_start: float) -> None:
        self.sdp = sdp
        self.matrix = sp.csr_array(sdp.matrices[:, 1:])
        self.constant = sdp.matrices[:, [0]].toarray().ravel()
        self.stacks = stack_blocks(sdp.layout)
        self.schur = Schur(self.matrix, self.stacks)
        self.x = np.zeros(len(sdp.cost))
        primal_start = PRIMAL_START * max(1.0, float(abs(self.constant).max(initial=0.0)))
        self.cones = [Cones.start(len(stack.places), stack.size, primal_start, dual_start) for stack in self.stacks]
        self.degree = sum(cones.spectrum.size for cones in self.cones)
        self.seconds = {"assembly": 0.0, "factorisation": 0.0}
        self._measure(0)

    def _pack(self, blocks: list[Floats]) -> Floats:
        packed = np.empty(len(self.constant))
        for stack, block in zip(self.stacks, blocks, strict=True):
            packed[stack.places] = block
        return packed

    def _adjoint(self, packed: Floats) -> Floats:
        return self.matrix.T @ (self.sdp.layout.weights * packed)

    def _measure(self, iteration: int) -> None:
        slack = self.matrix @ self.x - self.constant
        self.dual = self._pack([cones.dual for cones in self.cones])
        self.primal_residual = [slack[s.places] - c.primal for s, c in zip(self.stacks, self.cones, strict=True)]
        self.dual_residual = self.sdp.cost - self._adjoint(self.dual)
        bound = float(self.constant @ (self.sdp.layout.weights * self.dual))
        self.progress = Residuals(
            iteration,
            primal=float(self.sdp.cost @ self.x),
            dual=bound,
            safe=bound - float(abs(self.dual_residual) @ np.maximum(abs(self.x), 1.0)),
            primal_error=max(float(abs(residual).max()) for residual in self.primal_residual),
            complementarity=sum(float((cones.spectrum**2).sum()) for cones in self.cones),
        )

    def _scaled(self, x: Floats) -> list[Floats]:
        packed = self.matrix @ x
        return [cones.scale_primal(packed[stack.places]) for stack, cones in zip(self.stacks, self.cones, strict=True)]

    def _pulled_back(self, blocks: list[Floats]) -> Floats:
        return self._adjoint(self._pack([c.unscale_dual(b) for c, b in zip(self.cones, blocks, strict=True)]))

    def _direction(self, sums: list[Floats], share: float, accuracy: float | None) -> _Step:
        """The Newton step whose scaled parts add up to `sums` and remove `share` of the primal infeasibility.

        It is refined until it leaves a dual residual within `accuracy`, if one is given.
        """
        primal = [cones.scale_primal(share * r) for cones, r in zip(self.cones, self.primal_residual, strict=True)]
        residual = self._pulled_back([s - p for s, p in zip(sums, primal, strict=True)]) - self.dual_residual
        x, search, previous = np.zeros_like(self.x), np.zeros_like(self.x), 1.0
        best = (np.inf, x, primal)
        for _ in range(REFINEMENTS):
            guess = self.schur.solve(residual)
            energy = float(residual @ guess)
            search, previous = guess + energy / previous * search, energy
            blocks = self._scaled(search)
            curvature = sum(float(np.vdot(block, block)) for block in blocks)
            if not (curvature > 0 and energy > 0):
                break
            length = energy / curvature
            x, primal = x + length * search, [p + length * b for p, b in zip(primal, blocks, strict=True)]
            if accuracy is not None:
                residual = residual - length * self._pulled_back(blocks)
            error = float(abs(residual).sum())
            best = (error, x, primal) if error < best[0] else best
            if accuracy is None or error <= accuracy:
                break
        return _Step(best[1], best[2], [s - p for s, p in zip(sums, best[2], strict=True)])

    def _lengths(self, step: _Step, caution: float) -> tuple[float, float]:
        primal = dual = caution
        for cones, dx, dy in zip(self.cones, step.primal, step.dual, strict=True):
            primal, dual = cones.steepest(dx, primal), cones.steepest(dy, dual)
        return caution / primal, caution / dual

    def advance(self) -> None:
        """Raises `numpy.linalg.LinAlgError` when rounding has left no usable step."""
        start = time.perf_counter()
        self.schur.assemble([cones.scaling for cones in self.cones])
        middle = time.perf_counter()
        if not self.schur.factorise():
            raise np.linalg.LinAlgError("the Schur complement is not definite")
        self.seconds["assembly"] += middle - start
        self.seconds["factorisation"] += time.perf_counter() - middle

        progress = self.progress
        guess = self._direction([-cones.diagonal for cones in self.cones], 1.0, None)
        alpha, beta = self._lengths(guess, 1.0)
        parts = list(zip(self.cones, guess.primal, guess.dual, strict=True))
        reached = sum(float(np.vdot(c.diagonal + alpha * dx, c.diagonal + beta * dy)) for c, dx, dy in parts)
        shortest = min(alpha, beta)
        centring = max(0.0, reached / progress.complementarity) ** max(1.0, 3 * shortest**2)
        target = min(1.0, max(LEAST_CENTRING, centring)) * progress.complementarity / self.degree

        worth = abs(float(self._pack(self.primal_residual) @ (self.sdp.layout.weights * self.dual)))
        share = max(0.0, 1 - LAG * target * self.degree / worth) if worth else 1.0
        accuracy = 0.01 * max(min(progress.complementarity, progress.size), float(abs(self.dual_residual).sum()))
        step = self._direction([cones.centring(target, dx, dy) for cones, dx, dy in parts], share, accuracy)
        alpha, beta = self._lengths(step, CAUTION[0] + (CAUTION[1] - CAUTION[0]) * shortest)
        moves = zip(self.cones, step.primal, step.dual, strict=True)
        self.cones = [cones.moved(alpha * dx, beta * dy) for cones, dx, dy in moves]
        self.x = self.x + alpha * step.x
        self._measure(progress.iteration + 1)
