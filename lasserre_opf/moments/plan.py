"""Which cells a relaxation has, which constraints are localized in each, and which links join them.

A *cell* is a set of variables with moments of its own, up to twice its order. A *link* makes two cells agree on the
moments of the variables that they share. The papers' dense relaxation is the plan with one cell.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from lasserre_opf.errors import InputError
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.polynomials.problem import Kind, Problem, Role

Group = tuple[frozenset[int], int]
"""Variables, and the order of their moment matrix."""


@dataclass(frozen=True)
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
class Link:
    """Two cells agree on those moments of `variables` that are new at `order`: of degree 2·order - 1 and 2·order."""

    first: int
    second: int
    variables: tuple[int, ...]
    order: int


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


class Cover:
    """Groups, indexed by variable."""

    def __init__(self, groups: Iterable[Group] = ()) -> None:
        self.groups: list[Group] = []
        self._holding: defaultdict[int, list[int]] = defaultdict(list)
        self._known: dict[Group, list[int]] = {}
        for members, order in groups:
            self.add(members, order)

    def containing(self, variables: frozenset[int], weight: int) -> list[int]:
        """The groups that hold every moment of these variables up to this weight."""
        key = (variables, order := (weight + 1) // 2)
        if (holders := self._known.get(key)) is None:
            candidates = self._holding[max(variables)] if variables else []
            holders = self._known[key] = [
                k for k in candidates if self.groups[k][1] >= order and variables <= self.groups[k][0]
            ]
        return holders

    def add(self, members: frozenset[int], order: int) -> None:
        for v in members:
            self._holding[v].append(len(self.groups))
        self.groups.append((members, order))
        self._known.clear()

    def extend(self, groups: Iterable[Group]) -> None:
        """Add those that lie in no other of the same or a higher order."""
        for members, order in sorted(groups, key=lambda group: (-group[1], -len(group[0]))):
            if members and not self.containing(members, 2 * order):
                self.add(members, order)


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
    their own: [[1, p], [p, p²]] ⪰ 0 is the Schur complement of a quadratic cost.
    """
    cover = Cover()
    cover.extend(_closed(problem, groups))
    cover.extend(_uncovered(problem, cover))
    localized, cones, relations = ([[] for _ in cover.groups] for _ in range(3))  # type: ignore[var-annotated]
    scalars, plain_cones, omitted = [], [], []
    for index, (constraint, degree) in enumerate(zip(problem.constraints, problem.degrees, strict=True)):
        if index in left_out:
            omitted.append(index)
            continue
        variables = constraint.variables
        if constraint.role is Role.IMPLIED and not (implied and cover.containing(variables, max(degree, 3))):
            continue
        homes = cover.containing(variables, degree)
        roomy = cover.containing(variables, degree + (1 if constraint.kind is Kind.ZERO else 2))
        if constraint.is_relation:
            for home in homes:
                relations[home].append(index)
        elif not homes and constraint.role is Role.DEFERRED and degree > 2:
            omitted.append(index)
        elif roomy and index not in plain:
            for home in roomy if share or constraint.kind is Kind.ZERO else roomy[:1]:
                localized[home].append(index)
        elif len(constraint.polynomials) == 1:
            scalars.append(index)
        elif homes:  # a product is formed within one cell
            localized[homes[0]].append(index)
        else:
            plain_cones.append(index)
        for home in homes if index in loaded and constraint.kind is Kind.NORM else ():
            cones[home].append(index)
    cells = tuple(
        Cell(tuple(sorted(members)), order, *map(tuple, placed))
        for (members, order), *placed in zip(cover.groups, localized, cones, relations, strict=True)
    )
    return Plan(symmetry, cells, tuple(scalars), tuple(plain_cones), tuple(omitted), tuple(_links(cells)))


def _closed(problem: Problem, groups: Iterable[Group]) -> list[Group]:
    """Each group gains the other part of its phasors, and the phasors that relations define in terms of its own."""
    partners = {v: pair for pair in problem.phasors for v in pair}
    closed = [({w for v in members for w in partners.get(v, (v,))}, order) for members, order in groups]
    holding = defaultdict(list)
    for members, _ in closed:
        for v in members:
            holding[v].append(members)
    for constraint in problem.constraints:
        if constraint.is_relation and constraint.role is Role.REQUIRED:
            defined = partners[max(constraint.variables)]
            inputs = constraint.variables.difference(defined)
            for members in [m for m in holding[max(inputs)] if inputs <= m and defined[0] not in m]:
                members.update(defined)
                for v in defined:
                    holding[v].append(members)
    return [(frozenset(members), order) for members, order in closed]


def _uncovered(problem: Problem, cover: Cover) -> Iterator[Group]:
    """Groups for the terms in auxiliary variables that have none yet."""
    wanted = [("the objective", p) for p in problem.objective]
    for constraint, degree in zip(problem.constraints, problem.degrees, strict=True):
        if constraint.role is not Role.IMPLIED and not cover.containing(constraint.variables, degree):
            wanted += [(constraint.name if constraint.role is Role.REQUIRED else "", p) for p in constraint.polynomials]
    for name, polynomial in wanted:
        for _, (variables, degree) in problem.pieces(polynomial):
            if variables and not cover.containing(variables, degree):
                order = (degree + 1) // 2
                if all(problem.variables[v].auxiliary for v in variables) and (name or order == 1):
                    yield variables, order
                elif name:
                    raise InputError(f"{name} has degree {degree}, so the relaxation needs order {order} or more")


def _links(cells: Sequence[Cell]) -> Iterator[Link]:
    """The candidates links that make every two cells agree on all that they share.

    Large shared sets go first, since their links also serve the sets within them. Cells that share a set are chained
    through the smallest ones: each link adds rows to the dense part that a cell has in the solver's equations.
    """
    sets = [frozenset(cell.variables) for cell in cells]
    costs = [(len(cell.variables) ** cell.order, number) for number, cell in enumerate(cells)]
    for order in range(1, max((cell.order for cell in cells), default=0) + 1):
        holding = defaultdict(set)
        for number, cell in enumerate(cells):
            for v in cell.variables if cell.order >= order else ():
                holding[v].add(number)
        pairs = {
            pair for own in set(map(frozenset, holding.values())) for pair in itertools.combinations(sorted(own), 2)
        }
        joined: defaultdict[int, list[tuple[int, frozenset[int]]]] = defaultdict(list)
        for shared in sorted({sets[a] & sets[b] for a, b in pairs}, key=lambda s: (-len(s), sorted(s))):
            holders, cheapest = set.intersection(*(holding[v] for v in shared)), []
            while holders:
                component = [holders.pop()]
                for cell_number in component:
                    reached = {other for other, on in joined[cell_number] if other in holders and shared <= on}
                    holders -= reached
                    component += reached
                cheapest.append(min(costs[number] for number in component))
            for (_, first), (_, second) in itertools.pairwise(sorted(cheapest)):
                joined[first].append((second, shared))
                joined[second].append((first, shared))
                yield Link(first, second, tuple(sorted(shared)), order)
