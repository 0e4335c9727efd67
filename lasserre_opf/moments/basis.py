"""Monomial bases of a cell, and the pattern that arranges moments into its matrices.

A *letter* is a coordinate of the cell, or its conjugate. A *word* is a monomial as
 a row of letters in falling order, padded with zeros. The unknowns are real: a word w
stands for Re L(w), unless it sorts after its conjugate, when it stands for Im L(conj(w)) = Re(j·L(w)).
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

Words = NDArray[np.int32]
Complexes = NDArray[np.complex128]


def tidy(words: Words, length: int) -> Words:
    """Sort the letters of each word, and cut or extend the padding to `length`."""
    result = np.zeros((*words.shape[:-1], length), dtype=np.int32)
    result[..., : words.shape[-1]] = np.sort(words, axis=-1)[..., ::-1][..., :length]
    return result


def products(left: Words, right: Words, length: int) -> Words:
    """The products of words, with the leading axes broadcast."""
    shape = np.broadcast_shapes(left.shape[:-1], right.shape[:-1])
    parts = [np.broadcast_to(side, (*shape, side.shape[-1])) for side in (left, right)]
    return tidy(np.concatenate(parts, axis=-1), length)


def find_words(table: Words, words: Words) -> Ints:
    """The row of each word in `table`, or -1."""
    distinct, places = distinct_rows(np.concatenate([table, words]))
    rows = np.full(len(distinct), -1)
    rows[places[: len(table)]] = np.arange(len(table))
    return rows[places[len(table) :]]


def canonical(words: Words, conjugates: Words) -> tuple[Words, NDArray[np.int8]]:
    """Each word's conjugate, and +1, 0 or -1 as the word sorts before it, equals it or sorts after it."""
    mirrored = tidy(conjugates[words], words.shape[-1])
    side = np.zeros(words.shape[:-1], dtype=np.int8)
    for column in reversed(range(words.shape[-1])):
        difference = np.sign(mirrored[..., column] - words[..., column]).astype(np.int8)
        side = np.where(difference != 0, difference, side)
    return mirrored, side


def real_parts(coefficients: Complexes, places: Ints, mirrors: Ints) -> tuple[Ints, Ints, Floats]:
    """Re(coefficient·L(word)) in the real unknowns, as (term, unknown, factor). `mirrors` are the conjugates."""
    terms = np.arange(len(places))
    factors = np.concatenate([coefficients.real, -np.sign(mirrors - places) * coefficients.imag])
    unknowns = np.concatenate([np.minimum(places, mirrors), np.maximum(places, mirrors)])
    used = factors != 0
    return np.concatenate([terms, terms])[used], unknowns[used], factors[used]


@dataclass(frozen=True, eq=False)
class Pattern:
    """One symmetry block of a moment matrix, with rows in rising weight.

    The basis of a Hermitian block is its `words`, and that of a real one is Re(`turns[i]`·`words[i]`). `matrix` maps
    the real unknowns of `Shape.words(2·order, 0)` to the flattened block. Applied to the shifted moments L(g·w)
    instead, it gives the localizing matrix of g. A `cone` is the same for a 2x2 matrix of polynomials.
    """

    charge: int
    words: Words
    turns: Complexes
    matrix: sp.csr_array
    hermitian: bool = False
    cone: bool = False

    @property
    def size(self) -> int:
        return len(self.words)

    @cached_property
    def as_cone(self) -> Pattern:
        """[[A, B], [B, C]], from the shifted moments of the three polynomials in turn."""
        rows, columns = np.divmod(np.arange(4 * self.size**2), 2 * self.size)
        part, entry = rows // self.size + columns // self.size, rows % self.size * self.size + columns % self.size
        matrix = sp.block_diag([self.matrix] * 3, format="csr")[part * self.size**2 + entry]
        return Pattern(self.charge, np.tile(self.words, (2, 1)), np.tile(self.turns, 2), matrix, self.hermitian, True)


ABSENT = 10**6
"""The weight of a letter that is always zero, which keeps it out of every word."""


@dataclass(frozen=True, eq=False)
class Shape:
    """The letters of a cell, from 1; letter 0 pads words. Cells of one shape share their bases and patterns.

    Get one from `shape_of`, so that equal shapes are one object.
    """

    weights: tuple[int, ...]
    charges: tuple[int, ...]
    conjugates: tuple[int, ...]
    modulus: int

    @cached_property
    def mirror(self) -> Words:
        return np.array(self.conjugates, dtype=np.int32)

    def _reduce(self, charge: int) -> int:
        return charge % self.modulus if self.modulus else charge

    def count(self, weight: int) -> Counter[int]:
        """How many words of each charge weigh at most `weight`, without listing them."""
        counts: list[Counter[int]] = [Counter({0: 1}), *(Counter() for _ in range(weight))]
        for step, charge in zip(self.weights[1:], self.charges[1:], strict=True):
            for total in range(step, weight + 1):
                for before, number in counts[total - step].items():
                    counts[total][self._reduce(before + charge)] += number
        return sum(counts, Counter())

    def words(self, weight: int, charge: int) -> Words:
        """The words of one charge that weigh at most `weight`, in lexicographic order."""
        return _words(self, weight, self._reduce(charge))

    def turns(self, words: Words) -> Complexes:
        """The real unknown of a word w is Re(turn·L(w))."""
        return np.where(canonical(words, self.mirror)[1] < 0, 1j, 1)

    def patterns(self, order: int) -> tuple[Pattern, ...]:
        return _patterns(self, order)

    def shifting(self, order: int, degree: int, spare: int) -> sp.csr_array:
        """From a polynomial's coefficients to its products with the words up to the weight `spare`, side by side.

        Polynomials are on the real unknowns of `words(2·order, 0)`, and the given one weighs at most `degree`.
        """
        return _shifting(self, order, degree, spare)


