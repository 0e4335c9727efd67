"""Expand a plan into a relaxation: the one generator of every sparsity, symmetry and order.

Polynomials come as rows over a cell's moments. Products of constraints, and their shifts by the cell's monomials, are
formed here, in the cell's coordinates.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from lasserre_opf.moments.basis import Basis, find_monomials, tidy
from lasserre_opf.moments.coordinates import Coordinates
from lasserre_opf.moments.forms import ANYWHERE, Forms
from lasserre_opf.moments.lifting import Lifts
from lasserre_opf.moments.plan import Cover, Link, Plan
from lasserre_opf.moments.relaxation import SCALAR, Block, Equation, Relaxation
from lasserre_opf.moments.rows import Rows
from lasserre_opf.moments.symmetry import Symmetry, is_odd
from lasserre_opf.moments.systems import CoordinateChoice, Tree
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.problem import Constraint, Kind, Problem, Support
from lasserre_opf.sdp.problem import Ints

_Term = tuple[float, int, int]
"""A factor, and two forms to multiply; the second is -1 for none."""
_CONE = (((1.0, 0), (1.0, 1)), ((1.0, 2),), ((1.0, 0), (-1.0, 1)))
"""p² + q² ≤ r² as the upper triangle of [[r + p, q], [q, r - p]] ⪰ 0, its Schur complement form."""


def expand(
    problem: Problem,
    plan: Plan,
    coordinates: Coordinates,
    probes: Sequence[Polynomial] = (),
    trees: Mapping[tuple[int, ...], Tree] | None = None,
) -> Relaxation:
    """`probes` are further objectives, which take the rows from 1 on. `trees` replace those that would be chosen."""
    expansion = _Expansion(CoordinateChoice(problem, plan, coordinates, trees))
    for objective in (Polynomial.sum(problem.objective), *probes):
        expansion.mean([(1.0, objective)])
    scalars = dict.fromkeys(plan.scalars)
    for number, cell in enumerate(plan.cells):
        expansion.moment_matrix(number)
        scalars |= dict.fromkeys([index for index in cell.constraints if expansion.localize(number, index)])
        for index in cell.cones:
            expansion.localize_cone(number, index)
    for index in (*scalars, *plan.cones):
        expansion.hold_for_mean(index)
    for link in plan.links:
        expansion.link(link)
    return expansion.result()


@dataclass
class _Batch:
    """Sums of products of forms, in cells of one basis, to be shifted by the same monomials."""

    starts: list[int] = field(default_factory=list)
    cells: list[int] = field(default_factory=list)
    terms: list[tuple[int, float, int, int]] = field(default_factory=list)


class _Expansion:
    def __init__(self, choice: CoordinateChoice) -> None:
        self.choice, self.problem, self.cells = choice, choice.problem, choice.plan.cells
        self.systems = [choice.system(cell.variables, cell.relations) for cell in self.cells]
        counts = [
            len(c.basis.monomials(2 * cell.order, 0)) - 1 for c, cell in zip(self.systems, self.cells, strict=True)
        ]
        self.offsets = np.cumsum([0, *counts])
        self.forms = Forms(choice, Lifts(self.systems, [cell.order for cell in self.cells], self.offsets), self._home)
        self.cover = Cover((frozenset(cell.variables), cell.order) for cell in self.cells)
        self._costs = [(cell.order, count) for cell, count in zip(self.cells, counts, strict=True)]
        self.count, self.blocks, self.equations = 0, list[Block](), list[Equation]()
        self.homes: dict[Support, int] = {}
        self._direct: list[tuple[int, int]] = []
        self._moments: list[int] = []
        self._local: dict[tuple[Polynomial, int], int] = {}
        self._batches: defaultdict[tuple[Basis, int, int, int, int], _Batch] = defaultdict(_Batch)

    def _reserve(self, count: int) -> int:
        self.count += count
        return self.count - count

    def mean(self, parts: Sequence[tuple[float, Polynomial]]) -> int:
        """One row, L(Σ factor·polynomial), with each piece in the smallest cell that holds it."""
        row, form = self._reserve(1), self.forms.new()
        self._direct.append((row, form))
        for factor, polynomial in parts:
            self.forms.add(form, factor, polynomial, ANYWHERE)
        return row

    def _home(self, support: Support) -> int:
        if support not in self.homes:
            self.homes[support] = min(self.cover.containing(*support), key=self._costs.__getitem__)
        return self.homes[support]

    def hold_for_mean(self, index: int) -> None:
        constraint = self.problem.constraints[index]
        polynomials = constraint.polynomials
        if constraint.kind is Kind.NORM:
            rows = [self.mean([(factor, polynomials[k]) for factor, k in entry]) for entry in _CONE]
            self.blocks.append(Block(SCALAR.as_cone, rows[0], None, index))
        elif constraint.kind is Kind.NONNEGATIVE:
            (polynomial,) = polynomials
            self.blocks.append(Block(SCALAR, self.mean([(1.0, polynomial)]), None, index))
        elif not self._is_odd(constraint):
            self.equations.append(Equation(self.mean([(1.0, polynomials[0])]), SCALAR.monomials, None, index))

    def _is_odd(self, constraint: Constraint) -> bool:
        first = constraint.polynomials[0]
        return self.choice.plan.symmetry is Symmetry.SIGN and is_odd(self.problem, first)

    def _form(self, polynomial: Polynomial, cell: int) -> int:
        if (form := self._local.get((polynomial, cell))) is None:
            form = self._local[polynomial, cell] = self.forms.new()
            self.forms.add(form, 1.0, polynomial, cell)
        return form

    def _shift(self, cell: int, terms: Sequence[_Term], degree: int, spare: int, second: int = 0) -> int:
        """Rows for a polynomial times each monomial up to the weight `spare`. Second factors have degree `second`."""
        basis = self.systems[cell].basis
        batch = self._batches[basis, self.cells[cell].order, degree, second, spare]
        batch.terms += [(len(batch.starts), *term) for term in terms]
        batch.starts.append(self._reserve(len(basis.monomials(spare, 0))))
        batch.cells.append(cell)
        return batch.starts[-1]

    def moment_matrix(self, cell: int) -> None:
        start = self._reserve(int(self.offsets[cell + 1] - self.offsets[cell]) + 1)
        self._moments.append(start)
        patterns = self.systems[cell].basis.patterns(self.cells[cell].order)
        self.blocks += [Block(p, start, cell, None) for p in patterns if p.symmetry_class or p.size > 1]

    def localize(self, cell: int, index: int) -> bool:
        """Returns True if the constraint must still hold for the mean, a block that other cells would repeat."""
        constraint, degree = self.problem.constraints[index], self.problem.degrees[index]
        basis, spare = self.systems[cell].basis, 2 * self.cells[cell].order - degree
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
        patterns = self.systems[cell].basis.patterns(order)
        self.blocks += [Block(p.as_cone, starts[0], cell, index) for p in patterns if p.symmetry_class or p.size > 1]

    def link(self, link: Link) -> None:
        shared, constraints = frozenset(link.variables), self.problem.constraints
        relations = [k for k in self.cells[link.first].relations if constraints[k].variables <= shared]
        system = self.choice.system(link.variables, relations)
        monomials = system.basis.monomials(2 * link.order, 0)
        new = np.flatnonzero(np.array(system.basis.weights)[monomials].sum(axis=1) > 2 * link.order - 2)
        start, form = self._reserve(len(new)), self.forms.new(len(new))
        for cell, factor in ((link.first, 1.0), (link.second, -1.0)):
            self.forms.add_lifted(form, (self.forms.lifts.start(system, cell, 2 * link.order) + new).tolist(), factor)
        self._direct += zip(range(start, start + len(new)), range(form, form + len(new)), strict=True)
        self.equations.append(Equation(start, monomials[new], None, link))

    def result(self) -> Relaxation:
        forms, width = self.forms.matrix(), int(self.offsets[-1]) + 1
        columns = tuple(np.r_[0, low + 1 : high + 1] for low, high in zip(self.offsets, self.offsets[1:], strict=False))
        every, direct = np.concatenate(columns), np.array(self._direct).T
        identity = sp.csr_array((np.ones(len(every)), every, np.arange(len(every) + 1)), shape=(len(every), width))
        rows = [direct[0], *(start + np.arange(len(own)) for start, own in zip(self._moments, columns, strict=True))]
        parts = [forms[direct[1]], Rows.of(identity)]
        for key, batch in self._batches.items():
            parts.append(_shifted(forms, batch, self.offsets[batch.cells], *key))
            rows.append(
                (np.array(batch.starts)[:, None] + np.arange(len(parts[-1].depths) // len(batch.starts))).ravel()
            )
        whole = Rows.stacked(parts)
        del parts
        whole = whole[np.argsort(np.concatenate(rows))]
        blocks, equations = tuple(self.blocks), tuple(self.equations)
        return Relaxation(self.choice, tuple(self.systems), columns, whole, blocks, equations, self.homes)


def _renumbered(rows: Rows, offsets: Ints, width: int) -> Rows:
    """With `offsets[k]` added to the columns of row k, except to the constant's."""

    def move(matrix: sp.csr_array) -> sp.csr_array:
        columns = np.where(matrix.indices > 0, matrix.indices + np.repeat(offsets, np.diff(matrix.indptr)), 0)
        return sp.csr_array((matrix.data, columns.astype(np.int32), matrix.indptr), shape=(matrix.shape[0], width))

    return rows.rearranged(move)


