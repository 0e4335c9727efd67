"""Solve one relaxation after another for the same problem, within a time limit."""

from __future__ import annotations

import math
import re
import tempfile
import time
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from lasserre_opf.moments.built import STOCK_VARIABLES, BuiltRelaxation
from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.proof.evidence import Evidence
from lasserre_opf.proof.reading import Reading
from lasserre_opf.proof.verdict import RunRecord, finite, main_order
from lasserre_opf.sdp.conic import ConicProgram, ConicSolution
from lasserre_opf.sdp.interior.newton import Residuals
from lasserre_opf.sdp.problem import Floats, Sdp, Solution
from lasserre_opf.sdp.run import Run, Settings, run_solver
from lasserre_opf.sdp.solvers.builtin import solve_conic
from lasserre_opf.search.accuracy import Accuracy
from lasserre_opf.search.budget import Clock, Limits
from lasserre_opf.search.solvers import Attempt, attempts, constant_ray, feasibility_problem

SIDE_TOLERANCE = 1e-5
RESTART_SHARE = 0.12
"""In a hurry, Ipopt starts again from the moments only while that stays within this share of the solvers' time."""
RESTART_PATIENCE = 2.0
"""From inexact moments it can wander, so it then gets this many times as long as its quickest success."""
CERTIFYING = 3.0
"""A certificate takes about as long as this many iterations."""


