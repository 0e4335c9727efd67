"""Monomial bases of a cell, and the pattern that arranges moments into its matrices.

Moments may be complex, but the unknowns of the program are real. The *real unknown* of a monomial w is Re L(w), unless
w sorts after its conjugate, when it is Im L(conj(w)) = Re(j·L(w)). The factor 1 or j is the monomial's *turn*.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lasserre_opf.polynomials.evaluation import distinct_rows
from lasserre_opf.sdp.problem import Floats, Ints

Monomials = NDArray[np.int32]
Complexes = NDArray[np.complex128]


def tidy(monomials: Monomials, length: int) -> Monomials:
    """Sort the coordinates of each monomial, and cut or extend the padding to `length`."""
    result = np.zeros((*monomials.shape[:-1], length), dtype=np.int32)
    if monomials.shape[-1] == 2 <= length:  # by far the most common, and many times quicker than sorting
        first, second = monomials[..., 0], monomials[..., 1]
        result[..., 0], result[..., 1] = np.maximum(first, second), np.minimum(first, second)
    else:
        result[..., : monomials.shape[-1]] = np.sort(monomials, axis=-1)[..., ::-1][..., :length]
    return result


def products(left: Monomials, right: Monomials, length: int) -> Monomials:
    """The products of monomials, with the leading axes broadcast."""
    leading = np.broadcast_shapes(left.shape[:-1], right.shape[:-1])
    parts = [np.broadcast_to(side, (*leading, side.shape[-1])) for side in (left, right)]
    return tidy(np.concatenate(parts, axis=-1), length)


def find_monomials(table: Monomials, monomials: Monomials) -> Ints:
    """The row of each monomial in `table`, or -1."""
    distinct, places = distinct_rows(np.concatenate([table, monomials]))
    rows = np.full(len(distinct), -1)
    rows[places[: len(table)]] = np.arange(len(table))
    return rows[places[len(table) :]]


def canonical(monomials: Monomials, conjugates: Monomials) -> tuple[Monomials, NDArray[np.int8]]:
    """Each monomial's conjugate, and +1, 0 or -1 as the monomial sorts before it, equals it or sorts after it."""
    mirrored = tidy(conjugates[monomials], monomials.shape[-1])
    side = np.zeros(monomials.shape[:-1], dtype=np.int8)
    for column in reversed(range(monomials.shape[-1])):
        difference = np.sign(mirrored[..., column] - monomials[..., column]).astype(np.int8)
        side = np.where(difference != 0, difference, side)
    return mirrored, side


def real_parts(coefficients: Complexes, places: Ints, mirrors: Ints) -> tuple[Ints, Ints, Floats]:
    """Re(coefficient·L(monomial)) in the real unknowns, as (term, unknown, factor). `mirrors` are the conjugates."""
    terms = np.arange(len(places))
    factors = np.concatenate([coefficients.real, -np.sign(mirrors - places) * coefficients.imag])
    unknowns = np.concatenate([np.minimum(places, mirrors), np.maximum(places, mirrors)])
    used = factors != 0
    return np.concatenate([terms, terms])[used], unknowns[used], factors[used]


@dataclass(frozen=True, eq=False)
class Pattern:
    """One symmetry block of a moment matrix, with rows in rising weight.

    The rows of a Hermitian block stand for its `monomials`, and those of a real one for Re(`turns[i]`·`monomials[i]`).
    `matrix` maps the real unknowns of `Basis.monomials(2·order, 0)` to the flattened block. Applied to the shifted
    moments L(g·w) instead, it gives the localizing matrix of g.
    A `cone` is the same for a 2x2 matrix of polynomials.
    """

    symmetry_class: int
    monomials: Monomials
    turns: Complexes
    matrix: sp.csr_array
    hermitian: bool = False
    cone: bool = False

    @property
    def size(self) -> int:
        return len(self.monomials)

    @cached_property
    def as_cone(self) -> Pattern:
        """[[A, B], [B, C]], from the shifted moments of the three polynomials in turn."""
        rows, columns = np.divmod(np.arange(4 * self.size**2), 2 * self.size)
        part, entry = rows // self.size + columns // self.size, rows % self.size * self.size + columns % self.size
        matrix = sp.block_diag([self.matrix] * 3, format="csr")[part * self.size**2 + entry]
        return Pattern(
            self.symmetry_class, np.tile(self.monomials, (2, 1)), np.tile(self.turns, 2), matrix, self.hermitian, True
        )


