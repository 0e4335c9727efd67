"""Collects the variables and constraints of a model."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from lasserre_opf.model.ranges import Interval
from lasserre_opf.model.subjects import Quantity, Side, Subject
from lasserre_opf.polynomials.polynomial import Polynomial, Rational
from lasserre_opf.polynomials.problem import Constraint, Kind, Role, Variable

SMALLEST_SCALE = 1 / 16
"""A scaled-down variable has small coefficients in the equations, so very small ranges are not scaled in full."""


@dataclass
class Builder:
    """`typical_power` caps the scale of a power whose limits are far wider than the network can use."""

    typical_power: float
    variables: list[Variable] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)

    def variable(self, name: str, interval: Interval, *, assumed: bool = False) -> int:
        """A new variable that stands for a quadratic form of the voltages and always lies in `interval`."""
        radius = max(map(abs, interval))
        scale = max(min(radius, self.typical_power), SMALLEST_SCALE)
        self.variables.append(Variable(name, radius, scale, 2, True, assumed, sum(interval) / 2))
        return len(self.variables) - 1

    def quantity(self, name: str, interval: Interval, *, assumed: bool = False) -> int:
        """The same, with the implied constraint that says so."""
        index = self.variable(name, interval, assumed=assumed)
        if interval[0] < interval[1]:
            x = Polynomial.variable(index)
            self.nonnegative(f"{name} range", x - interval[0], interval[1] - x, role=Role.IMPLIED)
        return index

    def zero(self, subject: Subject | str, *parts: Polynomial, role: Role = Role.REQUIRED) -> None:
        self.constraints.append(Constraint(subject, Kind.ZERO, parts, role))

    def nonnegative(self, subject: Subject | str, *factors: Polynomial, role: Role = Role.REQUIRED) -> None:
        self.constraints.append(Constraint(subject, Kind.NONNEGATIVE, factors, role))

    def norm(self, subject: Subject | str, limit: float, p: Polynomial, q: Polynomial) -> None:
        self.constraints.append(Constraint(subject, Kind.NORM, (Polynomial.constant(limit), p, q)))

    def between(
        self,
        subject: Subject | str,
        low: float | Rational,
        value: Polynomial,
        high: float | Rational,
        *,
        cut: bool = False,
    ) -> None:
        """low ≤ value ≤ high, where either may be infinite. `cut` adds the implied (value - low)(high - value) ≥ 0."""
        above = value - low if low > -math.inf else None
        below = -value + high if high < math.inf else None
        self.sides(subject, above, below, fixed=low == high, cut=cut)

    def sides(
        self, subject: Subject | str, above: Polynomial | None, below: Polynomial | None, *, fixed: bool, cut: bool
    ) -> None:
        """The same, given value - low and high - value where there is such a limit."""
        if isinstance(subject, str):
            subject = Subject(None, Quantity(subject))
        if fixed and above:
            self.zero(subject.on(Side.FIXED), above)
            return
        if above:
            self.nonnegative(subject.on(Side.MIN), above)
        if below:
            self.nonnegative(subject.on(Side.MAX), below)
        if cut and above and below:
            self.nonnegative(subject.on(Side.RANGE), above, below, role=Role.IMPLIED)
