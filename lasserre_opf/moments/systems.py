"""The coordinate systems of many sets of variables at once, and the linear maps between them.

Steps are powers of two, so those maps are exact unless a relation has removed a coordinate. A *slot* is one place of
one tree, counted through all the trees.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lasserre_opf.moments.basis import Basis, Complexes, basis_of
from lasserre_opf.moments.nodes import Nodes
from lasserre_opf.moments.relations import Removal
from lasserre_opf.moments.trees import ROOT, Trees
from lasserre_opf.polynomials.ragged import Ragged, spans, starts_of
from lasserre_opf.sdp.problem import Floats, Ints


class CoordinateTable(NamedTuple):
    """By system and coordinate from 1 on: its node, the node that it drops from or -1, its step, and which part it is.

    The part is 1 for the second coordinate of a phasor, and otherwise 0.
    """

    nodes: Ints
    parents: Ints
    steps: Floats
    parts: Ints


class Terms(NamedTuple):
    """In a pair of systems, the coordinate `theirs` of one has the term value·`ours` in the coordinates of the other.

    A value's size is the sum of the sizes of what was added up to it.
    """

    pairs: Ints
    theirs: Ints
    ours: Ints
    values: Complexes
    sizes: Floats


class _SlotTerms(NamedTuple):
    """Linear forms in the unknowns z of slots. A term that is not `complex` has a real value whatever the rounding."""

    forms: Ints
    slots: Ints
    values: Complexes
    sizes: Floats
    complex: NDArray[np.bool_]


class Systems:
    """System k has the tree `trees[k]`, less the unknowns of `removals[k]` if it has any.

    `slots` lists each system's slots that remain, and `firsts` has by slot the number of its first coordinate.
    In `whole` systems an anchored phasor keeps its imaginary part.
    """

    def __init__(
        self, nodes: Nodes, trees: Trees, removals: Mapping[int, Removal] | None = None, *, whole: bool = False
    ) -> None:
        self.nodes, self.trees, self.removals = nodes, trees, removals or {}
        starts, of_slots = trees.nodes.starts, trees.nodes.items
        self._remains = np.ones(len(of_slots), dtype=bool)
        self._remains[[starts[k] + place for k, removal in self.removals.items() for place in removal.forms]] = False
        self.slots = Ragged(starts, np.arange(len(of_slots))).where(self._remains)

        self._widths = np.where(self._remains, np.where(nodes.is_phasor[of_slots], 2, 1), 0)
        before, system_starts = starts_of(self._widths), np.repeat(starts[:-1], trees.nodes.sizes)
        self.firsts = 1 + before[:-1] - before[system_starts]
        self._parent_slots = np.where(trees.parents == ROOT, ROOT, system_starts + trees.parents)
        self._parent_nodes = np.where(trees.parents == ROOT, ROOT, of_slots[self._parent_slots])

        kinds = (nodes.whole_kind_numbers if whole else nodes.kind_numbers)[of_slots[self.slots.items]]
        numbers: dict[tuple[int, ...], int] = {}
        own = [numbers.setdefault(key, len(numbers)) for key in Ragged(self.slots.starts, kinds).tuples()]
        self.basis_numbers = np.array(own, dtype=np.int64)
        self.bases = [basis_of(tuple(nodes.kinds[k] for k in key), nodes.modulus) for key in numbers]

    def basis(self, number: int) -> Basis:
        return self.bases[self.basis_numbers[number]]

    def coordinates(self, numbers: Ints) -> CoordinateTable:
        """Of some systems that have one basis."""
        slots = self.slots.table(numbers)
        widths = self._widths[slots[0]]
        slots = np.repeat(slots, widths, axis=1)
        parts = np.broadcast_to(spans(np.zeros_like(widths), widths), slots.shape)
        return CoordinateTable(self.trees.nodes.items[slots], self._parent_nodes[slots], self.trees.steps[slots], parts)

    @cached_property
    def removed_counts(self) -> Ints:
        return self.trees.nodes.sizes - self.slots.sizes

    def express(self, numbers: Ints, other: Systems, others: Ints, factors: Complexes | None = None) -> Terms:
        """In pair k, the coordinates of the `other` system `others[k]` as linear forms in those of ours, `numbers[k]`.

        Their unknown is (W - W_parent)/step, or that difference times `factors`, which are by their slots.
        """
        theirs = other.slots.take(others)
        pairs, slots = theirs.owners, theirs.items
        nodes = other.trees.nodes.items[slots]
        differences = self._differences(numbers[pairs], nodes, other._parent_nodes[slots])
        forms = np.repeat(np.arange(len(slots)), np.diff(differences.indptr))
        values = differences.data * (1 / other.trees.steps[slots] if factors is None else factors[slots])[forms]
        is_complex = np.full(len(forms), factors is not None)
        terms = _SlotTerms(forms, differences.indices, values.astype(complex), abs(values), is_complex)
        if not self._remains[terms.slots].all():
            terms = self._without_removed(terms)
        return self._by_coordinate(terms, pairs[terms.forms], other.firsts[slots][terms.forms])

    @cached_property
    def _paths(self) -> sp.csr_array:
        """W of each slot as Σ step·z, over the slots from it up to its root."""
        size = len(self._parent_slots)
        rows, columns = [np.arange(size)], [np.arange(size)]
        while (going := self._parent_slots[columns[-1]] != ROOT).any():
            rows.append(rows[-1][going])
            columns.append(self._parent_slots[columns[-1][going]])
        above = Ragged.grouped(np.concatenate(rows), np.concatenate(columns), size)
        return sp.csr_array((self.trees.steps[above.items], above.items, above.starts), shape=(size, size))

    @cached_property
    def _sorted_slots(self) -> tuple[Ints, Ints]:
        keys = self.trees.nodes.owners * len(self.nodes.is_phasor) + self.trees.nodes.items
        order = np.argsort(keys)
        return keys[order], order

    def _differences(self, numbers: Ints, nodes: Ints, parents: Ints) -> sp.csr_array:
        """Row k is W of `nodes[k]` less W of `parents[k]`, if it has one, in the system `numbers[k]`. It is exact."""
        ends = Ragged(2 * np.arange(len(nodes) + 1), np.column_stack([nodes, parents]).ravel())
        signs = np.tile([1.0, -1.0], len(nodes))[ends.items != ROOT]
        ends = ends.where(ends.items != ROOT)
        (keys, slots), wanted = self._sorted_slots, numbers[ends.owners] * len(self.nodes.is_phasor) + ends.items
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        if (keys[found] != wanted).any():
            raise ValueError("a cell lacks a variable that is needed of it")
        return sp.csr_array((signs, slots[found], ends.starts), shape=(len(nodes), len(keys))) @ self._paths

    @cached_property
    def _substitution(self) -> tuple[Ragged, Complexes]:
        """Each slot's unknown in those that remain: their slots, and their coefficients."""
        remaining, starts = self.slots.items, self.trees.nodes.starts
        entries = [
            (starts[number] + place, starts[number] + other, value)
            for number, removal in self.removals.items()
            for place, form in removal.forms.items()
            for other, value in form.items()
        ]
        rows, columns = (np.array([entry[k] for entry in entries], dtype=np.int64) for k in (0, 1))
        values = np.concatenate([np.ones(len(remaining), dtype=complex), [value for _, _, value in entries]])
        order = Ragged.grouped(np.concatenate([remaining, rows]), np.arange(len(values)), len(self._remains))
        return Ragged(order.starts, np.concatenate([remaining, columns])[order.items]), values[order.items]

    def _without_removed(self, terms: _SlotTerms) -> _SlotTerms:
        (slots, coefficients), width = self._substitution, len(self._remains)
        counts = slots.sizes[terms.slots]
        old, new = np.repeat(np.arange(len(counts)), counts), spans(slots.starts[terms.slots], counts)
        keys = terms.forms[old] * width + slots.items[new]
        order = np.argsort(keys, kind="stable")
        old, new, keys = old[order], new[order], keys[order]
        firsts = np.flatnonzero(np.diff(keys, prepend=-1))
        values = terms.values[old] * coefficients[new]
        is_complex = np.logical_or.reduceat((terms.complex | ~self._remains[terms.slots])[old], firsts)
        sums, sizes = np.add.reduceat(values, firsts), np.add.reduceat(abs(values), firsts)
        return _SlotTerms(keys[firsts] // width, keys[firsts] % width, sums, sizes, is_complex)

    def _by_coordinate(self, terms: _SlotTerms, pairs: Ints, theirs: Ints) -> Terms:
        """From their z = Σ value·our z, to the one or two coordinates of each."""
        nodes, values = self.trees.nodes.items[terms.slots], terms.values
        every, phasors = np.ones(len(nodes), dtype=bool), self.nodes.is_phasor[nodes]
        # Which terms give their first or second coordinate a term in our first or second, and with what value.
        parts: list[tuple[NDArray[np.bool_], int, int, NDArray[Any]]]
        if self.nodes.modulus:
            whole = phasors & ~self.nodes.lacks_imaginary_part[nodes]
            parts = [(every, 0, 0, values.real), (phasors & terms.complex, 1, 0, values.imag)]
            parts += [(whole, 1, 1, values.real), (whole & terms.complex, 0, 1, -values.imag)]
        else:
            parts = [(every, 0, 0, values), (phasors, 1, 1, values.conj())]
        ours = self.firsts[terms.slots]
        found = [(pairs[k], theirs[k] + a, ours[k] + b, own[k], terms.sizes[k]) for k, a, b, own in parts]
        return Terms(*map(np.concatenate, zip(*found, strict=True)))
