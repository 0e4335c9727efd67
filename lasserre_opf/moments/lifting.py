"""The moments of a few variables in their own coordinates, as linear forms in those of a cell that holds them."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lasserre_opf.moments.basis import Complexes, Monomials, mirrors_of, tidy
from lasserre_opf.moments.choice import CoordinateChoice
from lasserre_opf.moments.rows import Rows
from lasserre_opf.moments.systems import Systems, Terms
from lasserre_opf.polynomials.evaluation import distinct_rows
from lasserre_opf.polynomials.ragged import Ragged, equal_keys, spans, starts_of
from lasserre_opf.sdp.problem import Floats, Ints

ROWS_AT_ONCE = 30_000
"""Lifts are computed in portions of about this many rows, which limits the memory that their terms take."""
ROUNDINGS_PER_FACTOR = 4
"""In a factor's coefficient, and in its complex product with the others. Each removed coordinate adds one more."""


class _Products(NamedTuple):
    """Terms of rows: each is value·L(monomial), in the coordinates of a cell."""

    rows: Ints
    monomials: Monomials
    values: Complexes
    sizes: Floats


class _Forms(NamedTuple):
    """Coordinate c of lift k is the sum of value·coordinate over the `terms[firsts[k] + c]`."""

    firsts: Ints
    terms: Ragged
    coordinates: Monomials
    values: Complexes
    sizes: Floats


class Lifts:
    """Lift k has the rows from `starts[k]` on, one for the real unknown of each of `monomials[kinds[k]]`.

    Those are the monomials of the system `numbers[k]` up to the weight `weights[k]`, or of its `highest_only` two.
    """

    def __init__(self, systems: Systems, numbers: Ints, weights: Ints, *, highest_only: bool = False) -> None:
        self._systems, self._numbers = systems, numbers
        kinds, self.kinds = distinct_rows(np.column_stack([systems.basis_numbers[numbers], weights]))
        self._bases = [systems.bases[number] for number in kinds[:, 0]]
        self.monomials = []
        for basis, weight in zip(self._bases, kinds[:, 1].tolist(), strict=True):
            monomials = basis.monomials(weight, 0)
            if highest_only:
                monomials = monomials[np.array(basis.weights)[monomials].sum(axis=1) > weight - 2]
            self.monomials.append(monomials)
        self._turns = [basis.turns(own) for basis, own in zip(self._bases, self.monomials, strict=True)]
        self.starts = starts_of(np.array([len(own) for own in self.monomials], dtype=np.int64)[self.kinds])

    def into(self, choice: CoordinateChoice, cells: Ints) -> Rows:
        """With lift k in the moments of `cells[k]`."""
        edges = np.searchsorted(self.starts[:-1], np.arange(ROWS_AT_ONCE, self.starts[-1], ROWS_AT_ONCE))
        portions = itertools.pairwise(sorted({0, *edges.tolist(), len(cells)}))
        return Rows.stacked([self._portion(choice, cells[first:end], first, end) for first, end in portions])

    def _portion(self, choice: CoordinateChoice, cells: Ints, first: int, end: int) -> Rows:
        kinds, starts = self.kinds[first:end], self.starts[first : end + 1] - self.starts[first]
        terms = choice.systems.express(choice.of_cells[cells], self._systems, self._numbers[first:end])
        forms = _by_coordinate(terms, np.array([len(basis.weights) for basis in self._bases])[kinds])
        roundings = ROUNDINGS_PER_FACTOR + choice.systems.removed_counts[choice.of_cells[cells]]

        batches = list(equal_keys(kinds))
        length = max(self.monomials[kinds[lifts[0]]].shape[1] for lifts in batches)
        parts, depths = [], np.zeros(len(cells), dtype=np.int64)
        for lifts in batches:
            monomials, turns = self.monomials[kinds[lifts[0]]], self._turns[kinds[lifts[0]]]
            factors = (forms.firsts[lifts, None, None] + monomials).reshape(-1, monomials.shape[1])
            (rows, found, values, sizes), additions = _multiplied_out(forms, factors)
            depths[lifts] = monomials.shape[1] * roundings[lifts] + additions
            targets = (starts[lifts, None] + np.arange(len(monomials))).ravel()
            parts.append(
                _Products(targets[rows], tidy(found, length), values * np.tile(turns, len(lifts))[rows], sizes)
            )
        products = _Products(*map(np.concatenate, zip(*parts, strict=True)))
        return _real_parts(choice, products, np.repeat(cells, np.diff(starts)), np.repeat(depths, np.diff(starts)))


