"""The cells' moment matrices in the problem's own variables, for ranks and extraction.

Words are in the problem's letters: letter i + 1 is variable i or, under phase symmetry, the two letters of a phasor
are V and conj(V).
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse as sp

from lasserre_opf.moments.basis import Complexes, Shape, Words, find_words, mirrors_of, products, shape_of, tidy
from lasserre_opf.moments.relaxation import CellGroup, Relaxation
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.sdp.conic import Matrices, adjoint
from lasserre_opf.sdp.problem import Floats, Ints

USUAL_PHASOR = 2.0
"""Phasors up to this size are ranked as they are."""


@dataclass(frozen=True, eq=False)
class MomentBlock:
    """One symmetry block of a moment matrix, L(w·conj(w)ᵀ), without its auxiliary variables."""

    charge: int
    words: Words
    degrees: Ints
    matrix: Matrices


class MomentMatrices:
    """`cells` has the blocks of each cell with a main variable, and `means` L(x) for every variable.

    A letter stands for (x - `centres`) / `scales`. The scales follow the second moments, so that a variable that is
    very large, or very small for its range, does not make the rank look low.
    """

    def __init__(self, relaxation: Relaxation, moments: Floats) -> None:
        problem, atlas = relaxation.problem, relaxation.atlas
        self.relaxation, self.phase = relaxation, relaxation.plan.symmetry is Symmetry.PHASE
        paired = np.isin(problem.nodes, list(atlas.phasors))
        self.centres = np.where(paired, 0.0, atlas.coordinates.centres.real)
        self.means, squares, self._batches = self.centres.copy(), np.zeros(len(paired) + 1), []
        for group in relaxation.groups:
            values = _complex_moments(group, moments)
            kinds = defaultdict(list)
            for place, cell in enumerate(group.cells):
                nodes = sorted(relaxation.charts[cell].frame.nodes)
                main = [node for node in nodes if not problem.variables[node].auxiliary]
                kinds[tuple(atlas.kind(node, False) for node in main)].append((place, cell, main))
            self._add_means(group, values)
            for kind, members in kinds.items():
                if kind:
                    places, cells, nodes_ = zip(*members, strict=True)
                    plain = shape_of(kind, group.shape.modulus)
                    self._batches += _blocks(relaxation, group, plain, values[list(places)], cells, nodes_)
        for _, _, words, matrices in self._batches:
            first = np.flatnonzero((words[0] > 0).sum(axis=1) == 1)
            np.maximum.at(squares, words[:, first, 0], matrices[:, first, first].real)
        sizes, steps = np.sqrt(squares[1:]), np.minimum(atlas.coordinates.steps, 1.0)
        sizes = np.where(paired, np.maximum(sizes / USUAL_PHASOR, 1.0), np.maximum(sizes, steps))
        self.scales = np.concatenate([[1.0], sizes])

    def _add_means(self, group: CellGroup, values: Complexes) -> None:
        words = group.words
        first = np.flatnonzero((words > 0).sum(axis=1) == 1)
        for place, cell in enumerate(group.cells if len(first) else ()):
            chart, letters = self.relaxation.charts[cell], dict(zip(words[first, 0], values[place, first], strict=True))
            for node in chart.frame.nodes:
                if node not in chart.atlas.phasors or group.shape.modulus == 1:
                    parts = [0.0, 0.0, 0.0]
                    for theirs, ours, factor, _ in chart.spell_variables([node]):
                        parts[theirs] += (factor * letters.get(ours, 0.0)).real
                    count = 1 + (node in chart.atlas.phasors)
                    self.means[node : node + count] = self.centres[node] + np.array(parts[1 : 1 + count])

    @cached_property
    def cells(self) -> dict[int, list[MomentBlock]]:
        cells = defaultdict(list)
        for numbers, charge, words, matrices in self._batches:
            sizes, degrees = self.scales[words].prod(axis=2), (words[0] > 0).sum(axis=1)
            scaled = matrices / (sizes[:, :, None] * sizes[:, None, :])
            for number, own, matrix in zip(numbers, words, scaled, strict=True):
                cells[number].append(MomentBlock(charge, own, degrees, matrix))
        return dict(sorted(cells.items()))

    def products(self, first: Ints, second: Ints) -> Complexes:
        """L(a·conj(b)) for pairs of letters, less their centres; zero where no cell holds both."""
        keys, values = [np.array([np.iinfo(np.int64).max])], [np.zeros(1)]
        for _, _, words, matrices in self._batches:
            rows = np.flatnonzero((words[0] > 0).sum(axis=1) == 1)
            letters = words[:, rows, 0].astype(np.int64)
            keys.append((letters[:, :, None] * len(self.scales) + letters[:, None, :]).ravel())
            values.append(matrices[:, rows[:, None], rows].ravel())
        known, places = np.unique(np.concatenate(keys), return_index=True)
        found = np.searchsorted(known, wanted := first * len(self.scales) + second)
        return np.where(known[found] == wanted, np.concatenate(values)[places[found]], 0j)


def _complex_moments(group: CellGroup, moments: Floats) -> Complexes:
    """L(word), by cell and word."""
    places, mirrors = np.arange(len(group.words)), mirrors_of(group.shape, 2 * group.order)
    own = moments[group.columns]
    return own[:, np.minimum(places, mirrors)] + 1j * np.sign(mirrors - places) * own[:, np.maximum(places, mirrors)]


@lru_cache(maxsize=1024)
def _basis(shape: Shape, order: int, charge: int) -> tuple[Words, Ints]:
    """A block's words in rising degree, and the place of each entry's moment among the cell's."""
    words = shape.words(order, charge)
    words = words[np.argsort((words > 0).sum(axis=1), kind="stable")]
    entries = products(words[:, None], shape.mirror[words], 2 * order).reshape(-1, 2 * order)
    return words, find_words(shape.words(2 * order, 0), entries).reshape(len(words), len(words))


