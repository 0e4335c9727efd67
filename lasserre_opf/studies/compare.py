"""Run several solvers on the same problems."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from lasserre_opf.errors import InputError
from lasserre_opf.model.options import Formulation, ModelOptions
from lasserre_opf.runner import run_tasks
from lasserre_opf.sdp.quality import Status
from lasserre_opf.sdp.run import Settings, installed_solvers, solver_names
from lasserre_opf.sdp.solvers import find_solver
from lasserre_opf.sdp.solvers.base import Program
from lasserre_opf.sdp.solvers.custom import CONFIG_VARIABLE, read_config
from lasserre_opf.studies.compare_inputs import Instance, InstanceFiles, gather, outside_row
from lasserre_opf.studies.compare_rows import Row, Trial, run_trial

COMPARISON_VERSION = 1


@dataclass(frozen=True)
class Comparison:
    """`rows` are by problem, then by solver. `resumed` counts those that were read from the journal."""

    settings: Settings
    solvers: tuple[str, ...]
    problems: tuple[Instance, ...]
    rows: tuple[Row, ...]
    resumed: int

    def to_json(self) -> dict[str, Any]:
        data: dict[str, Any] = {"format": "lasserre-opf comparison", "version": COMPARISON_VERSION} | asdict(self)
        for problem in data["problems"]:
            problem |= problem.pop("modifications")
        limits = {name: None if value == float("inf") else value for name, value in asdict(self.settings).items()}
        return data | {"settings": limits}


def compare(
    problems: Sequence[str],
    solvers: Sequence[str] | None = None,
    *,
    solutions: Sequence[str] = (),
    settings: Settings = Settings(),  # noqa: B008 (frozen)
    config: Path | None = None,
    changes: Sequence[str] = (),
    options: ModelOptions = ModelOptions(),  # noqa: B008
    formulation: Formulation = Formulation(),  # noqa: B008
    journal: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] = lambda line: None,
) -> Comparison:
    """`problems` name SDPA files and cases, and `solvers` are by default all that are installed.

    Unless `workers` or `scheduler` say otherwise, one solver runs at a time, so that the times are fair.
    """
    named = config or os.environ.get(CONFIG_VARIABLE)
    config = Path(named) if named else None
    chosen = _choose(solvers, config, remote=scheduler is not None)
    if not (chosen or solutions):
        raise InputError("there is nothing to compare: name a solver or a --solution")
    with tempfile.TemporaryDirectory(prefix="lasserre-opf-") as scratch:
        sources = gather(problems, changes, options, formulation, Path(scratch))
        outside = [outside_row(text, sources) for text in solutions]
        pairs = {_key(source, solver): (source.problem.name, solver) for source in sources for solver in chosen}
        trials = _trials(sources, chosen, config, settings)
        workers = 1 if workers is None and scheduler is None else workers
        done, resumed = dict[str, Row](), 0
        run = run_tasks(run_trial, trials, journal, workers=workers, scheduler=scheduler, retry_failed=True)
        with closing(run):
            for result in run:
                if result.ok:
                    row = Row(**result.value | {"dimacs": tuple(result.value["dimacs"])})
                else:
                    row = Row(*pairs[result.key], str(Status.CRASH), note=result.error)
                done[result.key], resumed = row, resumed + result.resumed
                progress(f"[{len(done)}/{len(pairs)}] {result.key}: {row.status}{' (resumed)' * result.resumed}")
    places = {source.problem.name: place for place, source in enumerate(sources)}
    rows = sorted([*(done[key] for key in pairs), *outside], key=lambda row: places[row.problem])
    return Comparison(settings, tuple(chosen), tuple(source.problem for source in sources), tuple(rows), resumed)


def _choose(solvers: Sequence[str] | None, config: Path | None, remote: bool) -> list[str]:
    """A cluster may have solvers that this machine lacks."""
    if solvers is None:
        return installed_solvers(config)
    for name in solvers:
        if not (remote and name in solver_names(config)):
            find_solver(name, config)
    return list(dict.fromkeys(solvers))


def _key(source: InstanceFiles, solver: str) -> str:
    return f"{source.problem.name}, {solver}"


def _trials(
    sources: Sequence[InstanceFiles], solvers: Sequence[str], config: Path | None, settings: Settings
) -> Iterator[tuple[str, Trial]]:
    """One problem's content is in memory at a time."""
    definitions = {}
    if config is not None:
        definitions = {solver.name: (str(config.resolve()), config.read_bytes()) for solver in read_config(config, ())}
    builds = {solver: _build(solver, config) for solver in solvers}
    for source in sources:
        files = source.sdpa.read_bytes(), source.manifest.read_bytes() if source.manifest else None
        for solver in solvers:
            trial = Trial(source.problem.name, *files, solver, builds[solver], definitions.get(solver), settings)
            yield _key(source, solver), trial


def _build(name: str, config: Path | None) -> str:
    """A program tells its version only when it runs, so its file's size and date stand in."""
    if name not in installed_solvers(config):
        return ""
    solver = find_solver(name, config)
    if not isinstance(solver, Program):
        return solver.version("")
    status = os.stat(shutil.which(solver.program) or solver.program)
    return f"{status.st_size} {status.st_mtime_ns}"
