"""A polynomial optimisation problem."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from lasserre_opf.polynomials.polynomial import Exponents, Monomial, Polynomial

Support = tuple[frozenset[int], int]
"""The variables of a polynomial, and its weighted degree."""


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


@lru_cache(maxsize=4096)
def _degree(exponents: Exponents, weights: tuple[int, ...]) -> tuple[int, list[int]]:
    """The weighted degree, and the places of the variables that occur."""
    degree = max((sum(map(int.__mul__, powers, weights)) for powers in exponents), default=0)
    return degree, [i for i in range(len(weights)) if any(powers[i] for powers in exponents)]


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
    def _weights(self) -> list[int]:
        return [variable.weight for variable in self.variables]

    def weight(self, monomials: Iterable[Monomial]) -> int:
        """The highest weighted degree."""
        weights = self._weights
        return max((sum([weights[v] for v in monomial]) for monomial in monomials), default=0)

    def pieces(self, polynomial: Polynomial) -> list[tuple[Polynomial, Support]]:
        """Its pieces, split further by their terms' variables unless they are in two phasors at most."""
        known: dict[Polynomial, list[tuple[Polynomial, Support]]] = self.memo.setdefault("pieces", {})
        if (pieces := known.get(polynomial)) is None:
            pieces = known[polynomial] = []
            for piece in polynomial.pieces:
                whole, support = self._support(piece.support, piece.exponents)
                if whole:
                    pieces.append((piece, support))
                    continue
                parts: defaultdict[frozenset[int], dict[Monomial, Any]] = defaultdict(dict)
                for monomial, value in piece.terms.items():
                    parts[frozenset(self.nodes[v] for v in monomial)][monomial] = value
                pieces += [
                    (p, self._support(p.support, p.exponents)[1]) for p in map(Polynomial.from_terms, parts.values())
                ]
        return pieces

    def _support(self, variables: tuple[int, ...], exponents: Exponents) -> tuple[bool, Support]:
        """Whether such a piece stays whole, and its support."""
        degree, places = _degree(exponents, tuple([self._weights[v] for v in variables]))
        used = frozenset(variables if len(places) == len(variables) else [variables[i] for i in places])
        nodes = {self.nodes[v] for v in used}
        return len(nodes) <= 1 or (len(nodes) == 2 and nodes <= self._phasor_nodes), (used, degree)

    @cached_property
    def _phasor_nodes(self) -> frozenset[int]:
        return frozenset(re for re, _ in self.phasors)

    def degree(self, polynomial: Polynomial) -> int:
        """The highest weighted degree among its pieces."""
        return max([degree for _, (_, degree) in self.pieces(polynomial)], default=0)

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
        known = self.memo.setdefault("degrees", {})
        for constraint in self.constraints:
            if constraint not in known:
                parts, kind = list(map(self.degree, constraint.polynomials)), constraint.kind
                if kind is Kind.NONNEGATIVE:
                    known[constraint] = sum(parts)
                else:
                    known[constraint] = 2 * max(parts) if kind is Kind.NORM else max(parts)
        return tuple(map(known.__getitem__, self.constraints))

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
