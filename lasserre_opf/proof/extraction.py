"""Points from moments: all minimisers where the moment matrix is flat, and good guesses where it is not."""

from __future__ import annotations

import heapq
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from lasserre_opf.moments.basis import find_words, products
from lasserre_opf.moments.relaxation import Relaxation, first_moments
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.proof.rank import CliqueRank, MomentBlock
from lasserre_opf.sdp.problem import Floats

RANDOM_STARTS = 6


@dataclass(frozen=True, eq=False)
class Extraction:
    """`points` are the atoms of the moments if `reason` is None; otherwise they are guesses, and it says why."""

    points: tuple[Floats, ...]
    reason: str | None


def extract(
    relaxation: Relaxation, moments: Floats, cliques: dict[int, list[MomentBlock]], ranks: tuple[CliqueRank, ...]
) -> Extraction:
    mean = first_moments(relaxation, moments)
    phasors = bool(relaxation.problem.phasors)
    oriented = relaxation.plan.symmetry is Symmetry.NONE
    if all(rank.rank_one for rank in ranks):
        unmixed = oriented and all(rank.ranks[1] == 1 for rank in ranks)
        return Extraction((mean if unmixed else _stitch(relaxation, cliques, mean),), None)
    if len(ranks) == 1 and ranks[0].flat_order is not None:
        return Extraction(_atoms(relaxation, cliques[ranks[0].clique], ranks[0], mean), None)
    worst = max(ranks, key=lambda rank: rank.ratio)
    if relaxation.plan.symmetry is Symmetry.PHASE or len(ranks) > 1:
        reason = "the rank is above one, and several points can be told apart only in a dense relaxation"
        reason += " without phase symmetry" if phasors else ""
    else:
        reason = (
            f"the moment matrix is not flat (its ranks by order are {', '.join(map(str, worst.ranks))}): "
            "either the order is too low, or the minimisers form a continuum"
        )
    guesses = [_stitch(relaxation, cliques, mean)]
    if len(ranks) == 1:
        guesses += _samples(relaxation, cliques[worst.clique], mean)
    return Extraction((*guesses, *([mean] if oriented else [])), reason)


def _atoms(relaxation: Relaxation, blocks: list[MomentBlock], rank: CliqueRank, mean: Floats) -> tuple[Floats, ...]:
    """Henrion and Lasserre's extraction: the atoms are the joint eigenvalues of the multiplication matrices.

    They are formed in an orthonormal basis of the range of M_(s-1), where they are symmetric.
    """
    assert rank.flat_order is not None
    words = np.concatenate([block.words for block in blocks])
    matrix = scipy.linalg.block_diag(*(block.matrix for block in blocks))
    if words.any(axis=1).all():
        words, matrix = np.concatenate([0 * words[:1], words]), scipy.linalg.block_diag(1.0, matrix)
    low = np.flatnonzero((words > 0).sum(axis=1) < rank.flat_order)
    count = rank.ranks[rank.flat_order]
    values, vectors = np.linalg.eigh(matrix[np.ix_(low, low)])
    whitening = vectors[:, -count:] / np.sqrt(values[-count:])
    letters = np.unique(words[words > 0])
    shifted = [find_words(words, products(words[low], letter[None], words.shape[1])) for letter in letters[:, None]]
    multiplications = np.array([whitening.T @ matrix[np.ix_(low, rows)] @ whitening for rows in shifted])
    mixture = np.tensordot(np.random.default_rng(0).standard_normal(len(letters)), multiplications, 1)
    points = []
    for vector in np.linalg.eigh((mixture + mixture.T) / 2)[1].T:
        point = mean.copy()
        point[letters - 1] = vector @ multiplications @ vector * relaxation.alphabet.scales[letters]
        points.append(point)
    return tuple(points)


def _second_moments(relaxation: Relaxation, blocks: list[MomentBlock]) -> tuple[list[int], Floats]:
    """Letters and their matrix L(x·conj(x)ᵀ): Hermitian under phase symmetry."""
    block = max(blocks, key=lambda block: int((block.degrees == 1).sum()))
    rows = np.flatnonzero(block.degrees == 1)
    letters = block.words[rows, 0]
    sizes = relaxation.alphabet.scales[letters]
    matrix = block.matrix[np.ix_(rows, rows)] * np.outer(sizes, sizes)
    if relaxation.plan.symmetry is Symmetry.PHASE:
        return letters[::2].tolist(), 2 * (matrix[::2, ::2] + 1j * matrix[1::2, ::2])
    return letters.tolist(), matrix


def _point(relaxation: Relaxation, mean: Floats, letters: list[int], values: Floats) -> Floats:
    point = mean.copy()
    point[relaxation.alphabet.conjugates[letters] - 1] = values.imag
    point[np.array(letters, dtype=int) - 1] = values.real
    return point


def _stitch(relaxation: Relaxation, cliques: dict[int, list[MomentBlock]], mean: Floats) -> Floats:
    """Join each clique's leading eigenvector, turned to agree with those placed; those nearest rank one go first."""
    parts: list[tuple[float, list[int], Floats]] = []
    holders = defaultdict(list)
    for blocks in cliques.values():
        letters, matrix = _second_moments(relaxation, blocks)
        values, vectors = np.linalg.eigh(matrix)
        for letter in letters:
            holders[letter].append(len(parts))
        parts.append((float(abs(values[:-1]).sum()), letters, vectors[:, -1] * np.sqrt(max(values[-1], 0.0))))
    placed: dict[int, complex] = {}
    seen = set()
    for root in sorted(range(len(parts)), key=lambda k: parts[k][0]):
        queue = [] if root in seen else [(0.0, root)]
        seen.add(root)
        while queue:
            _, letters, vector = parts[heapq.heappop(queue)[1]]
            overlap = np.vdot(vector, [placed.get(letter, 0.0) for letter in letters])
            for letter, value in zip(letters, vector * (overlap / abs(overlap) if overlap else 1), strict=True):
                placed.setdefault(letter, value)
                for other in set(holders[letter]) - seen:
                    seen.add(other)
                    heapq.heappush(queue, (parts[other][0], other))
    return _point(relaxation, mean, list(placed), np.array(list(placed.values())))


def _samples(relaxation: Relaxation, blocks: list[MomentBlock], mean: Floats) -> list[Floats]:
    """Draws from the normal law with the same first and second moments."""
    letters, matrix = _second_moments(relaxation, blocks)
    centre = mean[np.array(letters) - 1]
    values, vectors = np.linalg.eigh(matrix - np.outer(centre, centre))
    draws = np.random.default_rng(0).standard_normal((2, RANDOM_STARTS, len(letters)))
    noise = (draws[0] + 1j * draws[1]) / np.sqrt(2) if np.iscomplexobj(matrix) else draws[0]
    return [_point(relaxation, mean, letters, centre + vectors @ (np.sqrt(abs(values)) * row)) for row in noise]
