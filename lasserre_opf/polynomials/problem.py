"""A polynomial optimisation problem."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lasserre_opf._memory import rare_collections
from lasserre_opf.polynomials.catalogue import Catalogue, Grading, Support
from lasserre_opf.polynomials.polynomial import Monomial, Polynomial
from lasserre_opf.polynomials.ragged import Ragged, spans, starts_of
from lasserre_opf.sdp.problem import Ints


@dataclass(frozen=True)
class Variable:
    """A real unknown with |x| ≤ `radius` at every feasible point; for either part of a phasor, |V| ≤ `radius`.

    `scale` is its usual size, which affects only accuracy. `weight` is the degree that it counts for: a variable
    that stands for a quadratic form has weight 2, so that it adds nothing to the order of a relaxation.
    An `auxiliary` variable follows from the others or does not matter, and ranks leave it out. The radius is `assumed`
    if nothing proves it. A variable with a known range has its middle as its `centre`.
    """

    name: str
    radius: float
    scale: float = 1.0
    weight: int = 1
    auxiliary: bool = False
    assumed: bool = False
    centre: float = 0.0


class Coupling(NamedTuple):
    """Two phasors, by their real parts' indices, for which |`own`·V_first + `mutual`·V_second| ≤ `limit`.

    The sum is of usual size even where the factors are huge, which tells how nearly the phasors move together. In a
    power system it is the current into a branch.
    """

    first: int
    second: int
    own: complex
    mutual: complex
    limit: float


class Kind(StrEnum):
    """What a constraint says of its polynomials."""

    ZERO = "zero"
    """p = 0. Two polynomials are the real and imaginary parts of a linear equation among phasors."""
    NONNEGATIVE = "nonnegative"
    """The product of the polynomials is ≥ 0."""
    NORM = "norm"
    """For (r, p, q) with a constant r ≥ 0: p² + q² ≤ r²."""


class Role(StrEnum):
    """What becomes of a constraint whose degree is too high for the relaxation."""

    REQUIRED = "required"
    """The order is refused."""
    DEFERRED = "deferred"
    """The relaxation goes without it and says so. Points must still meet it."""
    IMPLIED = "implied"
    """It follows from the others, and is used only to tighten relaxations of order 2 and above."""


@dataclass(frozen=True, eq=False)
class Constraint:
    """`subject` says what it is about: a plain name, or a record that a model defines and whose text is the name."""

    subject: Hashable
    kind: Kind
    polynomials: tuple[Polynomial, ...]
    role: Role = Role.REQUIRED

    @cached_property
    def name(self) -> str:
        return str(self.subject)

    @property
    def is_relation(self) -> bool:
        """Whether it is a complex equation. Those are linear in phasors, with no constant."""
        return self.kind is Kind.ZERO and len(self.polynomials) == 2

    @cached_property
    def variables(self) -> frozenset[int]:
        return frozenset().union(*(p.variables for p in self.polynomials))


class ConstraintTable(NamedTuple):
    """By constraint: the catalogue's number for its first polynomial, how many it has, and its weighted degree."""

    firsts: Ints
    counts: Ints
    degrees: Ints


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the sum of `objective` subject to `constraints`.

    `phasors` are (real, imaginary) pairs of adjacent variables that may turn together without changing the problem.
    `anchors` are variables held at zero to stop that turning. `assumptions` say in words what is not proved.

    `memo` keeps what has been worked out about its polynomials. It passes to each problem that is made from this one
    by adding variables and constraints; one whose variables weigh differently needs a new one.
    """

    variables: tuple[Variable, ...]
    objective: tuple[Polynomial, ...]
    constraints: tuple[Constraint, ...]
    phasors: tuple[tuple[int, int], ...] = ()
    anchors: tuple[int, ...] = ()
    assumptions: tuple[str, ...] = ()
    couplings: tuple[Coupling, ...] = ()
    memo: dict[str, Any] = field(default_factory=dict, repr=False)

    @cached_property
    def grading(self) -> Grading:
        weights = [variable.weight for variable in self.variables]
        return Grading(weights, self.nodes, frozenset(re for re, _ in self.phasors))

    @property
    def catalogue(self) -> Catalogue:
        if "catalogue" not in self.memo:
            self.memo["catalogue"] = Catalogue()
        return self.memo["catalogue"]

    def weight(self, monomials: Iterable[Monomial]) -> int:
        """The highest weighted degree."""
        weights = self.grading.weights
        return max((sum([weights[v] for v in monomial]) for monomial in monomials), default=0)

    def pieces(self, polynomial: Polynomial) -> list[tuple[Polynomial, Support]]:
        """Its pieces, split further by their terms' variables unless they are in two phasors at most."""
        catalogue = self.catalogue
        return [(catalogue.pieces[k], catalogue.support(k)) for k in catalogue.numbers(polynomial, self.grading)]

    def degree(self, polynomial: Polynomial) -> int:
        """The highest weighted degree among its pieces."""
        return max([degree for _, (_, degree) in self.pieces(polynomial)], default=0)

    def having(self, trait: Kind | Role) -> NDArray[np.bool_]:
        """Which constraints are of a kind, or have a role."""
        if trait not in self._having:
            traits = map(attrgetter("kind" if isinstance(trait, Kind) else "role"), self.constraints)
            self._having[trait] = np.array([own is trait for own in traits], dtype=bool)
        return self._having[trait]

    @cached_property
    def _having(self) -> dict[Kind | Role, NDArray[np.bool_]]:
        return {}

    @cached_property
    def table(self) -> ConstraintTable:
        catalogue = self.catalogue
        with rare_collections():
            firsts = catalogue.first_polynomials(self.constraints, self.grading)
        counts = np.array([len(constraint.polynomials) for constraint in self.constraints], dtype=np.int64)
        polynomials = Ragged(starts_of(counts), spans(firsts, counts))
        pieces = catalogue.polynomials.take(polynomials.items)
        of_polynomials = pieces.reduced(
            np.maximum, catalogue.support_table()[1][catalogue.support_numbers[pieces.items]], 0
        )
        highest = polynomials.reduced(np.maximum, of_polynomials, 0)
        degrees = np.where(self.having(Kind.NORM), 2 * highest, highest)
        degrees = np.where(self.having(Kind.NONNEGATIVE), polynomials.reduced(np.add, of_polynomials, 0), degrees)
        return ConstraintTable(firsts, counts, degrees)

    def constraint_supports(self, indices: Ints) -> Ragged:
        """For some constraints, the catalogue's numbers for the supports of their pieces."""
        firsts, counts, _ = self.table
        pieces = self.catalogue.polynomials.take(spans(firsts[indices], counts[indices]))
        return Ragged(pieces.starts[starts_of(counts[indices])], self.catalogue.support_numbers[pieces.items])

    @cached_property
    def nodes(self) -> list[int]:
        """For each variable, itself, or the real part of its phasor: the two parts always go together."""
        nodes = list(range(len(self.variables)))
        for re, im in self.phasors:
            nodes[im] = re
        return nodes

    @cached_property
    def degrees(self) -> tuple[int, ...]:
        """Each constraint's weighted degree when it is written as one polynomial."""
        return tuple(self.table.degrees.tolist())

    @cached_property
    def odd(self) -> frozenset[int]:
        """The variables that sign symmetry negates: the phasors, or all if there are none."""
        return frozenset([v for pair in self.phasors for v in pair] or range(len(self.variables)))

    def parities(self, polynomials: Iterable[Polynomial]) -> set[int]:
        """Has 0 if some term stays as it is under sign symmetry, and 1 if some term changes sign."""
        return {sum([v in self.odd for v in monomial]) % 2 for p in polynomials for monomial in p.terms}

    @property
    def sign_symmetric(self) -> bool:
        """Whether x and its mirror image are always equally good. An equation may change sign as a whole."""
        return 1 not in self.parities([Polynomial.sum(self.objective)]) and all(
            (found := self.parities(c.polynomials)) <= {0} or (c.kind is Kind.ZERO and found == {1})
            for c in self.constraints
        )

    def substitute(self, values: Mapping[int, Polynomial]) -> Problem:
        """Replace variables by polynomials, and drop the equations that this satisfies identically."""
        constraints = [
            replace(c, polynomials=tuple(p.substitute(values) for p in c.polynomials)) for c in self.constraints
        ]
        return replace(
            self,
            objective=tuple(p.substitute(values) for p in self.objective),
            constraints=tuple(c for c in constraints if any(p.terms for p in c.polynomials)),
        )
