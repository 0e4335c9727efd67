"""One row of a comparison: run a solver on a problem, and judge its solution ourselves."""

from __future__ import annotations

import tempfile
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.proof.rank import RankRule
from lasserre_opf.proof.reading import Reading
from lasserre_opf.proof.verdict import finite
from lasserre_opf.sdp.memory import usable_memory
from lasserre_opf.sdp.problem import Sdp, Solution
from lasserre_opf.sdp.quality import Status, assess
from lasserre_opf.sdp.run import Settings, run_solver
from lasserre_opf.sdp.sdpa_format import read_sdpa
from lasserre_opf.search.solvers import MEMORY_SHARE
from lasserre_opf.storage.manifest import read_manifest

RAYS = (Status.PRIMAL_INFEASIBLE, Status.DUAL_INFEASIBLE)


@dataclass(frozen=True)
class Row:
    """`objective` is in the case's unit if there is a manifest, and otherwise the file's own `primal_objective`.

    `lower_bound`, `rank` and `proved_infeasible` need a manifest. `rank` is the highest among the matrices of the
    rank-one condition. `peak_memory` is in bytes. `claim` is the solver's own word, for display only. An `outside`
    solution was computed elsewhere, so its time and memory are unknown.
    """

    problem: str
    solver: str
    status: str
    version: str | None = None
    objective: float | None = None
    primal_objective: float | None = None
    dual_objective: float | None = None
    dimacs: tuple[float | None, ...] = (None,) * 6
    lower_bound: float | None = None
    rank: int | None = None
    proved_infeasible: bool = False
    iterations: int | None = None
    seconds: float | None = None
    peak_memory: int | None = None
    claim: str | None = None
    note: str | None = None
    outside: bool = False

    @property
    def succeeded(self) -> bool:
        return self.status in (Status.SOLVED, *RAYS)

    @property
    def error(self) -> float | None:
        """The largest DIMACS error in magnitude."""
        return None if None in self.dimacs else max(abs(error or 0.0) for error in self.dimacs)


@dataclass(frozen=True)
class Trial:
    """All that a worker needs, by value. `build` tells installations of a solver apart, so that an upgrade reruns it.

    `config` is the path and content of the file that defines a user's solver.
    """

    name: str
    problem: bytes
    manifest: bytes | None
    solver: str
    build: str
    config: tuple[str, bytes] | None
    settings: Settings


def judge(problem: str, solver: str, sdp: Sdp, encoding: Encoding | None, solution: Solution) -> Row:
    quality = assess(sdp, solution)
    row = Row(problem, solver, str(quality.status), dimacs=tuple(map(finite, quality.dimacs)))
    if quality.status not in RAYS:
        primal, dual = finite(quality.primal_objective), finite(quality.dual_objective)
        row = replace(row, objective=primal, primal_objective=primal, dual_objective=dual)
    if encoding is None:
        return row
    reading = Reading.of_file(encoding, sdp, solution)
    with np.errstate(all="ignore"):
        if quality.status is not Status.SOLVED and reading.infeasible:
            return replace(row, objective=None, proved_infeasible=True)
        if quality.status in RAYS:
            return row
        ranks = [RankRule().rank(np.array(rank.eigenvalues)) for rank in reading.ranks]
        bound = finite(reading.certificate.bound)
        return replace(row, objective=finite(reading.value), lower_bound=bound, rank=max(ranks, default=None))


def run_trial(trial: Trial) -> dict[str, Any]:
    """The fields of a `Row`."""
    settings = trial.settings
    if settings.memory_limit is None:
        settings = replace(settings, memory_limit=int(MEMORY_SHARE * usable_memory()))
    with tempfile.TemporaryDirectory(prefix="lasserre-opf-") as scratch:
        problem, manifest, solution = (Path(scratch, name) for name in ("problem", "manifest", "solution"))
        problem.write_bytes(trial.problem)
        run = run_solver(trial.solver, problem, solution, settings, config=_config_file(trial.config, Path(scratch)))
        if run.solution is None:
            assert run.failure
            row = Row(trial.name, trial.solver, str(run.failure.kind), note=run.failure.reason)
        else:
            sdp, encoding = read_sdpa(problem).sdp, None
            if trial.manifest is not None:
                manifest.write_bytes(trial.manifest)
                encoding = read_manifest(manifest, sdp, problem).encoding
            row = judge(trial.name, trial.solver, sdp, encoding, run.solution)
    measured = ("version", "iterations", "seconds", "peak_memory", "claim")
    return asdict(row) | {name: getattr(run, name) for name in measured}


def _config_file(config: tuple[str, bytes] | None, scratch: Path) -> Path | None:
    """The original where this machine has it, since its commands may name files beside it; otherwise a copy."""
    if config is None:
        return None
    path, content = Path(config[0]), config[1]
    if not (path.is_file() and path.read_bytes() == content):
        path = scratch / "solvers.toml"
        path.write_bytes(content)
    return path
