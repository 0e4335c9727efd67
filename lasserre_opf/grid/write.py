"""Write a case, with or without a solution in it, as a MATPOWER `.m` file."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from lasserre_opf._files import write_text
from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.columns import COLUMNS, BusType, Floats, widened
from lasserre_opf.grid.columns import BranchColumn as Br
from lasserre_opf.grid.columns import BusColumn as Bu
from lasserre_opf.grid.columns import DcColumn as Dc
from lasserre_opf.grid.columns import GenColumn as Gen
from lasserre_opf.grid.network import Branch, Network

_LONGEST_NAME = 63  # MATLAB's namelengthmax
_KEYWORDS = re.compile(
    "break|case|catch|classdef|continue|do|else|elseif|end(?:for|function|if|switch|while)?|for|function|global|if"
    "|mpc|otherwise|parfor|persistent|return|spmd|switch|try|until|while"
)


def function_name(text: str) -> str:
    """The nearest valid MATLAB name. MATLAB can call a file only if its stem is such a name."""
    name = re.sub(r"[^A-Za-z0-9_]", "_", text)
    if not name[:1].isalpha() or _KEYWORDS.fullmatch(name):
        name = "case_" + name
    return name[:_LONGEST_NAME]


def write_case(
    case: Case, path: str | os.PathLike[str], comment: str = "", *, results: Mapping[str, float] | None = None
) -> None:
    """Write format version 2, atomically, with digits enough to read every number back exactly.

    The case's `changes` follow the `comment`. `results` are further fields, such as the `success` of a solved case.
    """
    if case.unmodelled:
        raise InputError(f"cannot write a case without its fields {', '.join(case.unmodelled)}", path)
    lines = [f"function mpc = {function_name(Path(path).stem)}"]
    remarks = [*comment.splitlines(), *(f"Changed since it was read: {change}" for change in case.changes)]
    # The space after % keeps a lone brace from opening a block comment.
    lines += [f"% {_one_line(remark)}".rstrip() for remark in remarks]
    lines += ["", "mpc.version = '2';", f"mpc.baseMVA = {_number(case.base_mva)};"]
    for table, matrix in case.tables.items():
        if len(matrix) == 0:
            lines += ["", f"mpc.{table} = zeros(0, {matrix.shape[1]});"]
            continue
        header = [column.name for column in COLUMNS[table]][: matrix.shape[1]]
        lines += ["", "%\t" + "\t".join(header), f"mpc.{table} = ["]
        lines += ["\t" + "\t".join(map(_number, row)) + ";" for row in matrix.tolist()]
        lines.append("];")
    if case.flow_limit == "current":
        lines += ["", "% RATE_A limits the current. In MATPOWER, set the option opf.flow_lim to 'I'."]
        lines.append("mpc.flow_limit = 'current';")
    if case.bus_names:
        quoted = (_one_line(name).replace("'", "''") for name in case.bus_names)
        lines += ["", "mpc.bus_name = {", *(f"\t'{name}';" for name in quoted), "};"]
    if results:
        lines += ["", *(f"mpc.{name} = {_number(value)};" for name, value in results.items())]
    if case.dcline is not None and (case.dcline[:, Dc.BR_STATUS] > 0).any():
        lines += ["", "% Without this, MATPOWER ignores the DC lines.", "mpc = toggle_dcline(mpc, 'on');"]
    write_text(path, "\n".join(lines) + "\n")


def _one_line(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")


def with_operating_point(
    case: Case,
    network: Network,
    vm: ArrayLike,
    va_deg: ArrayLike,
    pg_mw: ArrayLike,
    qg_mvar: ArrayLike,
    dc_flows: ArrayLike | None = None,
    prices: ArrayLike | None = None,
) -> Case:
    """The case as MATPOWER leaves it after solving. Every array follows the rows of the case's own matrices.

    `dc_flows` holds (pf, qf, qt) in MW and MVAr for each DC line, and `prices` (LAM_P, LAM_Q) for each bus.
    Isolated buses keep their voltage, and whatever is out of service carries nothing. The multipliers of an earlier
    solution are dropped. A bus that `interpret` chose as a reference becomes one.
    """
    bus, gen = case.bus[:, : Bu.LAM_P].copy(), widened("gen", case.gen[:, : Gen.MU_PMAX], Gen.MU_PMAX)
    live = [node.row for node in network.buses]
    bus[live, Bu.VM] = _shaped("vm", vm, len(bus))[live]
    bus[live, Bu.VA] = _shaped("va_deg", va_deg, len(bus))[live]
    bus[[node.row for node in network.buses if node.reference], Bu.BUS_TYPE] = BusType.REF
    if prices is not None:
        bus = widened("bus", bus, len(Bu))
        bus[live, Bu.LAM_P : Bu.LAM_Q + 1] = _shaped("prices", prices, len(bus), 2)[live]
    magnitude = bus[live, Bu.VM]

    running = [unit.row for unit in network.generators]
    gen[:, [Gen.PG, Gen.QG]] = 0
    gen[running, Gen.PG] = _shaped("pg_mw", pg_mw, len(gen))[running]
    gen[running, Gen.QG] = _shaped("qg_mvar", qg_mvar, len(gen))[running]
    gen[running, Gen.VG] = magnitude[[unit.bus for unit in network.generators]]

    branch = _with_flows(case, network, magnitude, bus[live, Bu.VA])
    dcline = case.dcline
    if dcline is not None and dc_flows is not None:
        dcline = _with_dc_flows(dcline, network, _shaped("dc_flows", dc_flows, len(dcline), 3), magnitude)
    return replace(case, bus=bus, gen=gen, branch=branch, dcline=dcline)


def _shaped(name: str, values: ArrayLike, *shape: int) -> Floats:
    array = np.asarray(values, dtype=float)
    if array.shape != shape:
        raise InputError(f"{name} has the shape {array.shape}; the case needs {shape}")
    return array


def branch_powers(network: Network, line: Branch, vf: complex, vt: complex) -> tuple[complex, complex]:
    """S = V·conj(I) into the from end and into the to end, in MVA."""
    i_from, i_to = line.yff * vf + line.yft * vt, line.ytf * vf + line.ytt * vt
    return network.base_mva * vf * i_from.conjugate(), network.base_mva * vt * i_to.conjugate()


def _with_flows(case: Case, network: Network, vm: Floats, va_deg: Floats) -> Floats:
    voltage = vm * np.exp(1j * np.radians(va_deg))
    branch = widened("branch", case.branch[:, : Br.PF], Br.QT + 1)
    for line in network.branches:
        sf, st = branch_powers(network, line, voltage[line.source], voltage[line.target])
        branch[line.row, [Br.PF, Br.QF, Br.PT, Br.QT]] = sf.real, sf.imag, st.real, st.imag
    return branch


def _with_dc_flows(given: Floats, network: Network, flows: Floats, vm: Floats) -> Floats:
    dcline = given[:, : Dc.MU_PMIN].copy()
    dcline[:, [Dc.PF, Dc.PT, Dc.QF, Dc.QT]] = 0
    for line in network.dclines:
        pf, qf, qt = flows[line.row]
        pt = pf - (line.loss0 * network.base_mva + line.loss1 * pf)
        dcline[line.row, [Dc.PF, Dc.PT, Dc.QF, Dc.QT, Dc.VF, Dc.VT]] = pf, pt, qf, qt, vm[line.source], vm[line.target]
    return dcline
