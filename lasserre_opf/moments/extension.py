"""A relaxation with further inequalities on some quantities, without expanding anything again.

For a polynomial q, the rows of a·q + b ≥ 0 are linear in a and b, and so are those of a product of two such factors in
its coefficients. So a few *templates* are expanded once for each q, and every such inequality is a combination of them:

    a·q + b          = (a - b)·q + b·(q + 1)
    a·q² + b·q + c   = (a - b + c)·q·q + (b - 2c)·q·(q + 1) + c·(q + 1)·(q + 1)

A certificate trusts these rows, so a and b are found exactly, and the combination counts in the rows' rounding error.
"""

from __future__ import annotations

import copy
import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from lasserre_opf.moments.expansion import expand
from lasserre_opf.moments.plan import Plan
from lasserre_opf.moments.relaxation import Block, Relaxation
from lasserre_opf.moments.rows import Rows
from lasserre_opf.polynomials.polynomial import Polynomial, Rational, exact
from lasserre_opf.polynomials.problem import Constraint, Kind


@dataclass(frozen=True, eq=False)
class _Template:
    """`rows` has those of each template in turn. All have the same `blocks`, whose rows count from 0 within a turn.

    `cells` are those that localize them.
    """

    rows: Rows
    blocks: tuple[Block, ...]
    cells: tuple[int, ...]


class Extender:
    """Adds inequalities to `relaxation`, each localized in every cell that has room for it."""

    def __init__(self, relaxation: Relaxation) -> None:
        self.relaxation = relaxation
        self._cells_of = defaultdict[int, set[int]](set)
        for number, cell in enumerate(relaxation.plan.cells):
            for variable in cell.variables:
                self._cells_of[variable].add(number)
        self._templates: dict[tuple[Polynomial, int], _Template] = {}
        self._homes = dict(relaxation.homes)
        self._rows: WeakKeyDictionary[Constraint, Rows] = WeakKeyDictionary()

    def holds_square(self, quantity: Polynomial) -> bool:
        """Whether one cell has the moments of its square, as every quantity must that is given to `extended`."""
        return bool(self._holders(quantity.variables, 2 * self.relaxation.problem.weight(quantity.terms)))

    def _holders(self, variables: frozenset[int], degree: int) -> list[int]:
        """The cells that have every moment of these variables up to this degree."""
        cells = self.relaxation.plan.cells
        numbers = set.intersection(*(self._cells_of[variable] for variable in variables)) if variables else ()
        return sorted(number for number in numbers if 2 * cells[number].order >= degree)

    def extended(self, added: Sequence[tuple[Polynomial, Constraint]]) -> Relaxation:
        """Each is a quantity q with no constant term, and an inequality with one or two factors a·q + b."""
        old = self.relaxation
        self._expand_templates(dict.fromkeys(q for q, _ in added if (q, 1) not in self._templates))
        parts, blocks, cells = [old.rows], list(old.blocks), list(old.plan.cells)
        height = len(old.rows.depths)
        for index, (quantity, constraint) in enumerate(added, len(old.problem.constraints)):
            template = self._templates[quantity, len(constraint.polynomials)]
            if constraint not in self._rows:
                self._rows[constraint] = _combined(template.rows, _weights(quantity, constraint))
            parts.append(self._rows[constraint])
            blocks += [block._replace(start=height + block.start, constraint=index) for block in template.blocks]
            height += len(parts[-1].depths)
            for number in template.cells:
                cells[number] = replace(cells[number], constraints=(*cells[number].constraints, index))
        choice = copy.copy(old.choice)
        choice.problem = replace(old.problem, constraints=(*old.problem.constraints, *(c for _, c in added)))
        choice.plan = replace(old.plan, cells=tuple(cells))
        return replace(old, choice=choice, rows=Rows.stacked(parts), blocks=tuple(blocks), homes=self._homes)

    def _expand_templates(self, quantities: Iterable[Polynomial]) -> None:
        families: dict[tuple[Polynomial, int], list[Constraint]] = {}
        for quantity in quantities:
            plain, raised = quantity + 0.0, quantity + 1.0
            for factors in (1, 2):
                products = itertools.combinations_with_replacement((plain, raised), factors)
                families[quantity, factors] = [Constraint("template", Kind.NONNEGATIVE, p) for p in products]
        if not families:
            return
        constraints = tuple(itertools.chain.from_iterable(families.values()))
        rows, blocks, cells = self._expand(constraints)
        numbers = itertools.count()
        for key, family in families.items():
            indices = list(itertools.islice(numbers, len(family)))
            layouts = [_compacted(blocks[index]) for index in indices]
            if any(layout[1] != layouts[0][1] for layout in layouts):
                raise ValueError("the templates of one quantity differ in their blocks")
            own_rows = rows[np.concatenate([layout[0] for layout in layouts])]
            self._templates[key] = _Template(own_rows, layouts[0][1], cells[indices[0]])

    def _expand(self, added: Sequence[Constraint]) -> tuple[Rows, dict[int, list[Block]], list[tuple[int, ...]]]:
        """The rows of some inequalities over our moments; and by inequality, its blocks and its cells."""
        old = self.relaxation
        first = len(old.problem.constraints)
        problem = replace(old.problem, objective=(), constraints=(*old.problem.constraints, *added))
        homes, involved = [], set[int]()
        for constraint, degree in zip(added, problem.degrees[first:], strict=True):
            roomy = self._holders(constraint.variables, degree + 2)
            homes.append(tuple(roomy or self._holders(constraint.variables, degree)[:1]))
            involved.update(homes[-1])
            for _, support in problem.pieces(constraint.polynomials[0]):  # so that each piece finds its usual home
                involved.update(self._holders(*support))
        localized = defaultdict(list)
        for index, own in enumerate(homes, first):
            for number in own:
                localized[number].append(index)

        # With the same trees these cells have the same moments, so their columns need only be renumbered.
        numbers = sorted(involved)
        cells = tuple(replace(old.plan.cells[k], constraints=tuple(localized[k]), cones=()) for k in numbers)
        trees = {old.plan.cells[k].variables: old.systems[k].tree for k in numbers}
        part = expand(problem, Plan(old.plan.symmetry, cells), old.choice.coordinates, trees=trees)
        columns = np.zeros(part.shifts.shape[1], dtype=np.int32)
        for place, number in enumerate(numbers):
            columns[part.columns[place]] = old.columns[number]

        def renumbered(matrix: sp.csr_array) -> sp.csr_array:
            shape = (matrix.shape[0], old.shifts.shape[1])
            return sp.csr_array((matrix.data, columns[matrix.indices], matrix.indptr), shape=shape)

        self._homes.update((support, numbers[home]) for support, home in part.homes.items())
        blocks = defaultdict(list)
        for block in part.blocks:
            if block.constraint is not None:
                cell = None if block.cell is None else numbers[block.cell]
                blocks[block.constraint - first].append(block._replace(cell=cell))
        return part.rows.rearranged(renumbered), blocks, homes


