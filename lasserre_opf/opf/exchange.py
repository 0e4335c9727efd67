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
import scipy.sparse as sp

from lasserre_opf._files import render, write_text
from lasserre_opf.errors import InputError
from lasserre_opf.formulations.fixed_order import PlannedRelaxation, first_relaxation
from lasserre_opf.grid.load import CaseSource
from lasserre_opf.model.model import Model, as_model
from lasserre_opf.model.options import Formulation
from lasserre_opf.moments.encoding import encode
from lasserre_opf.moments.labels import sos_view
from lasserre_opf.moments.relaxation import Relaxation, expand
from lasserre_opf.opf.manifest import read_manifest, sibling, write_problem
from lasserre_opf.opf.modifications import Modifications, export_conditions
from lasserre_opf.opf.output_files import SIGNED, relaxation_outputs, shared_output
from lasserre_opf.opf.outputs import Output, OutputSet
from lasserre_opf.opf.result import Result, make_result
from lasserre_opf.opf.rounds import new_evidence, require_room, try_plain_starts
from lasserre_opf.opf.solve import FilePath
from lasserre_opf.proof.reading import Reading
from lasserre_opf.proof.verdict import RunRecord, finite, main_order
from lasserre_opf.sdp.problem import Layout, Sdp
from lasserre_opf.sdp.sdpa_format import read_sdpa
from lasserre_opf.sdp.sedumi import write_sedumi
from lasserre_opf.sdp.settings import Settings, parameter_files
from lasserre_opf.sdp.solution_format import read_solution
from lasserre_opf.search.search import Limits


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

    A path ending in .mat gets SeDuMi's format; any other gets SDPA's, with its manifest. `bundle` adds parameter
    files and a note for whoever solves it, and `sos` the monomials of each Gram matrix. If the files of another
    export had these names, `earlier` is the folder that they moved to.
    """
    target, model = Path(path), as_model(problem)
    if target.is_dir() or not os.path.basename(path):
        raise InputError("this is a folder; name the file to write, such as NAME.dat-s", target)
    if model.case.path is not None and target.resolve() == model.case.path.resolve():
        raise InputError("this is the case file itself; choose another name", target)
    if target.name.lower().endswith(".mat.gz"):
        raise InputError("a .mat file is compressed already; leave out .gz", target)
    sedumi = target.suffix.lower() == ".mat"
    if sedumi and (bundle or sos):
        raise InputError("a bundle and the sum-of-squares view go with an SDPA file, not a .mat file", target)
    if sedumi:
        outputs = OutputSet(target.parent, [Output(target.name, SIGNED)])
    else:
        outputs = relaxation_outputs(target, model, sos=sos, note=bundle)
    shared = {name: (shared_output(target, name, text), text) for name, text in _shared_files().items() if bundle}
    planned = first_relaxation(
        model, Formulation(order, sparsity, symmetry, textbook, linear_reference, ball, subset_limit)
    )
    require_room(planned, None)
    published = outputs.publish(lambda folder: _write(planned, folder / target.name, bundle, sos))
    files = dict(published.files)
    for name, (output, text) in shared.items():
        files |= output.publish(partial(_write_shared, name, text)).files
    return files | ({"earlier": published.earlier} if published.earlier else {})


def _shared_files() -> dict[str, str]:
    """By name, the text of each file of a bundle that is the same for every problem."""
    return parameter_files(Settings())


def _write_shared(name: str, text: str, folder: Path) -> dict[str, Path]:
    write_text(folder / name, text)
    return {name: folder / name}


def _write(planned: PlannedRelaxation, target: Path, bundle: bool, sos: bool) -> dict[str, Path]:
    if target.suffix.lower() == ".mat":
        facts = [planned.model.case.name, planned.label, *Modifications.of(planned.model).phrases]
        _write_sedumi(expand(planned.problem, planned.plan), planned.reduced, target, "; ".join(facts))
        return {"sedumi": target}
    encoding, sdp = planned.build()
    files = {"sdpa": target, "manifest": write_problem(target, planned, encoding, sdp)}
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


def _write_sedumi(relaxation: Relaxation, faces: bool, target: Path, description: str) -> None:
    """The equations come as pairs at the end of the diagonal block; one of each pair becomes a free variable."""
    encoding, sdp = encode(relaxation, eliminated=False, faces=faces)
    rows, cut = sp.csr_array(sdp.matrices), 2 * len(encoding.pairs)
    keep = rows.shape[0] - cut
    *sizes, last = sdp.layout.sizes
    cones = Sdp(Layout((*sizes, *filter(None, [last + cut]))), sdp.cost, sp.csc_array(rows[:keep]))
    # SeDuMi maximises b·y, with b = -c.
    extra = {"objective_scale": -encoding.objective_scale, "objective_offset": encoding.objective_offset}
    write_sedumi(cones, target, rows[keep::2], {**extra, "description": description})


def check(sdpa: FilePath, solution: FilePath, *, manifest: FilePath | None = None, gap: float = 1e-4) -> Result:
    """Read back a solution made elsewhere. The manifest is looked for beside the SDPA file."""
    began, sdpa_path = time.monotonic(), Path(sdpa)
    manifest_path = sibling(sdpa_path, ".json") if manifest is None else Path(manifest)
    Limits(gap=gap)
    file = read_sdpa(sdpa_path)
    exported = read_manifest(manifest_path, file.sdp, sdpa_path)
    answer = read_solution(solution, file.sdp)
    model, reading = exported.model, Reading(exported.encoding, file.sdp, answer.solution)
    evidence = new_evidence(model, gap)
    with np.errstate(all="ignore"):
        evidence.weigh(reading)
    if not evidence.infeasible:
        evidence.polish(reading)
        try_plain_starts(model, evidence)
    notes = list(file.warnings)
    if answer.advice:
        notes.append(f"the solution has only {answer.digits} digits, which weakens the bound: {answer.advice}")
    values = (None, None) if evidence.infeasible else (finite(reading.value), finite(reading.certificate.bound))
    size = (main_order(exported.encoding), len(file.sdp.cost), max(1, *file.sdp.layout.sizes))
    claim = answer.claim or "no verdict"
    record = RunRecord(exported.label, *size, answer.solver or answer.format, claim, answer.iterations, None, *values)
    files: dict[str, Path | None] = {"sdpa": sdpa_path, "manifest": manifest_path, "solution": Path(solution)}
    result = make_result(
        model, evidence, exported.label, [record], notes, None, {"total": time.monotonic() - began}, files
    )
    return replace(result, assumptions=(*result.assumptions, *export_conditions(model.case)))
