"""Export a relaxation for someone else to solve, and check what they send back."""

from __future__ import annotations

import json
import os
import shlex
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from lasserre_opf import verify
from lasserre_opf._files import render, write_text
from lasserre_opf._numbers import takes_numpy
from lasserre_opf.errors import InputError
from lasserre_opf.formulations.fixed_order import PlannedRelaxation, first_relaxation
from lasserre_opf.grid.load import CaseSource
from lasserre_opf.model.load import as_model
from lasserre_opf.model.model import Model
from lasserre_opf.model.modifications import Modifications, export_conditions
from lasserre_opf.model.options import Formulation
from lasserre_opf.moments.built import BuiltRelaxation
from lasserre_opf.opf.result import Result, make_result
from lasserre_opf.opf.solve import FilePath
from lasserre_opf.proof.reading import Reading
from lasserre_opf.proof.sums_of_squares import sos_view
from lasserre_opf.proof.verdict import RunRecord, finite, main_order
from lasserre_opf.sdp.problem import Sdp, Solution
from lasserre_opf.sdp.sdpa_format import read_sdpa
from lasserre_opf.sdp.sedumi import is_sedumi, read_sedumi, read_sedumi_solution, with_pairs
from lasserre_opf.sdp.settings import Settings, parameter_files
from lasserre_opf.sdp.solution_format import SolutionFile, read_solution
from lasserre_opf.search.budget import Clock
from lasserre_opf.search.settings import SearchSettings
from lasserre_opf.storage.manifest import Exported, read_manifest, sibling, write_problem
from lasserre_opf.storage.output_files import MANIFEST, SIGNED, VERIFIER, relaxation_outputs, shared_output
from lasserre_opf.storage.outputs import Output, OutputSet
from lasserre_opf.storage.proof_file import ProofFile
from lasserre_opf.strategy.rounds import new_evidence, require_room, try_plain_starts, widened


@takes_numpy
def export(
    problem: Model | CaseSource,
    path: FilePath,
    *,
    order: int | None = None,
    sparsity: str = "auto",
    symmetry: str = "auto",
    textbook: bool = False,
    linear_reference: bool = False,
    ball: bool = False,
    subset_limit: int | None = None,
    bundle: bool = False,
    sos: bool = False,
) -> dict[str, Path]:
    """Write the first relaxation that `solve` would try, and return the files by kind.

    A path ending in .mat gets SeDuMi's format; any other gets SDPA's. Either has a manifest. `bundle` adds parameter
    files, the verifier and a note for whoever solves it, and `sos` the monomials of each Gram matrix. If the files
    of another export had these names, `earlier` is the folder that they moved to.
    """
    target, model = Path(path), as_model(problem)
    if target.is_dir() or not os.path.basename(path):
        raise InputError("this is a folder; name the file to write, such as NAME.dat-s", target)
    if model.case.path is not None and target.resolve() == model.case.path.resolve():
        raise InputError("this is the case file itself; choose another name", target)
    if target.name.lower().endswith(".mat.gz"):
        raise InputError("a .mat file is compressed already; leave out .gz", target)
    sedumi = is_sedumi(target)
    if sedumi and (bundle or sos):
        raise InputError("a bundle and the sum-of-squares view go with an SDPA file, not a .mat file", target)
    if sedumi:
        outputs = OutputSet(
            target.parent, [Output(target.name, SIGNED), Output(sibling(target, ".json").name, MANIFEST)]
        )
    else:
        outputs = relaxation_outputs(target, model, sos=sos, note=bundle)
    shared = {
        name: (shared_output(target, name, text, VERIFIER if name == "verify.py" else None), text)
        for name, text in _shared_files().items()
        if bundle
    }
    formulation = Formulation(order, sparsity, symmetry, textbook, linear_reference, ball, subset_limit)
    planned, built = _first_built(model, formulation)
    published = outputs.publish(lambda folder: _write(planned, built, folder / target.name, bundle, sos))
    files = dict(published.files)
    for name, (output, text) in shared.items():
        files |= output.publish(partial(_write_shared, name, text)).files
    return files | ({"earlier": published.earlier} if published.earlier else {})


def _first_built(model: Model, formulation: Formulation) -> tuple[PlannedRelaxation, BuiltRelaxation]:
    """Centred on a local optimum, which also tests the file and the assumptions. No clock decides anything here."""
    planned, evidence = first_relaxation(model, formulation), new_evidence(model, SearchSettings.gap)
    require_room(planned, None)
    try_plain_starts(model, evidence)
    if wider := widened(model, evidence):
        return _first_built(wider, formulation)
    return planned, planned.build(evidence.best.x if evidence.best else None)


def _shared_files() -> dict[str, str]:
    """By name, the text of each file of a bundle that is the same for every problem."""
    return parameter_files(Settings()) | {"verify.py": Path(verify.__file__).read_text(encoding="utf-8")}