@dataclass
class Search:
    """`progress` gets a line, and whether it is worth keeping. `unit` is the objective's."""

    evidence: Evidence
    limits: Limits
    clock: Clock
    progress: Callable[[str, bool], None] = lambda line, keep: None
    unit: str = ""
    runs: list[RunRecord] = field(default_factory=list)
    _restarting: float = 0.0
    _restarted: Callable[[], Reading | None] = lambda: None

    def solve(self, built: BuiltRelaxation, label: str, *, rough: bool = False) -> Reading | None:
        """Try solvers and starts until one is accurate enough. Returns the reading with the best bound.

        A `rough` solve is a step on the way to a stronger relaxation: it need only show whether the gap closes.
        """
        evidence, best = self.evidence, None
        with self.clock.timed("generation"):
            program, encoding = built.program, built.cells.encoding
        if (ray := constant_ray(program)) is not None and evidence.refuted_by(Reading(encoding, program, ray)):
            return evidence.reading
        accuracy = Accuracy(evidence, program.matrix.nnz, rough and evidence.best is not None)
        for number, attempt in enumerate(attempts(self.limits.solver, len(program.cost), built.point is not None)):
            if self.clock.out_of_time or (number and not self._worth_repeating(accuracy, number, best)):
                break
            reading = self._attempt(built, attempt, accuracy, label)
            if reading is not None and (best is None or reading.certificate.bound > best.certificate.bound):
                best = reading
                spare = RESTART_SHARE * self.clock.seconds["solver"] - self._restarting
                if not accuracy.hurried or evidence.local.quickest <= spare:
                    self.restart(reading, hurried=accuracy.hurried)
            self._announce(self.runs[-1])
            if evidence.infeasible or evidence.empty or (reading is not None and accuracy.enough(reading)):
                return reading
        if evidence.best is None and not self.clock.out_of_time and len(program.cost) <= STOCK_VARIABLES:
            self._test_feasibility(built, label)
        return evidence.reading if evidence.infeasible else best

    def bound(self, encoding: Encoding, program: ConicProgram, start: Floats | None) -> float:
        """A certified bound on some other objective, from one run that leaves no record."""
        settings = self._limited(Settings(tolerance=SIDE_TOLERANCE))
        return Reading(encoding, program, solve_conic(program, settings, start=start).solution).certificate.bound

    def _worth_repeating(self, accuracy: Accuracy, tried: int, best: Reading | None) -> bool:
        """A round on the way is repeated once, and only if that is quick: the next round may do better anyway."""
        if tried > 1 and best is not None and self.evidence.closes(best.certificate.bound):
            return False
        seconds = self.runs[-1].seconds or 0.0
        return not accuracy.hurried or (tried == 1 and seconds < (self.clock.remaining or 10 * self.clock.elapsed) / 20)

    def _attempt(self, built: BuiltRelaxation, attempt: Attempt, accuracy: Accuracy, label: str) -> Reading | None:
        """Run one solver, weigh what it gives, and record the run."""
        settings, began = Settings(start_scale=attempt.scale), time.monotonic()
        iterations: int | None
        if attempt.solver == "builtin":
            encoding, start = built.cells.encoding, built.cells.start if attempt.warm else None
            solution, outcome, iterations = self._run_builtin(encoding, built.program, settings, start, accuracy, label)
            reading: Reading | None = Reading(encoding, built.program, solution)
            seconds = time.monotonic() - began
        else:
            with self.clock.timed("generation"):
                encoding, sdp = built.file
            run = self._run(sdp, attempt.solver, replace(settings, tolerance=accuracy.tolerance(encoding)), label)
            reading = Reading.of_file(encoding, sdp, run.solution) if run.solution else None
            outcome, iterations, seconds = str(run.failure or run.claim or "no verdict"), run.iterations, run.seconds
        values: tuple[float | None, float | None] = (None, None)
        if reading is not None:
            with self.clock.timed("certificate"):
                self.evidence.weigh(reading)
            reading.program.workspace.clear()
            if not (self.evidence.infeasible or self.evidence.empty):
                values = finite(reading.value), finite(reading.certificate.bound)
        size = (main_order(encoding), max(1, len(encoding.free)), int(encoding.packing.real_sizes.max(initial=1)))
        self.runs.append(RunRecord(label, *size, attempt.solver, outcome, iterations, seconds, *values))
        return reading

    def _run_builtin(
        self,
        encoding: Encoding,
        program: ConicProgram,
        settings: Settings,
        start: Floats | None,
        accuracy: Accuracy,
        label: str,
    ) -> tuple[ConicSolution, str, int]:
        times = [time.monotonic()]

        def watch(step: Residuals) -> str | None:
            estimate = self._against_best(encoding.value(step.safe))
            self.progress(f"{label}: iteration {step.iteration}, uncertified estimate {estimate}", False)
            times.append(time.monotonic())
            late = (1 + CERTIFYING) * (times[-1] - times[-2]) * bool(step.iteration) > (
                self.clock.remaining or math.inf
            )
            return accuracy.stop(encoding, step) or ("time limit" if late or self.clock.out_of_time else None)

        with self.clock.timed("solver"):
            end = solve_conic(program, replace(settings, tolerance=1e-14, threads=self.limits.threads), watch, start)
        return end.solution, end.reason, end.iterations

    def _limited(self, settings: Settings) -> Settings:
        return replace(settings, time_limit=self.clock.remaining, threads=self.limits.threads)

    def _run(self, sdp: Sdp, solver: str, settings: Settings, label: str) -> Run:
        def show(line: str) -> None:
            """A solver's own objectives are scaled and shifted, and would mean nothing to a user."""
            self.progress(f"{label}: {solver} iteration {re.findall('[0-9]+', line.removeprefix(solver))[0]}", False)

        with self.clock.timed("solver"), tempfile.TemporaryDirectory(prefix="lasserre-opf-") as scratch:
            problem, solution = Path(scratch, "problem.dat-s"), Path(scratch, "solution")
            return run_solver(solver, problem, solution, self._limited(settings), show, sdp=sdp)

    def restart(self, reading: Reading, *, hurried: bool = True) -> None:
        """Ipopt from the moments."""
        evidence, seconds = self.evidence, self.clock.remaining
        if evidence.infeasible or evidence.empty or (hurried and (evidence.exhausted or self.clock.out_of_time)):
            return
        if hurried and evidence.local.quickest < math.inf:
            seconds = min(seconds or math.inf, RESTART_PATIENCE * evidence.local.quickest)
        began, self._restarted = time.monotonic(), weakref.ref(reading)
        with self.clock.timed("local solver"):
            evidence.polish(reading, seconds)
        self._restarting += time.monotonic() - began

    def has_restarted(self, reading: Reading) -> bool:
        return self._restarted() is reading

    def _test_feasibility(self, built: BuiltRelaxation, label: str) -> None:
        encoding, sdp = built.file
        solver = "builtin" if self.limits.solver == "auto" else self.limits.solver
        if solution := self._run(feasibility_problem(sdp), solver, Settings(), f"{label}, feasibility").solution:
            ray = Solution(np.zeros(len(sdp.cost)), solution.dual[:-1])
            self.evidence.refuted_by(Reading.of_file(encoding, sdp, ray))

    def _against_best(self, bound: float) -> str:
        text, upper = f"{bound:.8g} {self.unit}".rstrip(), self.evidence.upper
        return f"{text}, gap {max(upper - bound, 0.0) / abs(upper):.4%}" if 0 < abs(upper) < math.inf else text

    def _announce(self, run: RunRecord) -> None:
        found = "no feasible point" if self.evidence.infeasible else "no bound"
        if run.lower_bound is not None:
            found = f"bound {self._against_best(run.lower_bound)}"
        self.progress(
            f"{run.formulation}: {run.variables:,} variables, {run.solver} {run.seconds:.1f} s, {found}", True
        )