def _by_coordinate(terms: Terms, widths: Ints) -> _Forms:
    """Each lift also gets its coordinate 0, the constant."""
    firsts, ones = starts_of(widths), np.ones(len(widths))
    owners = np.concatenate([firsts[:-1], firsts[terms.pairs] + terms.theirs])
    return _Forms(
        firsts,
        Ragged.grouped(owners, np.arange(len(owners)), int(firsts[-1])),
        np.concatenate([np.zeros(len(widths)), terms.ours]).astype(np.int32),
        np.concatenate([ones, terms.values]),
        np.concatenate([ones, terms.sizes]),
    )


def _multiplied_out(forms: _Forms, factors: Ints) -> tuple[_Products, int]:
    """Row k is the product of the forms `factors[k]`. Also returns the most additions that a term went through."""
    rows, found = np.arange(len(factors)), np.zeros((len(factors), 0), dtype=np.int32)
    values: Complexes = np.ones(len(rows), dtype=complex)
    sizes: NDArray[Any] = np.ones(len(rows))
    additions = 0
    for position in range(factors.shape[1]):
        own = factors[rows, position]
        counts = forms.terms.sizes[own]
        old, new = np.repeat(np.arange(len(rows)), counts), forms.terms.items[spans(forms.terms.starts[own], counts)]
        rows, found = rows[old], np.column_stack([found[old], forms.coordinates[new]])
        values, sizes = values[old] * forms.values[new], sizes[old] * forms.sizes[new]
        if 0 < position < factors.shape[1] - 1 and len(rows) > 2 * len(factors):  # collect like terms on the way
            distinct, places = distinct_rows(np.column_stack([rows, tidy(found, position + 1)]))
            rows, found = distinct[:, 0], distinct[:, 1:].astype(np.int32)
            values = np.bincount(places, values.real) + 1j * np.bincount(places, values.imag)
            sizes, additions = np.bincount(places, sizes), additions + int(np.bincount(places).max())
    return _Products(rows, found, values, sizes), additions


def _real_parts(choice: CoordinateChoice, products: _Products, cells: Ints, depths: Ints) -> Rows:
    """The real part of each row's sum, in the real unknowns. `cells` and `depths` are by row."""
    rows, monomials, values, sizes = products
    cells_of_terms = cells[rows]
    places, mirrors = np.empty((2, len(rows)), dtype=np.int64)
    for same in equal_keys(choice.cell_kinds[cells_of_terms]):
        cell = cells_of_terms[same[0]]
        basis, weight = choice.systems.basis(choice.of_cells[cell]), 2 * choice.plan.cells[cell].order
        places[same] = own = basis.places(monomials[same], weight)
        mirrors[same] = mirrors_of(basis, weight)[own]
    if (places < 0).any():
        raise ValueError("a cell lacks a moment that is needed of it")

    # Re(value·L(monomial)) = Re(value)·Re L - Im(value)·Im L. Of two conjugate monomials, the first stands for Re L
    # and the second for Im L of the first.
    offsets, paired = choice.offsets[cells_of_terms], np.flatnonzero(places != mirrors)
    real_columns = np.where(places > 0, np.minimum(places, mirrors) + offsets, 0)
    imaginary_columns = (np.maximum(places, mirrors) + offsets)[paired]
    imaginary_values = (np.sign(places - mirrors) * values.imag)[paired]
    return Rows.summed(
        (np.concatenate([rows, rows[paired]]), np.concatenate([real_columns, imaginary_columns])),
        np.concatenate([values.real, imaginary_values]),
        np.concatenate([sizes, sizes[paired]]),
        (len(cells), int(choice.offsets[-1]) + 1),
        depths,
    )
