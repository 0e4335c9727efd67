"""When the interior-point method stops, and which iterates it hands back."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lasserre_opf.sdp.interior.newton import Iterate, Residuals
from lasserre_opf.sdp.problem import Sdp, Solution

PATIENCE = 6
"""Iterations without progress before the method gives up."""
DIVERGED = 1e9
"""An objective this many times the data has left for infinity, and the iterate is a ray."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """`seconds` are spent on setup, on the Schur complement's assembly and factorisation, and on the rest."""

    solution: Solution
    reason: str
    iterations: int
    seconds: dict[str, float]


def solve(
    sdp: Sdp,
    tolerance: float = 1e-8,
    max_iterations: int = 200,
    dual_start: float = 1.0,
    watch: Callable[[Residuals], bool] = lambda progress: False,
) -> Outcome:
    """Returns the x with the least error and the Y with the best safe bound. `watch` may return True to stop."""
    began = time.perf_counter()
    cost_size = max(1.0, float(abs(sdp.cost).max(initial=0.0)))
    iterate = Iterate(sdp, dual_start * cost_size**0.5)
    seconds = {"setup": time.perf_counter() - began}
    infinity = DIVERGED * cost_size * max(1.0, float(abs(iterate.constant).max(initial=0.0)))
    least, stalled, marks = math.inf, 0, np.full(3, math.inf)
    kept, residual = -math.inf, np.zeros(len(sdp.cost))
    x, dual, reason = iterate.x, iterate.dual, ""
    with np.errstate(all="ignore"):
        while not reason:
            progress = iterate.progress
            if progress.error <= least:
                least, x = progress.error, iterate.x
            safest = kept - float(residual @ np.maximum(abs(iterate.x), 1.0))  # the kept Y, priced at the current x
            rising = progress.safe > safest + tolerance * progress.size
            if progress.safe >= safest:
                safest, dual, kept, residual = progress.safe, iterate.dual, progress.dual, abs(iterate.dual_residual)
            now = np.array([progress.primal_error, progress.dual - progress.safe, progress.complementarity])
            # Once the residual costs more than the remaining gap could gain, only a better bound is progress.
            spoilt = progress.safe < safest - progress.complementarity
            if rising or (not spoilt and (now < 0.8 * marks).any()):
                stalled, marks = 0, np.minimum(now, marks)
            else:
                stalled += 3 if spoilt else 1
            if watch(progress):
                reason = "stopped"
            elif progress.error <= tolerance:
                reason = "solved"
            elif progress.dual > infinity and progress.safe > 0:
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
    seconds |= iterate.seconds
    seconds["rest"] = time.perf_counter() - began - sum(seconds.values())
    return Outcome(Solution(x, dual), reason, iterate.progress.iteration, seconds)
