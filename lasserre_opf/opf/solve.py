"""Solve a case: build relaxations, run solvers, check what they return, and write the files."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from lasserre_opf._memory import rare_collections
from lasserre_opf._numbers import takes_numpy
from lasserre_opf.diagnosis.given import graded, variables_at
from lasserre_opf.diagnosis.operating_point import OperatingPoint
from lasserre_opf.grid.load import CaseSource
from lasserre_opf.grid.points.read import read_point
from lasserre_opf.grid.points.rows import CasePoint
from lasserre_opf.model.load import as_model
from lasserre_opf.model.model import Model
from lasserre_opf.model.options import Formulation
from lasserre_opf.opf.penalty import Penalized, penalize, require_weight
from lasserre_opf.opf.result import Result, make_result, public_json
from lasserre_opf.proof.status import Stopped
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.sdp.solution_format import write_solution
from lasserre_opf.search.accuracy import RunEnd
from lasserre_opf.search.budget import Clock
from lasserre_opf.search.search import Search
from lasserre_opf.search.settings import SearchSettings
from lasserre_opf.storage.manifest import sibling, write_problem
from lasserre_opf.storage.output_files import file_stem, solve_outputs, solved_case_path
from lasserre_opf.storage.solved_case import write_solved_case
from lasserre_opf.strategy.adaptive import adapt
from lasserre_opf.strategy.rounds import FIRST_START_SHARE, Rounds, new_evidence, widened

FilePath = str | os.PathLike[str]


@rare_collections()
@takes_numpy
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
    proof: FilePath | None = None,
    point: CaseSource | Result | OperatingPoint | None = None,
) -> Result:
    """Find the global optimum of a case or model, and prove it. The options are those of `lasserre-opf solve`.

    Files are kept only if `out` names a folder. `progress` gets a line for each relaxation solved. Ctrl-C ends the
    search and returns the best so far, with `stopped` set to "interrupted". `reactive_penalty` is a price per
    MVAr generated: the point that it leads to is the result's `penalized`, and no bound depends on it. `proof`
    names a file for a proof that anyone can verify. `point` is a solution of your own, which the result grades as
    `given`: a file as for `--point`, a PYPOWER result, a solved pandapower network, a dictionary or a `Result`.
    """
    began = time.monotonic()
    formulation = Formulation(order, sparsity, symmetry, textbook, linear_reference, ball, subset_limit)
    settings = SearchSettings(solver, gap, time_limit, threads)
    folder = None if out is None else Path(out)
    model = as_model(problem)
    return run(
        model,
        formulation,
        settings,
        folder,
        kept_lines(progress),
        began,
        reactive_penalty,
        None if proof is None else Path(proof),
        given=None if point is None else given_point(model, point),
    )


def given_point(model: Model, source: CaseSource | Result | OperatingPoint) -> CasePoint:
    if isinstance(source, Result | OperatingPoint):
        source = public_json(source)
    return read_point(source, model.case, model.network)


def kept_lines(progress: Callable[[str], None] | None) -> Callable[[str, bool], None]:
    """A Python caller's `progress` gets only the lines that are worth keeping."""

    def tell(line: str, keep: bool) -> None:
        if keep and progress:
            progress(line)

    return tell


