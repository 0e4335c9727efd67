"""Points from moments: all minimisers where the moment matrix is flat, and good guesses where it is not."""

from __future__ import annotations

import heapq
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from lasserre_opf.moments.basis import find_monomials, products
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.proof.matrices import MomentBlock, MomentMatrices
from lasserre_opf.proof.rank import CellRank
from lasserre_opf.sdp.problem import ROUNDOFF, Floats

RANDOM_STARTS = 6


@dataclass(frozen=True, eq=False)
class Extraction:
    """`points` are the atoms of the moments if `reason` is None; otherwise they are guesses, and it says why."""

    points: tuple[Floats, ...]
    reason: str | None


def extract(matrices: MomentMatrices, ranks: tuple[CellRank, ...]) -> Extraction:
    relaxation, mean = matrices.relaxation, matrices.means
    phasors = bool(relaxation.problem.phasors)
    oriented = relaxation.plan.symmetry is Symmetry.NONE
    if all(rank.rank_one for rank in ranks):
        unmixed = oriented and all(rank.ranks[1] == 1 for rank in ranks)
        return Extraction((mean if unmixed else _stitch(matrices),), None)
    flat = len(ranks) == 1 and ranks[0].flat_order is not None
    if flat and (atoms := _atoms(matrices, ranks[0])):
        return Extraction(atoms, None)
    worst = max(ranks, key=lambda rank: rank.ratio)
    if flat:
        reason = "the moment matrix has negative eigenvalues, so the solver's moments are too inexact to give points"
    elif relaxation.plan.symmetry is Symmetry.PHASE or len(ranks) > 1:
        reason = "the rank is above one, and several points can be told apart only in a dense relaxation"
        reason += " without phase symmetry" if phasors else ""
    else:
        reason = (
            f"the moment matrix is not flat (its ranks by order are {', '.join(map(str, worst.ranks))}): "
            "either the order is too low, or the minimisers form a continuum"
        )
    guesses = [_stitch(matrices)]
    if len(ranks) == 1:
        guesses += _samples(matrices, matrices.cells[worst.cell])
    return Extraction((*guesses, *([mean] if oriented else [])), reason)


def _atoms(matrices: MomentMatrices, rank: CellRank) -> tuple[Floats, ...]:
    """Henrion and Lasserre's extraction: the atoms are the joint eigenvalues of the multiplication matrices.

    They are formed in an orthonormal basis of the range of M_(s-1), where they are symmetric. There are none if a
    negative eigenvalue counted towards the rank.
    """
    assert rank.flat_order is not None
    blocks = matrices.cells[rank.cell]
    monomials = np.concatenate([block.monomials for block in blocks])
    matrix = scipy.linalg.block_diag(*(block.matrix for block in blocks))
    low = np.flatnonzero((monomials > 0).sum(axis=1) < rank.flat_order)
    count = rank.ranks[rank.flat_order]
    values, vectors = np.linalg.eigh(matrix[np.ix_(low, low)])
    if values[-count] <= ROUNDOFF * abs(values).max():
        return ()
    whitening = vectors[:, -count:] / np.sqrt(values[-count:])
    coordinates = np.unique(monomials[monomials > 0])
    shifted = [
        find_monomials(monomials, products(monomials[low], coordinate[None], monomials.shape[1]))
        for coordinate in coordinates[:, None]
    ]
    multiplications = np.array([whitening.T @ matrix[np.ix_(low, rows)] @ whitening for rows in shifted])
    mixture = np.tensordot(np.random.default_rng(0).standard_normal(len(coordinates)), multiplications, 1)
    points = []
    for vector in np.linalg.eigh((mixture + mixture.T) / 2)[1].T:
        points.append(_point(matrices, coordinates, vector @ multiplications @ vector * matrices.scales[coordinates]))
    return tuple(points)


def _second_moments(matrices: MomentMatrices, blocks: list[MomentBlock]) -> tuple[list[int], Floats]:
    """Coordinates and their matrix L(x·conj(x)ᵀ): Hermitian under phase symmetry."""
    block = max(blocks, key=lambda block: int((block.degrees == 1).sum()))
    rows = slice(*block.degrees.searchsorted([1, 2]))
    sizes = matrices.scales[block.monomials[rows, 0]]
    return block.monomials[rows, 0].tolist(), block.matrix[rows, rows] * sizes * sizes[:, None]


def _point(matrices: MomentMatrices, coordinates: ArrayLike, values: Floats) -> Floats:
    """The means, but for these coordinates."""
    point, variables = matrices.means.copy(), np.array(coordinates, dtype=int) - 1
    point[variables] = matrices.centres[variables] + values.real
    if matrices.phase:
        point[variables + 1] = values.imag
    return point


def _stitch(matrices: MomentMatrices) -> Floats:
    """Join each cell's leading eigenvector, turned to agree with those placed; those nearest rank one go first."""
    parts: list[tuple[float, list[int], Floats]] = []
    holders = defaultdict(list)
    for blocks in matrices.cells.values():
        coordinates, matrix = _second_moments(matrices, blocks)
        values, vectors = np.linalg.eigh(matrix)
        for coordinate in coordinates:
            holders[coordinate].append(len(parts))
        parts.append((float(abs(values[:-1]).sum()), coordinates, vectors[:, -1] * np.sqrt(max(values[-1], 0.0))))
    placed: dict[int, complex] = {}
    seen = set()
    for root in sorted(range(len(parts)), key=lambda k: parts[k][0]):
        queue = [] if root in seen else [(0.0, root)]
        seen.add(root)
        while queue:
            _, coordinates, vector = parts[heapq.heappop(queue)[1]]
            overlap = np.vdot(vector, [placed.get(coordinate, 0.0) for coordinate in coordinates])
            for coordinate, value in zip(coordinates, vector * (overlap / abs(overlap) if overlap else 1), strict=True):
                placed.setdefault(coordinate, value)
                for other in set(holders[coordinate]) - seen:
                    seen.add(other)
                    heapq.heappush(queue, (parts[other][0], other))
    return _point(matrices, list(placed), np.array(list(placed.values())))


def _samples(matrices: MomentMatrices, blocks: list[MomentBlock]) -> list[Floats]:
    """Draws from the normal law with the same first and second moments."""
    coordinates, matrix = _second_moments(matrices, blocks)
    centre = (matrices.means - matrices.centres)[np.array(coordinates) - 1]
    values, vectors = np.linalg.eigh(matrix - np.outer(centre, centre))
    draws = np.random.default_rng(0).standard_normal((2, RANDOM_STARTS, len(coordinates)))
    noise = (draws[0] + 1j * draws[1]) / np.sqrt(2) if np.iscomplexobj(matrix) else draws[0]
    return [_point(matrices, coordinates, centre + vectors @ (np.sqrt(abs(values)) * row)) for row in noise]
