"""Version 1's expansion: all cells share the moments of the variables themselves, and every block is real."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from lasserre_opf.moments.basis import Basis, Complexes, Monomials, Pattern, find_monomials, products, real_parts, tidy
from lasserre_opf.moments.choice import CoordinateChoice
from lasserre_opf.moments.coordinates import Coordinates
from lasserre_opf.moments.plan import Cell, Plan
from lasserre_opf.moments.relaxation import SCALAR, Block, Equation, Relaxation
from lasserre_opf.moments.rows import Rows
from lasserre_opf.polynomials.evaluation import distinct_rows
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.problem import Kind, Problem
from lasserre_opf.polynomials.ragged import Ragged, starts_of
from lasserre_opf.sdp.conic import Stack, flatten
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.storage.version1.plain import ExactPolynomial, PlainCoordinates

_NO_COORDINATES = np.zeros(1, dtype=np.int32)


class _Shifts:
    """Collects polynomials to shift, and expands all that share a basis at once."""

    def __init__(self, plain: PlainCoordinates, scales: Floats) -> None:
        self.plain, self.scales, self.rows, self.row_scales = plain, scales, 0, list[Floats]()
        self._batches: defaultdict[tuple[Basis | None, int, int], list[tuple[int, Monomials, ExactPolynomial]]] = (
            defaultdict(list)
        )
        self._multipliers: dict[tuple[Basis | None, int, int], tuple[Monomials, Complexes]] = {}

    def add(
        self,
        polynomial: ExactPolynomial,
        basis: Basis | None = None,
        coordinates: Monomials = _NO_COORDINATES,
        weight: int = 0,
        symmetry_class: int = 0,
    ) -> tuple[int, Monomials]:
        """The first of the rows Re(turn·L(polynomial·m)), and the monomials m up to `weight` that cancel its class."""
        key = (basis, weight, symmetry_class)
        if key not in self._multipliers:
            monomials = SCALAR.monomials if basis is None else basis.monomials(weight, -symmetry_class)
            if basis and symmetry_class and not basis.modulus:
                self._multipliers[key] = np.repeat(monomials, 2, axis=0), np.tile([1, 1j], len(monomials))
            else:
                self._multipliers[key] = monomials, basis.turns(monomials) if basis else SCALAR.turns
        self._batches[key].append((self.rows, coordinates, polynomial))
        monomials = self._multipliers[key][0]
        self.rows += len(monomials)
        self.row_scales.append(self.scales[coordinates[monomials]].prod(axis=1))
        return self.rows - len(monomials), monomials

    def expand(self, length: int) -> tuple[Monomials, Rows]:
        """The moments' monomials, and the rows, with each coordinate over its scale."""
        pieces = [self._expand(batch, *self._multipliers[key], length) for key, batch in self._batches.items()]
        table, places = distinct_rows(np.concatenate([np.zeros((1, length), dtype=np.int32), *(p[0] for p in pieces)]))
        offsets = np.cumsum([1, *(len(piece[0]) for piece in pieces)])
        rows, factors = np.concatenate([p[1] for p in pieces]), np.concatenate([p[3] for p in pieces])
        columns = np.concatenate([places[offset + piece[2]] for offset, piece in zip(offsets, pieces, strict=False)])
        factors *= self.scales[table].prod(axis=1)[columns] / np.concatenate(self.row_scales)[rows]
        return table, Rows.summed((rows, columns), factors, abs(factors), (self.rows, len(table)), 2)

    def _expand(
        self, batch: list[tuple[int, Monomials, ExactPolynomial]], multipliers: Monomials, turns: Complexes, length: int
    ) -> tuple[Monomials, np.ndarray, np.ndarray, Floats]:
        owners = np.repeat(np.arange(len(batch)), [len(polynomial) for _, _, polynomial in batch])
        padded = [
            (*monomial, *(0,) * (length - len(monomial))) for _, _, polynomial in batch for monomial in polynomial
        ]
        terms = np.array(padded, dtype=np.int32).reshape(-1, length)
        coefficients = np.array([complex(*value) for _, _, polynomial in batch for value in polynomial.values()])
        factors = np.stack([coordinates for _, coordinates, _ in batch])[:, multipliers]
        table, places = distinct_rows(products(terms[:, None], factors[owners], length).reshape(-1, length))
        # Close the table under conjugation, so that both real unknowns of each monomial have a place.
        closed, positions = distinct_rows(np.concatenate([table, tidy(self.plain.conjugates[table], length)]))
        entry, unknowns, values = real_parts(
            (coefficients[:, None] * turns).ravel(), positions[places], positions[len(table) + places]
        )
        rows = np.array([start for start, _, _ in batch])[owners, None] + np.arange(len(multipliers))
        return closed, rows.ravel()[entry], unknowns, values


