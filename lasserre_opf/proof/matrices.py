"""The cells' moment matrices in the problem's own variables, for ranks and extraction.

Monomials are in plain coordinates: number i + 1 is variable i or, under phase symmetry, the two of a phasor are V and
conj(V).
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse as sp

from lasserre_opf.moments.basis import Basis, Complexes, Monomials, basis_of, find_monomials, mirrors_of, products, tidy
from lasserre_opf.moments.relaxation import CellGroup, Relaxation
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.sdp.conic import Matrices, adjoint
from lasserre_opf.sdp.problem import Floats, Ints

USUAL_PHASOR = 2.0
"""Phasors up to this size are ranked as they are."""


@dataclass(frozen=True, eq=False)
class MomentBlock:
    """One symmetry block of a moment matrix, L(w·conj(w)ᵀ), without its auxiliary variables."""

    symmetry_class: int
    monomials: Monomials
    degrees: Ints
    matrix: Matrices


class MomentMatrices:
    """`cells` has the blocks of each cell with a main variable, and `means` L(x) for every variable.

    A coordinate stands for (x - `centres`) / `scales`. The scales follow the second moments, so that a variable that is
    very large, or very small for its range, does not make the rank look low.
    """

    def __init__(self, relaxation: Relaxation, moments: Floats) -> None:
        problem, choice = relaxation.problem, relaxation.choice
        self.relaxation, self.phase = relaxation, relaxation.plan.symmetry is Symmetry.PHASE
        paired = np.isin(problem.nodes, list(choice.phasors))
        self.centres = np.where(paired, 0.0, choice.coordinates.centres.real)
        self.means, squares, self._batches = self.centres.copy(), np.zeros(len(paired) + 1), []
        for group in relaxation.groups:
            values = _complex_moments(group, moments)
            kinds = defaultdict(list)
            for place, cell in enumerate(group.cells):
                nodes = sorted(relaxation.systems[cell].tree.nodes)
                main = [node for node in nodes if not problem.variables[node].auxiliary]
                kinds[tuple(choice.kind(node, False) for node in main)].append((place, cell, main))
            self._add_means(group, values)
            for kind, members in kinds.items():
                if kind:
                    places, cells, nodes_ = zip(*members, strict=True)
                    plain = basis_of(kind, group.basis.modulus)
                    self._batches += _blocks(relaxation, group, plain, values[list(places)], cells, nodes_)
        for _, _, monomials, matrices in self._batches:
            first = np.flatnonzero((monomials[0] > 0).sum(axis=1) == 1)
            np.maximum.at(squares, monomials[:, first, 0], matrices[:, first, first].real)
        sizes, steps = np.sqrt(squares[1:]), np.minimum(choice.coordinates.steps, 1.0)
        sizes = np.where(paired, np.maximum(sizes / USUAL_PHASOR, 1.0), np.maximum(sizes, steps))
        self.scales = np.concatenate([[1.0], sizes])

    def _add_means(self, group: CellGroup, values: Complexes) -> None:
        monomials = group.monomials
        first = np.flatnonzero((monomials > 0).sum(axis=1) == 1)
        for place, cell in enumerate(group.cells if len(first) else ()):
            system, coordinates = (
                self.relaxation.systems[cell],
                dict(zip(monomials[first, 0], values[place, first], strict=True)),
            )
            for node in system.tree.nodes:
                if node not in system.choice.phasors or group.basis.modulus == 1:
                    parts = [0.0, 0.0, 0.0]
                    for theirs, ours, factor, _ in system.express_variables([node]):
                        parts[theirs] += (factor * coordinates.get(ours, 0.0)).real
                    count = 1 + (node in system.choice.phasors)
                    self.means[node : node + count] = self.centres[node] + np.array(parts[1 : 1 + count])

    @cached_property
    def cells(self) -> dict[int, list[MomentBlock]]:
        cells = defaultdict(list)
        for numbers, symmetry_class, monomials, matrices in self._batches:
            sizes, degrees = self.scales[monomials].prod(axis=2), (monomials[0] > 0).sum(axis=1)
            scaled = matrices / (sizes[:, :, None] * sizes[:, None, :])
            for number, own, matrix in zip(numbers, monomials, scaled, strict=True):
                cells[number].append(MomentBlock(symmetry_class, own, degrees, matrix))
        return dict(sorted(cells.items()))

    def products(self, first: Ints, second: Ints) -> Complexes:
        """L(a·conj(b)) for pairs of coordinates, less their centres; zero where no cell holds both."""
        keys, values = [np.array([np.iinfo(np.int64).max])], [np.zeros(1)]
        for _, _, monomials, matrices in self._batches:
            rows = np.flatnonzero((monomials[0] > 0).sum(axis=1) == 1)
            coordinates = monomials[:, rows, 0].astype(np.int64)
            keys.append((coordinates[:, :, None] * len(self.scales) + coordinates[:, None, :]).ravel())
            values.append(matrices[:, rows[:, None], rows].ravel())
        known, places = np.unique(np.concatenate(keys), return_index=True)
        found = np.searchsorted(known, wanted := first * len(self.scales) + second)
        return np.where(known[found] == wanted, np.concatenate(values)[places[found]], 0j)


def _complex_moments(group: CellGroup, moments: Floats) -> Complexes:
    """L(monomial), by cell and monomial."""
    places, mirrors = np.arange(len(group.monomials)), mirrors_of(group.basis, 2 * group.order)
    own = moments[group.columns]
    return own[:, np.minimum(places, mirrors)] + 1j * np.sign(mirrors - places) * own[:, np.maximum(places, mirrors)]


@lru_cache(maxsize=1024)
def _basis(basis: Basis, order: int, symmetry_class: int) -> tuple[Monomials, Ints]:
    """A block's monomials in rising degree, and the place of each entry's moment among the cell's."""
    monomials = basis.monomials(order, symmetry_class)
    monomials = monomials[np.argsort((monomials > 0).sum(axis=1), kind="stable")]
    entries = products(monomials[:, None], basis.mirror[monomials], 2 * order).reshape(-1, 2 * order)
    return monomials, find_monomials(basis.monomials(2 * order, 0), entries).reshape(len(monomials), len(monomials))


