"""Export a relaxation for someone else to solve, and check what they send back."""

from __future__ import annotations

import json
import os
import shlex
import time
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lasserre_opf import verify
from lasserre_opf._files import render, write_text
from lasserre_opf._memory import rare_collections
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
from lasserre_opf.opf.solve import FilePath, searched
from lasserre_opf.proof.reading import Reading
from lasserre_opf.proof.status import Stopped
from lasserre_opf.proof.sums_of_squares import sos_view
from lasserre_opf.proof.verdict import RunRecord, finite, main_order
from lasserre_opf.sdp.problem import Sdp, Solution
from lasserre_opf.sdp.sdpa_format import read_sdpa
from lasserre_opf.sdp.sedumi import Cone, is_sedumi, read_sedumi, read_sedumi_solution, with_pairs
from lasserre_opf.sdp.settings import RELAXATION_START_SCALE, Settings, parameter_files
from lasserre_opf.sdp.solution_format import SolutionFile, read_solution
from lasserre_opf.search.budget import Clock
from lasserre_opf.search.progress import Progress, silent
from lasserre_opf.search.search import Search
from lasserre_opf.search.settings import SearchSettings
from lasserre_opf.storage.manifest import Exported, read_manifest, sibling, write_problem
from lasserre_opf.storage.output_files import MANIFEST, SIGNED, VERIFIER, relaxation_outputs, shared_output
from lasserre_opf.storage.outputs import Output, OutputSet
from lasserre_opf.storage.proof_file import ProofFile
from lasserre_opf.strategy.rounds import Rounds, new_evidence, require_room, try_plain_starts, widened


@rare_collections()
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
    adaptive: bool = False,
    gap: float = 1e-4,
    time_limit: float | None = None,
) -> dict[str, Path]:
    """Write the first relaxation that `solve` would try, and return the files by kind.

    A path ending in .mat gets SeDuMi's format; any other gets SDPA's. Either has a manifest. `bundle` adds parameter
    files, the verifier and a note for whoever solves it, and `sos` the monomials of each Gram matrix. If the files
    of another export had these names, `earlier` is the folder that they moved to.

    `adaptive` solves the case first, to `gap` and within `time_limit`, and writes the relaxation that closed the gap.
    If none did, it writes the one with the best bound, and warns.
    """
    formulation = Formulation(order, sparsity, symmetry, textbook, linear_reference, ball, subset_limit)
    settings = adaptive_settings(adaptive, gap, time_limit)
    files, notes = run_export(as_model(problem), path, formulation, settings, bundle=bundle, sos=sos)
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return files


def adaptive_settings(adaptive: bool, gap: float, time_limit: float | None) -> SearchSettings | None:
    """Those of the search that precedes an adaptive export, or None for an export that solves nothing."""
    if adaptive:
        return SearchSettings(gap=gap, time_limit=time_limit)
    if time_limit is not None or gap != SearchSettings.gap:
        raise InputError("a gap and a time limit go with --adaptive; any other export solves nothing")
    return None


def run_export(
    model: Model,
    path: FilePath,
    formulation: Formulation,
    settings: SearchSettings | None,
    progress: Progress = silent,
    *,
    bundle: bool = False,
    sos: bool = False,
) -> tuple[dict[str, Path], list[str]]:
    """The files by kind, and notes. With `settings` the export is adaptive."""
    target = Path(path)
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
    shared = _shared_files(target) if bundle else {}
    if settings is None:
        (planned, built), notes = _first_built(model, formulation), list[str]()
    else:
        planned, built, notes = _best_built(model, formulation, settings, progress)
    progress("writing the relaxation", False)
    published = outputs.publish(lambda folder: _write(planned, built, folder / target.name, bundle, sos))
    files = dict(published.files)
    for name, (output, text) in shared.items():
        files |= output.publish(partial(_write_shared, name, text)).files
    return files | ({"earlier": published.earlier} if published.earlier else {}), notes