def _compacted(blocks: Sequence[Block]) -> tuple[list[int], tuple[Block, ...]]:
    """The rows that some blocks use, and the blocks as they stand on those rows alone."""
    lengths = defaultdict[int, int](int)
    for block in blocks:
        lengths[block.start] = max(lengths[block.start], block.pattern.matrix.shape[1])
    rows, starts = list[int](), {}
    for start, length in lengths.items():
        starts[start] = len(rows)
        rows += range(start, start + length)
    return rows, tuple(block._replace(start=starts[block.start], constraint=None) for block in blocks)


def _weights(quantity: Polynomial, constraint: Constraint) -> list[Rational]:
    """Of the templates, by the two identities above."""
    factors = [_affine(quantity, polynomial) for polynomial in constraint.polynomials]
    if len(factors) == 1:
        ((a, b),) = factors
        return [a - b, b]
    (a1, b1), (a2, b2) = factors
    a, b, c = a1 * a2, a1 * b2 + a2 * b1, b1 * b2
    return [a - b + c, b - 2 * c, c]


def _affine(quantity: Polynomial, polynomial: Polynomial) -> tuple[Rational, Rational]:
    """The a and b for which the polynomial is exactly a·quantity + b."""
    terms = dict(polynomial.terms)
    constant, first = terms.pop((), exact(0.0)), min(quantity.terms)
    slope = terms.get(first, exact(0.0)) / quantity.terms[first]
    if terms != {monomial: slope * value for monomial, value in quantity.terms.items()}:
        raise ValueError("the inequality is not in this quantity alone")
    return slope, constant


def _combined(rows: Rows, weights: Sequence[Rational]) -> Rows:
    """Σ weight·(the rows of its template). Each weight is rounded once."""
    height = len(rows.depths) // len(weights)
    columns = (np.arange(height)[:, None] + height * np.arange(len(weights))).ravel()
    entries = (np.tile([float(weight) for weight in weights], height), columns, len(weights) * np.arange(height + 1))
    return Rows.of(sp.csr_array(entries, shape=(height, len(rows.depths))), depth=1) @ rows
