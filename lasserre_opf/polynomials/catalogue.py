"""The pieces of a problem's polynomials, numbered, so that later steps can work on arrays.

A *piece* is a summand in few variables: in one node, in two phasors, or else in the nodes of a single term. Large terms
that cancel, like those of one branch's flow, share a piece. Its *support* is its variables and its weighted degree.
"""

from __future__ import annotations

from array import array
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lasserre_opf.polynomials.polynomial import Exponents, Monomial, Polynomial
from lasserre_opf.polynomials.ragged import Ragged, starts_of
from lasserre_opf.sdp.problem import Ints

Support = tuple[frozenset[int], int]
"""The variables of a polynomial, and its weighted degree."""
_MUST_SPLIT = -1


@dataclass(frozen=True, eq=False)
class Grading:
    """The weight and the node of each variable of one problem, and which nodes are phasors."""

    weights: Sequence[int]
    nodes: Sequence[int]
    phasors: frozenset[int]


class _Kind(NamedTuple):
    """What pieces with the same exponents share: a number, the places that occur, and the unweighted degree."""

    number: int
    places: tuple[int, ...]
    degree: int


class Catalogue:
    """It only grows, and all problems that are made from one another share it.

    Piece k is `pieces[k]`, and has the support `supports[support_numbers[k]]`. Pieces have the same exponents if they
    have the same `kind_numbers`. Polynomial k of the constraints is the sum of the pieces `polynomials[k]`.
    """

    def __init__(self) -> None:
        self.pieces: list[Polynomial] = []
        self.supports: list[Support] = []
        self.polynomials = Ragged.of([])
        self._support_of_piece, self._kind_of_piece = array("q"), array("q")
        self._piece_numbers: dict[Polynomial, int] = {}
        self._split: dict[Polynomial, list[int]] = {}
        self._support_numbers: dict[Support, int] = {}
        self._kinds: dict[Exponents, _Kind] = {}
        self._first_polynomials: dict[Hashable, int] = {}
        self._variables, self._degrees = Ragged.of([]), np.zeros(0, dtype=np.int64)

    @property
    def support_numbers(self) -> Ints:
        return np.array(self._support_of_piece, dtype=np.int64)

    @property
    def kind_numbers(self) -> Ints:
        return np.array(self._kind_of_piece, dtype=np.int64)

    def support(self, piece: int) -> Support:
        return self.supports[self._support_of_piece[piece]]

    def support_table(self) -> tuple[Ragged, Ints]:
        """The variables and the degree of each support."""
        if new := self.supports[len(self._degrees) :]:
            self._variables += Ragged.of([variables for variables, _ in new])
            self._degrees = np.concatenate([self._degrees, [degree for _, degree in new]])
        return self._variables, self._degrees

    def first_polynomials(self, constraints: Sequence[Any], grading: Grading) -> Ints:
        """For each constraint, the number of the first of its `polynomials`. Its others follow that."""
        known = self._first_polynomials
        if new := [constraint for constraint in constraints if constraint not in known]:
            firsts = len(self.polynomials) + starts_of([len(constraint.polynomials) for constraint in new])
            self.polynomials += self.enter((p for constraint in new for p in constraint.polynomials), grading)
            known.update(zip(new, firsts.tolist(), strict=False))
        return np.fromiter(map(known.__getitem__, constraints), np.int64, len(constraints))

    def enter(self, polynomials: Iterable[Polynomial], grading: Grading) -> Ragged:
        """The numbers of each polynomial's pieces."""
        starts, numbers, reader = array("q", [0]), array("q"), _Reader(self, grading)
        for polynomial in polynomials:
            for summand in polynomial.pieces:
                if (number := self._piece_numbers.get(summand)) is None:
                    number = reader.add(summand)
                if number == _MUST_SPLIT:
                    numbers.extend(self._split[summand])
                else:
                    numbers.append(number)
            starts.append(len(numbers))
        return Ragged(np.array(starts, dtype=np.int64), np.array(numbers, dtype=np.int64))

    def numbers(self, polynomial: Polynomial, grading: Grading) -> list[int]:
        """The same for one polynomial, which is quick if it has been entered before."""
        found = [self._piece_numbers.get(summand, _MUST_SPLIT) for summand in polynomial.pieces]
        return self.enter([polynomial], grading).items.tolist() if _MUST_SPLIT in found else found


class _Reader:
    """Adds pieces to a catalogue. What it remembers to do that quickly holds for one problem only."""

    def __init__(self, catalogue: Catalogue, grading: Grading) -> None:
        self._catalogue, self._grading = catalogue, grading
        self._kinds: dict[int, tuple[_Kind, Exponents]] = {}
        self._supports: dict[tuple[tuple[int, ...], tuple[int, ...], int], tuple[int, bool]] = {}

    def add(self, summand: Polynomial, *, may_split: bool = True) -> int:
        catalogue = self._catalogue
        # Exponents are slow to hash, and thousands of pieces share one tuple of them.
        kind, _ = self._kinds.get(id(summand.exponents)) or self._new_kind(summand.exponents)
        key = (summand.support, kind.places, kind.degree)
        support, is_whole = self._supports.get(key) or self._new_support(summand, key)
        if is_whole or not may_split:
            number = len(catalogue.pieces)
            catalogue.pieces.append(summand)
            catalogue._support_of_piece.append(support)
            catalogue._kind_of_piece.append(kind.number)
        else:
            number = _MUST_SPLIT
            catalogue._split[summand] = [self.add(part, may_split=False) for part in self._by_nodes(summand)]
        catalogue._piece_numbers[summand] = number
        return number

    def _new_kind(self, exponents: Exponents) -> tuple[_Kind, Exponents]:
        kinds = self._catalogue._kinds
        if (kind := kinds.get(exponents)) is None:
            places = tuple(place for place, powers in enumerate(zip(*exponents, strict=True)) if any(powers))
            kind = kinds[exponents] = _Kind(len(kinds), places, max(map(sum, exponents), default=0))
        self._kinds[id(exponents)] = kind, exponents  # held, so that no other tuple takes its id
        return kind, exponents

    def _new_support(self, summand: Polynomial, key: tuple[tuple[int, ...], tuple[int, ...], int]) -> tuple[int, bool]:
        """The number of its support, and whether it may stay whole."""
        catalogue, grading, (support, places, degree) = self._catalogue, self._grading, key
        variables = frozenset([support[place] for place in places])
        weights = {grading.weights[v] for v in variables}
        if len(weights) > 1:
            degree = max(sum(grading.weights[support[i]] for i in monomial) for monomial in summand.monomials)
        else:
            degree *= max(weights, default=0)
        number = catalogue._support_numbers.setdefault((variables, degree), len(catalogue.supports))
        if number == len(catalogue.supports):
            catalogue.supports.append((variables, degree))
        nodes = {grading.nodes[v] for v in variables}
        result = number, len(nodes) <= 1 or (len(nodes) == 2 and nodes <= grading.phasors)
        if len(weights) <= 1:  # otherwise the degree depends on more than the key
            self._supports[key] = result
        return result

    def _by_nodes(self, summand: Polynomial) -> list[Polynomial]:
        parts: defaultdict[frozenset[int], dict[Monomial, Any]] = defaultdict(dict)
        for monomial, value in summand.terms.items():
            parts[frozenset(self._grading.nodes[v] for v in monomial)][monomial] = value
        return [Polynomial.from_terms(terms) for terms in parts.values()]
