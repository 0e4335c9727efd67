"""One relaxation's certificate, as a leaf of a proof's tree. docs/proof-format.md specifies the keys."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lasserre_opf import verify
from lasserre_opf.formulations.fixed_order import PlannedRelaxation
from lasserre_opf.model.buses import references
from lasserre_opf.model.model import Model
from lasserre_opf.moments.basis import Basis, Monomials, Pattern, find_monomials, tidy
from lasserre_opf.moments.choice import CoordinateSystem
from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.moments.links import Link
from lasserre_opf.moments.relaxation import Relaxation
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.proof.certificate import Certificate
from lasserre_opf.proof.reading import Reading
from lasserre_opf.sdp.conic import Matrices

ConstraintName = str | list[str]
"""The name of one fact, or those of the two factors of a product."""


class ProofNames:
    """What a proof calls the variables of a planned relaxation, and the terms of its buses' balances.

    `variables` goes by the index of a real variable or of a phasor's real part. `sums` are as the proof lists them.
    """

    def __init__(self, planned: PlannedRelaxation) -> None:
        model, network = planned.model, planned.model.network
        self.variables = {index: variable.name for index, variable in enumerate(model.problem.variables)}
        for place, data in enumerate(network.buses):
            self.variables[2 * place] = _text(verify.Variable.VOLTAGE, data.number)
            del self.variables[2 * place + 1]
        self.anchors = [network.buses[place].number for place in references(network).values()]

        self.sums: list[list[Any]] = []
        injections, ends = _injection_names(model), _end_names(model)
        sums_at = Counter[int]()
        for position, own in enumerate(planned.split.sums):
            first, bus = len(model.problem.variables) + 2 * position, network.buses[own.bus].number
            sums_at[bus] += 1
            serial = sums_at[bus]  # as in the names of the constraints on a sum
            if own.kind == "generation":
                name, members = _text(verify.Member.POWER_SUM, bus, serial), [injections[k] for k in own.members]
                self.variables[first] = _text(verify.Variable.P_SUM, bus, serial)
                self.variables[first + 1] = _text(verify.Variable.Q_SUM, bus, serial)
            else:
                name, members = _text(verify.Member.CURRENT_SUM, bus, serial), [ends[k] for k in own.members]
                self.variables[first] = name
            self.sums.append([name, bus, [*members, *(self.sums[inner][0] for inner in own.inner)]])


def _text(kind: verify.Variable | verify.Member, *numbers: int) -> str:
    return str(verify.Name(kind, numbers))


def _injection_names(model: Model) -> list[str]:
    """In the order of the model's injections."""
    network = model.network
    names = [_text(verify.Member.GENERATOR, generator.row + 1) for generator in network.generators]
    for line in network.dclines:
        names += [_text(verify.Member.DC_FROM, line.row + 1), _text(verify.Member.DC_TO, line.row + 1)]
    return names + [_text(verify.Member.GROWING_LOAD, network.buses[place].number) for place in model.scaled]


def _end_names(model: Model) -> list[str]:
    """In the order of the model's flows."""
    buses = model.network.buses
    return [
        _text(end, branch.row + 1, buses[branch.source].number, buses[branch.target].number)
        for branch in model.network.branches
        for end in (verify.Member.FROM_END, verify.Member.TO_END)
    ]


def constraint_names(reading: Reading, added: Sequence[ConstraintName]) -> list[ConstraintName]:
    """For each constraint of the reading's problem. Branching has `added` the last ones."""
    constraints = reading.encoding.relaxation.problem.constraints
    return [*(constraint.name for constraint in constraints[: len(constraints) - len(added)]), *added]


def leaf(names: ProofNames, reading: Reading, added: Sequence[ConstraintName], *, is_ray: bool) -> dict[str, Any]:
    relaxation, certificate = reading.encoding.relaxation, reading.ray if is_ray else reading.certificate
    centres, constraints = relaxation.choice.centres, constraint_names(reading, added)
    terms = list(_equations(names, constraints, relaxation, certificate))
    return {
        "ray": is_ray,
        "complex": relaxation.plan.symmetry is Symmetry.PHASE,
        "anchors": names.anchors,
        "sums": names.sums,
        "centres": {name: [centres[node].real, centres[node].imag] for node, name in names.variables.items()},
        "cells": [_frame(names, system) for system in relaxation.systems],
        "homes": list(_homes(names, relaxation)),
        "squares": list(_squares(constraints, reading.encoding, certificate)),
        "equations": [term for term in terms if "constraint" in term],
        "links": [term for term in terms if "frame" in term],
    }


