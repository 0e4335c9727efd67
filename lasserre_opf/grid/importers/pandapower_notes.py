"""What a pandapower network holds that `runopp` passes over, or reads otherwise than one would expect."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from lasserre_opf.grid.columns import BusColumn as Bu
from lasserre_opf.grid.columns import BusType
from lasserre_opf.grid.validate import listed

_ROUNDING = 1e-9  # p.u.; more than pandapower's room around a voltage that is held


def bus_notes(net: Any, positions: dict[int, int]) -> list[str]:
    """`positions` has the row of the export for each bus that is supplied."""
    first: dict[int, int] = {}
    joined = [f"{bus} to {first[row]}" for bus, row in positions.items() if first.setdefault(row, bus) != bus]
    unsupplied = [bus for bus in net.bus.index[net.bus.in_service] if bus not in positions]
    found = {
        "buses with no path to an external grid are left out with all that is on them, as in runopp": unsupplied,
        "closed switches join these buses to others": joined,
    }
    return [f"{what}: {listed(buses)}" for what, buses in found.items() if buses]


def equipment_notes(net: Any, ppc: dict[str, Any], positions: dict[int, int]) -> Iterator[str]:
    if net.load[net.load.in_service].filter(regex="^const_[zi]_").fillna(0).to_numpy().any():
        yield "as in runopp, loads do not depend on the voltage: their const_z and const_i shares are ignored"
    if net.controller.in_service.any():
        yield "as in runopp, controllers do not act: taps and setpoints stay as they are"
    if net.bus.reindex(columns=["min_vm_pu", "max_vm_pu"]).isna().to_numpy().any():
        yield "as in runopp, a missing min_vm_pu is 0 and a missing max_vm_pu is 2"
    for what, indices in (*_units(net), *_branches(net), *_voltages(net, ppc, positions)):
        if len(indices):
            yield f"as in runopp, {what}: {listed(indices)}"


_Finding = tuple[str, Any]  # what happens, and the indices of the elements to which it does


def _running(net: Any, table: str) -> Any:
    return net[table][net[table].in_service.astype(bool)]


def _column(table: Any, name: str, default: float = float("nan")) -> Any:
    """As numbers, with `default` for what is missing."""
    return table.reindex(columns=[name])[name].astype("Float64").astype(float).fillna(default)


def _units(net: Any) -> Iterator[_Finding]:
    for table in ("asymmetric_load", "asymmetric_sgen"):
        yield f"{table} is left out", _running(net, table).index
    fixed = (sgen := _running(net, "sgen"))[_column(sgen, "controllable", 0) == 0]
    for power in ("p_mw", "q_mvar"):
        outside = (fixed[power] < _column(fixed, f"min_{power}")) | (fixed[power] > _column(fixed, f"max_{power}"))
        yield f"the {power} of an sgen that is not controllable is cut to its limits", fixed.index[outside]
    for table in ("gen", "sgen", "load", "storage"):
        units = _running(net, table)
        # A gen is always a unit of the problem, and the others only if they are controllable.
        dispatched = units if table == "gen" else units[_column(units, "controllable", 0) != 0]
        yield (
            f"the scaling of a dispatched {table} is ignored",
            dispatched.index[_column(dispatched, "scaling", 1) != 1],
        )
        curved = units.index[_column(units, "reactive_capability_curve", 0) != 0]
        yield f"the capability curve of each {table} limits Q as at its p_mw, whatever it produces", curved
    storage = _running(net, "storage")
    yield "stored energy sets no limit on storage", storage.index[_column(storage, "controllable", 0) != 0]


def _branches(net: Any) -> Iterator[_Finding]:
    yield "sn_mva limits the current in each impedance", _running(net, "impedance").index
    yield "an xward does not hold its internal voltage", _running(net, "xward").index
    yield "the star point of a trafo3w has the voltage limits of its hv_bus", _running(net, "trafo3w").index
    closed = net.switch.closed.astype(bool)
    between_buses = net.switch.et == "b"
    yield "the in_ka of a switch is no limit", net.switch.index[closed & (_column(net.switch, "in_ka") > 0)]
    yield "a branch's end at an open switch stays within 0.9 to 1.1 p.u.", net.switch.index[~closed & ~between_buses]
    lines = _running(net, "line")
    yield "a line's temperature has no effect", lines.index[_column(lines, "temperature_degree_celsius").notna()]


def _voltages(net: Any, ppc: dict[str, Any], positions: dict[int, int]) -> Iterator[_Finding]:
    bus = ppc["bus"]
    limits = zip(net.bus.index, _column(net.bus, "min_vm_pu"), _column(net.bus, "max_vm_pu"), strict=True)
    beyond = [
        number
        for number, low, high in limits
        if number in positions
        and (bus[positions[number], Bu.VMAX] < low - _ROUNDING or bus[positions[number], Bu.VMIN] > high + _ROUNDING)
    ]
    yield "a unit holds its vm_pu although that is beyond the limits of its bus", beyond
    grids = _running(net, "ext_grid").bus.items()
    following = [index for index, at in grids if at in positions and bus[positions[at], Bu.BUS_TYPE] != BusType.REF]
    yield "one slack in an island holds its angle, and these external grids do not", following
