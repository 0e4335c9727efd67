"""Write a result as a proof that `verify.py` can check without this package. See docs/proofs.md."""

from __future__ import annotations

import gzip
import json
import math
from dataclasses import asdict
from fractions import Fraction
from pathlib import Path
from typing import Any

from lasserre_opf import verify
from lasserre_opf._files import atomic_path
from lasserre_opf.errors import InputError
from lasserre_opf.formulations.fixed_order import PlannedRelaxation
from lasserre_opf.formulations.variants import Variant
from lasserre_opf.model.costs import cost_scales
from lasserre_opf.model.model import Model
from lasserre_opf.model.options import Formulation
from lasserre_opf.proof.evidence import Evidence
from lasserre_opf.proof.reading import Reading
from lasserre_opf.storage.outputs import Output, OutputSet
from lasserre_opf.storage.proof_leaf import ProofNames, leaf
from lasserre_opf.storage.proof_point import proof_point
from lasserre_opf.storage.proof_tree import pruned, stated_tree

MARK = rb'\A\s*\{\s*"format":\s*"lasserre-opf proof"'
AGREEMENT = 1e-6
"""A note says so if a bound of the proof is weaker than the reported one by more than this share."""
LARGEST_TREE = verify.LARGEST_FILE // 2
"""Bytes, if each certificate is as large as the root's. A larger tree is pruned, and then proves less."""
REFUSALS = (verify.MalformedError, verify.UnprovedError)


class ProofFile:
    """Made before the work, when it refuses a path or a problem that could not get a proof."""

    def __init__(self, path: Path, model: Model, variant: Variant | None, taken: list[Path | None]) -> None:
        """`variant` is how the model is or will be rewritten; None for a version 1 manifest."""
        if (reason := _obstacle(model, variant)) is not None:
            raise InputError(f"no proof can be written, because of the verifier: {reason}. Leave out --proof", path)
        self._outputs, self._path = OutputSet(path.parent, [Output(path.name, MARK)], taken), path

    def write(self, planned: PlannedRelaxation | None, evidence: Evidence) -> tuple[dict[str, Path], list[str]]:
        """The file by its kind, and notes. It never claims more than the verifier itself derives."""
        if planned is None or evidence.reading is None or evidence.status == "failed":
            return {}, [f"{self._path} was not written: this result proves nothing"]
        draft = _Draft(planned, evidence)
        try:
            draft.prove_lower_bound(evidence.reading)
            draft.prove_upper_bound()
            data = _text(draft.proof).encode()
        except REFUSALS as error:
            return {}, [f"{self._path} was not written, as the verifier refuses it: {error}"]

        def save(folder: Path) -> dict[str, Path]:
            with atomic_path(folder / self._path.name) as scratch:
                scratch.write_bytes(gzip.compress(data, 6, mtime=0) if self._path.suffix.lower() == ".gz" else data)
            return {"proof": folder / self._path.name}

        published = self._outputs.publish(save)
        return published.files, [*draft.notes, *published.notes]


class _Draft:
    """A proof's JSON. Each claim enters it only once the verifier has derived it."""

    def __init__(self, planned: PlannedRelaxation, evidence: Evidence) -> None:
        self._planned, self._evidence, self._names = planned, evidence, ProofNames(planned)
        self.notes: list[str] = []
        self.proof: dict[str, Any] = {
            "format": verify.FORMAT,
            "version": verify.VERSION,
            "lower_bound": None if evidence.infeasible else evidence.lower,
            "upper_bound": None,
            "infeasible": evidence.infeasible,
            **_statement(planned.model),
            "point": None,
        }

    def prove_lower_bound(self, root: Reading) -> None:
        """By the tree if there is one. Should the verifier refuse that, the root's own bound is still worth having."""
        evidence = self._evidence
        self._exact = verify.Problem(verify.read_statement(json.loads(_text(self.proof))))
        alone = leaf(self._names, root, (), is_ray=evidence.infeasible and evidence.tree is None)
        if evidence.tree is not None:
            try:
                tree = pruned(evidence.tree, max(1, LARGEST_TREE // len(_text(alone))))
                if tree is not evidence.tree:
                    self.notes.append("the proof has only part of the branching, as the whole would be too large")
                self._certify(stated_tree(self._names, self._planned.problem, tree))
                return
            except REFUSALS as error:
                if evidence.infeasible:
                    raise
                self.notes.append(f"the proof leaves out the branching, which the verifier refuses: {error}")
        self._certify(alone)

    def _certify(self, tree: dict[str, Any]) -> None:
        self.proof["certificate"] = tree
        text, evidence = _text(self.proof), self._evidence
        self._budget = verify.Budget(len(text))
        bound = verify.lower_bound(self._exact, verify.read_proof(json.loads(text)).tree, [], self._budget)
        if evidence.infeasible:
            if bound < math.inf or self._exact.assumptions:
                raise verify.UnprovedError("it could not confirm that the problem is infeasible")
        elif not -verify.LARGEST < bound < verify.LARGEST:
            raise verify.UnprovedError("it derives no bound")
        elif bound < Fraction(evidence.lower):
            claim = self.proof["lower_bound"] = math.nextafter(float(bound), -math.inf)
            if _differ(claim, evidence.lower):
                self.notes.append(f"the proof claims only {claim:.9g}, which is what the verifier derives")

    def prove_upper_bound(self) -> None:
        evidence, best = self._evidence, self._evidence.best
        if best is None or best.drops is None:
            return
        problem = self._planned.model.problem
        point = proof_point(self._names, evidence.local, problem, best.drops, self._exact, self._budget)
        self.proof |= {"point": point.stated, "upper_bound": point.upper_bound}
        if point.upper_bound is None:
            self.notes.append(
                f"the proof has only the lower bound, as no exactly feasible point was found: {point.obstacle}"
            )
        elif _differ(point.upper_bound, best.cost):
            self.notes.append(
                f"the proof's upper bound is {point.upper_bound:.9g}, for a point strictly within its limits"
            )


def _differ(claim: float, reported: float) -> bool:
    return abs(claim - reported) > AGREEMENT * max(abs(reported), 1.0)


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
        verify.read_statement(json.loads(_text(_statement(model))))
    except verify.MalformedError as error:
        return str(error)
    return None


def _statement(model: Model) -> dict[str, Any]:
    options = asdict(model.options)
    if model.scaled:
        options |= {"objective": "margin", "buses": [model.network.buses[place].number for place in model.scaled]}
    assumed = {"voltage": model.assumed.voltage, "power": model.assumed.power}
    statement = {"case": model.case.to_json(), "options": options, "assumed": assumed}
    if options["objective"] == "cost" and model.assumed.cut_curves:
        scales = cost_scales(model.network, [injection.ranges for injection in model.injections])
        if scales:
            statement["cost_scales"] = scales
    return statement


def _text(proof: dict[str, Any]) -> str:
    """One key a line, so that a person can read the claims."""
    lines = (f"{json.dumps(key)}: {json.dumps(value, separators=(',', ':'))}" for key, value in proof.items())
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    verify.require(len(text) <= verify.LARGEST_FILE, f"a proof has at most {verify.LARGEST_FILE:,} bytes")
    return text
