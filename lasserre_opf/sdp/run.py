"""Run any solver on an SDPA file, in a process and a scratch folder of its own."""

from __future__ import annotations

import os
import re
import shutil
import signal
import tempfile
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from lasserre_opf.errors import InputError
from lasserre_opf.sdp._process import Exit, supervised
from lasserre_opf.sdp._text import FilePath
from lasserre_opf.sdp.problem import Sdp, Solution
from lasserre_opf.sdp.quality import Status
from lasserre_opf.sdp.sdpa_format import read_sdpa
from lasserre_opf.sdp.settings import Settings, parameter_files
from lasserre_opf.sdp.solution_format import write_solution
from lasserre_opf.sdp.solvers import find_solver, installed_solvers, memory_needed, solve_in_process, solver_names
from lasserre_opf.sdp.solvers.base import Job, Solver, Step

__all__ = [
    "Failure",
    "Run",
    "Settings",
    "installed_solvers",
    "memory_needed",
    "parameter_files",
    "run_solver",
    "solve_in_process",
    "solver_names",
]

_LOG_LINES = 120
_OUT_OF_MEMORY = re.compile(r"MemoryError|bad_alloc|[Mm]emory (allocation|[Ee]xhausted)|Storage allocation failed")


@dataclass(frozen=True)
class Failure:
    """Why there is no solution. `kind` is CRASH, TIME_LIMIT or MEMORY_LIMIT."""

    kind: Status
    reason: str

    def __str__(self) -> str:
        return self.reason


@dataclass(frozen=True)
class Run:
    """One run: wall `seconds` and `peak_memory` in bytes of the solver's process, and the tail of its `log`.

    `solution` is what the solution file holds, and None exactly when there is a `failure`. `claim` is the solver's
    own word, for display only.
    """

    solver: str
    version: str
    failure: Failure | None
    seconds: float
    peak_memory: int
    iterations: int | None
    claim: str | None
    log: str
    solution: Solution | None = None


def run_solver(
    name: str,
    problem_path: FilePath,
    solution_path: FilePath,
    settings: Settings = Settings(),  # noqa: B008 (frozen)
    progress: Callable[[str], None] | None = None,
    *,
    sdp: Sdp | None = None,
    config: FilePath | None = None,
    watch: Callable[[Step], None] | None = None,
) -> Run:
    """Solve a file, and leave the last iterate at `solution_path`, which a failure does not touch.

    Pass `sdp` if `write_sdpa` wrote the file from it, to save reading it back. Any other file is read here and
    rewritten, so that every solver gets the same problem. `config` is a TOML file of further solvers. For each
    iteration, `progress` gets a line of text and `watch` its numbers.
    """
    solver = find_solver(name, config)
    written = None if sdp is None else Path(problem_path)
    sdp = read_sdpa(problem_path).sdp if sdp is None else sdp
    transcript = _Transcript(solver, progress, watch)
    with _scratch_beside(Path(solution_path)) as folder:
        job = Job(sdp, settings, folder, written)
        command = solver.prepare(job)
        environment = _inherited_environment() | solver.environment(job)
        with supervised(command, folder, environment, settings, transcript.add) as ending:
            run = _conclude(solver, job, ending, transcript)
            if run.solution is not None:
                staged, label = folder / f"staged{Path(solution_path).suffix}", f"{run.solver} {run.version}"
                write_solution(sdp, run.solution, staged, solver=label, claim=run.claim, iterations=run.iterations)
                staged.replace(solution_path)
    return run


def _inherited_environment() -> dict[str, str]:
    """All but PICOS's settings, which can forbid CVXOPT, or stop PICOS from loading if one is misspelt."""
    return {name: value for name, value in os.environ.items() if not name.startswith("PICOS_")}


@contextmanager
def _scratch_beside(target: Path) -> Iterator[Path]:
    """A folder on the target's file system, so that the solution can be moved into place in one step."""
    folder = None
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=".solving-", dir=target.parent)).resolve()
        yield folder
    except OSError as error:
        raise InputError(f"cannot write: {error.strerror or error}", target) from error
    finally:
        if folder:
            shutil.rmtree(folder, ignore_errors=True)


class _Transcript:
    """The first and last lines of a solver's log, and its iterations as they pass."""

    def __init__(
        self, solver: Solver, progress: Callable[[str], None] | None, watch: Callable[[Step], None] | None
    ) -> None:
        self.solver, self.progress, self.watch = solver, progress, watch
        self.first = ""
        self.tail: deque[str] = deque(maxlen=_LOG_LINES)
        self.iterations: int | None = None

    def add(self, line: str) -> None:
        if not line:
            return
        self.first = self.first or line
        self.tail.append(line)
        if step := self.solver.iteration(line):
            self.iterations = step.number
            if self.progress:
                self.progress(f"{self.solver.name} {step}")
            if self.watch:
                self.watch(step)


def _conclude(solver: Solver, job: Job, ending: Exit, transcript: _Transcript) -> Run:
    log = "\n".join(transcript.tail)
    version = solver.version(transcript.first)
    run = Run(solver.name, version, None, ending.seconds, ending.peak_memory, transcript.iterations, None, log)
    if ending.limit == Status.TIME_LIMIT and ending.code != 0:
        return replace(
            run, failure=Failure(ending.limit, f"stopped at the time limit of {job.settings.time_limit:g} s")
        )
    if ending.limit == Status.MEMORY_LIMIT:
        reason = f"stopped at the memory limit of {(job.settings.memory_limit or 0) / 1e6:,.0f} MB"
        return replace(run, failure=Failure(ending.limit, reason))
    if ending.error:
        return replace(run, failure=Failure(Status.CRASH, ending.error))
    if ending.code < 0:
        reason = f"killed by signal {-ending.code} ({signal.strsignal(-ending.code)})"
    else:
        try:
            answer = solver.collect(job, log)
        except FileNotFoundError:
            last = f": {transcript.tail[-1].strip()[:200]}" if transcript.tail else ""
            reason = f"ended with exit code {ending.code} and no solution{last}"
        except InputError as error:
            reason = error.cause
        else:
            iterations = run.iterations if answer.iterations is None else answer.iterations
            log = "\n".join(filter(None, [log, answer.details]))
            return replace(run, solution=answer.solution, claim=answer.claim, iterations=iterations, log=log)
    if _OUT_OF_MEMORY.search(log):
        return replace(run, failure=Failure(Status.MEMORY_LIMIT, "ran out of memory"))
    return replace(run, failure=Failure(Status.CRASH, reason))
