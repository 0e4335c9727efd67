"""Solve a case: build relaxations, run solvers, check what they return, and write the files."""

from __future__ import annotations

import os
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from lasserre_opf.grid.load import CaseSource
from lasserre_opf.model.model import Model, as_model
from lasserre_opf.model.options import Formulation
from lasserre_opf.opf.adaptive import adapt
from lasserre_opf.opf.manifest import sibling, write_problem
from lasserre_opf.opf.output_files import file_stem, solve_outputs, solved_case_path
from lasserre_opf.opf.penalty import penalize, require_weight
from lasserre_opf.opf.result import Result, make_result
from lasserre_opf.opf.rounds import Rounds, new_evidence
from lasserre_opf.opf.solved_case import write_solved_case
from lasserre_opf.sdp.solution_format import write_solution
from lasserre_opf.search.search import Limits, Search

FilePath = str | os.PathLike[str]


def solve(
    problem: Model | CaseSource,
    *,
    order: int | None = None,
    sparsity: str = "auto",
    symmetry: str = "auto",
    textbook: bool = False,
    linear_reference: bool = False,
    ball: bool = False,
    subset_limit: int | None = None,
    reactive_penalty: float | None = None,
    solver: str = "auto",
    gap: float = 1e-4,
    time_limit: float | None = None,
    threads: int | None = None,
    out: FilePath | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Find the global optimum of a case or model, and prove it. The options are those of `lasserre-opf solve`.

    Files are kept only if `out` names a folder. `progress` gets a line for each relaxation solved. Ctrl-C ends the
    search and returns the best so far, with `stopped` set to "interrupted". `reactive_penalty` is a price per
    MVAr generated: the point that it leads to is the result's `penalized`, and no bound depends on it.
    """
    began = time.monotonic()
    formulation = Formulation(order, sparsity, symmetry, textbook, linear_reference, ball, subset_limit)
    limits = Limits(solver, gap, time_limit, threads)

    def tell(line: str, keep: bool) -> None:
        if keep and progress:
            progress(line)

    folder = None if out is None else Path(out)
    return run(as_model(problem), formulation, limits, folder, tell, began, reactive_penalty)


def run(
    model: Model,
    formulation: Formulation,
    limits: Limits,
    out: Path | None,
    progress: Callable[[str, bool], None],
    began: float,
    reactive_penalty: float | None = None,
) -> Result:
    """`began` is when the time limit started, by `time.monotonic`."""
    require_weight(reactive_penalty)
    penalized = None
    outputs = None if out is None else solve_outputs(model, formulation.order, out)
    with tempfile.TemporaryDirectory(prefix="lasserre-opf-") as scratch:
        search = Search(new_evidence(model, limits.gap), limits, Path(scratch), progress, began)
        search.seconds["model"] = search.elapsed
        rounds = Rounds(model, search)
        try:
            if reactive_penalty is not None:
                penalized = penalize(rounds, formulation, reactive_penalty)
            if formulation.order is None:
                adapt(rounds, formulation)
            else:
                rounds.at_order(formulation, formulation.order)
            if search.out_of_time and not rounds.settled:
                rounds.stopped = "time limit"
        except KeyboardInterrupt:
            rounds.stopped = "interrupted"
    reading = search.evidence.reading
    planned = rounds.plans[reading.encoding] if reading else None
    if planned and planned.model is not model:
        rounds.notes.append("the SDPA file has tightened limits, which the optimum was proved to meet")
    label = planned.label if planned else None
    files: dict[str, Path | None] = dict.fromkeys(("sdpa", "manifest", "solution", "solved_case"))
    result = make_result(
        model, search.evidence, label, search.runs, rounds.notes, rounds.stopped, search.seconds, files
    )
    result = replace(result, penalized=penalized)
    if outputs is not None:
        with search.timed("files"):
            save = partial(_save, rounds, result, f"{file_stem(model, formulation.order)}.dat-s")
            published = outputs.publish(save, displace=result.status != "failed")
        result = replace(result, files={**files, **published.files}, notes=(*result.notes, *published.notes))
    search.seconds["total"] = search.elapsed
    return result


def _save(rounds: Rounds, result: Result, name: str, folder: Path) -> dict[str, Path]:
    """The relaxation that gave the bound, or failing that the last one built, and what came of it."""
    reading, path, files = rounds.search.evidence.reading, folder / name, dict[str, Path]()
    if built := (reading.encoding, reading.sdp) if reading else rounds.last:
        files |= {"sdpa": path, "manifest": write_problem(path, rounds.plans[built[0]], *built)}
    if reading:
        files["solution"] = sibling(path, ".sol")
        write_solution(reading.sdp, reading.solution, files["solution"])
    if result.solutions:
        files["solved_case"] = solved_case_path(path)
        write_solved_case(result, files["solved_case"])
    return files