@cache
def shape_of(kinds: tuple[tuple[int, ...], ...], modulus: int) -> Shape:
    """Each kind is (weight, charge) for a real coordinate, or the weights of a phasor's two letters and its charge."""
    weights, charges, conjugates = [0], [0], [0]
    for *own, charge in kinds:
        letters, complex_ = range(len(weights), len(weights) + len(own)), len(own) == 2 and not modulus
        weights += own
        charges += [charge, -charge] if complex_ else [charge] * len(own)
        conjugates += reversed(letters) if complex_ else letters
    return Shape(tuple(weights), tuple(charges), tuple(conjugates), modulus)


@lru_cache(maxsize=2048)
def _words(shape: Shape, weight: int, charge: int) -> Words:
    weights = np.array(shape.weights)
    words = np.zeros((1, 0), dtype=np.int32)
    for position in range(max(weight, 1)):
        counts = words[:, -1] + 1 if position else np.array([len(weights)])
        letters = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        words = np.column_stack([np.repeat(words, counts, axis=0), letters.astype(np.int32)])
        words = words[weights[words].sum(axis=1) <= weight]
    charges = np.array(shape.charges)[words].sum(axis=1)
    return words[(charges % shape.modulus if shape.modulus else charges) == charge]


def _real_products(shape: Shape, order: int, left: Words, right: Words, factors: Sequence[Complexes]) -> sp.coo_array:
    """Row k is Re(factors[0][k]·L(left[k]·conj(right[k])) + factors[1][k]·L(left[k]·right[k])), in real unknowns."""
    table = shape.words(2 * order, 0)
    both = np.concatenate([products(left, other, table.shape[1]) for other in (shape.mirror[right], right)])
    places = find_words(table, both)
    found = np.flatnonzero(places >= 0)  # a charged product has no moment
    coefficients = np.concatenate(factors).astype(complex)[found]
    terms, unknowns, values = real_parts(coefficients, places[found], mirrors_of(shape, 2 * order)[places[found]])
    matrix = sp.csr_array((values, (found[terms] % len(left), unknowns)), shape=(len(left), len(table)))
    matrix.eliminate_zeros()
    return matrix.tocoo()


@lru_cache(maxsize=2048)
def mirrors_of(shape: Shape, weight: int) -> Ints:
    """The place of each word's conjugate in `shape.words(weight, 0)`."""
    table = shape.words(weight, 0)
    return find_words(table, tidy(shape.mirror[table], table.shape[1]))


@lru_cache(maxsize=1024)
def _patterns(shape: Shape, order: int) -> tuple[Pattern, ...]:
    patterns = []
    for charge in range(shape.modulus or order + 1):
        words = shape.words(order, charge)
        if not len(words):
            continue
        words = words[np.argsort(np.array(shape.weights)[words].sum(axis=1), kind="stable")]
        a, b = np.divmod(np.arange(len(words) ** 2), len(words))
        if hermitian := bool(charge and not shape.modulus):  # Re Z + Im Z = Re((1 - j)·Z)
            turns: Complexes = np.ones(len(words), dtype=complex)
            factors: tuple[Complexes, Complexes] = (np.full(len(a), 1 - 1j), np.zeros(len(a), dtype=complex))
        else:  # Re(a)·Re(b) = Re(a·conj(b))/2 + Re(a·b)/2
            turns = shape.turns(words)
            factors = (turns[a] * turns[b].conj() / 2, turns[a] * turns[b] / 2)
        matrix = _real_products(shape, order, words[a], words[b], factors).tocsr()
        patterns.append(Pattern(charge, words, turns, matrix, hermitian and len(words) > 1))
    return tuple(patterns)


@lru_cache(maxsize=1024)
def _shifting(shape: Shape, order: int, degree: int, spare: int) -> sp.csr_array:
    table, own, shifts = shape.words(2 * order, 0), shape.words(degree, 0), shape.words(spare, 0)
    a, b = np.divmod(np.arange(len(own) * len(shifts)), len(shifts))
    left, right = shape.turns(own)[a], shape.turns(shifts)[b]
    entries = _real_products(shape, order, own[a], shifts[b], (left * right.conj() / 2, left * right / 2))
    rows = find_words(table, tidy(own, table.shape[1]))[a[entries.row]]
    columns = b[entries.row] * len(table) + entries.col
    return sp.csr_array((entries.data, (rows, columns)), shape=(len(table), len(shifts) * len(table)))
