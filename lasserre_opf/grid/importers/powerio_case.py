"""A file read by the library powerio, and MATPOWER's matrices for what it finds.

powerio's own conversions to MATPOWER count loads that are switched off and lose three-winding transformers. So the
matrices are built here, from its complete record of the network.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lasserre_opf.errors import InputError
from lasserre_opf.grid.columns import FULL_TURN, BusType, Floats
from lasserre_opf.grid.columns import BusColumn as Bu
from lasserre_opf.grid.importers.rows import NO_COST, cost_matrix, dcline_row, free_power_factors
from lasserre_opf.grid.validate import LARGEST, listed

Record = dict[str, Any]

#: The star point of a three-winding transformer has no limits of its own. These, in p.u., are too wide to bind.
STAR_VOLTAGE = (0.5, 1.5)
_BUS_TYPES = {"PQ": BusType.PQ, "PV": BusType.PV, "REF": BusType.REF, "ISOLATED": BusType.NONE}
_GEN = ("bus", "pg", "qg", "qmax", "qmin", "vg", "mbase", "in_service", "pmax", "pmin")
_BRANCH = ("from", "to", "r", "x", "b", "rate_a", "rate_b", "rate_c", "tap", "shift", "in_service", "angmin", "angmax")


def parse(text: str, form: str, path: Path, notes: list[str]) -> tuple[Record, list[str]]:
    """The network in MW, MVAr and degrees, with closed switches merged away; and powerio's warnings."""
    try:
        import powerio
    except ImportError:
        raise InputError("this format needs the formats extra: pip install 'lasserre-opf[formats]'", path) from None
    try:
        module = powerio.parse(text.encode(), format=form, name=path.name)
        findings, merge = list(module.diagnostics), module.value.merge_buses(zero_impedance="exact")
        if merge.merged_buses:
            pairs = (f"{bus} to {kept}" for bus, kept in merge.merged_buses.items())
            notes.append(f"closed switches and branches of zero impedance join buses, with no rating: {listed(pairs)}")
            module = powerio.PioModule.from_value(merge.network)
            findings += merge.diagnostics
        network = json.loads(powerio.serialize(module).text or "")["value"]["data"]
    except powerio.PowerIOError as error:
        raise InputError(re.sub(r"^[A-Z_.]+: (.* read error: )?", "", str(error)), path) from None
    return network, [finding.message for finding in findings if finding.severity in ("error", "warning")]


def matpower_fields(network: Record, notes: list[str]) -> dict[str, Any]:
    """The fields of a MATPOWER struct."""
    buses, branches = list(network["buses"]), list(network["branches"])
    shunts = [(s["bus"], complex(s["g"], s["b"])) for s in network["shunts"] if s["in_service"]]
    base, first_star = network["base_mva"], max((bus["id"] for bus in buses), default=0) + 1
    for number, entry in enumerate(network["transformers_3w"], first_star):
        transformer = entry.get("value", entry)  # one with a winding switched off is wrapped
        star, windings = _star(transformer, number)
        buses.append(star)
        branches += windings
        if windings[0]["in_service"]:
            shunts.append((windings[0]["from"], base * complex(transformer["mag_g"], transformer["mag_b"])))
    if network["transformers_3w"]:
        stars, (low, high) = listed(range(first_star, buses[-1]["id"] + 1)), STAR_VOLTAGE
        notes.append(f"star points of three-winding transformers are added as buses, at {low} to {high} p.u.: {stars}")
    shunts += [(bus, base * admittance) for bus, admittance in _uneven_shunts(branches, notes)]
    gen = _matrix(network["generators"], _GEN)
    free_power_factors(gen)
    fields = {"version": "2", "baseMVA": base, "gen": gen, "branch": _matrix(branches, _BRANCH)}
    fields |= {"bus": _bus_matrix(buses, network["loads"], shunts, notes)} | _costs(network, notes)
    if network["hvdc"]:
        fields["dcline"] = np.array([_dcline(line) for line in network["hvdc"]])
    if any(names := [bus["name"] or "" for bus in buses]):
        fields["bus_name"] = names
    return fields


def _matrix(records: list[Record], keys: tuple[str, ...]) -> Floats:
    """`float` also reads powerio's "Infinity"."""
    matrix = np.array([[float(record[key]) for key in keys] for record in records]).reshape(-1, len(keys))
    return np.where(abs(matrix) > LARGEST, np.copysign(np.inf, matrix), matrix)


