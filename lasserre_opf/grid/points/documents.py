"""Points in JSON: PowerModels' results, and our own."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.columns import BusColumn, Floats
from lasserre_opf.grid.importers.powermodels import read_json
from lasserre_opf.grid.network import Network
from lasserre_opf.grid.points.rows import LARGEST_VALUE, CasePoint, bus_rows, other_network, require_branches

_NO_POINT = (
    "it holds no point: that needs PowerModels' solution with its bus and gen tables, the solutions of our own JSON, "
    "or the lists vm, va_deg, pg_mw and qg_mvar"
)


def from_document(data: Any, case: Case, network: Network) -> CasePoint:
    if not isinstance(data, Mapping):
        raise InputError(_NO_POINT)
    found = data.get("solution", data)
    if isinstance(data.get("solutions"), list | tuple) and data["solutions"]:
        found = data["solutions"][0]
    if isinstance(found, Mapping) and "vm" in found:
        return _own(found, data.get("bus_numbers"), case, network)
    if isinstance(found, Mapping) and isinstance(found.get("bus"), Mapping):
        return _powermodels(found, case, network)
    raise InputError(_NO_POINT)


def _own(solution: Mapping[str, Any], numbers: Any, case: Case, network: Network) -> CasePoint:
    """Lists that follow the case's rows. Where the rest of a result is there, it tells which network they are for."""
    point = CasePoint.blank(case)

    def column(key: str, count: int, what: str) -> Floats:
        values = _array(solution.get(key), key, 1)
        if len(values) != count:
            raise other_network(case, f"{key} has {len(values)} numbers, for {count} {what}")
        return values

    point.voltages[:] = np.column_stack([column(key, len(case.bus), "buses") for key in ("vm", "va_deg")])
    point.powers[:] = np.column_stack([column(key, len(case.gen), "generators") for key in ("pg_mw", "qg_mvar")])
    if numbers is not None and not np.array_equal(_array(numbers, "bus_numbers", 1), case.bus[:, BusColumn.BUS_I]):
        raise other_network(case, "its buses have other numbers")
    if isinstance(flows := solution.get("branches"), list | tuple) and flows:
        require_branches(case, network, (_numbers(flow, "a branch", "from_bus", "to_bus") for flow in flows))
    if network.dclines:
        dc_flows = _array(solution.get("dc_flows"), "dc_flows", 2)
        if dc_flows.shape != point.dc_flows.shape:
            raise other_network(case, f"dc_flows needs three numbers for each of {len(point.dc_flows)} DC lines")
        point.dc_flows[:] = dc_flows
    return point


def _array(values: Any, key: str, dimensions: int) -> Floats:
    try:
        array = np.asarray(values)
    except ValueError:  # its rows differ in length
        array = np.array(None)
    if array.ndim != dimensions or array.dtype.kind not in "iuf":
        raise InputError(f"{key} must be a list of {'numbers' if dimensions == 1 else 'lists of numbers'}")
    return array.astype(float)


def _numbers(entry: Any, label: str, *keys: str) -> list[float]:
    values = [entry.get(key) if isinstance(entry, Mapping) else None for key in keys]
    if missing := [key for key, value in zip(keys, values, strict=True) if not _is_number(value)]:
        raise InputError(f"{label} needs a number for {missing[0]}")
    return np.array(values, dtype=float).tolist()


def _is_number(value: Any) -> bool:
    is_real = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
    return is_real and abs(value) < LARGEST_VALUE


def _powermodels(solution: Mapping[str, Any], case: Case, network: Network) -> CasePoint:
    """A result's `solution`, or a network that has been updated with one. Results leave out what is switched off."""
    point, mva, degrees = CasePoint.blank(case), 1.0, 1.0
    if solution.get("per_unit", True):
        (mva,) = _numbers({"baseMVA": case.base_mva, **solution}, "the solution", "baseMVA")
        degrees = math.degrees(1)

    buses = _table(solution, "bus")
    for row, (number, bus) in zip(bus_rows(case, buses), buses.items(), strict=True):
        if "vr" in bus:  # from a model in rectangular coordinates
            voltage = complex(*_numbers(bus, f"bus {number}", "vr", "vi"))
            point.voltages[row] = abs(voltage), np.angle(voltage, deg=True)
        else:
            vm, va = _numbers(bus, f"bus {number}", "vm", "va")
            point.voltages[row] = vm, va * degrees
    if (branches := _table(solution, "branch")) and all("f_bus" in branch for branch in branches.values()):
        require_branches(case, network, (_numbers(b, f"branch {k}", "f_bus", "t_bus") for k, b in branches.items()))

    for row, label, unit in _by_row(solution, "gen", case, len(point.powers)):
        running = unit.get("gen_status") != 0
        point.powers[row] = np.array(_numbers(unit, label, "pg", "qg")) * mva if running else 0.0
    for row, label, line in _by_row(solution, "dcline", case, len(point.dc_flows)):
        pf, qf, qt = _numbers(line, label, "pf", "qf", "qt")
        point.dc_flows[row] = pf * mva, -qf * mva, -qt * mva  # PowerModels' ends draw Q, and MATPOWER's inject it
    return point


def _table(document: Mapping[str, Any], name: str) -> dict[int, Mapping[str, Any]]:
    entries = document.get(name) or {}
    if not isinstance(entries, Mapping) or not all(
        str(key).isdecimal() and len(str(key)) < 16 and isinstance(entry, Mapping) for key, entry in entries.items()
    ):
        raise InputError(f"{name} must map whole numbers to elements")
    return {int(key): entry for key, entry in entries.items()}


def _by_row(solution: Mapping[str, Any], name: str, case: Case, count: int) -> list[tuple[int, str, Mapping[str, Any]]]:
    """PowerModels numbers a MATPOWER table's rows from 1. A network in its own JSON may skip numbers."""
    numbers = list(range(1, count + 1))
    if case.path is not None and case.path.suffix.lower() == ".json":
        numbers = sorted(_table(read_json(case.path), name))
    rows, entries = dict(zip(numbers, range(count), strict=False)), _table(solution, name)
    if unknown := [number for number in entries if number not in rows]:
        raise other_network(case, f"the case has no {name} {unknown[0]}")
    return [(rows[number], f"{name} {number}", entry) for number, entry in entries.items()]
