"""A user's constraints as limits, which have a price and a relief in the user's own units."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import sympy

from lasserre_opf.model.limit_kinds import OwnLimit
from lasserre_opf.model.subjects import Subject
from lasserre_opf.polynomials.problem import Constraint, Kind
from lasserre_opf.polynomials.symbolic import to_constraint, to_polynomial


def own_constraint(relation: sympy.Basic, symbols: Sequence[sympy.Symbol], name: str, buses: int) -> Constraint:
    """The first two symbols for each of the `buses` are voltages."""
    constraint = to_constraint(relation, symbols, name)
    scaled = constraint.polynomials[0].terms
    if not relation.is_Relational or not scaled:
        return as_limit(constraint)
    written = to_polynomial(relation.lhs - relation.rhs, symbols, name).terms
    first = next(iter(scaled))
    scale = float(scaled[first] / written[first])
    # A flow on a short line is a small difference of huge terms in the voltages. Divided by those, it would meet the
    # tolerance at any value. So only the other terms may scale a constraint down, and only the least of them, which
    # in P1 ≤ 1e9·P2 is the one that is limited.
    others = [abs(float(value)) for monomial, value in written.items() if not monomial or monomial[0] >= 2 * buses]
    growth = max(1.0, 2.0 ** -round(math.log2(max(1.0, min(others, default=1.0)))) / abs(scale))
    constraint = replace(constraint, polynomials=(constraint.polynomials[0] * growth,))
    constant = float(relation.rhs.as_independent(*symbols, as_Add=True)[0])
    return as_limit(constraint, scale * growth, constant)


def as_limit(constraint: Constraint, scale: float = 1.0, constant: float = 0.0) -> Constraint:
    """A constraint that has only a name becomes an `OwnLimit`."""
    if isinstance(constraint.subject, Subject):
        return constraint
    kind = OwnLimit(constraint.name, scale=scale, constant=constant, equation=constraint.kind is Kind.ZERO)
    return replace(constraint, subject=Subject(None, kind))
