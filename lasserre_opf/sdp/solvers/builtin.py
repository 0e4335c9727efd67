"""The project's own interior-point method, in `sdp/interior`."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from lasserre_opf.sdp.conic import ConicProgram, Packing
from lasserre_opf.sdp.problem import Floats, Sdp
from lasserre_opf.sdp.settings import Settings
from lasserre_opf.sdp.solvers.base import Answer, Dimensions
from lasserre_opf.sdp.solvers.embedded import Embedded

if TYPE_CHECKING:
    from lasserre_opf.sdp.interior.method import Termination
    from lasserre_opf.sdp.interior.newton import Residuals

#: A worker is killed at the time limit, so it stops itself at this share of it, less the seconds that it took to start.
_SHARE_OF_TIME, _START_UP = 0.9, 0.5
#: The dual starts at this multiple of `start_scale`.
_DUAL_START = 0.02


class Builtin(Embedded):
    name = "builtin"
    modules = ("cvxopt",)
    install = "run 'pip install cvxopt'"
    iteration_line = r"(?P<number>\d+) primal (?P<primal>\S+) dual (?P<dual>\S+) "

    def version(self, banner: str) -> str:
        from importlib import metadata

        return metadata.version("lasserre-opf")

    def memory(self, shape: Dimensions) -> float:
        """The Schur complement's triangle with its indices, its factor, and a few dozen copies of the blocks."""
        return 80e6 + 40 * min(shape.variables**2, shape.schur_entries) + 8 * 30 * shape.block_entries

    def solve(self, sdp: Sdp, settings: Settings, verbose: bool) -> Answer:
        def show(step: Residuals) -> None:
            if verbose:
                print(f"{step.iteration} primal {step.primal:.10g} dual {step.dual:.10g} error {step.error:.1e}")

        packing = Packing.of(sdp)
        if settings.time_limit:
            settings = replace(settings, time_limit=max(_SHARE_OF_TIME * settings.time_limit - _START_UP, 1e-3))
        end = solve_conic(packing.program(sdp), settings, show)
        if verbose:
            print("seconds:", ", ".join(f"{name} {seconds:.2f}" for name, seconds in end.seconds.items()))
        return Answer(packing.packed(sdp, end.solution), end.reason, end.iterations)


def solve_conic(
    program: ConicProgram,
    settings: Settings,
    watch: Callable[[Residuals], str | None] = lambda step: None,
    start: Floats | None = None,
) -> Termination:
    """Run in this process. `watch` sees each iterate, and may give a reason to stop there.

    The method also stops when another iteration would pass the time limit.
    """
    from lasserre_opf.sdp.interior.method import solve

    clock = [time.monotonic()]
    deadline = clock[0] + (settings.time_limit or math.inf)

    def stop(step: Residuals) -> str | None:
        clock.append(time.monotonic())
        decided = "goal decided" if settings.goal is not None and step.decides(settings.goal) else None
        return watch(step) or decided or ("time limit" if 2 * clock[-1] - clock[-2] > deadline else None)

    dual_start = _DUAL_START * settings.start_scale
    return solve(program, settings.tolerance, settings.max_iterations, dual_start, stop, start, settings.threads)