def _write_shared(name: str, text: str, folder: Path) -> dict[str, Path]:
    write_text(folder / name, text)
    return {name: folder / name}


def _write(
    planned: PlannedRelaxation, built: BuiltRelaxation, target: Path, bundle: bool, sos: bool
) -> dict[str, Path]:
    encoding, sdp = built.independent() if is_sedumi(target) else built.file
    files = {
        "sedumi" if is_sedumi(target) else "sdpa": target,
        "manifest": write_problem(target, planned, encoding, sdp),
    }
    if sos:
        files["sos"] = sibling(target, ".sos.json")
        about = {"case": planned.model.case.name, **Modifications.of(planned.model).to_json()}
        write_text(files["sos"], json.dumps(sos_view(encoding) | about) + "\n")
    if bundle:
        files["note"] = sibling(target, ".README.txt")
        write_text(files["note"], _bundle_note(target, planned.model, planned.label, sdp))
    return files


def _bundle_note(target: Path, model: Model, label: str, sdp: Sdp) -> str:
    plain = target.stem if target.suffix.lower() == ".gz" else target.name

    def argument(name: str) -> str:
        return shlex.quote(f"./{name}" if name.startswith("-") else name)

    return render(
        "bundle_note.txt.j2",
        case=" ".join(model.case.name.split()),
        modifications=Modifications.of(model).phrases,
        label=label,
        variables=len(sdp.cost),
        largest=max(1, *sdp.layout.sizes),
        packed=argument(target.name) if plain != target.name else None,
        problem=argument(plain),
        outputs={solver: argument(sibling(target, f".{solver}.out").name) for solver in ("sdpa", "csdp", "dsdp")},
    )


def _read(problem: Path, manifest: Path, solution: FilePath) -> tuple[Exported, Reading, SolutionFile, list[str]]:
    """What was exported, its solution as read and as written, and warnings."""
    if is_sedumi(problem):
        cones, equations = read_sedumi(problem)
        sdp, warnings = with_pairs(cones, equations), []
        exported = read_manifest(manifest, sdp, problem)
        found, multipliers = read_sedumi_solution(solution, cones, equations.shape[0])
        pairs = np.maximum(np.outer(multipliers, [1.0, -1.0]), 0.0).ravel()
        answer = SolutionFile(Solution(found.x, np.concatenate([found.dual, pairs])), "SeDuMi or SDPT3", 17)
    else:
        file = read_sdpa(problem)
        sdp, warnings = file.sdp, list(file.warnings)
        exported, answer = read_manifest(manifest, sdp, problem), read_solution(solution, sdp)
    return exported, Reading.of_file(exported.encoding, sdp, answer.solution), answer, warnings


@takes_numpy
def check(
    sdpa: FilePath,
    solution: FilePath,
    *,
    manifest: FilePath | None = None,
    gap: float = 1e-4,
    proof: FilePath | None = None,
) -> Result:
    """Read back a solution made elsewhere. The manifest is looked for beside the SDPA file.

    `proof` names a file for a proof that anyone can verify.
    """
    began, sdpa_path = time.monotonic(), Path(sdpa)
    manifest_path = sibling(sdpa_path, ".json") if manifest is None else Path(manifest)
    SearchSettings(gap=gap)
    exported, reading, answer, notes = _read(sdpa_path, manifest_path, solution)
    model = exported.model
    variant = exported.planned.variant if exported.planned else None
    taken = [sdpa_path, manifest_path, Path(solution)]
    proof_file = None if proof is None else ProofFile(Path(proof), model, variant, [*taken])
    evidence = new_evidence(model, gap)
    with np.errstate(all="ignore"):
        evidence.weigh(reading)
    if not evidence.infeasible:
        evidence.polish(reading)
        try_plain_starts(model, evidence)
    notes += answer.notes
    values = (None, None) if evidence.infeasible else (finite(reading.value), finite(reading.certificate.bound))
    size = (
        main_order(exported.encoding),
        len(reading.program.cost),
        int(exported.encoding.packing.real_sizes.max(initial=1)),
    )
    claim = answer.claim or "no verdict"
    record = RunRecord(exported.label, *size, answer.solver or answer.format, claim, answer.iterations, None, *values)
    files: dict[str, Path | None] = {"sdpa": sdpa_path, "manifest": manifest_path, "solution": Path(solution)}
    result = make_result(
        model, evidence, exported.label, [record], notes, None, {"total": time.monotonic() - began}, files
    )
    if proof_file:
        result = result.with_files(*proof_file.write(exported.planned, evidence))
    if evidence.best is None:
        result = result.explained(Clock(None, began))
    return replace(result, assumptions=(*result.assumptions, *export_conditions(model)))