def _shifted(
    forms: Rows, batch: _Batch, offsets: Ints, basis: Basis, order: int, degree: int, second: int, spare: int
) -> Rows:
    table = basis.monomials(2 * order, 0)

    def times_monomials(rows: Rows, own: int, weight: int) -> Rows:
        side_by_side = rows @ Rows.of(basis.shifting(order, own, weight))
        return side_by_side.rearranged(lambda matrix: sp.csr_array(matrix.reshape(-1, len(table))))

    owners, factors, lefts, rights = (np.array(column) for column in zip(*batch.terms, strict=True))
    terms = _renumbered(forms[lefts], -offsets[owners], len(table))
    if rights[0] >= 0:  # g·h is the sum, over the monomials of h, of each coefficient times g shifted by that monomial
        monomials = find_monomials(table, tidy(basis.monomials(second, 0), table.shape[1]))
        coefficients = _renumbered(forms[rights], -offsets[owners], len(table)).rearranged(lambda m: m[:, monomials])
        terms = coefficients.rearranged(_staggered) @ times_monomials(terms, degree - second, second)
    sums = Rows.of(sp.csr_array((factors, (owners, np.arange(len(owners)))))) @ terms
    count = len(basis.monomials(spare, 0))
    shifted = times_monomials(sums, degree, spare) if count > 1 else sums
    return _renumbered(shifted, np.repeat(offsets, count), forms.values.shape[1])


def _staggered(matrix: sp.csr_array) -> sp.csr_array:
    """Each row in columns of its own."""
    height, width = matrix.shape
    columns = matrix.indices + np.repeat(np.arange(height) * width, np.diff(matrix.indptr))
    return sp.csr_array((matrix.data, columns, matrix.indptr), shape=(height, height * width))
