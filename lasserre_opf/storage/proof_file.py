"""Write a result's certificate as a proof that `verify.py` can check without this package. See docs/proofs.md."""

from __future__ import annotations

import gzip
import json
import math
from collections.abc import Iterator
from dataclasses import asdict
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from lasserre_opf import verify
from lasserre_opf._files import atomic_path
from lasserre_opf.errors import InputError
from lasserre_opf.formulations.fixed_order import PlannedRelaxation
from lasserre_opf.formulations.variants import Variant
from lasserre_opf.model.buses import references
from lasserre_opf.model.model import Model
from lasserre_opf.model.options import Formulation
from lasserre_opf.model.subjects import branch_name
from lasserre_opf.moments.basis import Basis, Monomials, Pattern, find_monomials, tidy
from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.moments.plan import Link
from lasserre_opf.moments.relaxation import Relaxation
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.moments.systems import CoordinateSystem
from lasserre_opf.polynomials.polynomial import exact
from lasserre_opf.polynomials.problem import Problem
from lasserre_opf.proof.certificate import Certificate
from lasserre_opf.proof.evidence import Evidence
from lasserre_opf.sdp.conic import Matrices
from lasserre_opf.storage.outputs import Output, OutputSet

MARK = rb'\A\s*\{\s*"format":\s*"lasserre-opf proof"'
AGREEMENT = 1e-6
"""A note says so if the proof's claim is below the reported bound by more than this share."""


class ProofFile:
    """Made before the work, when it refuses a path or a problem that could not get a proof."""

    def __init__(self, path: Path, model: Model, variant: Variant | None, taken: list[Path | None]) -> None:
        """`variant` is how the model is or will be rewritten; None for a version 1 manifest."""
        if (reason := _obstacle(model, variant)) is not None:
            raise InputError(f"no proof can be written, because of the verifier: {reason}. Leave out --proof", path)
        self._outputs, self._path = OutputSet(path.parent, [Output(path.name, MARK)], taken), path

    def write(self, planned: PlannedRelaxation | None, evidence: Evidence) -> tuple[dict[str, Path], list[str]]:
        """The file by its kind, and notes. The claim is never more than the verifier itself derives."""
        reading = evidence.reading
        if planned is None or reading is None or evidence.status == "failed":
            return {}, [f"{self._path} was not written: this result proves nothing"]
        proof, notes = _proof(planned, reading.encoding, evidence), []
        proof["certificate"] = _certificate(
            planned, reading.encoding, reading.ray if evidence.infeasible else reading.certificate
        )
        try:
            bound = verify.derive(json.loads(text := _text(proof)), len(text))[1]
        except (verify.MalformedError, verify.UnprovedError) as error:
            return {}, [f"{self._path} was not written, as the verifier refuses it: {error}"]
        if len(text) > verify.LARGEST_FILE or (evidence.infeasible and bound <= 0) or not verify.finite(bound):
            return {}, [f"{self._path} was not written, as the verifier could not confirm it"]
        if not evidence.infeasible and bound < Fraction(evidence.lower):
            proof["lower_bound"] = math.nextafter(float(bound), -math.inf)
            if evidence.lower - proof["lower_bound"] > AGREEMENT * max(abs(evidence.lower), 1.0):
                notes.append(f"the proof claims only {proof['lower_bound']:.9g}, which is what the verifier derives")

        def save(folder: Path) -> dict[str, Path]:
            data = _text(proof).encode()
            with atomic_path(folder / self._path.name) as scratch:
                scratch.write_bytes(gzip.compress(data, 6, mtime=0) if self._path.suffix.lower() == ".gz" else data)
            return {"proof": folder / self._path.name}

        published = self._outputs.publish(save)
        return published.files, [*notes, *published.notes]


def variant_to_come(formulation: Formulation) -> Variant:
    """As far as it matters for a proof."""
    literal = formulation.textbook and formulation.order != 1
    return Variant(formulation.sparsity == "minimal", literal, formulation.linear_reference, formulation.ball)


def _obstacle(model: Model, variant: Variant | None) -> str | None:
    if variant is None:
        return "it does not take the relaxations of version 1 manifests; export the case again"
    if variant.unit_degrees or variant.voltages_only or variant.linear_reference or variant.ball:
        return "it does not model --sparsity minimal, --textbook above order 1, --linear-reference or --ball"
    if model.added_constraints or model.own_objective is not None:
        return "it does not model constraints or objectives that were added from Python"
    try:
        verify.Poly.work = verify.LARGEST_FILE
        verify.Model(**json.loads(json.dumps(_problem(model))))
    except verify.MalformedError as error:
        return str(error)
    return None


def _problem(model: Model) -> dict[str, Any]:
    assumed = {"voltage": model.assumed.voltage, "power": model.assumed.power}
    return {"case": model.case.to_json(), "options": asdict(model.options), "assumed": assumed}


