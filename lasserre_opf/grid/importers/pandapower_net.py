"""A pandapower network as the case that its `runopp` would solve.

pandapower's own `to_ppc` works out the impedances, switches, limits and costs, on a copy. This module adds the DC
lines, which that leaves out, gives the buses their numbers back, and notes whatever does not reach the problem.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.columns import BranchColumn as Br
from lasserre_opf.grid.columns import BusColumn as Bu
from lasserre_opf.grid.columns import CostModel, Floats
from lasserre_opf.grid.columns import GenColumn as Gen
from lasserre_opf.grid.fields import case_from_fields
from lasserre_opf.grid.importers.pandapower_export import CURRENT_LIMITS
from lasserre_opf.grid.importers.rows import NO_COST, cost_matrix, dcline_row, free_power_factors
from lasserre_opf.grid.validate import listed

_NO_LIMIT = 1e9  # MW or MVAr; what pandapower puts for a missing limit
_UNITS = ("ext_grid", "gen", "sgen", "load", "storage")
_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
# pandapower leaves these out of an optimal power flow without a word.
_NOT_MODELLED = ("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "source_dc", "load_dc")
_COSTS = ("poly_cost", "pwl_cost")


def read_network(net: Any) -> Case:
    """`net` is left as it was."""
    try:
        work, ppc, notes = _converted(net)
        positions = _bus_positions(work, len(ppc["bus"]))
        ppc |= _dclines(net, positions, notes)
        notes += _bus_notes(net, positions) + list(_network_notes(net))
    except (UserWarning, ArithmeticError, AttributeError, LookupError, TypeError, ValueError, RuntimeError) as error:
        cause = error.cause if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"the pandapower network cannot be converted: {cause}") from error
    limits = [Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX]
    given = ppc["gen"][:, limits]
    ppc["gen"][:, limits] = np.where(abs(given) >= _NO_LIMIT, np.copysign(np.inf, given), given)
    free_power_factors(ppc["gen"])
    ppc["branch"][:, Br.RATE_A] = np.nan_to_num(ppc["branch"][:, Br.RATE_A], nan=0.0, posinf=0.0)
    if ppc["branch"][:, Br.RATE_A].any():
        notes.insert(0, CURRENT_LIMITS)
    _renumber(ppc, net, positions)
    case = case_from_fields(ppc, str(net.name or "pandapower network"), notes=notes)
    # pandapower's further columns are not the results and multipliers that MATPOWER keeps there.
    bus, gen, branch = case.bus[:, : Bu.LAM_P], case.gen[:, : Gen.MU_PMAX], case.branch[:, : Br.PF]
    present = [table for table in _NOT_MODELLED if table in net and net[table].in_service.any()]
    unmodelled = (*present, *(field for field in case.unmodelled if field not in present))
    return replace(case, bus=bus, gen=gen, branch=branch, unmodelled=unmodelled, flow_limit="current")


def _converted(net: Any) -> tuple[Any, dict[str, Any], list[str]]:
    """A copy of the network without its DC lines, pandapower's export of that, and notes on the costs."""
    from pandapower.converter.pypower import to_ppc

    work = copy.deepcopy(net)
    work["dcline"] = work.dcline.iloc[:0]
    for table in _UNITS:
        work[table] = work[table].assign(**{limit: math.nan for limit in _LIMITS if limit not in work[table]})
    for table in _COSTS:
        work[table] = work[table][work[table].et != "dcline"]
    ppc = to_ppc(work, init="flat", mode="opf", voltage_depend_loads=False)
    if len(ppc["bus"]) == 0:
        raise InputError("no bus is connected to an external grid, or to a generator with slack=True")
    # pandapower can charge the cost of an element that takes no part to the last one that does. So convert again.
    idle = []
    for table in _COSTS:
        elements = list(zip(work[table].et, work[table].element, strict=True))
        active = np.array([_is_dispatched(work, kind, int(index)) for kind, index in elements], dtype=bool)
        idle += [f"{kind} {index}" for (kind, index), used in zip(elements, active, strict=True) if not used]
        work[table] = work[table][active]
    notes = []
    if idle:
        notes.append(f"costs are left out for elements that are not in service or not controllable: {listed(idle)}")
        ppc = to_ppc(work, init="flat", mode="opf", voltage_depend_loads=False)
    if net.poly_cost.empty and net.pwl_cost.empty:
        notes.append("the network has no costs: as in runopp, each MW that is generated costs 1")
    elif work.poly_cost.empty and work.pwl_cost.empty:
        ppc["gencost"] = cost_matrix([NO_COST] * len(ppc["gen"]))
    return work, ppc, notes


def _is_dispatched(work: Any, kind: str, index: int) -> bool:
    rows = work._pd2ppc_lookups.get(kind if kind in ("ext_grid", "gen") else f"{kind}_controllable")
    return rows is not None and 0 <= index < len(rows) and rows[index] >= 0


def _bus_positions(work: Any, count: int) -> dict[int, int]:
    """The row of the export for each bus that is supplied. Buses that a closed switch joins share one."""
    rows = work._pd2ppc_lookups["bus"]
    return {bus: int(rows[bus]) for bus in sorted(work.bus.index[work.bus.in_service]) if 0 <= rows[bus] < count}


