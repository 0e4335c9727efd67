"""Version 1's expansion: all cells share the moments of the variables themselves, and every block is real."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from lasserre_opf.moments.basis import Complexes, Pattern, Shape, Words, find_words, products, real_parts, tidy
from lasserre_opf.moments.coordinates import Coordinates
from lasserre_opf.moments.frames import Atlas
from lasserre_opf.moments.plan import Cell, Plan
from lasserre_opf.moments.relaxation import SCALAR, Block, Equation, Relaxation
from lasserre_opf.moments.rows import Rows
from lasserre_opf.polynomials.evaluation import distinct_rows
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.problem import Kind, Problem
from lasserre_opf.sdp.conic import Stack, flatten
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.storage.version1.alphabet import Alphabet, Spelling

_NO_LETTERS = np.zeros(1, dtype=np.int32)


class _Shifts:
    """Collects polynomials to shift, and expands all that share a shape at once."""

    def __init__(self, alphabet: Alphabet, scales: Floats) -> None:
        self.alphabet, self.scales, self.rows, self.row_scales = alphabet, scales, 0, list[Floats]()
        self._batches: defaultdict[tuple[Shape | None, int, int], list[tuple[int, Words, Spelling]]] = defaultdict(list)
        self._multipliers: dict[tuple[Shape | None, int, int], tuple[Words, Complexes]] = {}

    def add(
        self,
        polynomial: Spelling,
        shape: Shape | None = None,
        letters: Words = _NO_LETTERS,
        weight: int = 0,
        charge: int = 0,
    ) -> tuple[int, Words]:
        """The first of the rows Re(turn·L(polynomial·word)), and the words up to `weight` that cancel its `charge`."""
        key = (shape, weight, charge)
        if key not in self._multipliers:
            words = SCALAR.words if shape is None else shape.words(weight, -charge)
            if shape and charge and not shape.modulus:
                self._multipliers[key] = np.repeat(words, 2, axis=0), np.tile([1, 1j], len(words))
            else:
                self._multipliers[key] = words, shape.turns(words) if shape else SCALAR.turns
        self._batches[key].append((self.rows, letters, polynomial))
        words = self._multipliers[key][0]
        self.rows += len(words)
        self.row_scales.append(self.scales[letters[words]].prod(axis=1))
        return self.rows - len(words), words

    def expand(self, length: int) -> tuple[Words, Rows]:
        """The moments' words, and the rows, with each letter over its scale."""
        pieces = [self._expand(batch, *self._multipliers[key], length) for key, batch in self._batches.items()]
        table, places = distinct_rows(np.concatenate([np.zeros((1, length), dtype=np.int32), *(p[0] for p in pieces)]))
        offsets = np.cumsum([1, *(len(piece[0]) for piece in pieces)])
        rows, factors = np.concatenate([p[1] for p in pieces]), np.concatenate([p[3] for p in pieces])
        columns = np.concatenate([places[offset + piece[2]] for offset, piece in zip(offsets, pieces, strict=False)])
        factors *= self.scales[table].prod(axis=1)[columns] / np.concatenate(self.row_scales)[rows]
        return table, Rows.summed((rows, columns), factors, abs(factors), (self.rows, len(table)), 2)

    def _expand(
        self, batch: list[tuple[int, Words, Spelling]], multipliers: Words, turns: Complexes, length: int
    ) -> tuple[Words, np.ndarray, np.ndarray, Floats]:
        owners = np.repeat(np.arange(len(batch)), [len(polynomial) for _, _, polynomial in batch])
        padded = [(*word, *(0,) * (length - len(word))) for _, _, polynomial in batch for word in polynomial]
        terms = np.array(padded, dtype=np.int32).reshape(-1, length)
        coefficients = np.array([complex(*value) for _, _, polynomial in batch for value in polynomial.values()])
        factors = np.stack([letters for _, letters, _ in batch])[:, multipliers]
        table, places = distinct_rows(products(terms[:, None], factors[owners], length).reshape(-1, length))
        # Close the table under conjugation, so that both real unknowns of each word have a place.
        closed, positions = distinct_rows(np.concatenate([table, tidy(self.alphabet.conjugates[table], length)]))
        entry, unknowns, values = real_parts(
            (coefficients[:, None] * turns).ravel(), positions[places], positions[len(table) + places]
        )
        rows = np.array([start for start, _, _ in batch])[owners, None] + np.arange(len(multipliers))
        return closed, rows.ravel()[entry], unknowns, values