ABSENT = 10**6
"""The weight of a coordinate that is always zero, which keeps it out of every monomial."""


@dataclass(frozen=True, eq=False)
class Basis:
    """The monomials in the coordinates of a cell. Cells with one basis share their tables and patterns.

    Get one from `basis_of`, so that equal bases are one object.
    """

    weights: tuple[int, ...]
    classes: tuple[int, ...]
    conjugates: tuple[int, ...]
    modulus: int

    @cached_property
    def mirror(self) -> Monomials:
        return np.array(self.conjugates, dtype=np.int32)

    def _reduce(self, symmetry_class: int) -> int:
        return symmetry_class % self.modulus if self.modulus else symmetry_class

    def count(self, weight: int) -> Counter[int]:
        """How many monomials of each symmetry class weigh at most `weight`, without listing them."""
        counts: list[Counter[int]] = [Counter({0: 1}), *(Counter() for _ in range(weight))]
        for step, symmetry_class in zip(self.weights[1:], self.classes[1:], strict=True):
            for total in range(step, weight + 1):
                for before, number in counts[total - step].items():
                    counts[total][self._reduce(before + symmetry_class)] += number
        return sum(counts, Counter())

    def monomials(self, weight: int, symmetry_class: int) -> Monomials:
        """The monomials of one symmetry class that weigh at most `weight`, in lexicographic order."""
        return _monomials(self, weight, self._reduce(symmetry_class))

    def places(self, monomials: Monomials, weight: int) -> Ints:
        """The row of each tidy monomial in `monomials(weight, 0)`, or -1. They may have more or less padding."""
        table, base = self.monomials(weight, 0), len(self.weights)
        length = max(table.shape[1], monomials.shape[1])
        if base**length >= 2**63:
            return find_monomials(tidy(table, length), tidy(monomials, length))
        digits = base ** np.arange(length - 1, -1, -1, dtype=np.int64)
        known, wanted = table @ digits[: table.shape[1]], monomials @ digits[: monomials.shape[1]]
        places = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        return np.where(known[places] == wanted, places, -1)

    def turns(self, monomials: Monomials) -> Complexes:
        """The real unknown of a monomial w is Re(turn·L(w))."""
        return np.where(canonical(monomials, self.mirror)[1] < 0, 1j, 1)

    def patterns(self, order: int) -> tuple[Pattern, ...]:
        return _patterns(self, order)

    def shifting(self, order: int, degree: int, spare: int) -> sp.csr_array:
        """From a polynomial's coefficients to its products with the monomials up to the weight `spare`, side by side.

        Polynomials are on the real unknowns of `monomials(2·order, 0)`, and the given one weighs at most `degree`.
        """
        return _shifting(self, order, degree, spare)


@cache
def basis_of(kinds: tuple[tuple[int, ...], ...], modulus: int) -> Basis:
    """A kind is the weight of a real coordinate, or the two weights of a phasor's, followed by the symmetry class."""
    weights, classes, conjugates = [0], [0], [0]
    for *own, symmetry_class in kinds:
        coordinates, complex_ = range(len(weights), len(weights) + len(own)), len(own) == 2 and not modulus
        weights += own
        classes += [symmetry_class, -symmetry_class] if complex_ else [symmetry_class] * len(own)
        conjugates += reversed(coordinates) if complex_ else coordinates
    return Basis(tuple(weights), tuple(classes), tuple(conjugates), modulus)


