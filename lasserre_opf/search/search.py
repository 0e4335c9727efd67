"""Solve one relaxation after another for the same problem, and keep the best of what they prove."""

from __future__ import annotations

from dataclasses import dataclass, field

from lasserre_opf.moments.built import STOCK_VARIABLES, BuiltRelaxation
from lasserre_opf.proof.evidence import Evidence
from lasserre_opf.proof.reading import Reading
from lasserre_opf.proof.verdict import RunRecord, finite, main_order
from lasserre_opf.search.accuracy import Accuracy
from lasserre_opf.search.budget import Clock
from lasserre_opf.search.progress import Progress, Reporter, silent
from lasserre_opf.search.restarts import Restarts
from lasserre_opf.search.runs import Runner, RunResult
from lasserre_opf.search.settings import SearchSettings
from lasserre_opf.search.solvers import constant_ray, run_setups

QUICK_SHARE_OF_REMAINING, QUICK_SHARE_OF_ELAPSED = 0.05, 0.5
"""A run is quick if it takes this share of the time left or, with no time limit, this share of the time so far."""


@dataclass
class Search:
    """`unit` is the objective's. `runs` records each run of a solver.

    With `keeps_certificates`, branching keeps those of its leaves, as a proof needs.
    """

    evidence: Evidence
    settings: SearchSettings
    clock: Clock
    progress: Progress = silent
    unit: str = ""
    maximised: str | None = None
    keeps_certificates: bool = False
    runs: list[RunRecord] = field(default_factory=list)
    _restarts: Restarts = field(default_factory=Restarts)

    @property
    def reporter(self) -> Reporter:
        return Reporter(self.evidence, self.progress, self.unit, self.maximised)

    def solve(self, built: BuiltRelaxation, label: str, *, rough: bool = False) -> Reading | None:
        """Try solvers and starts until one is accurate enough. Returns the reading with the best bound.

        A `rough` solve is a step on the way to a stronger relaxation: it need only show whether the gap closes.
        """
        evidence, best = self.evidence, None
        with self.clock.timed("generation"):
            program, encoding = built.program, built.cells.encoding
        if (ray := constant_ray(program)) is not None and evidence.refuted_by(Reading(encoding, program, ray)):
            return evidence.reading
        runner = Runner(built, label, self.settings, self.clock, self.reporter)
        accuracy = Accuracy(evidence, program.matrix.nnz, rough and evidence.best is not None)
        for tried, setup in enumerate(run_setups(self.settings.solver, len(program.cost), built.point is not None)):
            if self.clock.out_of_time or (tried and not self._worth_repeating(accuracy, tried, best)):
                break
            result = runner.run(setup, accuracy)
            self._record(result, label, setup.solver)
            reading = result.reading
            if reading is not None and (best is None or reading.certificate.bound > best.certificate.bound):
                best = reading
                if not accuracy.hurried or self._restarts.affordable(evidence, self.clock):
                    self.restart(reading, hurried=accuracy.hurried)
            self.reporter.finished(self.runs[-1])
            if evidence.infeasible or evidence.empty or (reading is not None and accuracy.enough(reading)):
                return reading
        may_be_infeasible = evidence.best is None and not self.clock.out_of_time
        if may_be_infeasible and len(program.cost) <= STOCK_VARIABLES and (candidate := runner.ray()):
            evidence.refuted_by(candidate)
        return evidence.reading if evidence.infeasible else best

    def restart(self, reading: Reading, *, hurried: bool = True) -> None:
        """Ipopt from the moments."""
        self._restarts.run(reading, self.evidence, self.clock, hurried=hurried)

    def has_restarted(self, reading: Reading) -> bool:
        return self._restarts.was_last(reading)

    def _worth_repeating(self, accuracy: Accuracy, tried: int, best: Reading | None) -> bool:
        """A round on the way is repeated once, and only if that is quick: the next round may do better anyway."""
        if tried > 1 and best is not None and self.evidence.closes(best.certificate.bound):
            return False
        if not accuracy.hurried:
            return True
        remaining = self.clock.remaining
        quick = QUICK_SHARE_OF_REMAINING * remaining if remaining else QUICK_SHARE_OF_ELAPSED * self.clock.elapsed
        return tried == 1 and (self.runs[-1].seconds or 0.0) < quick

    def _record(self, result: RunResult, label: str, solver: str) -> None:
        """Weigh what a run gave, and add it to `runs`."""
        reading, encoding = result.reading, result.encoding
        value = bound = None
        if reading is not None:
            with self.clock.timed("certificate"):
                self.evidence.weigh(reading)
            reading.program.workspace.clear()
            if not (self.evidence.infeasible or self.evidence.empty):
                value, bound = finite(reading.value), finite(reading.certificate.bound)
        record = RunRecord(
            formulation=label,
            order=main_order(encoding),
            variables=max(1, len(encoding.free)),
            largest_block=int(encoding.packing.real_sizes.max(initial=1)),
            solver=solver,
            outcome=result.outcome,
            iterations=result.iterations,
            seconds=result.seconds,
            relaxation_value=value,
            lower_bound=bound,
        )
        self.runs.append(record)