@lru_cache(maxsize=1024)
def _merging(basis: Basis, order: int, symmetry_class: int) -> sp.csr_array:
    """From every sequence of `order` coordinates to its monomial in the block."""
    sequences = np.array(list(itertools.product(range(len(basis.weights)), repeat=order)), dtype=np.int32)
    monomials = _basis(basis, order, symmetry_class)[0]
    places = find_monomials(monomials, tidy(sequences, order))
    found = np.flatnonzero(places >= 0)
    return sp.csr_array((np.ones(len(found)), (found, places[found])), shape=(len(sequences), len(monomials)))


def _blocks(
    relaxation: Relaxation,
    group: CellGroup,
    plain: Basis,
    values: Complexes,
    cells: Sequence[int],
    nodes: Sequence[list[int]],
) -> list[tuple[Sequence[int], int, Monomials, Matrices]]:
    """For each symmetry class: the cells, the class, their monomials and the matrices B·M·Bᴴ.

    M is the moment matrix in the cell's coordinates, and B gives the plain monomials in those.
    """
    forms = np.zeros((len(cells), len(plain.weights), len(group.basis.weights)), dtype=complex)
    forms[:, 0, 0], coordinates, phasors = 1.0, [], relaxation.choice.phasors
    for place, (cell, own) in enumerate(zip(cells, nodes, strict=True)):
        for theirs, ours, factor, _ in relaxation.systems[cell].express_variables(own):
            forms[place, theirs, ours] = factor
        coordinates.append([0, *(v + 1 for node in own for v in range(node, node + 1 + (node in phasors)))])
    if plain.modulus:
        forms, values = forms.real, values.real  # type: ignore[assignment]
    results = []
    for symmetry_class in range(plain.modulus or group.order + 1):
        monomials = _basis(plain, group.order, symmetry_class)[0]
        if len(monomials):
            expressed = forms[:, monomials[:, 0]]
            for column in monomials.T[1:]:
                expressed = (expressed[:, :, :, None] * forms[:, column][:, :, None, :]).reshape(
                    len(cells), len(monomials), -1
                )
            merged = expressed.reshape(-1, expressed.shape[2]) @ _merging(group.basis, group.order, symmetry_class)
            expressed = merged.reshape(len(cells), len(monomials), -1)
            matrices = expressed @ values[:, _basis(group.basis, group.order, symmetry_class)[1]] @ adjoint(expressed)
            results.append((cells, symmetry_class, np.array(coordinates, dtype=np.int32)[:, monomials], matrices))
    return results
