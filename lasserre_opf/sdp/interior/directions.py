"""Newton directions for a conic program, refined until they keep its dual feasible."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lasserre_opf.sdp.conic import ConicProgram, Matrices, flatten
from lasserre_opf.sdp.interior.batched import BatchedCells
from lasserre_opf.sdp.interior.cones import Cones
from lasserre_opf.sdp.interior.kernels import loading
from lasserre_opf.sdp.interior.linked import COSTLY, SOFTNESS, LinkSystem, block_incidence, find_cells
from lasserre_opf.sdp.interior.schur import Schur
from lasserre_opf.sdp.interior.workers import Workers
from lasserre_opf.sdp.problem import Floats

REFINEMENTS = 10
"""The most conjugate gradient steps for one direction."""
WIDEST_COMPILED = 3000
"""Variables. The compiled code holds each cell's G whole, which for a wider one would take too much memory."""
SPARSE_CELL = 300
"""A program without equations that has a larger cell than this may have a sparse Schur complement."""


@dataclass(frozen=True, eq=False)
class Step:
    """`primal` and `dual` are in the cones' scaling."""

    x: Floats
    multipliers: Floats
    primal: list[Matrices]
    dual: list[Matrices]


class Directions:
    """What depends only on a program's constraints."""

    def __init__(self, program: ConicProgram) -> None:
        self._stacks, self._matrix, self._equations = program.stacks, program.matrix, program.equations
        incidence, kinds = block_incidence(program)
        cells = find_cells(program, incidence, kinds)
        largest = int(np.bincount(cells).max())
        plain = not len(program.targets) and not any(stack.hermitian for stack in program.stacks)
        sparse = plain and largest > SPARSE_CELL and 2 * np.diff(incidence.indptr).max() < largest
        self._system: Schur | LinkSystem
        if sparse:
            self._system = Schur(program, incidence, kinds)
            self.costly = self._system.entries > COSTLY * len(program.constant)
            return
        if largest <= WIDEST_COMPILED and loading.worthwhile(program.matrix.nnz):
            from lasserre_opf.sdp.interior.compiled import CompiledCells

            self._system = CompiledCells(program, incidence, kinds, cells)
        else:
            self._system = BatchedCells(program, incidence, kinds, cells)
        self.costly = self._system.costly

    def factorise(self, cones: Sequence[Cones], workers: Workers) -> None:
        """Raises `numpy.linalg.LinAlgError` when rounding has left no usable factor."""
        self._cones, self._workers = cones, workers
        self._system.factorise(cones, workers)

    def scaled(self, flat: Floats) -> list[Matrices]:
        pairs = zip(self._cones, self._stacks, strict=True)
        return self._workers.map(lambda pair: pair[0].scale_primal(pair[1].matrices(flat)), pairs)

    def _pulled_back(self, blocks: Sequence[Matrices]) -> Floats:
        pairs = zip(self._cones, blocks, strict=True)
        return self._matrix.T @ np.concatenate(self._workers.map(lambda p: flatten(p[0].unscale_dual(p[1])), pairs))

    def step(
        self, sums: list[Matrices], primal: list[Matrices], shortfall: Floats, dual: Floats, accuracy: float | None
    ) -> Step:
        """The step whose scaled parts add up to `sums`, and that removes the given residuals.

        They are those of the blocks (scaled), of the equations and of the dual. Conjugate gradients on the unassembled
        operator repair what the factorisation lost, until the dual residual is within `accuracy`, if one is given.
        """
        residual = self._pulled_back([s - p for s, p in zip(sums, primal, strict=True)]) - dual
        x, multipliers = np.zeros(len(dual)), np.zeros(len(shortfall))
        (search, along), previous = self._system.solve(residual, shortfall, rough=accuracy is None), np.inf
        best = (np.inf, x, multipliers, primal)
        for number in range(REFINEMENTS):
            blocks, length = self.scaled(self._matrix @ search), 1.0
            if number:
                curvature = sum(float(np.vdot(b, b).real) for b in blocks) + SOFTNESS * float(along @ along)
                if not (curvature > 0 and previous > 0):
                    break
                length = previous / curvature
            x, multipliers = x + length * search, multipliers + length * along
            primal = [p + length * b for p, b in zip(primal, blocks, strict=True)]
            if accuracy is not None:
                residual = residual - length * (self._pulled_back(blocks) - self._equations.T @ along)
            error = float(abs(residual).sum())
            best = (error, x, multipliers, primal) if error < best[0] else best
            if accuracy is None or error <= accuracy:
                break
            guess, guessed = self._system.solve(residual, 0 * shortfall)
            energy = float(residual @ guess)
            search, along, previous = guess + energy / previous * search, guessed + energy / previous * along, energy
        _, x, multipliers, primal = best
        return Step(x, multipliers, primal, [s - p for s, p in zip(sums, primal, strict=True)])


def directions_of(program: ConicProgram) -> Directions:
    if "directions" not in program.workspace:
        program.workspace["directions"] = Directions(program)
    return program.workspace["directions"]