def _text(proof: dict[str, Any]) -> str:
    lines = (f"{json.dumps(key)}: {json.dumps(value, separators=(',', ':'))}" for key, value in proof.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _name(problem: Problem, node: int) -> str:
    """The phasor of Vd7 and Vq7 is V7."""
    name, phasor = problem.variables[node].name, problem.nodes[node + 1 : node + 2] == [node]
    return name.replace("d", "", 1) if phasor else name


def _proof(planned: PlannedRelaxation, encoding: Encoding, evidence: Evidence) -> dict[str, Any]:
    problem, best = planned.model.problem, evidence.best
    point: dict[str, list[list[float]]] | None = None
    if best is not None and best.drops is not None:
        point = {_name(problem, node): [] for node in problem.nodes}
        for node, value in zip(problem.nodes, evidence.local.evaluator.exactly(best.drops), strict=True):
            rest = float(value - exact(float(value)))
            point[_name(problem, node)].append([float(value), rest] if rest else [float(value)])
    claim = {"lower_bound": None if evidence.infeasible else evidence.lower, "infeasible": evidence.infeasible}
    return {"format": verify.FORMAT, "version": verify.VERSION, **claim, **_problem(planned.model), "point": point}


def _certificate(planned: PlannedRelaxation, encoding: Encoding, certificate: Certificate) -> dict[str, Any]:
    relaxation, network = encoding.relaxation, planned.model.network
    problem, centres = relaxation.problem, relaxation.choice.centres
    homes = []
    for (variables, degree), cell in relaxation.homes.items():
        nodes = sorted({problem.nodes[v] for v in variables})
        repeats = 1 if nodes[0] in relaxation.choice.phasors else degree // problem.variables[nodes[0]].weight
        homes.append([cell, *(_name(problem, node) for node in nodes * repeats)])
    terms = list(_equations(relaxation, certificate))
    return {
        "complex": relaxation.plan.symmetry is Symmetry.PHASE,
        "anchors": [network.buses[k].number for k in references(network).values()],
        "sums": list(_sums(planned)),
        "centres": {
            _name(problem, node): [centres[node].real, centres[node].imag] for node in sorted(set(problem.nodes))
        },
        "cells": [_stored_tree(system) for system in relaxation.systems],
        "homes": homes,
        "squares": list(_squares(encoding, certificate)),
        "equations": [term for term in terms if "constraint" in term],
        "links": [term for term in terms if "frame" in term],
    }


def _sums(planned: PlannedRelaxation) -> Iterator[list[Any]]:
    network, first = planned.model.network, len(planned.model.problem.variables)
    names = [_name(planned.problem, first + 2 * k).removeprefix("P") for k in range(len(planned.split.sums))]
    for name, own in zip(names, planned.split.sums, strict=True):
        if own.kind == "generation":
            members = [f"g{network.generators[k].row + 1}" for k in own.members]
        else:
            ends = ((network.branches[k // 2], ("from", "to")[k % 2]) for k in own.members)
            members = [f"{branch_name(network, b.row, b.source, b.target)} {side} end" for b, side in ends]
        yield [name, network.buses[own.bus].number, [*members, *(names[k] for k in own.inner)]]


def _stored_tree(system: CoordinateSystem) -> dict[str, Any]:
    tree, problem = system.tree, system.choice.problem
    solved = [[problem.constraints[index].name, place] for index, place in tree.solved]
    variables = [_name(problem, node) for node in tree.nodes]
    return {"variables": variables, "parents": tree.parents, "steps": tree.steps, "solved": solved}


def _expressed(system: CoordinateSystem, monomials: Monomials) -> list[list[int]]:
    """In the proof's coordinates, which count every place of the tree."""
    coordinates = {first + part: 2 * place + part for place, first in system.firsts.items() for part in (0, 1)}
    return [sorted(coordinates[coordinate] for coordinate in monomial if coordinate) for monomial in monomials.tolist()]


def _squares(encoding: Encoding, certificate: Certificate) -> Iterator[dict[str, Any]]:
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
            "constraint": None if constraint is None else relaxation.problem.constraints[constraint].name,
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


def _equations(relaxation: Relaxation, certificate: Certificate) -> Iterator[dict[str, Any]]:
    for start, monomials, cell, source in relaxation.equations:
        weights = certificate.weights[start : start + len(monomials)]
        if not weights.any():
            continue
        if isinstance(source, Link):
            system = relaxation.choice.reduced[source.variables]
            term: dict[str, Any] = {
                "cells": [source.first, source.second],
                "frame": _stored_tree(system) | {"solved": []},
            }
        else:
            term = {"constraint": relaxation.problem.constraints[source].name, "cell": cell}
            if cell is None:
                yield term | {"multiplier": float(weights[0])}
                continue
            system = relaxation.systems[cell]
        values = (weights * system.basis.turns(monomials)).astype(complex).tolist()
        yield term | {
            "multiplier": [[w, v.real, v.imag] for w, v in zip(_expressed(system, monomials), values, strict=True) if v]
        }
