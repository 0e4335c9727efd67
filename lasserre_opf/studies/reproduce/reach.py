"""The most reactive power that WB5's second generator can give, which decides where its sweeps break off."""

from __future__ import annotations

import math

from lasserre_opf.model.load import opf_model
from lasserre_opf.opf.solve import solve
from lasserre_opf.space.work import Work
from lasserre_opf.studies.interruption import require_finished
from lasserre_opf.studies.reproduce.comparison import figure
from lasserre_opf.studies.reproduce.trials import SOLVER, StudyError, run_all


def reactive_reach(work: Work, *changes: str) -> tuple[str, str]:
    """MVAr at a checked point, rounded down, and a certified upper limit, rounded up."""
    ((reached, limit),) = run_all(work, "reactive reach", _maximise, [changes])
    return figure(reached, bound=True), figure(math.ceil(1e3 * limit) / 1e3)


def _maximise(changes: tuple[str, ...]) -> list[float]:
    model = opf_model("WB5", changes=changes)
    model = model.with_objective(-model.network.base_mva * model.qg[2])
    result = solve(model, order=2, sparsity="star", symmetry="phase", solver=SOLVER)
    require_finished(result.stopped)
    if result.upper_bound is None or result.lower_bound is None:
        raise StudyError("order 2 did not bound the reactive power")
    return [-result.upper_bound, -result.lower_bound]
