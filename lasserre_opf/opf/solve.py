"""Solve a case: build relaxations, run solvers, check what they return, and write the files."""

from __future__ import annotations

import os
import re
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from lasserre_opf.errors import InputError
from lasserre_opf.grid.load import CaseSource, load_case
from lasserre_opf.grid.write import function_name, write_case
from lasserre_opf.moments.search import Limits, Search
from lasserre_opf.opf.adaptive import adapt
from lasserre_opf.opf.climb import Climb, new_evidence
from lasserre_opf.opf.manifest import sibling, write_problem
from lasserre_opf.opf.model import Model, build_model
from lasserre_opf.opf.options import Formulation, ModelOptions
from lasserre_opf.opf.penalty import penalize, require_weight
from lasserre_opf.opf.points import solved_case
from lasserre_opf.opf.result import Result, make_result
from lasserre_opf.sdp.solution_format import write_solution

FilePath = str | os.PathLike[str]


def opf_model(
    case: CaseSource,
    *,
    changes: Iterable[str] = (),
    objective: str = "cost",
    plan: Iterable[float] | None = None,
    flow_limit: str = "apparent",
    voltage_difference: float | None = None,
    angle_limits: bool = True,
) -> Model:
    """The polynomial model of a case: a path, a bundled or PGLib name, or a PYPOWER dictionary.

    `changes` are as `--set` takes them. `objective` is "cost", "losses" or "plan"; `flow_limit` says whether rateA
    limits "apparent" power, "active" power, "current" or "none"; `voltage_difference` limits |V_f - V_t| in p.u.
    """
    powers = None if plan is None else tuple(plan)
    options = ModelOptions(objective, powers, flow_limit, voltage_difference, angle_limits)
    return build_model(load_case(case).with_changes(changes), options)


def as_model(problem: Model | CaseSource) -> Model:
    return problem if isinstance(problem, Model) else opf_model(problem)


def file_stem(model: Model, order: int | None) -> str:
    name = re.sub(r"[^\w-]+", "_", model.case.name).strip("_-")[:100] or "case"
    return f"{name}_order{order}" if order else name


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
    if out is not None:
        _require_folder(out)
    with tempfile.TemporaryDirectory(prefix="lasserre-opf-") as scratch:
        search = Search(new_evidence(model, limits.gap), limits, Path(scratch), progress, began)
        search.seconds["model"] = search.elapsed
        climb = Climb(model, search)
        try:
            if reactive_penalty is not None:
                penalized = penalize(climb, formulation, reactive_penalty)
            if formulation.order is None:
                adapt(climb, formulation)
            else:
                climb.at_order(formulation, formulation.order)
            if search.out_of_time and not climb.settled:
                climb.stopped = "time limit"
        except KeyboardInterrupt:
            climb.stopped = "interrupted"
    reading = search.evidence.reading
    relaxed, recipe = climb.recipes[reading.encoding] if reading else (model, None)
    if relaxed is not model:
        climb.notes.append("the SDPA file is of this case with limits narrowed to what its optimum was proved to meet")
    label = recipe.label if recipe else None
    files: dict[str, Path | None] = dict.fromkeys(("sdpa", "manifest", "solution", "solved_case"))
    result = make_result(model, search.evidence, label, search.rungs, climb.notes, climb.stopped, search.seconds, files)
    result = replace(result, penalized=penalized)
    if out is not None:
        with search.timed("files"):
            files |= _save(climb, result, out / f"{file_stem(model, formulation.order)}.dat-s")
    search.seconds["total"] = search.elapsed
    return result


def _require_folder(out: Path) -> None:
    """Fail before the work, and not after it."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise InputError(f"cannot write to this folder: {error.strerror}", out) from error


def _save(climb: Climb, result: Result, path: Path) -> dict[str, Path | None]:
    """The relaxation that gave the bound, or failing that the last one built. Stale companions are removed."""
    reading, files = climb.search.evidence.reading, dict[str, Path | None]()
    built = (reading.encoding, reading.sdp) if reading else climb.last
    if built is None:
        return files
    solution = sibling(path, ".sol")
    solved = path.with_name(function_name(f"{path.stem}_solved") + ".m")
    files |= {"sdpa": path, "manifest": write_problem(path, *climb.recipes[built[0]], *built)}
    if reading:
        write_solution(reading.sdp, reading.solution, solution)
        files["solution"] = solution
    else:
        solution.unlink(missing_ok=True)
    if result.solutions:
        point = result.solutions[0]
        proof = "Proved globally optimal" if result.status == "optimal" else "Feasible, but not proved optimal"
        write_case(solved_case(climb.model, point), solved, f"{proof}: {point.cost:.6f} {result.unit}")
        files["solved_case"] = solved
    elif climb.model.case.path is None or climb.model.case.path.resolve() != solved.resolve():
        solved.unlink(missing_ok=True)
    return files