@lru_cache(maxsize=1024)
def _merging(shape: Shape, order: int, charge: int) -> sp.csr_array:
    """From every sequence of `order` letters to its word in the block."""
    sequences = np.array(list(itertools.product(range(len(shape.weights)), repeat=order)), dtype=np.int32)
    words = _basis(shape, order, charge)[0]
    places = find_words(words, tidy(sequences, order))
    found = np.flatnonzero(places >= 0)
    return sp.csr_array((np.ones(len(found)), (found, places[found])), shape=(len(sequences), len(words)))


def _blocks(
    relaxation: Relaxation,
    group: CellGroup,
    plain: Shape,
    values: Complexes,
    cells: Sequence[int],
    nodes: Sequence[list[int]],
) -> list[tuple[Sequence[int], int, Words, Matrices]]:
    """The cells, a charge, and their words and matrices of that charge: B·M·Bᴴ, where B spells the plain words."""
    forms = np.zeros((len(cells), len(plain.weights), len(group.shape.weights)), dtype=complex)
    forms[:, 0, 0], letters, phasors = 1.0, [], relaxation.atlas.phasors
    for place, (cell, own) in enumerate(zip(cells, nodes, strict=True)):
        for theirs, ours, factor, _ in relaxation.charts[cell].spell_variables(own):
            forms[place, theirs, ours] = factor
        letters.append([0, *(v + 1 for node in own for v in range(node, node + 1 + (node in phasors)))])
    if plain.modulus:
        forms, values = forms.real, values.real  # type: ignore[assignment]
    results = []
    for charge in range(plain.modulus or group.order + 1):
        words = _basis(plain, group.order, charge)[0]
        if len(words):
            spelt = forms[:, words[:, 0]]
            for column in words.T[1:]:
                spelt = (spelt[:, :, :, None] * forms[:, column][:, :, None, :]).reshape(len(cells), len(words), -1)
            merged = spelt.reshape(-1, spelt.shape[2]) @ _merging(group.shape, group.order, charge)
            spelt = merged.reshape(len(cells), len(words), -1)
            matrices = spelt @ values[:, _basis(group.shape, group.order, charge)[1]] @ adjoint(spelt)
            results.append((cells, charge, np.array(letters, dtype=np.int32)[:, words], matrices))
    return results