@lru_cache(maxsize=1024)
def _real_form(pattern: Pattern, shape: Shape) -> Pattern:
    """A Hermitian block in the real and the imaginary part of each word."""
    if shape.modulus or not pattern.charge:
        return pattern
    size = pattern.size
    units = Stack(size, True, size**2, 0).matrices(np.eye(size**2).ravel())
    real = (np.kron(units.real, np.eye(2)) + np.kron(units.imag, [[0.0, -1.0], [1.0, 0.0]])) / 2
    matrix = sp.csr_array(flatten(real).reshape(size**2, -1).T) @ pattern.matrix
    return Pattern(pattern.charge, np.repeat(pattern.words, 2, axis=0), np.tile([1, -1j], size), matrix)


def expand(problem: Problem, plan: Plan, letter_scales: Floats) -> tuple[Relaxation, Floats]:
    """The relaxation, and the factor by which each of its rows is smaller than version 1's."""
    alphabet, stored = Alphabet(problem, plan.symmetry), plan.cells
    if (name := alphabet.breaker(problem)) is not None:
        raise ValueError(f"{name} has no {plan.symmetry} symmetry")
    if (
        letter_scales[[re + 1 for re, _ in problem.phasors]] != letter_scales[[im + 1 for _, im in problem.phasors]]
    ).any():
        raise ValueError("its scales are not valid")
    # A variable that was in no cell had its mean alone.
    held = {v for cell in stored for v in cell.variables}
    plan = replace(plan, cells=(*stored, *(Cell((v,), 1) for v in range(len(problem.variables)) if v not in held)))
    atlas = Atlas(problem, plan, replace(Coordinates.plain(problem), steps=letter_scales[1:]))
    charts, shifts = [atlas.chart(cell.variables, ()) for cell in plan.cells], _Shifts(alphabet, letter_scales)
    shifts.add(alphabet.spell_sum(problem.objective))
    blocks, equations, scalars = list[Block](), list[Equation](), dict.fromkeys(plan.scalars)
    for number, cell in enumerate(stored):
        shape, letters = charts[number].shape, charts[number].plain_letters
        for index in (None, *cell.constraints):
            spare = 2 * cell.order - (0 if index is None else problem.degrees[index])
            if index is not None and problem.constraints[index].kind is Kind.ZERO:
                for charge, part in alphabet.equations(problem.constraints[index]):
                    equations.append(Equation(*shifts.add(part, shape, letters, spare, charge), number, index))
                continue
            one = alphabet.spell(Polynomial.constant(1.0))
            polynomial = one if index is None else alphabet.inequality(problem.constraints[index])
            start, _ = shifts.add(polynomial, shape, letters, spare // 2 * 2)
            for pattern in shape.patterns(spare // 2):
                if pattern.charge or pattern.size > 1:
                    blocks.append(Block(_real_form(pattern, shape), start, number, index))
                elif index is not None:  # the block is L(g) alone, which other cells would repeat
                    scalars[index] = None
    for index in scalars:
        constraint = problem.constraints[index]
        if constraint.kind is Kind.ZERO:
            parts = (part for charge, part in alphabet.equations(constraint) if charge == 0)
            equations += [Equation(*shifts.add(part), None, index) for part in parts]
        else:
            blocks.append(Block(SCALAR, shifts.add(alphabet.inequality(constraint))[0], None, index))
    for index in plan.cones:
        starts = [shifts.add(entry)[0] for entry in alphabet.cone(problem.constraints[index])]
        blocks.append(Block(SCALAR.as_cone, starts[0], None, index))
    words, rows = shifts.expand(2 * max(cell.order for cell in plan.cells))
    own = [c.plain_letters[c.shape.words(2 * cell.order, 0)] for c, cell in zip(charts, plan.cells, strict=True)]
    found = find_words(words, np.concatenate([tidy(table, words.shape[1]) for table in own]))
    if len(np.unique(found[found >= 0])) < len(words):
        raise ValueError("it has moments that lie in no cell")
    columns = np.split(np.maximum(found, 0), np.cumsum([len(table) for table in own])[:-1])
    relaxation = Relaxation(atlas, tuple(charts), tuple(columns), rows, tuple(blocks), tuple(equations), {})
    return relaxation, np.concatenate(shifts.row_scales)
