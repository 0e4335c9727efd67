"""Expand a plan into moments, moment and localizing matrices, and equations.

Everything is a row of one sparse matrix, `shifts`, whose rows are the *shifted moments* L(g·w) of a polynomial g for
words w. A localizing matrix is a pattern applied to the shifted moments of its constraint, a moment matrix is that of
g = 1, and an equation h = 0 sets its shifted moments to zero.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lasserre_opf.moments.basis import (
    Complexes,
    Pattern,
    Shape,
    Words,
    canonical,
    find_words,
    number_words,
    products,
    real_parts,
    tidy,
)
from lasserre_opf.moments.plan import Clique, Plan
from lasserre_opf.moments.symmetry import Alphabet, Spelling, alphabet_of
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.problem import Kind, Problem
from lasserre_opf.sdp.problem import Floats, Ints

OBJECTIVE_ROW = 0
_NO_LETTERS = np.zeros(1, dtype=np.int32)
_POINT = Shape((0,), (0,), (0,), 1)
_SCALAR = _POINT.patterns(0)[0]
_CONE = Pattern(0, np.zeros((2, 1), dtype=np.int32), np.ones(2, dtype=complex), sp.csr_array(np.eye(3)))


class Block(NamedTuple):
    """A matrix that must be positive semidefinite: `pattern` applied to the rows of `shifts` from `start` on.

    `constraint` is None for a moment matrix, and `clique` is None for a scalar or a cone.
    """

    pattern: Pattern
    start: int
    clique: int | None
    constraint: int | None
    order: int


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Minimise row 0 of `shifts` @ y, with y[0] = 1, the rows `equations` zero, and the blocks semidefinite.

    `words` name the unknowns y. `magnitudes` is `shifts` summed without signs, for bounds on rounding error.
    `letters[k]` maps the letters of clique k's shape to the alphabet's.
    """

    problem: Problem
    plan: Plan
    alphabet: Alphabet
    letters: tuple[Words, ...]
    words: Words
    shifts: sp.csr_array
    magnitudes: sp.csr_array
    blocks: tuple[Block, ...]
    equations: Ints

    @cached_property
    def radii(self) -> Floats:
        """|y| ≤ radii for the moments of any feasible point."""
        return self.alphabet.radii[self.words].prod(axis=1)

    def basis(self, block: Block) -> Words:
        """The words of a block's rows, in the alphabet's letters."""
        return (_NO_LETTERS if block.clique is None else self.letters[block.clique])[block.pattern.words]

    def evaluate(self, block: Block, shifted: Floats) -> Floats:
        """A block as a full matrix, given `shifts` @ y."""
        pattern = block.pattern
        matrix = np.empty((pattern.size, pattern.size))
        rows, columns = np.triu_indices(pattern.size)
        entries = pattern.matrix @ shifted[block.start : block.start + pattern.matrix.shape[1]]
        matrix[rows, columns] = matrix[columns, rows] = entries
        return matrix


def clique_letters(alphabet: Alphabet, clique: Clique) -> Words:
    return np.array([0, *alphabet.letters(clique.variables)], dtype=np.int32)


class _Shifts:
    """Collects polynomials to shift, and expands all that share a shape at once."""

    def __init__(self, alphabet: Alphabet) -> None:
        self.alphabet = alphabet
        self.rows = 0
        self._batches: defaultdict[tuple[Shape, int, int], list[tuple[int, Words, Spelling]]] = defaultdict(list)
        self._multipliers: dict[tuple[Shape, int, int], tuple[Words, Complexes]] = {}

    def add(
        self,
        polynomial: Spelling,
        shape: Shape = _POINT,
        letters: Words = _NO_LETTERS,
        weight: int = 0,
        charge: int = 0,
    ) -> range:
        """Reserve the rows Re(turn·L(polynomial·word)) for the words up to `weight` that cancel its `charge`."""
        key = (shape, weight, charge)
        if key not in self._multipliers:
            words = shape.words(weight, -charge)
            if charge and not shape.modulus:
                self._multipliers[key] = np.repeat(words, 2, axis=0), np.tile([1, 1j], len(words))
            else:
                self._multipliers[key] = words, np.where(canonical(words, shape.mirror)[1] < 0, 1j, 1)
        self._batches[key].append((self.rows, letters, polynomial))
        start, self.rows = self.rows, self.rows + len(self._multipliers[key][0])
        return range(start, self.rows)

    def expand(self, length: int) -> tuple[Words, sp.csr_array, sp.csr_array]:
        pieces = [self._expand(batch, *self._multipliers[key], length) for key, batch in self._batches.items()]
        known = np.concatenate([np.zeros((1, length), dtype=np.int32), *(piece[0] for piece in pieces)])
        table, places = number_words(known)
        offsets = np.cumsum([1, *(len(piece[0]) for piece in pieces)])
        rows = np.concatenate([piece[1] for piece in pieces])
        columns = np.concatenate([places[o + p[2]].astype(np.int32) for o, p in zip(offsets, pieces, strict=False)])
        factors = np.concatenate([piece[3] for piece in pieces])
        shifts, magnitudes = (
            sp.csr_array((values, (rows, columns)), shape=(self.rows, len(table))) for values in (factors, abs(factors))
        )
        shifts.eliminate_zeros()
        return table, shifts, magnitudes

    def _expand(
        self, batch: list[tuple[int, Words, Spelling]], multipliers: Words, turns: Complexes, length: int
    ) -> tuple[Words, Words, Words, Floats]:
        owners = np.repeat(np.arange(len(batch)), [len(polynomial) for _, _, polynomial in batch])
        padded = [(*word, *(0,) * (length - len(word))) for _, _, polynomial in batch for word in polynomial]
        terms = np.array(padded, dtype=np.int32).reshape(-1, length)
        coefficients = np.array([complex(*value) for _, _, polynomial in batch for value in polynomial.values()])
        factors = np.stack([letters for _, letters, _ in batch])[:, multipliers]
        table, places = number_words(products(terms[:, None], factors[owners], length).reshape(-1, length))
        # Close the table under conjugation, so that both real unknowns of each word have a place.
        mirrored = tidy(self.alphabet.conjugates[table], length)
        closed, positions = number_words(np.concatenate([table, mirrored]))
        entry, unknowns, values = real_parts(
            (coefficients[:, None] * turns).ravel(), positions[places], positions[len(table) + places]
        )
        rows = np.array([start for start, _, _ in batch])[owners, None] + np.arange(len(multipliers))
        return closed, rows.ravel()[entry].astype(np.int32), unknowns.astype(np.int32), values


