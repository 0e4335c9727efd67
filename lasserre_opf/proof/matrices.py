"""The cells' moment matrices in the problem's own variables, for ranks and extraction.

Monomials are in plain coordinates: number i + 1 is variable i or, under phase symmetry, the two of a phasor are V and
conj(V).
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse as sp

from lasserre_opf.moments.basis import Basis, Complexes, Monomials, find_monomials, mirrors_of, products, tidy
from lasserre_opf.moments.choice import CoordinateChoice
from lasserre_opf.moments.relaxation import CellGroup, Relaxation
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.moments.systems import Systems
from lasserre_opf.moments.trees import Trees
from lasserre_opf.polynomials.ragged import Ragged, equal_keys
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
        paired, nodes = (
            choice.nodes.is_phasor[problem.nodes],
            choice.systems.trees.nodes.take(choice.of_cells).as_sets(),
        )
        values = [_complex_moments(group, moments) for group in relaxation.groups]
        self.centres = np.where(paired, 0.0, choice.coordinates.centres.real)
        self.means = self._means(nodes, values)
        main = _Variables(choice, nodes.where(~choice.nodes.is_auxiliary[nodes.items]))
        self._batches = [
            batch for group, own in zip(relaxation.groups, values, strict=True) for batch in main.blocks(group, own)
        ]
        squares = np.zeros(len(paired) + 1)
        for _, _, monomials, matrices in self._batches:
            first = np.flatnonzero((monomials[0] > 0).sum(axis=1) == 1)
            np.maximum.at(squares, monomials[:, first, 0], matrices[:, first, first].real)
        sizes, steps = np.sqrt(squares[1:]), np.minimum(choice.coordinates.steps, 1.0)
        sizes = np.where(paired, np.maximum(sizes / USUAL_PHASOR, 1.0), np.maximum(sizes, steps))
        self.scales = np.concatenate([[1.0], sizes])

    def _means(self, nodes: Ragged, values: Sequence[Complexes]) -> Floats:
        """`nodes` are those of each cell. A symmetry makes the means of the phasors zero."""
        choice, groups = self.relaxation.choice, self.relaxation.groups
        if choice.plan.symmetry is not Symmetry.NONE:
            nodes = nodes.where(~choice.nodes.is_phasor[nodes.items])
        variables, means = _Variables(choice, nodes), self.centres.copy()
        for group, own in zip(groups, values, strict=True):
            first = np.flatnonzero((group.monomials > 0).sum(axis=1) == 1)
            for rows, _, plain, forms in variables.forms(group) if len(first) else ():
                offsets = forms[:, 1:, group.monomials[first, 0]] @ own[rows][:, first, None]
                means[plain[:, 1:] - 1] = self.centres[plain[:, 1:] - 1] + offsets[:, :, 0].real
        return means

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


class _Variables:
    """Some `nodes` of each cell, less their centres if they are real, as linear forms in the cell's coordinates."""

    def __init__(self, choice: CoordinateChoice, nodes: Ragged) -> None:
        self._plain = Systems(choice.nodes, Trees.plain(nodes, np.ones(len(choice.nodes.is_phasor))))
        factors = np.where(choice.nodes.is_phasor, choice.coordinates.centres, 1.0)[nodes.items]
        self._terms = choice.systems.express(choice.of_cells, self._plain, np.arange(len(nodes)), factors)
        self._of_cell = Ragged.grouped(self._terms.pairs, np.arange(len(self._terms.pairs)), len(nodes))

    def forms(self, group: CellGroup) -> Iterator[tuple[Ints, Basis, Monomials, Complexes]]:
        """For cells whose nodes have one basis: their rows in the group, that basis, its plain coordinates, and forms.

        The forms are by cell, by coordinate of that basis, and by the cell's own coordinate.
        """
        cells, terms = np.array(group.cells), self._terms
        for rows in equal_keys(self._plain.basis_numbers[cells]):
            basis = self._plain.basis(cells[rows[0]])
            if len(basis.weights) > 1:
                forms = np.zeros((len(rows), len(basis.weights), len(group.basis.weights)), dtype=complex)
                own = self._of_cell.take(cells[rows])
                forms[:, 0, 0] = 1.0
                forms[own.owners, terms.theirs[own.items], terms.ours[own.items]] = terms.values[own.items]
                table = self._plain.coordinates(cells[rows])
                plain = np.column_stack([np.zeros(len(rows)), table.nodes + table.parts + 1]).astype(np.int32)
                yield rows, basis, plain, forms

    def blocks(self, group: CellGroup, values: Complexes) -> Iterator[tuple[list[int], int, Monomials, Matrices]]:
        """Some cells, a symmetry class, and their monomials and matrices B·M·Bᴴ of that class.

        M is the moment matrix in the cell's coordinates, and B gives the plain monomials in those.
        """
        for rows, basis, plain, complex_forms in self.forms(group):
            forms, moments = (complex_forms.real, values[rows].real) if basis.modulus else (complex_forms, values[rows])
            for symmetry_class in range(basis.modulus or group.order + 1):
                monomials = _basis(basis, group.order, symmetry_class)[0]
                if not len(monomials):
                    continue
                shape, change = (len(rows), len(monomials), -1), forms[:, monomials[:, 0]]
                for column in monomials.T[1:]:
                    change = (change[:, :, :, None] * forms[:, column][:, :, None, :]).reshape(shape)
                merging = _merging(group.basis, group.order, symmetry_class)
                change = (change.reshape(-1, change.shape[2]) @ merging).reshape(shape)
                matrices = change @ moments[:, _basis(group.basis, group.order, symmetry_class)[1]] @ adjoint(change)
                yield np.array(group.cells)[rows].tolist(), symmetry_class, plain[:, monomials], matrices
