"""A pandapower network as the case that its `runopp` would solve.

pandapower's own `to_ppc` works out the impedances, switches and limits, on a copy. This module adds what only `runopp`
does: DC lines, and fixed static generators held to their limits. It keeps the voltage limits that both lose, and gives
the buses their numbers back.
"""

from __future__ import annotations

import copy
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.columns import BranchColumn as Br
from lasserre_opf.grid.columns import BusColumn as Bu
from lasserre_opf.grid.columns import Floats
from lasserre_opf.grid.columns import GenColumn as Gen
from lasserre_opf.grid.fields import case_from_fields
from lasserre_opf.grid.importers.pandapower_costs import COST_TABLES, Element, cost_matrices
from lasserre_opf.grid.importers.pandapower_export import CURRENT_LIMITS
from lasserre_opf.grid.importers.pandapower_notes import bus_notes, equipment_notes
from lasserre_opf.grid.importers.rows import dcline_row, free_power_factors
from lasserre_opf.grid.validate import listed

_NO_LIMIT = 1e9  # MW or MVAr; what pandapower puts for a missing limit
_UNITS = ("ext_grid", "gen", "sgen", "load", "storage")
_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
# pandapower leaves these out of an optimal power flow without a word.
_NOT_MODELLED = ("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "source_dc", "load_dc")
_VOLTAGE_LIMITS = ["min_vm_pu", "max_vm_pu"]
_HELD = 1e-9  # p.u.; pandapower holds a voltage by limits that lie closer together than this


def read_network(net: Any) -> Case:
    """`net` is left as it was."""
    try:
        work, ppc = converted(net)
        positions = bus_positions(work, len(ppc["bus"]))
        notes: list[str] = []
        dclines = dcline_rows(net, positions, notes)
        ppc |= cost_matrices(net, gen_rows(net, work), len(ppc["gen"]), dclines, notes)
        if dclines:
            ppc["dcline"] = np.array(list(dclines.values()))
        notes += [*bus_notes(net, positions), *_keep_voltage_limits(net, ppc["bus"], positions)]
        notes += equipment_notes(net, ppc, positions)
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


def converted(net: Any) -> tuple[Any, dict[str, Any]]:
    """A copy of the network without what is converted here, and pandapower's export of that."""
    from pandapower.converter.pypower import to_ppc

    work = copy.deepcopy(net)
    for table in ("dcline", *COST_TABLES):
        work[table] = work[table].iloc[:0]
    for table in _UNITS:
        work[table] = work[table].assign(**{limit: math.nan for limit in _LIMITS if limit not in work[table]})
    work["gen"] = work.gen.drop(columns=_VOLTAGE_LIMITS, errors="ignore")
    # pandapower looks up an external grid's voltage by its index as if that were its position.
    work["ext_grid"] = work.ext_grid.reset_index(drop=True)
    with quiet():
        ppc = to_ppc(work, init="flat", mode="opf", voltage_depend_loads=False)
    if len(ppc["bus"]) == 0:
        raise InputError("no bus is connected to an external grid, or to a generator with slack=True")
    _cut_fixed_sgens(work, ppc["bus"])
    return work, ppc


def _cut_fixed_sgens(work: Any, bus: Floats) -> None:
    """The export counts a fixed sgen's whole p_mw as negative load, and runopp only what its limits allow."""
    fixed = work.sgen[work._is_elements["sgen"]]
    excess = (fixed.p_mw - fixed.p_mw.clip(fixed.min_p_mw, fixed.max_p_mw)) * fixed.scaling
    np.add.at(bus[:, Bu.PD], work._pd2ppc_lookups["bus"][fixed.bus.to_numpy(int)], excess.to_numpy(float))


@contextmanager
def quiet() -> Iterator[None]:
    """pandapower would warn that the copy has no costs."""
    logger = logging.getLogger("pandapower.opf.make_objective")
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before


def gen_rows(net: Any, work: Any) -> dict[Element, int]:
    """The row of the export for each unit that is dispatched."""
    found = {}
    for kind in _UNITS:
        rows = work._pd2ppc_lookups.get(kind if kind in ("ext_grid", "gen") else f"{kind}_controllable")
        for index, copied in zip(net[kind].index, work[kind].index, strict=True):
            if rows is not None and copied < len(rows) and rows[copied] >= 0:
                found[kind, int(index)] = int(rows[copied])
    return found


def _keep_voltage_limits(net: Any, bus: Floats, positions: dict[int, int]) -> Iterator[str]:
    """Narrow each row to the limits of all its buses and generators, unless a unit holds its voltage.

    runopp takes the limits of only one of the buses that closed switches join.
    """
    free = bus[:, Bu.VMAX] - bus[:, Bu.VMIN] > _HELD
    given = bus[:, [Bu.VMIN, Bu.VMAX]].copy()
    running = net.gen[net.gen.in_service]
    for table, buses in ((net.bus, net.bus.index), (running, running.bus)):
        limits = table.reindex(columns=_VOLTAGE_LIMITS).to_numpy(float)
        for number, (low, high) in zip(buses, limits, strict=True):
            if (row := positions.get(number)) is not None and free[row]:
                bus[row, [Bu.VMIN, Bu.VMAX]] = np.fmax(bus[row, Bu.VMIN], low), np.fmin(bus[row, Bu.VMAX], high)
        if table is net.bus:
            changed = (bus[:, [Bu.VMIN, Bu.VMAX]] != given).any(axis=1)
            if narrowed := [number for number, row in positions.items() if changed[row]]:
                yield f"unlike in runopp, joined buses keep the voltage limits of them all: {listed(narrowed)}"


def bus_positions(work: Any, count: int) -> dict[int, int]:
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


def dcline_rows(net: Any, positions: dict[int, int], notes: list[str]) -> dict[int, Floats]:
    """The row of each DC line that takes part.

    In runopp a line that draws pf delivers pt = (pf - loss_mw)/(1 + loss_percent/100). Both lie within max_p_mw.
    """
    rows = {}
    for index, line in net.dcline[net.dcline.in_service].iterrows():
        if line.from_bus not in positions or line.to_bus not in positions:
            notes.append(f"dcline {index} is left out: one of its buses is not supplied")
            continue
        most, gain = _limit(line, "max_p_mw"), 1 + line.loss_percent / 100
        low, high = (0.0, most) if line.p_mw > 0 else (-most, 0.0)
        if not line.p_mw > 0:
            notes.append(f"as in runopp, dcline {index} runs only from to_bus to from_bus, as its p_mw is not positive")
        if line.loss_mw and net.sn_mva != 1:
            notes.append(f"unlike in runopp, which multiplies it by sn_mva, the loss_mw of dcline {index} is in MW")
        drawn = max(low, gain * low + line.loss_mw), min(high, gain * high + line.loss_mw)
        q_from, q_to = ((_limit(line, f"min_q_{e}_mvar"), _limit(line, f"max_q_{e}_mvar")) for e in ("from", "to"))
        ends = positions[line.from_bus], positions[line.to_bus]
        rows[int(index)] = dcline_row(ends, True, drawn, (line.loss_mw / gain, 1 - 1 / gain), q_from, q_to)
    return rows


def _limit(line: Any, column: str) -> float:
    value = float(line.get(column, math.nan))
    return value if not math.isnan(value) else -math.inf if column.startswith("min") else math.inf
