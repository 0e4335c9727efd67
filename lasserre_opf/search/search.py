"""Solve one relaxation after another for the same problem, within a time limit."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from lasserre_opf.errors import InputError
from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.proof.evidence import Evidence
from lasserre_opf.proof.reading import Reading
from lasserre_opf.proof.verdict import RunRecord, finite, main_order
from lasserre_opf.sdp.problem import Sdp, Solution
from lasserre_opf.sdp.run import Run, Settings, run_solver
from lasserre_opf.sdp.solvers import find_solver
from lasserre_opf.search.solvers import SMALL, candidates, constant_ray, feasibility_problem

QUICK = 2.0
"""Seconds. A solve this quick is repeated until it is accurate to `FULL_ACCURACY`, and not only enough for the gap."""
FULL_ACCURACY = 5e-7
FINEST_TOLERANCE = 1e-12
SIDE_TOLERANCE = 1e-5
RESTART_SHARE = 0.3
HURRIED_TRIES = 2
SHORTEST_RUN = 0.2
"""Seconds left below which no solver is started."""


@dataclass(frozen=True)
class Limits:
    """`gap` is the relative gap that counts as optimal. `time_limit` is in seconds, for the whole search."""

    solver: str = "auto"
    gap: float = 1e-4
    time_limit: float | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        if not 0 < self.gap < 1:
            raise InputError(f"the gap must be a fraction between 0 and 1, such as 1e-4, not {self.gap}")
        if self.time_limit is not None and not self.time_limit > 0:
            raise InputError(f"the time limit must be a positive number of seconds, not {self.time_limit}")
        if self.solver != "auto":
            find_solver(self.solver)


@dataclass
class Search:
    """`scratch` is a folder for the solvers' files. `progress` gets a line, and whether it is worth keeping."""

    evidence: Evidence
    limits: Limits
    scratch: Path
    progress: Callable[[str, bool], None]
    began: float = field(default_factory=time.monotonic)
    runs: list[RunRecord] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    @property
    def remaining(self) -> float | None:
        return None if self.limits.time_limit is None else max(self.limits.time_limit - self.elapsed, 1e-3)

    @property
    def out_of_time(self) -> bool:
        return (self.remaining or math.inf) < SHORTEST_RUN

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = time.monotonic()
        try:
            yield
        finally:
            self.seconds[stage] = self.seconds.get(stage, 0.0) + time.monotonic() - start

    def solve(self, encoding: Encoding, sdp: Sdp, label: str, *, rough: bool = False) -> Reading | None:
        """Try solvers and scalings until one is accurate enough. Returns the reading with the best bound.

        A `rough` solve is a step on the way to a stronger relaxation: it need only show whether the gap closes.
        """
        evidence, readings = self.evidence, []
        if (ray := constant_ray(sdp)) is not None and self._refute(encoding, sdp, ray):
            return evidence.reading
        choices = candidates(self.limits.solver, sdp)
        rough = rough and evidence.best is not None
        hurried = rough and len(sdp.cost) > SMALL
        for solver, scale in choices[: HURRIED_TRIES if hurried else None]:
            if self.out_of_time:
                break
            goal = self._goal(encoding) if hurried else None
            settings = Settings(tolerance=self._tolerance(encoding), start_scale=scale, goal=goal)
            run = self._run(sdp, solver, settings, label)
            reading = None if run.solution is None else Reading(encoding, sdp, run.solution)
            if reading is not None:
                readings.append(reading)
                with self.timed("certificate"):
                    evidence.weigh(reading)
            self._record(encoding, sdp, label, run, reading)
            done = evidence.infeasible or (hurried and evidence.closes(evidence.lower))
            if not done and reading is not None and reading is max(readings, key=lambda r: r.certificate.bound):
                self._restart(reading, hurried)
            self._announce(self.runs[-1])
            if done or (reading is not None and self._enough(reading, run, rough)):
                return reading
            if len(readings) > 1 and any(evidence.closes(other.certificate.bound) for other in readings):
                break
        if evidence.best is None and not self.out_of_time:
            solver, scale = choices[0]
            run = self._run(feasibility_problem(sdp), solver, Settings(start_scale=scale), f"{label}, feasibility")
            if run.solution is not None and self._refute(encoding, sdp, run.solution.dual[:-1]):
                return evidence.reading
        return max(readings, key=lambda reading: reading.certificate.bound, default=None)

    def bound(self, encoding: Encoding, sdp: Sdp) -> float:
        """A certified bound on some other objective, from one run that leaves no record."""
        solver = "builtin" if self.limits.solver == "auto" else self.limits.solver
        solution = self._run(sdp, solver, Settings(tolerance=SIDE_TOLERANCE), "tightening").solution
        return -math.inf if solution is None else Reading(encoding, sdp, solution).certificate.bound

    def _goal(self, encoding: Encoding) -> float:
        """The SDP's objective that closes the gap, with room for what the certificate charges."""
        wanted = self.evidence.upper - self.evidence.allowance(self.evidence.upper) / 2
        return (wanted - encoding.objective_offset) / encoding.objective_scale

    def _tolerance(self, encoding: Encoding) -> float:
        """A solver's gap is relative to the objective without its constant, which can be far larger than the cost."""
        if self.evidence.best is None:
            return Settings.tolerance
        cost = self.evidence.upper
        size = max(abs(cost - encoding.objective_offset), encoding.objective_scale)
        return min(Settings.tolerance, max(FINEST_TOLERANCE, self.evidence.allowance(cost) / 100 / size))

    def _restart(self, reading: Reading, hurried: bool) -> None:
        """Ipopt from the moments. From inexact ones it can wander, so in a hurry it gets a share of the time."""
        seconds = self.remaining
        if hurried:
            seconds = min(seconds or math.inf, max(QUICK, RESTART_SHARE * (self.runs[-1].seconds or 0.0)))
        with self.timed("local solver"):
            self.evidence.polish(reading, seconds)

    def _refute(self, encoding: Encoding, sdp: Sdp, ray: np.ndarray) -> bool:
        reading = Reading(encoding, sdp, Solution(np.zeros(len(sdp.cost)), ray))
        if self.evidence.best is None and reading.infeasible:
            self.evidence.infeasible, self.evidence.reading = True, reading
        return self.evidence.infeasible

    def _enough(self, reading: Reading, run: Run, rough: bool) -> bool:
        evidence = self.evidence
        if rough and not evidence.closes(reading.value) and reading.shortfall <= (evidence.upper - reading.value) / 2:
            return True
        size = max(abs(reading.value), abs(evidence.upper) if evidence.best else 0.0)
        allowance = evidence.allowance(size)
        if run.seconds < QUICK:
            wanted = min(max(FULL_ACCURACY * size, allowance / 200), allowance / 10)
            return reading.shortfall <= wanted or (
                evidence.upper - reading.certificate.bound <= wanted and reading.flat
            )
        return reading.shortfall <= allowance / 10 or evidence.closes(reading.certificate.bound)

    def _run(self, sdp: Sdp, solver: str, settings: Settings, label: str) -> Run:
        settings = replace(settings, time_limit=self.remaining, threads=self.limits.threads)
        with self.timed("solver"):
            return run_solver(
                solver,
                self.scratch / "problem.dat-s",  # written only for the solvers that need a file
                self.scratch / "solution",
                settings,
                lambda line: self.progress(f"{label}: {line}", False),
                sdp=sdp,
            )

    def _record(self, encoding: Encoding, sdp: Sdp, label: str, run: Run, reading: Reading | None) -> None:
        solved = reading is not None and not self.evidence.infeasible
        value, bound = (reading.value, reading.certificate.bound) if reading and solved else (math.nan, math.nan)
        outcome = str(run.failure or run.claim or "no verdict")
        self.runs.append(
            RunRecord(
                label,
                main_order(encoding),
                len(sdp.cost),
                max(1, *sdp.layout.sizes),
                run.solver,
                outcome,
                run.iterations,
                run.seconds,
                finite(value),
                finite(bound),
            )
        )

    def _announce(self, record: RunRecord) -> None:
        bound, upper = record.lower_bound, self.evidence.upper
        found = record.outcome if bound is None else f"bound {bound:.8g}"
        if bound is not None and 0 < abs(upper) < math.inf:
            found += f", gap {max(upper - bound, 0.0) / abs(upper):.4%}"
        self.progress(
            f"{record.formulation}: {record.variables:,} variables, {record.solver} {record.seconds:.1f} s, {found}",
            True,
        )
