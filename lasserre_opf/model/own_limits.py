"""A user's constraints as limits, which have a price and a relief in the user's own units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import sympy

from lasserre_opf.model.limit_kinds import OwnLimit
from lasserre_opf.model.subjects import Subject
from lasserre_opf.polynomials.problem import Constraint, Kind
from lasserre_opf.polynomials.symbolic import to_constraint, to_polynomial


def own_constraint(relation: sympy.Basic, symbols: Sequence[sympy.Symbol], name: str) -> Constraint:
    constraint = to_constraint(relation, symbols, name)
    scaled = constraint.polynomials[0].terms
    if not relation.is_Relational or not scaled:
        return as_limit(constraint)
    written = to_polynomial(relation.lhs - relation.rhs, symbols, name).terms
    monomial = next(iter(scaled))
    constant = float(relation.rhs.as_independent(*symbols, as_Add=True)[0])
    return as_limit(constraint, float(scaled[monomial] / written[monomial]), constant)


def as_limit(constraint: Constraint, scale: float = 1.0, constant: float = 0.0) -> Constraint:
    """A constraint that has only a name becomes an `OwnLimit`."""
    if isinstance(constraint.subject, Subject):
        return constraint
    kind = OwnLimit(constraint.name, scale=scale, constant=constant, equation=constraint.kind is Kind.ZERO)
    return replace(constraint, subject=Subject(None, kind))
