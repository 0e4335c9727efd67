"""Numerical ranks of moment matrices: the rank-one condition and Curto and Fialkow's flat extension."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lasserre_opf.moments.relaxation import Relaxation
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.polynomials.problem import Role
from lasserre_opf.proof.matrices import MomentBlock, MomentMatrices
from lasserre_opf.sdp.problem import Floats


@dataclass(frozen=True)
class RankRule:
    """An eigenvalue counts if it exceeds `tolerance` times the largest, and `noise_factor` times the most negative.

    One of either sign above `most_noise` times the largest always counts: a diverged iterate has no low rank.
    """

    tolerance: float = 1e-5
    noise_factor: float = 10.0
    most_noise: float = 1e-2

    def rank(self, eigenvalues: Floats) -> int:
        largest = eigenvalues.max(initial=0.0)
        noise = min(-self.noise_factor * eigenvalues.min(initial=0.0), self.most_noise * largest)
        return int((abs(eigenvalues) > max(self.tolerance * largest, noise)).sum())


@dataclass(frozen=True)
class CellRank:
    """`ranks[s]` is the rank of M_s; under phase symmetry, the highest complex rank among its blocks.

    `eigenvalues` are those of the matrix in the rank-one condition, falling: M_1, or only its block of second moments
    where V and -V cannot be told apart. `flat_order` is the least s with rank M_s = rank M_(s-d), for constraints of
    degree up to 2d; rank one up to the phasors' symmetry counts as flat at s = 1.
    """

    cell: int
    variables: tuple[int, ...]
    order: int
    ranks: tuple[int, ...]
    eigenvalues: tuple[float, ...]
    rank_one: bool
    flat_order: int | None

    @property
    def ratio(self) -> float:
        """The second eigenvalue over the first: 0 for rank one."""
        return abs(self.eigenvalues[1] / self.eigenvalues[0]) if self.eigenvalues[1:] and self.eigenvalues[0] else 0.0


def rank_cells(matrices: MomentMatrices, rule: RankRule | None = None) -> tuple[CellRank, ...]:
    rule, relaxation = rule or RankRule(), matrices.relaxation
    problem, symmetry = relaxation.problem, relaxation.plan.symmetry
    mirrored = bool(problem.phasors) and (symmetry is not Symmetry.NONE or problem.sign_symmetric)
    high_scalars = [i for i in relaxation.plan.scalars if problem.degrees[i] > 2]
    results = []
    for number, blocks in matrices.cells.items():
        cell, ranks = relaxation.plan.cells[number], [1]
        for order in range(1, cell.order + 1):
            spectra = [_spectrum(block, 0, order) for block in blocks]
            ranks.append(max(map(rule.rank, spectra)) if matrices.phase else rule.rank(np.concatenate(spectra)))
        eigenvalues = np.sort(np.concatenate([_spectrum(block, int(mirrored), 1) for block in blocks]))[::-1]
        rank_one = rule.rank(eigenvalues) == 1
        flat_order = None
        if rank_one and mirrored:
            flat_order = 1
        elif not matrices.phase:
            step = _flatness_step(relaxation, number, high_scalars)
            flat_order = next((s for s in range(step, cell.order + 1) if ranks[s] == ranks[s - step]), None)
        summary = (tuple(ranks), tuple(eigenvalues.tolist()), rank_one, flat_order)
        results.append(CellRank(number, cell.variables, cell.order, *summary))
    return tuple(results)


def _spectrum(block: MomentBlock, lowest: int, highest: int) -> Floats:
    rows = slice(*block.degrees.searchsorted([lowest, highest + 1]))
    part = block.matrix[rows, rows]
    return np.linalg.eigvalsh(part).astype(float) if len(part) > 1 else part.real.ravel()


def _flatness_step(relaxation: Relaxation, cell: int, high_scalars: list[int]) -> int:
    """Half the highest degree among the cell's constraints."""
    problem, plan = relaxation.problem, relaxation.plan
    members = frozenset(plan.cells[cell].variables)
    scalars = [i for i in high_scalars if problem.constraints[i].variables <= members]
    indices = (*plan.cells[cell].constraints, *scalars)
    degrees = [problem.degrees[i] for i in indices if problem.constraints[i].role is not Role.IMPLIED]
    return max(1, (max(degrees, default=0) + 1) // 2)
