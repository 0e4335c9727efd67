"""A pandapower network's `res_` tables, as a solved case and from one."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import spsolve

from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.columns import BranchColumn as Br
from lasserre_opf.grid.columns import BusColumn as Bu
from lasserre_opf.grid.columns import DcColumn as Dc
from lasserre_opf.grid.columns import Floats
from lasserre_opf.grid.columns import GenColumn as Gen
from lasserre_opf.grid.importers.pandapower_net import (
    bus_positions,
    converted,
    dcline_rows,
    gen_rows,
    quiet,
    read_network,
)
from lasserre_opf.grid.interpret import interpret
from lasserre_opf.grid.network import Network
from lasserre_opf.grid.points.rows import differing_data, same_rows

_CONSUMERS = ("load", "storage")


def read_results(net: Any) -> Case:
    """The network's case, with the voltages and powers of its `res_` tables."""
    if net.res_bus.empty or not (net.get("OPF_converged") or net.get("converged")):
        raise InputError("the pandapower network has no results; call runopp or runpp on it first")
    case, (work, _) = read_network(net), converted(net)
    positions = bus_positions(work, len(case.bus))
    voltages = np.full(len(case.bus), np.nan, dtype=complex)
    powers = np.full((len(case.gen), 2), np.nan)
    dcline = None if case.dcline is None else case.dcline.copy()

    def results(kind: str, index: int, *columns: str) -> Floats:
        table = net[f"res_{kind}"]
        values = table.loc[index, list(columns)].to_numpy(float) if index in table.index else np.array([np.nan])
        if not np.isfinite(values).all():
            raise InputError(f"res_{kind} has no {' and '.join(columns)} for {kind} {index}; solve the network again")
        return values

    def phasor(kind: str, index: int, *columns: str) -> complex:
        vm, va = results(kind, index, *columns)
        return complex(vm * np.exp(1j * np.radians(va)))

    for number, row in positions.items():
        voltages[row] = phasor("bus", number, "vm_pu", "va_degree")
    inner_buses = work._pd2ppc_lookups["aux"].get("xward", ())
    for index, row in zip(net.xward.index, work._pd2ppc_lookups["bus"][list(inner_buses)].tolist(), strict=True):
        if row < len(case.bus):
            voltages[row] = phasor("xward", index, "vm_internal_pu", "va_internal_degree")
    for (kind, index), row in gen_rows(net, work).items():
        powers[row] = results(kind, index, "p_mw", "q_mvar") * (-1 if kind in _CONSUMERS else 1)
    for row, index in enumerate(dcline_rows(net, positions, [])):
        assert dcline is not None
        flows = results("dcline", index, "p_from_mw", "q_from_mvar", "q_to_mvar")
        dcline[row, [Dc.PF, Dc.QF, Dc.QT]] = flows * [1, -1, -1]

    _fill_inner_buses(interpret(case), voltages, powers)
    bus, gen = case.bus.copy(), case.gen.copy()
    bus[:, Bu.VM], bus[:, Bu.VA] = abs(voltages), np.angle(voltages, deg=True)
    gen[:, [Gen.PG, Gen.QG]] = powers
    return replace(case, bus=bus, gen=gen, dcline=dcline)


def _fill_inner_buses(network: Network, voltages: NDArray[np.complex128], powers: Floats) -> None:
    """pandapower's tables lack the buses and generators that it adds.

    A star point or an open end takes no current, which gives its voltage. An extended ward's generator supplies what
    leaves its bus.
    """
    entries = [(k, k, bus.shunt) for k, bus in enumerate(network.buses)]
    for branch in network.branches:
        f, t = branch.source, branch.target
        entries += [(f, f, branch.yff), (f, t, branch.yft), (t, f, branch.ytf), (t, t, branch.ytt)]
    first, second, values = zip(*entries, strict=True)
    admittance, rows = sp.csr_array((values, (first, second)), dtype=complex), [bus.row for bus in network.buses]
    unknown, v = np.flatnonzero(np.isnan(voltages[rows])), np.nan_to_num(voltages[rows])
    if len(unknown):
        v[unknown] = spsolve(admittance[unknown][:, unknown].tocsc(), -(admittance @ v)[unknown])
    voltages[rows] = v
    leaving = v * np.conj(admittance @ v) * network.base_mva
    for generator in network.generators:
        if np.isnan(powers[generator.row]).any():
            powers[generator.row] = leaving[generator.bus].real, leaving[generator.bus].imag


def write_results(solved: Case, cost: float, net: Any) -> None:
    """Fill the tables as `runopp` does, with pandapower's own code, so that they have every column."""
    from pandapower.pd2ppc import _pd2ppc
    from pandapower.results import _extract_results, init_results

    case = read_network(net)
    if not same_rows(case, solved):
        raise InputError("this is not the pandapower network that was solved: it has other elements in service")
    if differing := differing_data(case, solved):
        raise InputError(f"this is not the pandapower network that was solved: it has other {' and '.join(differing)}")
    work, _ = converted(net)
    with quiet():
        whole, export = _pd2ppc(work)  # the whole also has what is out of service, which for buses comes last
    buses = slice(len(solved.bus))
    whole["bus"][buses, [Bu.VM, Bu.VA]] = solved.bus[:, [Bu.VM, Bu.VA]]
    priced = solved.bus.shape[1] > Bu.LAM_Q
    whole["bus"][buses, [Bu.LAM_P, Bu.LAM_Q]] = solved.bus[:, [Bu.LAM_P, Bu.LAM_Q]] if priced else np.nan
    for table, columns in (("gen", [Gen.PG, Gen.QG]), ("branch", [Br.PF, Br.QF, Br.PT, Br.QT])):
        in_service = np.flatnonzero(export["internal"][f"{table}_is"])
        whole[table][in_service[:, None], columns] = solved.tables[table][:, columns]
    whole["internal"], whole["obj"] = export["internal"], cost
    fixed = work.sgen[work._is_elements["sgen"]]  # the case holds these to their limits
    work.sgen.loc[fixed.index, "p_mw"] = fixed.p_mw.clip(fixed.min_p_mw, fixed.max_p_mw)
    work._options.update(ac=True, trafo_loading="current")  # runopp's defaults, which an export does not need
    init_results(work, "opf")
    _extract_results(work, whole)

    work.res_ext_grid.index = net.ext_grid.index
    work["res_dcline"] = _dcline_results(solved, net, work)
    for name in [name for name in work if name.startswith("res_") and not name.endswith(("_sc", "_est", "_3ph"))]:
        net[name] = work[name]
    net["OPF_converged"], net["converged"] = True, False


def _dcline_results(solved: Case, net: Any, work: Any) -> Any:
    """Each end's power is what it draws."""
    table = work.res_dcline.reindex(net.dcline.index).astype(float)
    table[["p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar", "pl_mw"]] = 0.0
    for row, index in enumerate(dcline_rows(net, bus_positions(work, len(solved.bus)), [])):
        pf, pt, qf, qt = solved.tables["dcline"][row, [Dc.PF, Dc.PT, Dc.QF, Dc.QT]]
        table.loc[index, ["p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar", "pl_mw"]] = pf, -qf, -pt, -qt, pf - pt
    for end in ("from", "to"):
        at_end = work.res_bus.loc[net.dcline[f"{end}_bus"]]
        table[f"vm_{end}_pu"], table[f"va_{end}_degree"] = at_end.vm_pu.to_numpy(), at_end.va_degree.to_numpy()
    return table
