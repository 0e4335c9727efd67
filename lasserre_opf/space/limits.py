"""A case's limits on powers, voltages and flows: where each is written, and what it limits."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from lasserre_opf.grid.case import Case
from lasserre_opf.grid.columns import BranchColumn, BusColumn, GenColumn
from lasserre_opf.model.model import Model
from lasserre_opf.model.phasor import voltage
from lasserre_opf.polynomials.polynomial import Polynomial, exact

_COLUMNS = {
    "p": ("gen", GenColumn.PMIN, GenColumn.PMAX),
    "q": ("gen", GenColumn.QMIN, GenColumn.QMAX),
    "v": ("bus", BusColumn.VMIN, BusColumn.VMAX),
    "flow": ("branch", BranchColumn.RATE_A, BranchColumn.RATE_A),
}
NOT_ZERO = 1e-9
"""MW; stands for a PMAX of 0, which would turn a generator into a load with a fixed power factor."""


@dataclass(frozen=True)
class Limit:
    """`sense`·quantity ≤ level, in p.u., for the "p", "q", "v" or "flow" of the network's element `index`."""

    kind: str
    index: int
    sense: int

    def _element(self, model: Model) -> Any:
        network = model.network
        return {"v": network.buses, "flow": network.branches}.get(self.kind, network.generators)[self.index]

    @property
    def _field(self) -> str:
        return "rate" if self.kind == "flow" else self.kind + ("max" if self.sense > 0 else "min")

    def name(self, model: Model) -> str:
        """As --set takes it."""
        element = self._element(model)
        return f"{_COLUMNS[self.kind][0]}[{element.number if self.kind == 'v' else element.row + 1}].{self._field}"

    def level(self, model: Model) -> float:
        return self.sense * getattr(self._element(model), self._field)

    def unit(self, model: Model) -> float:
        """One p.u. in the file's unit."""
        return 1.0 if self.kind == "v" else model.network.base_mva

    def quantities(self, model: Model, order: int) -> list[Polynomial]:
        """Polynomials whose maximum gives the level by `level_of`. At order 1, Vmax²·|I|² stands above |S|²."""
        if self.kind == "v":
            return [voltage(self.index).abs2() * self.sense]
        if self.kind != "flow":
            return [Polynomial.variable(model.injections[self.index].variables["pq".index(self.kind)]) * self.sense]
        ends, kind = model.flows[2 * self.index : 2 * self.index + 2], model.options.flow_limit
        if kind == "active":
            return [end.power.re * sign for end in ends for sign in (1, -1)]
        if kind == "current":
            return [end.current.abs2() for end in ends]
        if order == 1:
            return [end.current.abs2() * exact(model.problem.variables[2 * end.bus].radius) ** 2 for end in ends]
        return [end.power.abs2() for end in ends]

    def level_of(self, model: Model, value: float) -> float:
        squared = self.kind == "v" or (self.kind == "flow" and model.options.flow_limit != "active")
        return math.copysign(math.sqrt(abs(value)), value) if squared else value


def limits_of(model: Model) -> list[Limit]:
    """All that can move: neither a fixed quantity, nor a dispatchable load, whose limits define its power factor."""
    network = model.network
    sources = [k for k, g in enumerate(network.generators) if not g.pmin < g.pmax == 0]
    pairs = [(kind, k) for kind in "pq" for k in sources] + [("v", k) for k in range(len(network.buses))]
    sides = [(Limit(kind, k, -1), Limit(kind, k, 1)) for kind, k in pairs]
    limits = [limit for low, high in sides if -low.level(model) < high.level(model) for limit in (low, high)]
    return limits + [Limit("flow", k, 1) for k in range(len(network.branches)) if model.options.flow_limit != "none"]


def with_limits(model: Model, values: Mapping[Limit, float]) -> Case:
    """The model's case with these values, in the file's units, for its limits."""
    tables: dict[str, Any] = {name: model.case.tables[name].copy() for name in ("bus", "gen", "branch")}
    for limit, value in sorted(values.items(), key=lambda item: item[0].sense):
        table, low, high = _COLUMNS[limit.kind]
        element = limit._element(model)
        if limit._field == "pmax" and value == 0 != element.pmax and tables[table][element.row, low] < 0:
            value = NOT_ZERO
        tables[table][element.row, high if limit.sense > 0 else low] = value
    return replace(model.case, **tables)
