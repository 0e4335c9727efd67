"""Expand a plan into a relaxation: the one generator of every sparsity, symmetry and order.

Polynomials come as rows over a cell's moments. Products of constraints, and their shifts by the cell's monomials, are
formed here, in the cell's coordinates.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from lasserre_opf._memory import rare_collections
from lasserre_opf.moments.basis import Basis, find_monomials, tidy
from lasserre_opf.moments.choice import CoordinateChoice
from lasserre_opf.moments.coordinates import Coordinates
from lasserre_opf.moments.forms import Forms
from lasserre_opf.moments.lifting import Lifts
from lasserre_opf.moments.plan import Plan
from lasserre_opf.moments.relaxation import SCALAR, Block, Equation, Relaxation
from lasserre_opf.moments.rows import Rows
from lasserre_opf.moments.symmetry import Symmetry, is_odd
from lasserre_opf.moments.trees import Tree
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.problem import Constraint, Kind, Problem
from lasserre_opf.polynomials.ragged import Ragged, spans, starts_of
from lasserre_opf.sdp.problem import Ints

_Term = tuple[float, int, int]
"""A factor, and two forms to multiply; the second is -1 for none."""
_CONE = (((1.0, 0), (1.0, 1)), ((1.0, 2),), ((1.0, 0), (-1.0, 1)))
"""p² + q² ≤ r² as the upper triangle of [[r + p, q], [q, r - p]] ⪰ 0, its Schur complement form."""


@rare_collections()
def expand(
    problem: Problem,
    plan: Plan,
    coordinates: Coordinates,
    probes: Sequence[Polynomial] = (),
    trees: Mapping[tuple[int, ...], Tree] | None = None,
) -> Relaxation:
    """`probes` are further objectives, which take the rows from 1 on. `trees` replace those that would be chosen.

    Manifests refer to rows and blocks by their numbers, so the order in which they are added here must not change.
    """
    expansion = _Expansion(CoordinateChoice(problem, plan, coordinates, trees))
    expansion.objectives([Polynomial.sum(problem.objective), *probes])
    scalars = dict.fromkeys(plan.scalars)
    for number, cell in enumerate(plan.cells):
        expansion.moment_matrix(number)
        for index in cell.constraints:
            if expansion.localize(number, index):
                scalars[index] = None
        for index in cell.cones:
            expansion.localize_cone(number, index)
    expansion.hold_for_mean(np.array([*scalars, *plan.cones], dtype=np.int64))
    expansion.links()
    return expansion.result()


@dataclass
class _Batch:
    """Sums of products of forms, in cells of one basis, to be shifted by the same monomials."""

    starts: list[int] = field(default_factory=list)
    cells: list[int] = field(default_factory=list)
    terms: list[tuple[int, float, int, int]] = field(default_factory=list)


class _Expansion:
    """Reserves rows in turn and notes what each is to hold. `result` then computes them, many at a time."""

    def __init__(self, choice: CoordinateChoice) -> None:
        self.choice, self.problem, self.cells = choice, choice.problem, choice.plan.cells
        self.bases = [choice.systems.bases[k] for k in choice.systems.basis_numbers[choice.of_cells].tolist()]
        self.forms, self.offsets = Forms(choice), choice.offsets
        self.count, self.blocks, self.equations = 0, list[Block](), list[Equation]()
        self._mean_rows: list[Ints] = []
        self._mean_forms: list[Ints] = []
        self._moment_starts: list[int] = []
        self._link_rows: list[tuple[Ints, Rows]] = []
        self._local: dict[tuple[Polynomial, int], int] = {}
        self._batches: defaultdict[tuple[Basis, int, int, int, int], _Batch] = defaultdict(_Batch)

    def _reserve(self, count: int) -> int:
        self.count += count
        return self.count - count

    def _means(self, count: int) -> tuple[Ints, Ints]:
        """New rows, and the forms that they are equal to."""
        rows, forms = self._reserve(count) + np.arange(count), self.forms.new(count) + np.arange(count)
        self._mean_rows.append(rows)
        self._mean_forms.append(forms)
        return rows, forms

    def objectives(self, polynomials: Sequence[Polynomial]) -> None:
        _, forms = self._means(len(polynomials))
        self.forms.add_means(forms, 1.0, self.problem.catalogue.enter(polynomials, self.problem.grading))

    def hold_for_mean(self, indices: Ints) -> None:
        """L(g) ≥ 0 or L(h) = 0 for each of these constraints, and for a norm its 2x2 matrix of means."""
        problem, (firsts, counts, _) = self.problem, self.problem.table
        if (problem.having(Kind.NONNEGATIVE) & (counts != 1))[indices].any():
            raise ValueError("a product of polynomials needs a cell")
        if self.choice.plan.symmetry is Symmetry.SIGN:  # an equation that changes sign has no moment
            kept = [not (problem.having(Kind.ZERO)[k] and self._is_odd(problem.constraints[k])) for k in indices]
            indices = indices[np.array(kept, dtype=bool)]
        is_norm, is_equation = problem.having(Kind.NORM)[indices], problem.having(Kind.ZERO)[indices]
        places = starts_of(np.where(is_norm, len(_CONE), 1))
        rows, forms = (numbers[places[:-1]] for numbers in self._means(int(places[-1])))

        polynomials, firsts = problem.catalogue.polynomials, firsts[indices]
        self.forms.add_means(forms[~is_norm], 1.0, polynomials.take(firsts[~is_norm]))
        for entry, parts in enumerate(_CONE if is_norm.any() else ()):
            for factor, k in parts:
                self.forms.add_means(forms[is_norm] + entry, factor, polynomials.take(firsts[is_norm] + k))

        blocks = zip(*(column[~is_equation].tolist() for column in (is_norm, rows, indices)), strict=True)
        self.blocks += [Block(SCALAR.as_cone if norm else SCALAR, row, None, index) for norm, row, index in blocks]
        equations = zip(rows[is_equation].tolist(), indices[is_equation].tolist(), strict=True)
        self.equations += [Equation(row, SCALAR.monomials, None, index) for row, index in equations]

    def _is_odd(self, constraint: Constraint) -> bool:
        first = constraint.polynomials[0]
        return self.choice.plan.symmetry is Symmetry.SIGN and is_odd(self.problem, first)

    def _form(self, polynomial: Polynomial, cell: int) -> int:
        if (form := self._local.get((polynomial, cell))) is None:
            form = self._local[polynomial, cell] = self.forms.new()
            self.forms.add(form, polynomial, cell)
        return form

    def _shift(self, cell: int, terms: Sequence[_Term], degree: int, spare: int, second: int = 0) -> int:
        """Rows for a polynomial times each monomial up to the weight `spare`. Second factors have degree `second`."""
        basis = self.bases[cell]
        batch = self._batches[basis, self.cells[cell].order, degree, second, spare]
        batch.terms += [(len(batch.starts), *term) for term in terms]
        batch.starts.append(self._reserve(len(basis.monomials(spare, 0))))
        batch.cells.append(cell)
        return batch.starts[-1]

    def moment_matrix(self, cell: int) -> None:
        start = self._reserve(int(self.offsets[cell + 1] - self.offsets[cell]) + 1)
        self._moment_starts.append(start)
        patterns = self.bases[cell].patterns(self.cells[cell].order)
        self.blocks += [Block(p, start, cell, None) for p in patterns if p.symmetry_class or p.size > 1]

    def localize(self, cell: int, index: int) -> bool:
        """Returns True if the constraint must still hold for the mean, a block that other cells would repeat."""
        constraint, degree = self.problem.constraints[index], self.problem.degrees[index]
        basis, spare = self.bases[cell], 2 * self.cells[cell].order - degree
        if constraint.kind is Kind.ZERO:
            equations = constraint.polynomials
            if self._is_odd(constraint):  # h has no moment, but its products with the odd variables do
                odd = [v for v in self.cells[cell].variables if v in self.problem.odd]
                equations, degree, spare = (
                    tuple(equations[0] * Polynomial.variable(v) for v in odd),
                    degree + 1,
                    spare - 1,
                )
            for equation in equations:
                start = self._shift(cell, [(1.0, self._form(equation, cell), -1)], degree, spare)
                self.equations.append(Equation(start, basis.monomials(spare, 0), cell, index))
            return False
        forms, single = [self._form(p, cell) for p in constraint.polynomials], len(constraint.polynomials) == 1
        terms = [(1.0, forms[0], -1 if single else forms[1])]
        if constraint.kind is Kind.NORM:
            terms = [(sign, form, form) for sign, form in zip((1.0, -1.0, -1.0), forms, strict=True)]
        second = degree // 2 if constraint.kind is Kind.NORM else self.problem.degree(constraint.polynomials[-1])
        start = self._shift(cell, terms, degree, spare // 2 * 2, 0 if single else second)
        patterns = basis.patterns(spare // 2)
        kept = [p for p in patterns if not single or p.symmetry_class or p.size > 1]
        self.blocks += [Block(pattern, start, cell, index) for pattern in kept]
        return len(kept) < len(patterns)

    def localize_cone(self, cell: int, index: int) -> None:
        forms = [self._form(p, cell) for p in self.problem.constraints[index].polynomials]
        degree = self.problem.degrees[index] // 2
        order = (2 * self.cells[cell].order - degree) // 2
        starts = [self._shift(cell, [(f, forms[k], -1) for f, k in entry], degree, 2 * order) for entry in _CONE]
        patterns = self.bases[cell].patterns(order)
        self.blocks += [Block(p.as_cone, starts[0], cell, index) for p in patterns if p.symmetry_class or p.size > 1]

    def links(self) -> None:
        """A link's moments in its first cell, less the same in its second."""
        choice, links = self.choice, self.choice.plan.links
        if not links:
            return
        first, second, orders = np.array([(link.first, link.second, link.order) for link in links]).T
        lifts = Lifts(choice.systems, choice.of_links, 2 * orders, highest_only=True)
        rows = lifts.into(choice, first) - lifts.into(choice, second)
        start = self._reserve(int(lifts.starts[-1]))
        self._link_rows.append((np.arange(start, self.count), rows))
        for link, own, kind in zip(links, (start + lifts.starts).tolist(), lifts.kinds.tolist(), strict=False):
            self.equations.append(Equation(own, lifts.monomials[kind], None, link))

    def result(self) -> Relaxation:
        forms, homes = self.forms.matrix()
        sizes, width = np.diff(self.offsets) + 1, int(self.offsets[-1]) + 1
        columns = Ragged(starts_of(sizes), spans(self.offsets[:-1], sizes))
        columns.items[columns.starts[:-1]] = 0
        moments = Ragged(np.arange(len(columns.items) + 1), columns.items).incidence(width, float)

        parts = [
            (np.concatenate(self._mean_rows), forms[np.concatenate(self._mean_forms)]),
            (spans(np.array(self._moment_starts), sizes), Rows.of(moments)),
            *self._link_rows,
        ]
        for key, batch in self._batches.items():
            shifted = _shifted(forms, batch, self.offsets[batch.cells], *key)
            height = len(shifted.depths) // len(batch.starts)
            parts.append(((np.array(batch.starts)[:, None] + np.arange(height)).ravel(), shifted))
        order = np.argsort(np.concatenate([rows for rows, _ in parts]), kind="stable")
        stacked = Rows.stacked([part for _, part in parts])
        del parts, forms
        return Relaxation(self.choice, columns, stacked[order], tuple(self.blocks), tuple(self.equations), homes)