def expand(problem: Problem, plan: Plan, probes: Sequence[Polynomial] = ()) -> Relaxation:
    """`probes` are further objectives. They take the rows of `shifts` from 1 on."""
    alphabet = alphabet_of(problem, plan.symmetry)
    shifts = _Shifts(alphabet)
    shifts.add(alphabet.spell_sum(problem.objective))
    for probe in probes:
        shifts.add(alphabet.spell(probe))
    one = alphabet.spell(Polynomial.constant(1.0))
    letters = tuple(clique_letters(alphabet, clique) for clique in plan.cliques)
    blocks: list[Block] = []
    equations: list[range] = []
    scalars = dict.fromkeys(plan.scalars)
    for number, clique in enumerate(plan.cliques):
        shape = Shape.of(alphabet, letters[number])
        for index in (None, *clique.constraints):
            spare = 2 * clique.order - (0 if index is None else problem.degrees[index])
            if index is not None and problem.constraints[index].kind is Kind.ZERO:
                for charge, part in alphabet.equations(problem.constraints[index]):
                    equations.append(shifts.add(part, shape, letters[number], spare, charge))
                continue
            polynomial = one if index is None else alphabet.inequality(problem.constraints[index])
            order = spare // 2
            start = shifts.add(polynomial, shape, letters[number], 2 * order).start
            for pattern in shape.patterns(order):
                if pattern.charge or pattern.size > 1:
                    blocks.append(Block(pattern, start, number, index, order))
                elif index is not None:  # the block is L(g) alone, which other cliques would repeat
                    scalars[index] = None
    for index in scalars:
        constraint = problem.constraints[index]
        if constraint.kind is Kind.ZERO:
            equations += [shifts.add(part) for charge, part in alphabet.equations(constraint) if charge == 0]
        else:
            blocks.append(Block(_SCALAR, shifts.add(alphabet.inequality(constraint)).start, None, index, 0))
    for index in plan.cones:
        starts = [shifts.add(entry).start for entry in alphabet.cone(problem.constraints[index])]
        blocks.append(Block(_CONE, starts[0], None, index, 0))
    words, matrix, magnitudes = shifts.expand(2 * max((clique.order for clique in plan.cliques), default=1))
    rows = np.concatenate([np.zeros(0, dtype=np.int64), *(np.arange(r.start, r.stop) for r in equations)])
    return Relaxation(problem, plan, alphabet, letters, words, matrix, magnitudes, tuple(blocks), rows)


def moments_of(relaxation: Relaxation, moments: Floats, words: Words) -> Complexes:
    """L(word) for each word; zero where the symmetry or the plan leaves no such moment."""
    length = relaxation.words.shape[1]
    both = np.concatenate([tidy(words, length), tidy(relaxation.alphabet.conjugates[words], length)])
    places, mirrors = find_words(relaxation.words, both).reshape(2, -1)
    values = (
        moments[np.minimum(places, mirrors)] + 1j * np.sign(mirrors - places) * moments[np.maximum(places, mirrors)]
    )
    return np.where(places >= 0, values, 0.0)


def first_moments(relaxation: Relaxation, moments: Floats) -> Floats:
    """L(x) for every variable."""
    return moments_of(relaxation, moments, np.arange(1, len(relaxation.alphabet.weights), dtype=np.int32)[:, None]).real
