"""A bound by cases: a binary tree of splits, with a certificate for each leaf.

A split is one polynomial p. One child assumes p ≥ 0 and the other -p ≥ 0, so the leaves cover the whole problem
whatever the polynomials are, and the least of their bounds holds for every feasible point. A node's *path* is the
inequalities assumed on the way to it, numbered from 0 at the root.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from lasserre_opf.polynomials.polynomial import Polynomial, Rational
from lasserre_opf.polynomials.problem import Constraint
from lasserre_opf.proof.reading import Reading

Factor = int | Constraint
"""An inequality of the path, by its number, or one of the problem's own that has a single polynomial."""
PRICE_ROUNDING = 1e-12
"""Far exceeds the relative difference between a certificate's exact multiplier and the double that stands for it."""


@dataclass(frozen=True)
class Bound:
    """As a certificate has them: `value` given the variables' radii, and `unconditional` without those assumed.

    Where no point is feasible it is infinite.
    """

    value: float = -math.inf
    unconditional: float = -math.inf

    def plus(self, price: float, threshold: float) -> Bound:
        """Raised by the product of two positive numbers, and rounded down."""
        rise = price * threshold * (1 - PRICE_ROUNDING)
        return Bound(*(math.nextafter(bound + rise, -math.inf) for bound in (self.value, self.unconditional)))


@dataclass(frozen=True, eq=False)
class NodeCertificate:
    """`reading.ray` if `is_ray`, and otherwise `reading.certificate`.

    The reading's problem is the root's, followed by one constraint for each of `added`: that the product of those one
    or two factors is not negative. Its cells are the root's, but its coordinates may be its own.
    """

    reading: Reading
    is_ray: bool
    added: tuple[tuple[Factor, ...], ...]


@dataclass(frozen=True)
class Priced:
    """How a leaf is closed by a certificate that was made before the last split on its path.

    That certificate, with bound L, has a scalar block λ·g for its problem's `constraint`, so the cost is at least
    L + λ·g. The last inequality on the path is g - `threshold` ≥ 0, and the leaf's bound is L + λ·`threshold`.
    """

    constraint: int
    threshold: Rational


@dataclass(eq=False)
class Node:
    """A part of the problem, in which no point costs less than `bound`. It is a leaf unless it has a `split`.

    The `certificate` is kept only if a proof is wanted. It may be an ancestor's, and many nodes may share it.
    """

    bound: Bound
    certificate: NodeCertificate | None = None
    priced: Priced | None = None
    split: Split | None = None

    def leaves(self) -> Iterator[Node]:
        waiting = [self]
        while waiting:
            node = waiting.pop()
            if node.split is None:
                yield node
            else:
                waiting += [node.split.below, node.split.above]

    def least_bound(self) -> Bound:
        """What the leaves below it prove together."""
        bounds = [leaf.bound for leaf in self.leaves()]
        return Bound(min(bound.value for bound in bounds), min(bound.unconditional for bound in bounds))


@dataclass(frozen=True, eq=False)
class Split:
    """`above` assumes `polynomial` ≥ 0, and `below` assumes -`polynomial` ≥ 0."""

    polynomial: Polynomial
    above: Node
    below: Node
