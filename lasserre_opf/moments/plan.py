"""Which cells a relaxation has, which constraints are localized in each, and which links join them.

A *cell* is a set of variables with moments of its own, up to twice its order. A *link* makes two cells agree on the
moments of the variables that they share. The papers' dense relaxation is the plan with one cell.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lasserre_opf._memory import rare_collections
from lasserre_opf.errors import InputError
from lasserre_opf.moments.links import Link, choose_links
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.polynomials.problem import Kind, Problem, Role
from lasserre_opf.polynomials.ragged import Ragged, supersets
from lasserre_opf.sdp.problem import Ints

Group = tuple[frozenset[int], int]
"""Variables, and the order of their moment matrix."""
_Mask = NDArray[np.bool_]


@dataclass(frozen=True, slots=True)
class Cell:
    """`constraints` have localizing matrices here, and `cones` are norms localized in their 2x2 matrix form.

    `relations` are linear equations among its phasors. Each removes one of its coordinates.
    """

    variables: tuple[int, ...]
    order: int
    constraints: tuple[int, ...] = ()
    cones: tuple[int, ...] = ()
    relations: tuple[int, ...] = ()


@dataclass(frozen=True)
class Plan:
    """Constraints are indices into the problem's.

    `scalars` hold as L(g) ≥ 0 or L(h) = 0 alone, and `cones` are norms in their Schur complement form.
    `omitted` are left out, which keeps the relaxation valid.
    """

    symmetry: Symmetry
    cells: tuple[Cell, ...]
    scalars: tuple[int, ...] = ()
    cones: tuple[int, ...] = ()
    omitted: tuple[int, ...] = ()
    links: tuple[Link, ...] = ()


NO_CELL = -1
"""In place of the order of the highest cell that holds some variables, if none does."""


def order_for(degrees: Ints) -> Ints:
    """The least order whose moments reach a degree."""
    return (degrees + 1) // 2


@dataclass(frozen=True, eq=False)
class Cover:
    """The variables and the orders of some cells."""

    variables: Ragged
    orders: Ints

    @staticmethod
    def of(groups: Iterable[tuple[Collection[int], int]]) -> Cover:
        given = list(groups)
        orders = np.array([order for _, order in given], dtype=np.int64)
        return Cover(Ragged.of([members for members, _ in given]).as_sets(), orders)

    def take(self, numbers: Ints) -> Cover:
        return Cover(self.variables.take(numbers), self.orders[numbers])

    def __add__(self, other: Cover) -> Cover:
        return Cover(self.variables + other.variables, np.concatenate([self.orders, other.orders]))

    def maximal(self) -> Cover:
        """The cells that lie in no other of the same or a higher order, by falling order and then size."""
        ranked = self.take(np.lexsort((-self.variables.sizes, -self.orders)))
        holders = supersets(ranked.variables, ranked.variables)
        return ranked.take(np.flatnonzero(holders.reduced(np.minimum, holders.items, -1) == np.arange(len(holders))))

    def high_enough(self, holders: Ragged, degrees: Ints) -> Ragged:
        """Of some lists of cells, those that have moments up to a degree for each list."""
        return holders.where(self.orders[holders.items] >= np.repeat(order_for(degrees), holders.sizes))

    def highest(self, holders: Ragged) -> Ints:
        """The highest order in each of some lists of cells."""
        return holders.reduced(np.maximum, self.orders[holders.items], NO_CELL)


@rare_collections()
def make_plan(
    problem: Problem,
    groups: Iterable[Group],
    symmetry: Symmetry,
    *,
    implied: bool = True,
    share: bool = True,
    plain: frozenset[int] = frozenset(),
    loaded: frozenset[int] = frozenset(),
    left_out: frozenset[int] = frozenset(),
) -> Plan:
    """Place each constraint as strongly as the groups allow, except that those in `plain` hold for the mean alone.

    With `share`, an inequality is localized in every cell that holds its variables; otherwise in the first. The norms
    in `loaded` are also localized in their matrix form. Auxiliary variables that no group holds get small cells of
    their own: [[1, p], [p, p²]] ⪰ 0 is the Schur complement of a quadratic cost. Those in `left_out` are omitted.
    """
    _, counts, degrees = problem.table
    is_equation = problem.having(Kind.ZERO)
    is_relation = is_equation & (counts == 2)
    defining = np.flatnonzero(is_relation & problem.having(Role.REQUIRED))
    cover = Cover.of(_closed(problem, groups, defining)).maximal()
    if small := _uncovered(problem, cover):
        cover += Cover.of(small).maximal()

    holders = _holders(problem, cover)
    highest = cover.highest(holders)
    used = ~problem.having(Role.IMPLIED)
    if implied:
        used |= highest >= np.maximum(order_for(degrees), 2)
    is_left_out = _marked(left_out, len(used))
    used &= ~is_left_out
    # A cell has *room* for a constraint if it can multiply it by more than the monomial 1.
    with_room = degrees + np.where(is_equation, 1, 2)
    has_cell, has_room = highest >= order_for(degrees), highest >= order_for(with_room)

    # Each constraint goes to the first of these places that fits it.
    left = used & ~is_relation
    omitted = left & ~has_cell & problem.having(Role.DEFERRED) & (degrees > 2)
    left &= ~omitted
    localized = left & has_room & ~_marked(plain, len(left))
    left &= ~localized
    scalars = left & (counts == 1)
    left &= ~scalars
    products = left & has_cell  # a product is formed within one cell
    plain_cones = left & ~has_cell

    def by_cell(chosen: _Mask, needed: Ints, everywhere: _Mask) -> list[tuple[int, ...]]:
        indices = np.flatnonzero(chosen)
        cells = cover.high_enough(holders.take(indices), needed[indices])
        is_first = np.arange(len(cells.items)) == np.repeat(cells.starts[:-1], cells.sizes)
        cells = cells.where(is_first | np.repeat(everywhere[indices], cells.sizes))
        return Ragged.grouped(cells.items, indices[cells.owners], len(cover.orders)).tuples()

    as_cones = used & problem.having(Kind.NORM) & _marked(loaded, len(used))
    cells = map(
        Cell,
        cover.variables.tuples(),
        cover.orders.tolist(),
        by_cell(localized | products, np.where(localized, with_room, degrees), localized & (is_equation | share)),
        by_cell(as_cones, degrees, as_cones),
        by_cell(used & is_relation, degrees, is_relation),
    )
    links = tuple(choose_links(cover.variables, cover.orders))
    return Plan(
        symmetry, tuple(cells), _indices(scalars), _indices(plain_cones), _indices(omitted | is_left_out), links
    )


def _marked(indices: frozenset[int], size: int) -> _Mask:
    mask = np.zeros(size, dtype=bool)
    mask[list(indices)] = True
    return mask


def _indices(mask: _Mask) -> tuple[int, ...]:
    return tuple(np.flatnonzero(mask).tolist())


def _holders(problem: Problem, cover: Cover) -> Ragged:
    """For each constraint, the cells that hold all its variables."""
    supports = problem.constraint_supports(np.arange(len(problem.constraints)))
    variables = problem.catalogue.support_table()[0]
    supports = supports.where(variables.sizes[supports.items] > 0).as_sets()

    # Most constraints have a single support, which many of them share.
    several = np.flatnonzero(supports.sizes > 1)
    theirs = supports.take(several)
    parts = variables.take(theirs.items)
    unions = Ragged(parts.starts[theirs.starts], parts.items).as_sets()
    sets = variables + unions + Ragged.of([()])
    numbers = supports.reduced(np.maximum, supports.items, len(sets) - 1)
    numbers[several] = len(variables) + np.arange(len(several))
    return supersets(sets, cover.variables).take(numbers)


def _closed(problem: Problem, groups: Iterable[Group], defining: Ints) -> list[tuple[set[int], int]]:
    """Each group gains the other part of its phasors, and the phasors that the `defining` relations give from those."""
    partners = list(range(len(problem.variables)))
    for re, im in problem.phasors:
        partners[re], partners[im] = im, re
    closed = [({*members, *map(partners.__getitem__, members)}, order) for members, order in groups]
    if not len(defining):
        return closed
    holding = defaultdict(list)
    for members, _ in closed:
        for v in members:
            holding[v].append(members)
    for index in defining.tolist():
        variables = problem.constraints[index].variables
        defined = {max(variables), partners[max(variables)]}
        inputs = variables - defined
        for members in [m for m in holding[max(inputs)] if inputs <= m and not defined <= m]:
            members.update(defined)
            for v in defined:
                holding[v].append(members)
    return closed


def _uncovered(problem: Problem, cover: Cover) -> list[Group]:
    """Groups for the pieces in auxiliary variables that no cell holds. Any other such piece needs a higher order."""
    catalogue = problem.catalogue
    objective = catalogue.enter(problem.objective, problem.grading).items
    indices = np.flatnonzero(~problem.having(Role.IMPLIED))
    supports = Ragged.of([catalogue.support_numbers[objective]]) + problem.constraint_supports(indices)
    variables, degrees = catalogue.support_table()
    is_missing = (variables.sizes > 0) & (cover.highest(supersets(variables, cover.variables)) < order_for(degrees))
    missing = supports.where(is_missing[supports.items])

    groups: dict[Group, None] = {}
    for owner, number in zip(missing.owners.tolist(), missing.items.tolist(), strict=True):
        constraint = problem.constraints[indices[owner - 1]] if owner else None
        required = constraint is None or constraint.role is Role.REQUIRED
        members, degree = catalogue.supports[number]
        order = (degree + 1) // 2
        if all(problem.variables[v].auxiliary for v in members) and (required or order == 1):
            groups[members, order] = None
        elif required:
            name = "the objective" if constraint is None else constraint.name
            raise InputError(f"{name} has degree {degree}, so the relaxation needs order {order} or more")
    return list(groups)