@lru_cache(maxsize=2048)
def _monomials(basis: Basis, weight: int, symmetry_class: int) -> Monomials:
    weights = np.array(basis.weights)
    monomials = np.zeros((1, 0), dtype=np.int32)
    for position in range(max(weight, 1)):
        counts = monomials[:, -1] + 1 if position else np.array([len(weights)])
        coordinates = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        monomials = np.column_stack([np.repeat(monomials, counts, axis=0), coordinates.astype(np.int32)])
        monomials = monomials[weights[monomials].sum(axis=1) <= weight]
    classes = np.array(basis.classes)[monomials].sum(axis=1)
    return monomials[(classes % basis.modulus if basis.modulus else classes) == symmetry_class]


def _real_products(
    basis: Basis, order: int, left: Monomials, right: Monomials, factors: Sequence[Complexes]
) -> sp.coo_array:
    """Row k is Re(factors[0][k]·L(left[k]·conj(right[k])) + factors[1][k]·L(left[k]·right[k])), in real unknowns."""
    table = basis.monomials(2 * order, 0)
    both = np.concatenate([products(left, other, table.shape[1]) for other in (basis.mirror[right], right)])
    places = find_monomials(table, both)
    found = np.flatnonzero(places >= 0)  # a charged product has no moment
    coefficients = np.concatenate(factors).astype(complex)[found]
    terms, unknowns, values = real_parts(coefficients, places[found], mirrors_of(basis, 2 * order)[places[found]])
    matrix = sp.csr_array((values, (found[terms] % len(left), unknowns)), shape=(len(left), len(table)))
    matrix.eliminate_zeros()
    return matrix.tocoo()


@lru_cache(maxsize=2048)
def mirrors_of(basis: Basis, weight: int) -> Ints:
    """The place of each monomial's conjugate in `basis.monomials(weight, 0)`."""
    table = basis.monomials(weight, 0)
    return find_monomials(table, tidy(basis.mirror[table], table.shape[1]))


@lru_cache(maxsize=1024)
def _patterns(basis: Basis, order: int) -> tuple[Pattern, ...]:
    patterns = []
    for symmetry_class in range(basis.modulus or order + 1):
        monomials = basis.monomials(order, symmetry_class)
        if not len(monomials):
            continue
        monomials = monomials[np.argsort(np.array(basis.weights)[monomials].sum(axis=1), kind="stable")]
        a, b = np.divmod(np.arange(len(monomials) ** 2), len(monomials))
        if hermitian := bool(symmetry_class and not basis.modulus):  # Re Z + Im Z = Re((1 - j)·Z)
            turns: Complexes = np.ones(len(monomials), dtype=complex)
            factors: tuple[Complexes, Complexes] = (np.full(len(a), 1 - 1j), np.zeros(len(a), dtype=complex))
        else:  # Re(a)·Re(b) = Re(a·conj(b))/2 + Re(a·b)/2
            turns = basis.turns(monomials)
            factors = (turns[a] * turns[b].conj() / 2, turns[a] * turns[b] / 2)
        matrix = _real_products(basis, order, monomials[a], monomials[b], factors).tocsr()
        patterns.append(Pattern(symmetry_class, monomials, turns, matrix, hermitian and len(monomials) > 1))
    return tuple(patterns)


def _shifting(basis: Basis, order: int, degree: int, spare: int) -> sp.csr_array:
    table, own, shifts = basis.monomials(2 * order, 0), basis.monomials(degree, 0), basis.monomials(spare, 0)
    a, b = np.divmod(np.arange(len(own) * len(shifts)), len(shifts))
    left, right = basis.turns(own)[a], basis.turns(shifts)[b]
    entries = _real_products(basis, order, own[a], shifts[b], (left * right.conj() / 2, left * right / 2))
    rows = find_monomials(table, tidy(own, table.shape[1]))[a[entries.row]]
    columns = b[entries.row] * len(table) + entries.col
    return sp.csr_array((entries.data, (rows, columns)), shape=(len(table), len(shifts) * len(table)))