@takes_numpy
def to_picos(
    problem: Model | CaseSource,
    *,
    order: int | None = None,
    sparsity: str = "auto",
    symmetry: str = "auto",
    textbook: bool = False,
    linear_reference: bool = False,
    ball: bool = False,
    subset_limit: int | None = None,
) -> Any:
    """The relaxation that `export` would write, as a `picos.Problem` whose objective is in the model's unit.

    Its value is a solver's word. For a certified bound, use `solve`, or `export` and `check`.
    """
    from lasserre_opf.sdp.solvers.cvxopt import picos_problem

    formulation = Formulation(order, sparsity, symmetry, textbook, linear_reference, ball, subset_limit)
    encoding, sdp = _first_built(as_model(problem), formulation)[1].file
    found = picos_problem(sdp, Cone.of(sdp.layout))
    found.set_objective("min", float(encoding.objective_scale) * found.objective.function + encoding.objective_offset)
    return found


def _first_built(model: Model, formulation: Formulation) -> tuple[PlannedRelaxation, BuiltRelaxation]:
    """Centred on a local optimum, which also tests the file and the assumptions. No clock decides anything here."""
    planned, evidence = first_relaxation(model, formulation), new_evidence(model, SearchSettings.gap)
    require_room(planned, None)
    try_plain_starts(model, evidence)
    if wider := widened(model, evidence):
        return _first_built(wider, formulation)
    return planned, planned.build(evidence.best.x if evidence.best else None)


def _best_built(
    model: Model, formulation: Formulation, settings: SearchSettings, progress: Progress
) -> tuple[PlannedRelaxation, BuiltRelaxation, list[str]]:
    """The relaxation with the best bound of a search, and notes. There is no branching, so it stands alone."""
    clock = Clock(settings.time_limit, time.monotonic())
    search = Search(new_evidence(model, settings.gap), settings, clock, progress, model.unit)
    rounds, _ = searched(Rounds(model, search, branching=False), formulation, None)
    if rounds.stopped is Stopped.INTERRUPTED:
        raise KeyboardInterrupt
    if rounds.kept is None:
        return *_first_built(rounds.model, formulation), ["no relaxation was solved in time; this is the first one"]
    evidence, reading = rounds.search.evidence, rounds.search.evidence.reading
    if reading is not None and (reading.infeasible or evidence.closes(reading.certificate.bound)):
        return *rounds.kept, []
    return *rounds.kept, ["no single relaxation closed the gap; this is the one with the best bound", *rounds.notes]


def _shared_files(target: Path) -> dict[str, tuple[OutputSet, str]]:
    """By name, the place and the text of each file of a bundle that is the same for every problem."""
    defaults = parameter_files(Settings())  # a bundle of an earlier release has these, and may be replaced
    shared = {
        name: (shared_output(target, name, [text, defaults[name]]), text)
        for name, text in parameter_files(Settings(start_scale=RELAXATION_START_SCALE)).items()
    }
    verifier = Path(verify.__file__).read_text(encoding="utf-8")
    return shared | {"verify.py": (shared_output(target, "verify.py", [verifier], VERIFIER), verifier)}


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
        sdp, notes = with_pairs(cones, equations), []
        exported = read_manifest(manifest, sdp, problem)
        found, multipliers = read_sedumi_solution(solution, cones, equations.shape[0])
        pairs = np.maximum(np.outer(multipliers, [1.0, -1.0]), 0.0).ravel()
        answer = SolutionFile(Solution(found.x, np.concatenate([found.dual, pairs])), "SeDuMi or SDPT3", 17)
    else:
        file = read_sdpa(problem)
        sdp, notes = file.sdp, list(file.warnings)
        exported, answer = read_manifest(manifest, sdp, problem), read_solution(solution, sdp)
    return exported, Reading.of_file(exported.encoding, sdp, answer.solution), answer, notes


@rare_collections()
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
