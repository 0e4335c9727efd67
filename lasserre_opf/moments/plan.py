"""Which moment matrices a relaxation has, and which constraints are localized in each."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from lasserre_opf.errors import InputError
from lasserre_opf.moments.symmetry import Symmetry, alphabet_of
from lasserre_opf.polynomials.polynomial import Monomial, collect
from lasserre_opf.polynomials.problem import Kind, Problem, Role

Group = tuple[frozenset[int], int]
"""Variables, and the order of their moment matrix."""


@dataclass(frozen=True)
class Clique:
    variables: tuple[int, ...]
    order: int
    constraints: tuple[int, ...] = ()


@dataclass(frozen=True)
class Plan:
    """Constraints are indices into the problem's.

    `scalars` hold as L(g) ≥ 0 or L(h) = 0 alone, and `cones` are norms in their Schur complement form.
    `omitted` are left out, which keeps the relaxation valid.
    """

    symmetry: Symmetry
    cliques: tuple[Clique, ...]
    scalars: tuple[int, ...] = ()
    cones: tuple[int, ...] = ()
    omitted: tuple[int, ...] = ()


class _Cover:
    """Groups, none inside another of the same or a higher order, indexed by variable."""

    def __init__(self) -> None:
        self.groups: list[Group] = []
        self._holding: defaultdict[int, list[int]] = defaultdict(list)

    def containing(self, variables: Iterable[int], weight: int) -> Iterator[int]:
        """The groups that hold every moment of these variables up to this weight."""
        wanted = frozenset(variables)
        for index in min((self._holding[v] for v in wanted), key=len, default=[]):
            members, order = self.groups[index]
            if 2 * order >= weight and wanted <= members:
                yield index

    def covers(self, variables: Iterable[int], weight: int) -> bool:
        return next(self.containing(variables, weight), None) is not None

    def add(self, members: frozenset[int], order: int) -> None:
        if members and not self.covers(members, 2 * order):
            for v in members:
                self._holding[v].append(len(self.groups))
            self.groups.append((members, order))


def make_plan(
    problem: Problem,
    groups: Iterable[Group],
    symmetry: Symmetry,
    *,
    implied: bool = True,
    share: bool = True,
    plain: frozenset[int] = frozenset(),
) -> Plan:
    """Place each constraint as strongly as the groups allow, except that those in `plain` hold for the mean alone.

    With `share`, an inequality is localized in every group that holds its variables; otherwise in the first.
    Powers of auxiliary variables that no group holds, such as a quadratic cost at order 1, get a small group of their
    own: [[1, p], [p, p²]] ⪰ 0 is the Schur complement of that cost.
    """
    breaker = alphabet_of(problem, symmetry).breaker(problem)
    if breaker is not None:
        raise InputError(f"{symmetry} symmetry does not hold for {breaker}; choose another symmetry")
    cover = _Cover()
    for members, order in sorted(groups, key=lambda group: (-group[1], -len(group[0]))):
        cover.add(members, order)
    _cover_terms(problem, cover, collect(problem.objective), "the objective")
    for constraint in problem.constraints:
        if constraint.role is Role.REQUIRED:
            for polynomial in constraint.polynomials:
                _cover_terms(problem, cover, polynomial.terms, constraint.name)

    localized: list[list[int]] = [[] for _ in cover.groups]
    scalars, cones, omitted = [], [], []
    for index, (constraint, degree) in enumerate(zip(problem.constraints, problem.degrees, strict=True)):
        if constraint.role is Role.IMPLIED and not (implied and cover.covers(constraint.variables, max(degree, 3))):
            continue
        homes = list(cover.containing(constraint.variables, degree))
        spare = 1 if constraint.kind is Kind.ZERO else 2
        roomy = [home for home in homes if 2 * cover.groups[home][1] - degree >= spare]
        if not homes and constraint.role is Role.DEFERRED and degree > 2:
            omitted.append(index)
        elif roomy and index not in plain:
            for home in roomy if share or constraint.kind is Kind.ZERO else roomy[:1]:
                localized[home].append(index)
        elif constraint.kind is Kind.NORM and not homes:
            cones.append(index)
        else:
            scalars.append(index)
    cliques = tuple(
        Clique(tuple(sorted(members)), order, tuple(constraints))
        for (members, order), constraints in zip(cover.groups, localized, strict=True)
    )
    return Plan(symmetry, cliques, tuple(scalars), tuple(cones), tuple(omitted))


def _cover_terms(problem: Problem, cover: _Cover, monomials: Iterable[Monomial], name: str) -> None:
    for monomial in sorted((m for m in monomials if len(m) > 1), key=len, reverse=True):
        weight = problem.weight([monomial])
        if cover.covers(monomial, weight):
            continue
        order = (weight + 1) // 2
        if not all(problem.variables[v].auxiliary for v in monomial):
            raise InputError(f"{name} has degree {weight}, so the relaxation needs order {order} or more")
        cover.add(frozenset(monomial), order)
