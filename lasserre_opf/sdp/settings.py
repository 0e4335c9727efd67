"""What a solver is asked to do, and the parameter files that say so."""

from __future__ import annotations

import math
from dataclasses import dataclass

from lasserre_opf._files import render
from lasserre_opf.errors import InputError


@dataclass(frozen=True)
class Settings:
    """Limits and targets for one run.

    time_limit      seconds of wall time
    memory_limit    bytes resident, over all the solver's processes
    tolerance       the relative gap and infeasibility to aim for
    start_scale     SDPA's lambdaStar: it starts from X = Y = start_scale·I
    threads         None chooses by the problem's shape
    max_iterations  interior-point iterations
    goal            for `builtin`: only whether the optimum reaches this matters, so stop once that is plain
    """

    time_limit: float | None = None
    memory_limit: int | None = None
    tolerance: float = 1e-8
    start_scale: float = 100.0
    threads: int | None = None
    max_iterations: int = 200
    goal: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if (
                name != "goal"
                and value is not None
                and not (0 < value < math.inf or (value > 0 and name.endswith("limit")))
            ):
                raise InputError(f"the {name.replace('_', ' ')} must be a positive number, not {value}")


#: SDPA stops as unbounded when an objective passes this; its default of 1e5 is an everyday cost.
SDPA_OBJECTIVE_BOUND = 1e30
#: The files of `templates/`. SDPA-GMP, and SDPA-DD with -QD, each lay theirs out otherwise than SDPA does.
PARAMETER_FILES = ("param.sdpa", "param.csdp", "param.dsdp", "param.sdpa-gmp", "param.sdpa-dd")


def parameter_file(name: str, settings: Settings) -> str:
    return render(name, settings=settings, objective_bound=SDPA_OBJECTIVE_BOUND)


def parameter_files(settings: Settings) -> dict[str, str]:
    """File name to text, for SDPA, CSDP, DSDP and the high-precision versions of SDPA."""
    return {name: parameter_file(name, settings) for name in PARAMETER_FILES}