def _star(transformer: Record, number: int) -> tuple[Record, list[Record]]:
    """The bus at the star point, and a branch to it from each winding: Z1 = (Z12 + Z31 - Z23)/2, and so on."""
    pairs = [complex(z["r"], z["x"]) for z in transformer["z"]]  # Z12, Z23, Z31
    states = [transformer["in_service"] and on for on in transformer["extras"].get("winding_in_service", [True] * 3)]
    branches = []
    for k, winding in enumerate(transformer["windings"]):
        impedance = (pairs[k] + pairs[k - 1] - pairs[k - 2]) / 2
        series = {"from": winding["bus"], "to": number, "r": impedance.real, "x": impedance.imag, "b": 0.0}
        branches.append(winding | series | {"in_service": states[k], "angmin": -FULL_TURN, "angmax": FULL_TURN})
    star = {"id": number, "kind": "PQ" if any(states) else "ISOLATED", "name": transformer.get("name")}
    star |= {"vm": transformer["star_vm"], "va": transformer["star_va"], "area": 1, "zone": 1, "base_kv": 1}
    return star | dict(zip(("vmin", "vmax"), STAR_VOLTAGE, strict=True)), branches


def _uneven_shunts(branches: list[Record], notes: list[str]) -> Iterator[tuple[int, complex]]:
    """A MATPOWER branch has half of its susceptance at each end. Yield the rest for the buses, in p.u."""
    rated = []
    for row, branch in enumerate(branches, 1):
        if branch["in_service"] and (ends := branch.get("charging")):
            near, far = (complex(ends[f"g_{end}"], ends[f"b_{end}"] - branch["b"] / 2) for end in ("fr", "to"))
            yield branch["from"], near / (branch["tap"] or 1) ** 2
            yield branch["to"], far
            rated += [row] if (near or far) and branch["rate_a"] else []
    if rated:
        notes.append(
            "shunt conductance and unequal shunt susceptance are moved from branches to their buses, so the flow "
            f"limits do not count them, in branch rows {listed(rated)}"
        )


def _bus_matrix(
    buses: list[Record], loads: list[Record], shunts: list[tuple[int, complex]], notes: list[str]
) -> Floats:
    """Each shunt is a bus and its G + jB in MVA at 1 p.u."""
    empty = dict.fromkeys(("pd", "qd", "gs", "bs"), 0.0)
    records = [bus | empty | {"kind": _BUS_TYPES[bus["kind"]]} for bus in buses]
    matrix = _matrix(records, ("id", "kind", *empty, "area", "vm", "va", "base_kv", "zone", "vmax", "vmin"))
    rows, varying = {bus["id"]: row for row, bus in enumerate(buses)}, []
    for bus, admittance in shunts:
        matrix[rows[bus], [Bu.GS, Bu.BS]] += admittance.real, admittance.imag
    for load in (load for load in loads if load["in_service"]):
        shares = load["voltage_model"] or {}
        p, q = (shares.get(f"{part}_constant_impedance", 0.0) for part in "pq")
        matrix[rows[load["bus"]], [Bu.PD, Bu.QD, Bu.GS, Bu.BS]] += load["p"] - p, load["q"] - q, p, -q
        varying += [load["bus"]] if p or q or any(shares.get(f"{part}_constant_current") for part in "pq") else []
    if varying:
        notes.append(
            "constant-admittance load is modelled as a shunt, and constant-current load as its power at 1 p.u., at "
            f"buses {listed(dict.fromkeys(varying))}"
        )
    return matrix


def _costs(network: Record, notes: list[str]) -> dict[str, Floats]:
    matrices = {}
    for table, owners in (("gencost", network["generators"]), ("dclinecost", network["hvdc"])):
        if any(costs := [owner["cost"] for owner in owners]):
            rows = [
                (cost["model"], cost["startup"], cost["shutdown"], cost["ncost"], *cost["coeffs"]) if cost else NO_COST
                for cost in costs
            ]
            matrices[table] = cost_matrix(rows)
            if free := [row for row, cost in enumerate(costs, 1) if not cost]:
                notes.append(f"the file gives no cost for {table} rows {listed(free)}; their power is taken as free")
    return matrices


def _dcline(line: Record) -> Floats:
    keys = (("pmin", "pmax"), ("loss0", "loss1"), ("qminf", "qmaxf"), ("qmint", "qmaxt"))
    ranges = [(float(line[first]), float(line[second])) for first, second in keys]
    return dcline_row((line["from"], line["to"]), line["in_service"], *ranges)
