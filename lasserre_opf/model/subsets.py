"""A model with only some of its limits. Its ranges and cuts are derived anew, so they know nothing of the others."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from lasserre_opf.grid.network import Network
from lasserre_opf.model.limit_kinds import LimitKind
from lasserre_opf.model.model import Model, model_of
from lasserre_opf.model.ranges import Assumed
from lasserre_opf.model.subjects import ElementType, Side, Subject, subject_of
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.problem import Constraint

LimitGroup = tuple[Subject, ...]
"""The limits that stand or fall together: a single one, or a branch's two ends or two angle limits."""


def limit_groups(model: Model) -> list[LimitGroup]:
    """Everything that the model asks besides the network's equations."""
    groups: dict[Subject, list[Subject]] = {}
    for limit in model.limits.values():
        groups.setdefault(limit.kind.group(limit.subject), []).append(limit.subject)
    return list(map(tuple, groups.values()))


def with_only(model: Model, kept: Collection[Subject], assumed: Assumed) -> Model:
    """The equations and these limits, with no objective."""
    options = replace(model.options, objective="losses", plan=None)
    bare = model_of(model.case, _network_with_only(model, kept), options, assumed)
    problem = replace(bare.problem, constraints=tuple(c for c in bare.problem.constraints if _stays(c, kept)))
    added = [constraint for constraint in model.added_constraints if _stays(constraint, kept)]
    return replace(bare, problem=problem).extended(added, Polynomial.constant(0.0))


def _stays(constraint: Constraint, kept: Collection[Subject]) -> bool:
    """What follows from limits goes when they go."""
    subject = subject_of(constraint)
    if not isinstance(subject.quantity, LimitKind):
        return True
    if subject.side is Side.RANGE:
        return subject.on(Side.MIN) in kept and subject.on(Side.MAX) in kept
    if subject.side is Side.DIRECTION:
        return subject.on(Side.FIXED) in kept
    return subject in kept


def _network_with_only(model: Model, kept: Collection[Subject]) -> Network:
    network = model.network
    records: dict[ElementType, list[Any]] = {
        ElementType.BUS: list(network.buses),
        ElementType.GENERATOR: list(network.generators),
        ElementType.BRANCH: list(network.branches),
        ElementType.DC_LINE: list(network.dclines),
    }
    for limit in model.limits.values():
        element = limit.subject.element
        if element is not None and limit.subject not in kept:
            of_type = records[element.type]
            of_type[element.place] = limit.kind.lifted(of_type[element.place], limit.subject)
    buses, generators, branches, dclines = map(tuple, records.values())
    return replace(network, buses=buses, generators=generators, branches=branches, dclines=dclines)
