"""A polynomial optimisation problem."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

from lasserre_opf.polynomials.polynomial import Monomial, Polynomial


@dataclass(frozen=True)
class Variable:
    """A real unknown with |x| ≤ `radius` at every feasible point; for either part of a phasor, |V| ≤ `radius`.

    `scale` is its usual size, which affects only accuracy. `weight` is the degree that it counts for: a variable
    that stands for a quadratic form has weight 2, so that it adds nothing to the order of a relaxation.
    An `auxiliary` variable follows from the others or does not matter, and ranks leave it out.
    """

    name: str
    radius: float
    scale: float = 1.0
    weight: int = 1
    auxiliary: bool = False


class Kind(StrEnum):
    """What a constraint says of its polynomials."""

    ZERO = "zero"
    """p = 0. Two polynomials are the real and imaginary parts of one complex equation."""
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
    name: str
    kind: Kind
    polynomials: tuple[Polynomial, ...]
    role: Role = Role.REQUIRED

    @cached_property
    def variables(self) -> frozenset[int]:
        return frozenset().union(*(p.variables for p in self.polynomials))


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the sum of `objective` subject to `constraints`.

    `phasors` are (real, imaginary) pairs of variables that may turn together without changing the problem.
    `anchors` are variables held at zero to stop that turning. `assumptions` say which radii are not proved.
    """

    variables: tuple[Variable, ...]
    objective: tuple[Polynomial, ...]
    constraints: tuple[Constraint, ...]
    phasors: tuple[tuple[int, int], ...] = ()
    anchors: tuple[int, ...] = ()
    assumptions: tuple[str, ...] = ()

    @cached_property
    def _weights(self) -> list[int]:
        return [variable.weight for variable in self.variables]

    def weight(self, monomials: Iterable[Monomial]) -> int:
        """The highest weighted degree."""
        weights = self._weights
        return max((sum([weights[v] for v in monomial]) for monomial in monomials), default=0)

    @cached_property
    def degrees(self) -> tuple[int, ...]:
        """Each constraint's weighted degree when it is written as one polynomial."""
        degrees = []
        for constraint in self.constraints:
            parts = [self.weight(p.terms) for p in constraint.polynomials]
            whole = {Kind.ZERO: max(parts), Kind.NONNEGATIVE: sum(parts), Kind.NORM: 2 * max(parts)}
            degrees.append(whole[constraint.kind])
        return tuple(degrees)

    @cached_property
    def sign_symmetric(self) -> bool:
        """Whether nothing changes when every phasor, or every variable if there are none, changes sign."""
        odd = {v for pair in self.phasors for v in pair} or set(range(len(self.variables)))

        def parities(polynomials: Iterable[Polynomial]) -> set[int]:
            return {sum(v in odd for v in monomial) % 2 for p in polynomials for monomial in p.terms}

        return 1 not in parities([Polynomial.sum(self.objective)]) and all(
            c.role is Role.IMPLIED
            or (found := parities(c.polynomials)) <= {0}
            or (c.kind is Kind.ZERO and found == {1})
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