def _renumbered(rows: Rows, offsets: Ints, width: int) -> Rows:
    """With `offsets[k]` added to the columns of row k, except to the constant's."""

    def move(matrix: sp.csr_array) -> sp.csr_array:
        columns = np.where(matrix.indices > 0, matrix.indices + np.repeat(offsets, np.diff(matrix.indptr)), 0)
        return sp.csr_array((matrix.data, columns.astype(np.int32), matrix.indptr), shape=(matrix.shape[0], width))

    return rows.rearranged(move)


@lru_cache(maxsize=1024)
def _shifting(basis: Basis, order: int, degree: int, spare: int) -> Rows:
    return Rows.of(basis.shifting(order, degree, spare))


def _shifted(
    forms: Rows, batch: _Batch, offsets: Ints, basis: Basis, order: int, degree: int, second: int, spare: int
) -> Rows:
    table = basis.monomials(2 * order, 0)

    def times_monomials(rows: Rows, own: int, weight: int) -> Rows:
        side_by_side = rows @ _shifting(basis, order, own, weight)
        return side_by_side.rearranged(lambda matrix: sp.csr_array(matrix.reshape(-1, len(table))))

    owners, factors, lefts, rights = (np.array(column) for column in zip(*batch.terms, strict=True))
    terms = _renumbered(forms[lefts], -offsets[owners], len(table))
    if rights[0] >= 0:  # g·h is the sum, over the monomials of h, of each coefficient times g shifted by that monomial
        monomials = find_monomials(table, tidy(basis.monomials(second, 0), table.shape[1]))
        coefficients = _renumbered(forms[rights], -offsets[owners], len(table)).rearranged(lambda m: m[:, monomials])
        terms = coefficients.rearranged(_staggered) @ times_monomials(terms, degree - second, second)
    sums = terms
    if len(owners) > len(batch.starts) or (factors != 1).any():
        sums = Rows.of(sp.csr_array((factors, np.arange(len(owners)), starts_of(np.bincount(owners))))) @ terms
    count = len(basis.monomials(spare, 0))
    shifted = times_monomials(sums, degree, spare) if count > 1 else sums
    return _renumbered(shifted, np.repeat(offsets, count), forms.values.shape[1])


def _staggered(matrix: sp.csr_array) -> sp.csr_array:
    """Each row in columns of its own."""
    height, width = matrix.shape
    columns = matrix.indices + np.repeat(np.arange(height) * width, np.diff(matrix.indptr))
    return sp.csr_array((matrix.data, columns, matrix.indptr), shape=(height, height * width))