def run(
    model: Model,
    formulation: Formulation,
    settings: SearchSettings,
    out: Path | None,
    progress: Callable[[str, bool], None],
    began: float,
    reactive_penalty: float | None = None,
    proof: Path | None = None,
    *,
    explaining: bool = True,
    given: CasePoint | None = None,
) -> Result:
    """`began` is when the time limit started, by `time.monotonic`. `explaining` asks why a case is infeasible."""
    require_weight(reactive_penalty)
    outputs = None if out is None else solve_outputs(model, formulation.order, out)
    clock = Clock(settings.time_limit, began)
    taken = [model.case.path, *(outputs.paths if outputs else ())]
    proof_file = None
    if proof is not None:
        from lasserre_opf.storage.proof_file import ProofFile, variant_to_come

        proof_file = ProofFile(proof, model, variant_to_come(formulation), taken)
    search = Search(
        new_evidence(model, settings.gap), settings, clock, progress, model.unit, keeps_certificates=proof is not None
    )
    start = None if given is None else variables_at(model, given)
    rounds, penalized = searched(Rounds(model, search), formulation, reactive_penalty, start)
    evidence, planned = rounds.search.evidence, rounds.kept[0] if rounds.kept else None
    if evidence.tree is not None and outputs is not None:
        rounds.notes.append("the SDPA file is the root of the branching, so `check` on it proves less than this result")
    label = planned.label if planned and evidence.reading else None
    files: dict[str, Path | None] = dict.fromkeys(("sdpa", "manifest", "solution", "solved_case"))
    result = make_result(
        rounds.model, evidence, label, rounds.search.runs, rounds.notes, rounds.stopped, clock.seconds, files
    )
    result = replace(result, penalized=penalized)
    if given is not None:
        ours = result.solutions[0] if result.solutions else None
        grade = graded(rounds.model, evidence.local.evaluator, given, result.lower_bound, ours)
        if evidence.infeasible:  # then no tolerance excuses it
            grade = replace(grade, feasible=False)
        result = replace(result, given=grade, notes=(*result.notes, *given.notes))
    if outputs is not None:
        with clock.timed("files"):
            save = partial(_save, rounds, result, f"{file_stem(model, formulation.order)}.dat-s")
            published = outputs.publish(save, displace=result.status != "failed")
        result = result.with_files(published.files, published.notes)
    if proof_file:
        progress("writing and verifying the proof", False)
        with clock.timed("proof"):
            result = result.with_files(*proof_file.write(planned, evidence))
    if explaining and evidence.best is None:
        progress("no feasible point; looking for the cause", False)
        with clock.timed("explanation"):
            result = result.explained(clock)
    clock.seconds["total"] = clock.elapsed
    return result


def searched(
    rounds: Rounds, formulation: Formulation, reactive_penalty: float | None, start: Floats | None = None
) -> tuple[Rounds, Penalized | None]:
    """If the evidence turns against an assumption, the search starts again under a wider one.

    Ipopt first tries the user's `start`. What it finds counts only once it passes the check, like any other point.
    """
    model, search, penalized = rounds.model, rounds.search, None
    search.clock.seconds.setdefault("model", search.clock.elapsed)
    try:
        if start is not None:
            seconds = search.clock.remaining
            with search.clock.timed("local solver"):
                search.evidence.offer(start, polishing=True, time_limit=seconds and FIRST_START_SHARE * seconds)
        if reactive_penalty is not None:
            penalized = penalize(rounds, formulation, reactive_penalty)
        if formulation.order is None:
            adapt(rounds, formulation)
        else:
            rounds.at_order(formulation, formulation.order)
        if not search.clock.out_of_time and (wider := widened(model, search.evidence)):
            evidence = new_evidence(wider, search.settings.gap)
            if search.evidence.best:
                evidence.offer(search.evidence.best.x, polishing=True, time_limit=search.clock.remaining)
            return searched(
                Rounds(wider, replace(search, evidence=evidence, runs=[]), rounds.branching),
                formulation,
                reactive_penalty,
            )
        if not rounds.settled and (
            search.clock.out_of_time or any(r.outcome == RunEnd.TIME_LIMIT for r in search.runs)
        ):
            rounds.stopped = Stopped.TIME_LIMIT
    except KeyboardInterrupt:
        rounds.stopped = Stopped.INTERRUPTED
    return rounds, penalized


def _save(rounds: Rounds, result: Result, name: str, folder: Path) -> dict[str, Path]:
    """The relaxation that gave the bound, or failing that the last one built, and what came of it."""
    evidence, path, files = rounds.search.evidence, folder / name, dict[str, Path]()
    if rounds.kept:
        planned, built = rounds.kept
        encoding, sdp = built.file
        files |= {"sdpa": path, "manifest": write_problem(path, planned, encoding, sdp)}
        if reading := evidence.reading:
            is_ray = evidence.infeasible and evidence.tree is None
            solution = encoding.translated(reading.encoding, reading.solution, not is_ray)
            files["solution"] = sibling(path, ".sol")
            write_solution(sdp, encoding.packing.packed(sdp, solution), files["solution"])
    if result.solutions:
        files["solved_case"] = solved_case_path(path)
        write_solved_case(result._model, result.solutions[0], result, files["solved_case"])
    return files
