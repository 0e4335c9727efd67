"""Numerical ranks of moment matrices: the rank-one condition and Curto and Fialkow's flat extension."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from lasserre_opf.moments.basis import Words
from lasserre_opf.moments.relaxation import Relaxation
from lasserre_opf.moments.symmetry import Symmetry, has_symmetry
from lasserre_opf.polynomials.problem import Role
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
class CliqueRank:
    """`ranks[s]` is the rank of M_s; under phase symmetry, the highest complex rank among its blocks.

    `eigenvalues` are those of the matrix in the rank-one condition, falling: M_1, or only its block of second moments
    where V and -V cannot be told apart. `flat_order` is the least s with rank M_s = rank M_(s-d), for constraints of
    degree up to 2d; rank one up to the phasors' symmetry counts as flat at s = 1.
    """

    clique: int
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


@dataclass(frozen=True, eq=False)
class MomentBlock:
    """One symmetry block of a moment matrix without its auxiliary variables, in units of the variables' scales."""

    charge: int
    words: Words
    degrees: Floats
    matrix: Floats


def moment_blocks(relaxation: Relaxation, moments: Floats) -> dict[int, list[MomentBlock]]:
    """The moment matrix of each clique that has a main variable."""
    alphabet, shifted = relaxation.alphabet, relaxation.shifts @ moments
    cliques = defaultdict(list)
    for block in relaxation.blocks:
        if block.constraint is None and block.clique is not None:
            words = relaxation.basis(block)
            main = ~alphabet.auxiliary[words].any(axis=1)
            words = words[main]
            if words.any():
                sizes = alphabet.scales[words].prod(axis=1)
                matrix = relaxation.evaluate(block, shifted)[np.ix_(main, main)] / np.outer(sizes, sizes)
                cliques[block.clique].append(MomentBlock(block.pattern.charge, words, (words > 0).sum(axis=1), matrix))
    return dict(cliques)


def rank_cliques(
    relaxation: Relaxation, cliques: dict[int, list[MomentBlock]], rule: RankRule | None = None
) -> tuple[CliqueRank, ...]:
    rule = rule or RankRule()
    problem, symmetry = relaxation.problem, relaxation.plan.symmetry
    mirrored = bool(problem.phasors) and (symmetry is not Symmetry.NONE or has_symmetry(problem, Symmetry.SIGN))
    high_scalars = [i for i in relaxation.plan.scalars if problem.degrees[i] > 2]
    results = []
    for number, blocks in cliques.items():
        clique = relaxation.plan.cliques[number]
        constant = [] if any(not block.words[0].any() for block in blocks) else [np.ones(1)]
        ranks = [1]
        for order in range(1, clique.order + 1):
            spectra = constant + [_spectrum(block, symmetry, 0, order) for block in blocks]
            whole = symmetry is not Symmetry.PHASE
            ranks.append(rule.rank(np.concatenate(spectra)) if whole else max(map(rule.rank, spectra)))
        first = [_spectrum(block, symmetry, int(mirrored), 1) for block in blocks] + ([] if mirrored else constant)
        eigenvalues = np.sort(np.concatenate(first))[::-1]
        rank_one = rule.rank(eigenvalues) == 1
        flat_order = None
        if rank_one and mirrored:
            flat_order = 1
        elif symmetry is not Symmetry.PHASE:
            step = _flatness_step(relaxation, number, high_scalars)
            flat_order = next((s for s in range(step, clique.order + 1) if ranks[s] == ranks[s - step]), None)
        summary = (tuple(ranks), tuple(eigenvalues.tolist()), rank_one, flat_order)
        results.append(CliqueRank(number, clique.variables, clique.order, *summary))
    return tuple(results)


def _spectrum(block: MomentBlock, symmetry: Symmetry, lowest: int, highest: int) -> Floats:
    rows = (lowest <= block.degrees) & (block.degrees <= highest)
    eigenvalues = np.linalg.eigvalsh(block.matrix[np.ix_(rows, rows)]).astype(float)
    # The real form of a Hermitian matrix has each eigenvalue twice, halved.
    return 2 * eigenvalues[::2] if symmetry is Symmetry.PHASE and block.charge else eigenvalues


def _flatness_step(relaxation: Relaxation, clique: int, high_scalars: list[int]) -> int:
    """Half the highest degree among the clique's constraints."""
    problem, plan = relaxation.problem, relaxation.plan
    members = frozenset(plan.cliques[clique].variables)
    scalars = [i for i in high_scalars if problem.constraints[i].variables <= members]
    indices = (*plan.cliques[clique].constraints, *scalars)
    degrees = [problem.degrees[i] for i in indices if problem.constraints[i].role is not Role.IMPLIED]
    return max(1, (max(degrees, default=0) + 1) // 2)