def _homes(names: ProofNames, relaxation: Relaxation) -> Iterator[list[Any]]:
    """A phasor is named once, and a real variable once for each power."""
    problem = relaxation.problem
    for (variables, degree), cell in relaxation.homes.items():
        nodes = sorted({problem.nodes[v] for v in variables})
        if len(nodes) == 1 and nodes[0] not in relaxation.choice.phasors:
            nodes *= degree // problem.variables[nodes[0]].weight
        yield [cell, *(names.variables[node] for node in nodes)]


def _frame(names: ProofNames, system: CoordinateSystem) -> dict[str, Any]:
    tree, problem = system.tree, system.choice.problem
    solved = [[problem.constraints[index].name, place] for index, place in tree.solved]
    variables = [names.variables[node] for node in tree.nodes]
    return {"variables": variables, "parents": tree.parents, "steps": tree.steps, "solved": solved}


def _expressed(system: CoordinateSystem, monomials: Monomials) -> list[list[int]]:
    """In the proof's coordinates, which count every place of the tree."""
    coordinates = {first + part: 2 * place + part for place, first in system.firsts.items() for part in (0, 1)}
    return [sorted(coordinates[coordinate] for coordinate in monomial if coordinate) for monomial in monomials.tolist()]


def _squares(
    constraints: list[ConstraintName], encoding: Encoding, certificate: Certificate
) -> Iterator[dict[str, Any]]:
    relaxation = encoding.relaxation
    factors = (factor for stack in certificate.factors for factor in stack)
    for number, kept in zip(encoding.stacked.tolist(), factors, strict=True):
        pattern, _, cell, constraint = relaxation.blocks[number]
        if not kept.any():
            continue
        factor, monomials = np.zeros((pattern.size, len(kept)), dtype=kept.dtype), [list[int]()]
        factor[encoding.kept_rows(number)] = kept.conj()
        if cell is not None:
            factor = _on_monomials(relaxation.systems[cell].basis, pattern, factor)
            monomials = _expressed(relaxation.systems[cell], pattern.monomials[: pattern.size // (1 + pattern.cone)])
        factor = factor[:, factor.any(axis=0)]
        yield {
            "constraint": None if constraint is None else constraints[constraint],
            "cell": cell,
            "words": monomials,
            "scale": float(encoding.block_scales[number]),
            "re": factor.real.tolist(),
            "im": factor.imag.tolist() if np.iscomplexobj(factor) else [],
        }


def _on_monomials(basis: Basis, pattern: Pattern, factor: Matrices) -> Matrices:
    """A real block of complex monomials has the rows Re(turn·w) = (turn·w + conj(turn·w))/2. This rounds nothing."""
    if basis.modulus or pattern.symmetry_class or pattern.size == 1 + pattern.cone:
        return factor
    half = pattern.size // (1 + pattern.cone)
    monomials = pattern.monomials[:half]
    mirrors = find_monomials(monomials, tidy(basis.mirror[monomials], monomials.shape[1]))
    turned = pattern.turns[:, None] * factor / 2
    return turned + turned.conj()[np.concatenate([mirrors, mirrors + half])[: pattern.size]]


def _equations(
    names: ProofNames, constraints: list[ConstraintName], relaxation: Relaxation, certificate: Certificate
) -> Iterator[dict[str, Any]]:
    for start, monomials, cell, source in relaxation.equations:
        weights = certificate.weights[start : start + len(monomials)]
        if not weights.any():
            continue
        if isinstance(source, Link):
            system = relaxation.choice.reduced[source.variables]
            term: dict[str, Any] = {
                "cells": [source.first, source.second],
                "frame": _frame(names, system) | {"solved": []},
            }
        else:
            term = {"constraint": constraints[source], "cell": cell}
            if cell is None:
                yield term | {"multiplier": float(weights[0])}
                continue
            system = relaxation.systems[cell]
        values = (weights * system.basis.turns(monomials)).astype(complex).tolist()
        yield term | {
            "multiplier": [[w, v.real, v.imag] for w, v in zip(_expressed(system, monomials), values, strict=True) if v]
        }
