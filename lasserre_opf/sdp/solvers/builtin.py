"""The project's own interior-point method, in `sdp/interior`."""

from __future__ import annotations

import math
import time

from lasserre_opf.sdp.problem import Sdp
from lasserre_opf.sdp.settings import Settings
from lasserre_opf.sdp.solvers.base import Answer, Dimensions
from lasserre_opf.sdp.solvers.embedded import Embedded

#: The method stops itself when another iteration would pass this share of the time limit.
_SHARE_OF_TIME = 0.9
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
        from lasserre_opf.sdp.interior.method import solve
        from lasserre_opf.sdp.interior.newton import Residuals

        clock = [time.monotonic()]
        deadline = clock[0] + _SHARE_OF_TIME * (settings.time_limit or math.inf) - 0.5

        def watch(step: Residuals) -> bool:
            if verbose:
                print(f"{step.iteration} primal {step.primal:.10g} dual {step.dual:.10g} error {step.error:.1e}")
            clock.append(time.monotonic())
            return 2 * clock[-1] - clock[-2] > deadline or (settings.goal is not None and step.decides(settings.goal))

        outcome = solve(sdp, settings.tolerance, settings.max_iterations, _DUAL_START * settings.start_scale, watch)
        if verbose:
            print("seconds:", ", ".join(f"{name} {seconds:.2f}" for name, seconds in outcome.seconds.items()))
        return Answer(outcome.solution, outcome.reason, outcome.iterations)
