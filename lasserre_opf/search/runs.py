"""One run of one solver on one relaxation, within the search's time."""

from __future__ import annotations

import math
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lasserre_opf.moments.built import BuiltRelaxation
from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.proof.reading import Reading
from lasserre_opf.sdp.interior.newton import Residuals
from lasserre_opf.sdp.problem import Sdp, Solution
from lasserre_opf.sdp.run import Run, Settings, run_solver
from lasserre_opf.sdp.solvers.base import Step
from lasserre_opf.sdp.solvers.builtin import solve_conic
from lasserre_opf.search.accuracy import Accuracy, RunEnd
from lasserre_opf.search.budget import Clock
from lasserre_opf.search.progress import Reporter
from lasserre_opf.search.settings import SearchSettings
from lasserre_opf.search.solvers import RunSetup, feasibility_problem

CERTIFYING = 3.0
"""A certificate takes about as long as this many iterations."""
UNREACHABLE = 1e-14
"""The built-in solver's own tolerance in a search, where `Accuracy` decides when it has done enough."""


@dataclass(frozen=True)
class RunResult:
    """`reading` is None if the solver gave no solution. `outcome` is the solver's own word, or why it gave none."""

    encoding: Encoding
    reading: Reading | None
    outcome: str
    iterations: int | None
    seconds: float


@dataclass(frozen=True)
class Runner:
    """Runs solvers on the relaxation `built`, which progress calls `label`."""

    built: BuiltRelaxation
    label: str
    settings: SearchSettings
    clock: Clock
    reporter: Reporter

    def run(self, setup: RunSetup, accuracy: Accuracy) -> RunResult:
        if setup.solver == "builtin":
            return self._builtin(setup, accuracy)
        with self.clock.timed("generation"):
            encoding, sdp = self.built.file
        settings = Settings(start_scale=setup.scale, tolerance=accuracy.tolerance(encoding))
        run = self._external(sdp, setup.solver, settings, self.label)
        reading = Reading.of_file(encoding, sdp, run.solution) if run.solution else None
        return RunResult(encoding, reading, str(run.failure or run.claim or "no verdict"), run.iterations, run.seconds)

    def ray(self) -> Reading | None:
        """What may prove the relaxation infeasible, from a problem that has an interior even then."""
        encoding, sdp = self.built.file
        solver = "builtin" if self.settings.solver == "auto" else self.settings.solver
        solution = self._external(feasibility_problem(sdp), solver, Settings(), f"{self.label}, feasibility").solution
        if solution is None:
            return None
        return Reading.of_file(encoding, sdp, Solution(np.zeros(len(sdp.cost)), solution.dual[:-1]))

    def _builtin(self, setup: RunSetup, accuracy: Accuracy) -> RunResult:
        encoding, program = self.built.cells.encoding, self.built.program
        times = [time.monotonic()]

        def watch(step: Residuals) -> RunEnd | None:
            self.reporter.builtin_iteration(self.label, step.iteration, encoding.value(step.safe))
            times.append(time.monotonic())
            if end := accuracy.stop(encoding, step):
                return end
            # What precedes iteration 0 is the setup, which says nothing of an iteration's time.
            needed = (1 + CERTIFYING) * (times[-1] - times[-2]) if step.iteration else 0.0
            if self.clock.out_of_time or needed > (self.clock.remaining or math.inf):
                return RunEnd.TIME_LIMIT
            return None

        settings = Settings(tolerance=UNREACHABLE, start_scale=setup.scale, threads=self.settings.threads)
        with self.clock.timed("solver"):
            end = solve_conic(program, settings, watch, self.built.cells.start if setup.warm else None)
        reading = Reading(encoding, program, end.solution)
        return RunResult(encoding, reading, str(end.reason), end.iterations, time.monotonic() - times[0])

    def _external(self, sdp: Sdp, solver: str, settings: Settings, label: str) -> Run:
        def show(step: Step) -> None:
            self.reporter.external_iteration(label, solver, step.number)

        settings = replace(settings, time_limit=self.clock.remaining, threads=self.settings.threads)
        with self.clock.timed("solver"), tempfile.TemporaryDirectory(prefix="lasserre-opf-") as scratch:
            problem, solution = Path(scratch, "problem.dat-s"), Path(scratch, "solution")
            return run_solver(solver, problem, solution, settings, sdp=sdp, watch=show)
