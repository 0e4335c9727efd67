"""Monomial bases of a clique, and the pattern that arranges moments into its matrices.

A *word* is a monomial as a row of letters in falling order, padded with zeros. The unknowns are real: a word w
stands for Re L(w), unless it sorts after its conjugate, when it stands for Im L(conj(w)) = Re(j·L(w)).
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lasserre_opf.moments.symmetry import Alphabet
from lasserre_opf.sdp.problem import Ints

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


def number_words(words: Words) -> tuple[Words, Ints]:
    """The distinct words in lexicographic order, and each word's place among them."""
    base = int(words.max(initial=0)) + 1
    keys = np.zeros(len(words), dtype=np.int64)
    for column in words.T:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys *= base
        keys += column
    distinct, places = np.unique(keys, return_inverse=True)
    table = np.empty((len(distinct), words.shape[1]), dtype=np.int32)
    table[places] = words
    return table, places


def find_words(table: Words, words: Words) -> Ints:
    """The row of each word in `table`, or -1."""
    distinct, places = number_words(np.concatenate([table, words]))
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


def real_parts(coefficients: Complexes, places: Ints, mirrors: Ints) -> tuple[Ints, Ints, NDArray[np.float64]]:
    """Re(coefficient·L(word)) in the real unknowns, as (term, unknown, factor). `mirrors` are the conjugates."""
    terms = np.arange(len(places))
    factors = np.concatenate([coefficients.real, -np.sign(mirrors - places) * coefficients.imag])
    unknowns = np.concatenate([np.minimum(places, mirrors), np.maximum(places, mirrors)])
    used = factors != 0
    return np.concatenate([terms, terms])[used], unknowns[used], factors[used]


@dataclass(frozen=True, eq=False)
class Pattern:
    """One symmetry block of a moment matrix. Its basis is Re(`turns[i]`·`words[i]`), in rising weight.

    `matrix` maps the real unknowns of `Shape.words(2·order, 0)` to the packed block. Applied to the shifted moments
    L(g·w) instead, it gives the localizing matrix of g.
    """

    charge: int
    words: Words
    turns: Complexes
    matrix: sp.csr_array

    @property
    def size(self) -> int:
        return len(self.words)


@dataclass(frozen=True)
class Shape:
    """A clique's letters, renumbered from 1. Cliques of one shape share their bases and patterns."""

    weights: tuple[int, ...]
    charges: tuple[int, ...]
    conjugates: tuple[int, ...]
    modulus: int

    @staticmethod
    def of(alphabet: Alphabet, letters: Words) -> Shape:
        """`letters` rise from the padding letter 0."""
        conjugates = np.searchsorted(letters, alphabet.conjugates[letters])
        parts = (tuple(a.tolist()) for a in (alphabet.weights[letters], alphabet.charges[letters], conjugates))
        return Shape(next(parts), next(parts), next(parts), alphabet.symmetry.modulus)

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

    def patterns(self, order: int) -> tuple[Pattern, ...]:
        return _patterns(self, order)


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


@lru_cache(maxsize=1024)
def _patterns(shape: Shape, order: int) -> tuple[Pattern, ...]:
    table = shape.words(2 * order, 0)
    length = table.shape[1]
    mirrors = find_words(table, tidy(shape.mirror[table], length))
    patterns = []
    for charge in range(shape.modulus or order + 1):
        words = shape.words(order, charge)
        if not len(words):
            continue
        if charge and not shape.modulus:  # a Hermitian block, in the real and imaginary part of each word
            words, turns = np.repeat(words, 2, axis=0), np.tile([1, -1j], len(words))
        else:
            turns = np.where(canonical(words, shape.mirror)[1] < 0, 1j, 1)
        rising = np.argsort(np.array(shape.weights)[words].sum(axis=1), kind="stable")
        words, turns = words[rising], turns[rising]
        # Re(a)·Re(b) = Re(a·conj(b))/2 + Re(a·b)/2, and a charged product has no moment.
        a, b = np.triu_indices(len(words))
        both = np.concatenate([products(words[a], other[b], length) for other in (shape.mirror[words], words)])
        places = find_words(table, both)
        found = np.flatnonzero(places >= 0)
        halves = np.concatenate([turns[a] * turns[b].conj(), turns[a] * turns[b]])[found] / 2
        terms, unknowns, factors = real_parts(halves.astype(complex), places[found], mirrors[places[found]])
        matrix = sp.csr_array((factors, (found[terms] % len(a), unknowns)), shape=(len(a), len(table)))
        matrix.eliminate_zeros()
        patterns.append(Pattern(charge, words, turns, matrix))
    return tuple(patterns)
