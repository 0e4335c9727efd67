"""Move a dual solution onto its equations without leaving the cone."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lasserre_opf.sdp.conic import ConicProgram, ConicSolution, flatten
from lasserre_opf.sdp.interior.cones import Cones, eigen
from lasserre_opf.sdp.interior.directions import directions_of
from lasserre_opf.sdp.interior.workers import started
from lasserre_opf.sdp.problem import ROUNDOFF, Floats

CAUTION = 0.95
LEAST_COMPLEMENTARITY = 1e-12


def repairs(program: ConicProgram, solution: ConicSolution, cost: Floats) -> Iterator[ConicSolution]:
    """Duals that come ever closer to being feasible for `cost`.

    The residual is moved into the Gram matrices, as Peyrl and Parrilo do, but by the least change relative to the
    matrices themselves, Y + Y·D·Y. Small eigenvalues then change little, and so tend to stay positive.
    """
    directions = directions_of(program)
    while True:
        with started(1) as workers:
            spectra = [eigen(stack.matrices(solution.dual)) for stack in program.stacks]
            floor = max(ROUNDOFF * abs(solution.dual).max(), *(-values.min() for values, _ in spectra))
            gap = abs(float((program.constant + program.matrix @ solution.x) @ solution.dual))
            level = min(max(gap / sum(values.size for values, _ in spectra), LEAST_COMPLEMENTARITY), 1.0)
            cones = [Cones.centred(level / np.maximum(values, floor), vectors, level) for values, vectors in spectra]
            dual = np.concatenate([flatten(c.dual) for c in cones])
            residual = cost - program.matrix.T @ dual - program.equations.T @ solution.multipliers
            zero = [0 * c.diagonal for c in cones]
            try:
                directions.factorise(cones, workers)
                step = directions.step(zero, zero, 0 * program.targets, residual, 1e-5 * float(abs(residual).sum()))
                steepest = max(c.steepest(change, CAUTION) for c, change in zip(cones, step.dual, strict=True))
            except np.linalg.LinAlgError:
                return
            length = CAUTION / steepest
            changes = [flatten(c.unscale_dual(change)) for c, change in zip(cones, step.dual, strict=True)]
            multipliers = solution.multipliers + length * step.multipliers
            solution = ConicSolution(solution.x, dual + length * np.concatenate(changes), multipliers)
        yield solution
