"""What every solver provides, and what the programs that read SDPA files share."""

from __future__ import annotations

import os
import re
import shutil
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lasserre_opf.errors import InputError
from lasserre_opf.sdp.problem import Sdp, Solution
from lasserre_opf.sdp.sdpa_format import write_sdpa
from lasserre_opf.sdp.settings import Settings, parameter_file
from lasserre_opf.sdp.solution_format import read_solution

# Names within the scratch folder.
PROBLEM = "problem.dat-s"
SOLUTION = "solution"

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")
#: The order of a Schur matrix or block from which threads repay their overhead.
THREADED_ORDER = 500


@dataclass(frozen=True)
class Job:
    """A problem to solve in `folder`. `written` is a file that `write_sdpa` made of it, if there is one."""

    sdp: Sdp
    settings: Settings
    folder: Path
    written: Path | None = None

    @property
    def threads(self) -> int:
        if self.settings.threads:
            return self.settings.threads
        if max(len(self.sdp.cost), *self.sdp.layout.sizes) < THREADED_ORDER:
            return 1
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Answer:
    """A solver's last iterate and its own account of it. `details` is added to the log."""

    solution: Solution
    claim: str | None
    iterations: int | None = None
    details: str = ""

    @classmethod
    def broken(cls, sdp: Sdp, claim: str) -> Answer:
        return cls(Solution(np.full(len(sdp.cost), np.nan), np.full(sdp.layout.length, np.nan)), claim)

    def finite(self) -> Answer:
        if not (np.isfinite(self.solution.x).all() and np.isfinite(self.solution.dual).all()):
            raise InputError(f"broke down with no finite iterate ({self.claim})")
        return self


@dataclass(frozen=True)
class Step:
    """One iteration, with the objectives in SDPA's convention."""

    number: int
    primal: float
    dual: float

    def __str__(self) -> str:
        return f"iteration {self.number}: primal {self.primal:.6g}, dual {self.dual:.6g}"


@dataclass(frozen=True)
class Dimensions:
    """What memory depends on: m, Σ n² and Σ (n(n + 1)/2)² over blocks, and the nonzeros of the Schur matrix."""

    variables: float
    block_entries: float
    cone_entries: float
    schur_entries: float


def thread_environment(threads: int) -> dict[str, str]:
    return dict.fromkeys(_THREAD_VARIABLES, str(threads))


class Solver(ABC):
    """One solver. `iteration_line` matches a line of its log, with the groups number, primal and dual."""

    name: str
    install: str
    iteration_line: str | None = None
    objective_sign = 1.0
    bytes_per_entry = 60

    @abstractmethod
    def installed(self) -> bool: ...

    @abstractmethod
    def version(self, banner: str) -> str:
        """`banner` is the first line that the solver printed."""

    @abstractmethod
    def prepare(self, job: Job) -> list[str]:
        """Write the input files and return the command, which runs in the job's folder."""

    @abstractmethod
    def collect(self, job: Job, log: str) -> Answer:
        """Read what the command left. Raises FileNotFoundError or InputError if that is no solution."""

    def environment(self, job: Job) -> dict[str, str]:
        return thread_environment(job.threads)

    def memory(self, shape: Dimensions) -> float:
        """Bytes for a dense Schur matrix and a dozen or so copies of the blocks."""
        return 20e6 + 8 * (shape.variables**2 + 16 * shape.block_entries)

    def iteration(self, line: str) -> Step | None:
        found = re.match(self.iteration_line, line) if self.iteration_line else None
        if found is None:
            return None
        try:
            primal, dual = (self.objective_sign * float(found[side]) + 0.0 for side in ("primal", "dual"))
        except ValueError:
            return None
        return Step(int(found["number"]), primal, dual)


class Program(Solver):
    """A program that reads PROBLEM and writes SOLUTION. `claim_line` finds its verdict in the log."""

    program: str
    parameters: tuple[str, ...] = ()
    claim_line: str | None = None

    @abstractmethod
    def arguments(self, job: Job) -> list[str]: ...

    def installed(self) -> bool:
        return shutil.which(self.program) is not None

    def version(self, banner: str) -> str:
        found = re.search(r"\d+(\.\d+)+", banner)
        return found[0] if found else "unknown"

    def prepare(self, job: Job) -> list[str]:
        problem = job.folder / PROBLEM
        try:
            if job.written is None or job.written.suffix.lower() == ".gz":
                raise FileNotFoundError
            problem.hardlink_to(job.written.resolve())
        except OSError:
            write_sdpa(job.sdp, problem, allow_empty=True)
        for name in self.parameters:
            (job.folder / name).write_text(parameter_file(name, job.settings))
        return [os.path.abspath(shutil.which(self.program) or self.program), *self.arguments(job)]

    def collect(self, job: Job, log: str) -> Answer:
        path = job.folder / SOLUTION
        if path.stat().st_size == 0:
            raise FileNotFoundError
        file = read_solution(path, job.sdp, same_problem=True)
        claims = re.findall(self.claim_line, log, re.MULTILINE) if self.claim_line else []
        return Answer(file.solution, "; ".join(claims) or file.claim, file.iterations)
