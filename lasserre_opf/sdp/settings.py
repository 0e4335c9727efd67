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
#: Our relaxations are scaled so that x and Y are about this large. Starting there saves SDPA a quarter of its steps.
RELAXATION_START_SCALE = 1.0
#: SDPA gives up once it is sure that no solution lies within some multiple of its start. These are its defaults.
_SDPA_SEARCH_FACTOR, _SDPA_START = 2.0, 100.0
#: The files of `templates/`. SDPA-GMP, and SDPA-DD with -QD, each lay theirs out otherwise than SDPA does.
PARAMETER_FILES = ("param.sdpa", "param.csdp", "param.dsdp", "param.sdpa-gmp", "param.sdpa-dd")


def sdpa_search_factor(settings: Settings) -> float:
    """SDPA's omegaStar: from a nearer start than its default, it still searches as far."""
    return _SDPA_SEARCH_FACTOR * max(1.0, _SDPA_START / settings.start_scale)


def parameter_file(name: str, settings: Settings) -> str:
    return render(name, settings=settings, objective_bound=SDPA_OBJECTIVE_BOUND, search=sdpa_search_factor(settings))


def parameter_files(settings: Settings) -> dict[str, str]:
    """File name to text, for SDPA, CSDP, DSDP and the high-precision versions of SDPA."""
    return {name: parameter_file(name, settings) for name in PARAMETER_FILES}
