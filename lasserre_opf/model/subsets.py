"""A model with only some of its limits. Its ranges and cuts are derived anew, so they know nothing of the others."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from dataclasses import replace

from lasserre_opf.grid.network import Branch, Network
from lasserre_opf.model.model import Model, model_of
from lasserre_opf.model.ranges import Assumed, Interval
from lasserre_opf.model.subjects import branch_name
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.problem import Role

_EQUATION = re.compile(r"bus \d+ [PQ] balance|DC line \d+ losses|.* (\|Vf\|\|Vt\| m..|side|ceiling|segment \d+)")
_BRANCH_PAIR = re.compile(r"(branch .*) (?:(?:from|to) (end)|(angle))(?: min| max| fixed)?")

Limit = tuple[str, ...]
"""The names of the constraints that stand or fall together: one name, or a branch's two ends or two angle limits."""


def limits_of(model: Model) -> list[Limit]:
    """Everything that the model asks besides the network's equations."""
    limits: dict[tuple[str, ...], list[str]] = {}
    for constraint in model.problem.constraints:
        if constraint.role is Role.REQUIRED and not _EQUATION.fullmatch(constraint.name):
            pair = _BRANCH_PAIR.fullmatch(constraint.name)
            limits.setdefault(pair.groups() if pair else (constraint.name,), []).append(constraint.name)
    return list(map(tuple, limits.values()))


def with_only(model: Model, names: Collection[str], assumed: Assumed) -> Model:
    """The equations and the named limits, with no objective."""
    options = replace(model.options, objective="losses", plan=None)
    bare = model_of(model.case, _network_with_only(model.network, names), options, assumed)
    dropped = {name for limit in limits_of(bare) for name in limit if name not in names}
    dropped |= {name.removesuffix("fixed") + "side" for name in dropped}
    problem = replace(bare.problem, constraints=tuple(c for c in bare.problem.constraints if c.name not in dropped))
    added = [constraint for constraint in model.added_constraints if constraint.name in names]
    return replace(bare, problem=problem).extended(added, Polynomial.constant(0.0))


def _network_with_only(network: Network, names: Collection[str]) -> Network:
    def kept(name: str, low: float, high: float, floor: float = -math.inf) -> Interval:
        if f"{name} fixed" in names:
            return low, high
        return low if f"{name} min" in names else floor, high if f"{name} max" in names else math.inf

    def branch(line: Branch) -> Branch:
        name = branch_name(network, line.row, line.source, line.target)
        if not any(f"{name} from end{side}" in names for side in ("", " max")):
            line = replace(line, rate=math.inf)
        limited = any(f"{name} angle{side}" in names for side in ("", " max", " fixed"))
        return line if limited else replace(line, angmin=-math.inf, angmax=math.inf)

    buses, generators, dclines = [], [], []
    for bus in network.buses:
        vmin, vmax = kept(f"bus {bus.number} voltage", bus.vmin, bus.vmax, 0.0)
        buses.append(replace(bus, vmin=vmin, vmax=vmax))
    for unit in network.generators:
        pmin, pmax = kept(f"generator {unit.row + 1} P", unit.pmin, unit.pmax)
        qmin, qmax = kept(f"generator {unit.row + 1} Q", unit.qmin, unit.qmax)
        generators.append(replace(unit, pmin=pmin, pmax=pmax, qmin=qmin, qmax=qmax))
    for line in network.dclines:
        name = f"DC line {line.row + 1}"
        low, high = kept(f"{name} from P", -line.pmax, -line.pmin)  # the power fed in is minus the flow
        ends = kept(f"{name} from Q", *line.q_source), kept(f"{name} to Q", *line.q_target)
        dclines.append(replace(line, pmin=-high, pmax=-low, q_source=ends[0], q_target=ends[1]))
    branches = tuple(map(branch, network.branches))
    return replace(network, buses=tuple(buses), generators=tuple(generators), branches=branches, dclines=tuple(dclines))
