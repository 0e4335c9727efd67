"""The set points that are discretised (eq. 6 of Molzahn), and the cases for which there are none."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lasserre_opf.errors import InputError, TooLargeError
from lasserre_opf.model.buses import references
from lasserre_opf.model.model import Model
from lasserre_opf.model.phasor import voltage
from lasserre_opf.model.subjects import branch_element
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.space.equations import FlowEquations, Row, flow_equations
from lasserre_opf.space.grid import Axis, Grid
from lasserre_opf.space.limits import Limit

Box = Sequence[tuple[float, float]]
LONGEST_AXIS = 10**7


@dataclass(frozen=True)
class Control:
    """The active power ("p") of generator `index`, or the voltage magnitude ("v") of bus `index`.

    It is the right-hand side of the equation `row`. Its lattice starts at `origin`, its lower limit if it has one.
    """

    name: str
    kind: str
    index: int
    row: Row
    origin: float

    @property
    def limits(self) -> tuple[Limit, Limit]:
        return Limit(self.kind, self.index, -1), Limit(self.kind, self.index, 1)

    def coordinate(self, model: Model) -> Polynomial:
        """P or |V|²."""
        return voltage(self.index).abs2() if self.kind == "v" else model.injections[self.index].power.re

    def interval(self, model: Model) -> tuple[float, float]:
        """Its limits; where one is missing, the bound that the network implies."""
        variable = 2 * self.index if self.kind == "v" else model.injections[self.index].variables[0]
        levels, radius = [limit.level(model) for limit in self.limits], model.problem.variables[variable].radius
        low, high = (level if math.isfinite(level) else radius for level in levels)
        return -low, high


@dataclass(frozen=True, eq=False)
class Controls:
    """`fixed` is the right-hand side of `equations` with every control at zero."""

    slack: int
    items: tuple[Control, ...]
    equations: FlowEquations
    fixed: Floats

    @property
    def varying(self) -> list[int]:
        return [self.equations.rows.index(control.row) for control in self.items]

    def box(self, model: Model) -> Box:
        return [control.interval(model) for control in self.items]

    def grid(self, step_p: float, step_v: float, box: Box) -> Grid:
        """Steps are in p.u. A smaller box gives a part of the same lattice."""
        axes = tuple(Axis(c.kind == "v", c.origin, step_v if c.kind == "v" else step_p) for c in self.items)
        for control, axis, (low, high) in zip(self.items, axes, box, strict=True):
            if (count := (high - low) / axis.step) > LONGEST_AXIS:
                raise TooLargeError(f"{control.name} alone would take {count:.3g} values; choose a larger step")
        return Grid(axes).between(box)

    def parameters(self, values: Floats) -> Floats:
        """A right-hand side for each row of the controls' values."""
        points = np.tile(self.fixed, (len(values), 1))
        points[:, self.varying] += values ** [2 if control.row[0] == "v" else 1 for control in self.items]
        return points


def choose_controls(model: Model, slack: int | None = None) -> Controls:
    """The slack is the generator with the widest range of active power, unless `slack` gives a bus number.

    A generator with a fixed reactive power sets that in place of its voltage.
    """
    network = model.network
    _refuse_unsupported(model)
    able = [g for g in network.generators if g.pmin < g.pmax and g.qmin < g.qmax]
    if slack is not None and not (able := [g for g in able if network.buses[g.bus].number == slack]):
        raise InputError(f"the slack needs a generator whose P and Q can both vary, and bus {slack} has none")
    if not able:
        raise InputError("no generator can vary both P and Q, so none can be the slack", model.case.path)
    leader = max(able, key=lambda generator: generator.pmax - generator.pmin).bus
    regulated = [g.bus for g in network.generators if g.qmin < g.qmax]
    settings: dict[Row, float] = {("q", g.bus): g.qmin for g in network.generators if g.qmin == g.qmax}
    items = []
    candidates = [("p", k, g.bus, g.pmin, g.pmax) for k, g in enumerate(network.generators) if g.bus != leader]
    candidates += [("v", k, k, network.buses[k].vmin, network.buses[k].vmax) for k in regulated]
    for kind, index, bus, low, high in candidates:
        row = ("vd" if bus == leader else kind, bus)
        if low == high:
            settings[row] = low
        else:
            name = f"{'PG' if kind == 'p' else 'V'}{network.buses[bus].number}"
            items.append(Control(name, kind, index, row, low if math.isfinite(low) else 0.0))
    equations = flow_equations(model, [leader], regulated, zero_current=True)
    return Controls(leader, tuple(items), equations, equations.parameters(settings))


def _refuse_unsupported(model: Model) -> None:
    """Each of these adds an unknown or an equation to the square system, so that no grid point would meet it."""
    case, network, first = model.case, model.network, references(model.network)

    def refuse(table: str, row: int, feature: str, remedy: str) -> InputError:
        return case.row_error(table, row, f"the feasible space cannot be discretised with {feature}; {remedy}")

    if network.dclines:
        raise refuse("dcline", network.dclines[0].row, "a DC line", "switch it off with --set 'dcline[*].status=0'")
    at_bus: dict[int, float] = {}
    for generator in network.generators:
        if generator.bus in at_bus:
            feature = f"several generators at bus {network.buses[generator.bus].number}"
            raise refuse("gen", generator.row, feature, "merge them into one")
        if generator.q_per_p is not None:
            raise refuse("gen", generator.row, "a dispatchable load of fixed power factor", "make it a fixed load")
        at_bus[generator.bus] = generator.qmax - generator.qmin
    for k, bus in enumerate(network.buses):
        if bus.island:
            raise refuse("bus", bus.row, "several islands", "study each in a case of its own")
        if bus.reference and k != first[0]:
            raise refuse("bus", bus.row, "a second reference bus", "make it a PV bus")
        if bus.vmin == bus.vmax and not at_bus.get(k):
            raise refuse("bus", bus.row, "a fixed voltage that no generator regulates", "widen its limits")
    for k, branch in enumerate(network.branches):
        if branch.angmin == branch.angmax and model.options.angle_limits:
            name = branch_element(network, k)
            raise refuse("branch", branch.row, f"the fixed angle across {name}", "widen it or use --no-angle-limits")
