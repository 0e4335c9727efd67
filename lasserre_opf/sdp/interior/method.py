"""When the interior-point method stops, and which iterates it hands back."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lasserre_opf.sdp.conic import ConicProgram, ConicSolution
from lasserre_opf.sdp.interior.newton import Iterate, Residuals
from lasserre_opf.sdp.interior.workers import default_threads, started
from lasserre_opf.sdp.problem import Floats

PATIENCE = 6
"""Iterations without progress before the method gives up."""
DIVERGED = 1e9
"""An objective this many times the data has left for infinity, and the iterate is a ray."""
LEAVING, CREEPING = 1e5, 1.5
"""So has a dual objective this many times the primal one, once a step no longer multiplies it by the second figure."""
THREADED = 1_500_000
"""Nonzeros from which a second thread pays."""


@dataclass(frozen=True, eq=False)
class Termination:
    """`seconds` are spent on setup, on the Schur complement's assembly and factorisation, and on the rest."""

    solution: ConicSolution
    reason: str
    iterations: int
    seconds: dict[str, float]


def solve(
    program: ConicProgram,
    tolerance: float = 1e-8,
    max_iterations: int = 200,
    dual_start: float = 1.0,
    watch: Callable[[Residuals], str | None] = lambda progress: None,
    start: Floats | None = None,
    threads: int | None = None,
) -> Termination:
    """Returns the x with the least error and the dual with the best safe bound. `watch` may give a reason to stop.

    `start` is an x that meets the equations, and the blocks nearly: a known feasible point's moments.
    """
    began = time.perf_counter()
    if not program.stacks:  # the eliminated equations' multipliers are all that a certificate needs
        zero = ConicSolution(0 * program.cost, np.zeros(0), 0 * program.targets)
        return Termination(zero, "solved", 0, {})
    with started((threads or default_threads()) if program.matrix.nnz > THREADED else 1) as workers:
        iterate = Iterate(program, workers, start, dual_start)
        seconds = {"setup": time.perf_counter() - began}
        solution, reason = _iterate(iterate, tolerance, max_iterations, watch)
    seconds["factorisation"] = iterate.factorising
    seconds["rest"] = time.perf_counter() - began - sum(seconds.values())
    return Termination(solution, reason, iterate.progress.iteration, seconds)


def _iterate(
    iterate: Iterate, tolerance: float, max_iterations: int, watch: Callable[[Residuals], str | None]
) -> tuple[ConicSolution, str]:
    program = iterate.program
    infinity = DIVERGED * math.prod(max(1.0, float(abs(d).max(initial=0.0))) for d in (program.cost, program.constant))
    least, stalled, marks = math.inf, 0, np.full(3, math.inf)
    kept, residual = -math.inf, np.zeros(len(program.cost))
    x, dual, reason, previous = iterate.x, iterate.solution, "", -math.inf
    while not reason:
        progress = iterate.progress
        if progress.error <= least:
            least, x = progress.error, iterate.x
        safest = kept - float(residual @ np.maximum(abs(iterate.x), 1.0))  # the kept Y, priced at the current x
        rising = progress.safe > safest + tolerance * progress.size
        if progress.safe >= safest:
            safest, dual, kept, residual = progress.safe, iterate.solution, progress.dual, abs(iterate.dual_residual)
        now = np.array([progress.primal_error, progress.dual - progress.safe, progress.complementarity])
        # Once the residual costs more than the remaining gap could gain, only a better bound is progress.
        spoilt = progress.safe < safest - progress.complementarity
        if rising or (not spoilt and (now < 0.8 * marks).any()):
            stalled, marks = 0, np.minimum(now, marks)
        else:
            stalled += 3 if spoilt else 1
        leaving = LEAVING * max(abs(progress.primal), 1.0) < progress.safe < CREEPING * previous
        previous = progress.safe
        if wanted := watch(progress):
            reason = wanted
        elif progress.error <= tolerance:
            reason = "solved"
        elif leaving or (progress.dual > infinity and progress.safe > 0):
            reason = "primal infeasible"
        elif progress.primal < -infinity:
            reason, x = "dual infeasible", iterate.x
        elif stalled >= PATIENCE:
            reason = "stalled"
        elif progress.iteration >= max_iterations:
            reason = "iteration limit"
        else:
            try:
                iterate.advance()
            except np.linalg.LinAlgError:
                reason = "numerical breakdown"
    return replace(dual, x=x), reason