def _renumber(ppc: dict[str, Any], net: Any, positions: dict[int, int]) -> None:
    """Number each bus by its index in `net.bus`, and the buses that pandapower adds from there on."""
    numbers = np.full(len(ppc["bus"]), -1)
    for bus, row in reversed(positions.items()):
        numbers[row] = bus
    given = net.bus["name"].dropna().astype(str)
    if any(names := [given.get(number, "") for number in numbers.tolist()]):
        ppc["bus_name"] = names
    added = numbers < 0
    numbers[added] = net.bus.index.max() + 1 + np.arange(added.sum())
    for table, columns in (("bus", 1), ("gen", 1), ("branch", 2), ("dcline", 2)):
        if table in ppc:
            ppc[table][:, :columns] = numbers[ppc[table][:, :columns].real.astype(int)]


def _dclines(net: Any, positions: dict[int, int], notes: list[str]) -> dict[str, Floats]:
    """In runopp a line that draws pf delivers pt = (pf - loss_mw)/(1 + loss_percent/100). Both lie within max_p_mw."""
    rows, costs = [], []
    for index, line in net.dcline[net.dcline.in_service].iterrows():
        if line.from_bus not in positions or line.to_bus not in positions:
            notes.append(f"dcline {index} is left out: one of its buses is not supplied")
            continue
        most, gain = _limit(line, "max_p_mw"), 1 + line.loss_percent / 100
        low, high = (0.0, most) if line.p_mw > 0 else (-most, 0.0)
        if not line.p_mw > 0:
            notes.append(f"as in runopp, dcline {index} runs only from to_bus to from_bus, as its p_mw is not positive")
        drawn = max(low, gain * low + line.loss_mw), min(high, gain * high + line.loss_mw)
        q_from, q_to = ((_limit(line, f"min_q_{e}_mvar"), _limit(line, f"max_q_{e}_mvar")) for e in ("from", "to"))
        ends = positions[line.from_bus], positions[line.to_bus]
        rows.append(dcline_row(ends, True, drawn, (line.loss_mw / gain, 1 - 1 / gain), q_from, q_to))
        costs.append(_dcline_cost(net, index))
    return {"dcline": np.array(rows), "dclinecost": cost_matrix(costs)} if rows else {}


def _limit(line: Any, column: str) -> float:
    value = float(line.get(column, math.nan))
    return value if not math.isnan(value) else -math.inf if column.startswith("min") else math.inf


def _dcline_cost(net: Any, index: int) -> tuple[float, ...]:
    """runopp turns the cost over and applies it to the power injected at from_bus, which is -pf."""
    poly, curves = (net[table][(net[table].et == "dcline") & (net[table].element == index)] for table in _COSTS)
    if poly[["cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"]].to_numpy().any() or (curves.power_type == "q").any():
        raise InputError(f"dcline {index} has a cost on reactive power, which is not modelled")
    for cost in poly.itertuples():
        constant = -cost.cp0_eur if net.pwl_cost.empty else 0.0
        return (CostModel.POLYNOMIAL, 0, 0, 3, -cost.cp2_eur_per_mw2, cost.cp1_eur_per_mw, constant)
    for segments in curves.points:
        start, _, slope = segments[0]
        points = [(-start, -slope * start)]
        for low, high, slope in segments:
            points.insert(0, (-high, points[0][1] - slope * (high - low)))
        return (CostModel.PW_LINEAR, 0, 0, len(points), *(number for point in points for number in point))
    return NO_COST


def _bus_notes(net: Any, positions: dict[int, int]) -> list[str]:
    first: dict[int, int] = {}
    joined = [f"{bus} to {first[row]}" for bus, row in positions.items() if first.setdefault(row, bus) != bus]
    unsupplied = [bus for bus in net.bus.index[net.bus.in_service] if bus not in positions]
    found = {
        "buses with no path to an external grid are left out with all that is on them, as in runopp": unsupplied,
        "closed switches join these buses to others": joined,
    }
    return [f"{what}: {listed(buses)}" for what, buses in found.items() if buses]


def _network_notes(net: Any) -> Iterator[str]:
    """What the network holds that runopp passes over, or reads otherwise than one would expect."""
    if net.load[net.load.in_service].filter(regex="^const_[zi]_").fillna(0).to_numpy().any():
        yield "as in runopp, loads do not depend on the voltage: their const_z and const_i shares are ignored"
    for table in ("asymmetric_load", "asymmetric_sgen"):
        if net[table].in_service.any():
            yield f"as in runopp, {table} is left out: {listed(net[table].index[net[table].in_service])}"
    if net.controller.in_service.any():
        yield "as in runopp, controllers do not act: taps and setpoints stay as they are"
    drawing = net.poly_cost[net.poly_cost.et.isin(["load", "storage", "dcline"])]
    if drawing[["cp0_eur", "cp2_eur_per_mw2"]].to_numpy().any():
        yield "as in runopp, cp0_eur and cp2_eur_per_mw2 count with the opposite sign for loads, storage and DC lines"
    if net.bus.reindex(columns=["min_vm_pu", "max_vm_pu"]).isna().to_numpy().any():
        yield "as in runopp, a missing min_vm_pu is 0 and a missing max_vm_pu is 2"