@lru_cache(maxsize=1024)
def _real_form(pattern: Pattern, basis: Basis) -> Pattern:
    """A Hermitian block in the real and the imaginary part of each monomial."""
    if basis.modulus or not pattern.symmetry_class:
        return pattern
    size = pattern.size
    units = Stack(size, True, size**2, 0).matrices(np.eye(size**2).ravel())
    real = (np.kron(units.real, np.eye(2)) + np.kron(units.imag, [[0.0, -1.0], [1.0, 0.0]])) / 2
    matrix = sp.csr_array(flatten(real).reshape(size**2, -1).T) @ pattern.matrix
    return Pattern(pattern.symmetry_class, np.repeat(pattern.monomials, 2, axis=0), np.tile([1, -1j], size), matrix)


def expand(problem: Problem, plan: Plan, coordinate_scales: Floats) -> tuple[Relaxation, Floats]:
    """The relaxation, and the factor by which each of its rows is smaller than version 1's."""
    plain, stored = PlainCoordinates(problem, plan.symmetry), plan.cells
    if (name := plain.breaker(problem)) is not None:
        raise ValueError(f"{name} has no {plan.symmetry} symmetry")
    if (
        coordinate_scales[[re + 1 for re, _ in problem.phasors]]
        != coordinate_scales[[im + 1 for _, im in problem.phasors]]
    ).any():
        raise ValueError("its scales are not valid")
    # A variable that was in no cell had its mean alone.
    held = {v for cell in stored for v in cell.variables}
    plan = replace(plan, cells=(*stored, *(Cell((v,), 1) for v in range(len(problem.variables)) if v not in held)))
    choice = CoordinateChoice(problem, plan, replace(Coordinates.plain(problem), steps=coordinate_scales[1:]))
    systems, shifts = [choice.reduced[cell.variables] for cell in plan.cells], _Shifts(plain, coordinate_scales)
    shifts.add(plain.express_sum(problem.objective))
    blocks, equations, scalars = list[Block](), list[Equation](), dict.fromkeys(plan.scalars)
    for number, cell in enumerate(stored):
        basis, coordinates = systems[number].basis, systems[number].plain_coordinates
        for index in (None, *cell.constraints):
            spare = 2 * cell.order - (0 if index is None else problem.degrees[index])
            if index is not None and problem.constraints[index].kind is Kind.ZERO:
                for symmetry_class, part in plain.equations(problem.constraints[index]):
                    equations.append(
                        Equation(*shifts.add(part, basis, coordinates, spare, symmetry_class), number, index)
                    )
                continue
            one = plain.express(Polynomial.constant(1.0))
            polynomial = one if index is None else plain.inequality(problem.constraints[index])
            start, _ = shifts.add(polynomial, basis, coordinates, spare // 2 * 2)
            for pattern in basis.patterns(spare // 2):
                if pattern.symmetry_class or pattern.size > 1:
                    blocks.append(Block(_real_form(pattern, basis), start, number, index))
                elif index is not None:  # the block is L(g) alone, which other cells would repeat
                    scalars[index] = None
    for index in scalars:
        constraint = problem.constraints[index]
        if constraint.kind is Kind.ZERO:
            parts = (part for symmetry_class, part in plain.equations(constraint) if symmetry_class == 0)
            equations += [Equation(*shifts.add(part), None, index) for part in parts]
        else:
            blocks.append(Block(SCALAR, shifts.add(plain.inequality(constraint))[0], None, index))
    for index in plan.cones:
        starts = [shifts.add(entry)[0] for entry in plain.cone(problem.constraints[index])]
        blocks.append(Block(SCALAR.as_cone, starts[0], None, index))
    monomials, rows = shifts.expand(2 * max(cell.order for cell in plan.cells))
    own = [
        c.plain_coordinates[c.basis.monomials(2 * cell.order, 0)] for c, cell in zip(systems, plan.cells, strict=True)
    ]
    found = find_monomials(monomials, np.concatenate([tidy(table, monomials.shape[1]) for table in own]))
    if len(np.unique(found[found >= 0])) < len(monomials):
        raise ValueError("it has moments that lie in no cell")
    columns = Ragged(starts_of([len(table) for table in own]), np.maximum(found, 0))
    relaxation = Relaxation(choice, columns, rows, tuple(blocks), tuple(equations), {})
    return relaxation, np.concatenate(shifts.row_scales)
