"""The model of a case, from whatever names the case."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from lasserre_opf._numbers import takes_numpy
from lasserre_opf.grid.load import CaseSource, load_case
from lasserre_opf.model.model import Model, build_model
from lasserre_opf.model.options import ModelOptions


@takes_numpy
def opf_model(
    case: CaseSource,
    *,
    changes: Iterable[str] = (),
    objective: str = "cost",
    plan: Iterable[float] | None = None,
    flow_limit: str | None = None,
    voltage_difference: float | None = None,
    angle_limits: bool = True,
) -> Model:
    """The polynomial model of a case: a path, a bundled or PGLib name, a PYPOWER dictionary or a pandapower net.

    `changes` are as `--set` takes them. `objective` is "cost", "losses" or "plan"; `flow_limit` says whether rateA
    limits "apparent" power, "active" power, "current" or "none"; `voltage_difference` limits |V_f - V_t| in p.u.
    By default rateA limits the current in a case from pandapower, and apparent power in any other.
    """
    powers = None if plan is None else tuple(plan)
    loaded = replace(load_case(case))  # with read-only copies of the matrices, which the caller may go on editing
    limited = loaded.flow_limit if flow_limit is None else flow_limit
    options = ModelOptions(objective, powers, limited, voltage_difference, angle_limits)
    return build_model(loaded.with_changes(changes), options)


def as_model(problem: Model | CaseSource) -> Model:
    return problem if isinstance(problem, Model) else opf_model(problem)
