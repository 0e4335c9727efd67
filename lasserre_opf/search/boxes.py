"""The quantities that branching may split, and the part of a problem that a path of splits leaves."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from lasserre_opf.polynomials.polynomial import Monomial, Polynomial, Rational, exact
from lasserre_opf.polynomials.problem import Constraint, Kind, Problem
from lasserre_opf.proof.reading import Reading
from lasserre_opf.proof.tree import Factor
from lasserre_opf.sdp.problem import Floats


@dataclass(frozen=True, eq=False)
class Quantity:
    """A polynomial with no constant term, and the `spread` of its values that counts as wide.

    A split goes through one of the `breakpoints` if that is near enough.
    """

    polynomial: Polynomial
    spread: float
    breakpoints: tuple[float, ...] = ()

    @property
    def variable(self) -> int | None:
        """The variable that it is, if it is one."""
        (monomial, coefficient), *others = self.polynomial.terms.items()
        return monomial[0] if len(monomial) == 1 and coefficient == 1 and not others else None


Blame = Callable[[Reading], Floats]
"""For each variable, how much of a relaxation's gap arises near it, in any unit."""


class Added(NamedTuple):
    """A constraint that a box adds to the problem, on the `quantity` of this number. It multiplies the `factors`."""

    quantity: int
    constraint: Constraint
    factors: tuple[Factor, ...]


class End(NamedTuple):
    """One end of a quantity's interval. `constraint` says so, as `slope`·(quantity - `value`) ≥ 0.

    `factor` is where the constraint comes from, in a proof's terms.
    """

    value: Rational
    slope: Rational
    constraint: Constraint
    factor: Factor

    @property
    def on_path(self) -> bool:
        return isinstance(self.factor, int)


class Interval(NamedTuple):
    """`product` is the constraint that multiplies the two ends, once a split has moved one of them."""

    low: End | None = None
    high: End | None = None
    product: Constraint | None = None

    @property
    def ends(self) -> list[End]:
        return [end for end in (self.low, self.high) if end is not None]

    @property
    def values(self) -> tuple[float, float]:
        return float(self.low.value) if self.low else -math.inf, float(self.high.value) if self.high else math.inf

    def with_end(self, end: End) -> Interval:
        return self._replace(low=end) if end.slope > 0 else self._replace(high=end)


@dataclass(frozen=True)
class Box:
    """The interval of each quantity, by its number, after `depth` splits. Each end is the tightest so far."""

    intervals: Mapping[int, Interval] = field(default_factory=dict)
    depth: int = 0

    def interval(self, number: int) -> Interval:
        return self.intervals.get(number, Interval())

    def narrowed(self, number: int, polynomial: Polynomial, value: Rational, slope: Rational) -> Box:
        """With `polynomial` ≥ 0 as the next inequality of the path. It must equal `slope`·(quantity - `value`)."""
        constraint = Constraint(f"split {self.depth + 1}", Kind.NONNEGATIVE, (polynomial,))
        interval = self.interval(number).with_end(End(value, slope, constraint, self.depth))
        if len(interval.ends) == 2:
            factors = tuple(end.constraint.polynomials[0] for end in interval.ends)
            interval = interval._replace(product=Constraint(f"split {self.depth + 1} range", Kind.NONNEGATIVE, factors))
        return replace(self, intervals={**self.intervals, number: interval}, depth=self.depth + 1)

    def added(self) -> Iterator[Added]:
        for number, interval in self.intervals.items():
            yield from (Added(number, end.constraint, (end.factor,)) for end in interval.ends if end.on_path)
            if interval.product is not None:
                yield Added(number, interval.product, tuple(end.factor for end in interval.ends))


def root_box(problem: Problem, quantities: Sequence[Quantity]) -> Box:
    """With the problem's own limits: those of its inequalities that are in one quantity alone."""
    known, supports = {}, {quantity.polynomial.variables for quantity in quantities}
    for number, quantity in enumerate(quantities):
        direction, size = _direction(quantity.polynomial)
        known[direction] = number, size
    intervals: dict[int, Interval] = {}
    for constraint in problem.constraints:
        if (
            constraint.kind is not Kind.NONNEGATIVE
            or len(constraint.polynomials) > 1
            or constraint.variables not in supports
        ):
            continue
        direction, size = _direction(constraint.polynomials[0])
        if direction in known:
            number, own_size = known[direction]
            slope = size / own_size
            constant: Rational = constraint.polynomials[0].terms.get((), 0)
            end = End(-constant / slope, slope, constraint, constraint)
            interval = intervals.get(number, Interval())
            other = interval.low if slope > 0 else interval.high
            if other is None or slope * (end.value - other.value) > 0:
                intervals[number] = interval.with_end(end)
    return Box(intervals)


def _direction(polynomial: Polynomial) -> tuple[frozenset[tuple[Monomial, Rational]], Rational]:
    """Its terms but the constant, divided by one of their coefficients; and that coefficient."""
    terms = {monomial: value for monomial, value in polynomial.terms.items() if monomial}
    size = terms[min(terms)] if terms else exact(1.0)
    return frozenset((monomial, value / size) for monomial, value in terms.items()), size
