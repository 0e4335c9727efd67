"""A network in PowerModels' JSON, as PowerModels' own optimal power flow would read it."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.columns import BusType, CostModel
from lasserre_opf.grid.fields import UNMODELLED
from lasserre_opf.grid.importers.circuit import Branch, Bus, Circuit, DcLine, Ratings, Unit
from lasserre_opf.grid.importers.matrices import case_of
from lasserre_opf.grid.importers.rows import CostRow, Range
from lasserre_opf.grid.matlab.text import decode, read_bytes
from lasserre_opf.grid.validate import LARGEST, listed

_TABLES = ("bus", "load", "shunt", "gen", "branch", "dcline")
_LABELS = ("areas", "source_version")
_RIGHT_ANGLE = 90.0  # degrees; PowerModels narrows an angle limit from here on


@dataclass(frozen=True)
class _Element:
    """One entry of a table. `mva` and `degrees` convert the file's powers and angles."""

    label: str
    values: dict[str, Any]
    path: Path
    mva: float
    degrees: float

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.label}: {cause}", self.path)

    def number(self, key: str, default: float | None = None) -> float:
        value: Any = default if self.values.get(key) is None else self.values[key]
        if not _is_number(value):
            raise self.error(f"a number is needed for {key}")
        return float(value)

    def power(self, active: str, reactive: str, default: float | None = None) -> complex:
        return self.mva * complex(self.number(active, default), self.number(reactive, default))

    def limit(self, key: str, scale: float, absent: float) -> float:
        """A limit may be absent, or null as Julia writes infinity."""
        value = self.values.get(key)
        if value is None or (isinstance(value, int | float) and abs(value) >= LARGEST):
            return absent
        if not _is_number(value):
            raise self.error(f"{key} must be a number, or null for no limit")
        return scale * float(value)

    def limits(self, low: str, high: str, scale: float | None = None) -> Range:
        return self.limit(low, scale or self.mva, -math.inf), self.limit(high, scale or self.mva, math.inf)

    def bus(self, key: str, circuit: Circuit) -> Bus:
        number = self.number(key)
        if not number.is_integer() or int(number) not in circuit.buses:
            raise self.error(f"{key} names the unknown bus {number:.15g}")
        return circuit.buses[int(number)]


def read_powermodels(path: Path) -> Case:
    data = _document(path)
    tables = {name: _elements(data, name, path) for name in _TABLES}
    circuit = Circuit(path, float(data["baseMVA"]))
    _add_buses(circuit, tables["bus"])
    for load in tables["load"]:
        bus, demand = load.bus("load_bus", circuit), load.power("pd", "qd")
        if load.number("status"):
            bus.demand += demand
    for shunt in tables["shunt"]:
        bus, admittance = shunt.bus("shunt_bus", circuit), shunt.power("gs", "bs")
        if shunt.number("status"):
            bus.shunt += admittance
    circuit.units = [_unit(circuit, element) for element in tables["gen"]]
    circuit.branches = [_branch(circuit, element) for element in tables["branch"]]
    circuit.dclines = [_dcline(circuit, element) for element in tables["dcline"]]
    others = [name for name, table in data.items() if name not in (*_TABLES, *_LABELS) and _is_in_use(table)]
    if ignored := [name for name in others if name not in UNMODELLED]:
        circuit.notes.append(f"tables ignored, as by PowerModels' optimal power flow: {listed(ignored)}")
    circuit.notes += _left_out(circuit, tables)
    return case_of(circuit, {name: [] for name in others if name in UNMODELLED})


def read_json(path: Path) -> Any:
    try:
        return json.loads(decode(read_bytes(path), path))
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}", path, error.lineno) from None
    except RecursionError:
        raise InputError("not valid JSON: it is nested too deeply", path) from None
    except InputError:
        raise
    except ValueError:
        raise InputError("not valid JSON: a number has too many digits", path) from None


def _document(path: Path) -> dict[str, Any]:
    data = read_json(path)
    data = data if isinstance(data, dict) else {}
    if data.get("_class") == "pandapowerNet":
        cause = "pandapower's JSON can name code to run, so it is not read here. If you trust the file, use Python"
        raise InputError(f"{cause}: lasserre_opf.solve(pandapower.from_json(path))", path)
    if data.get("multinetwork") or data.get("conductors", 1) != 1:
        raise InputError("the file holds several networks or conductors; save one single-phase network", path)
    if not isinstance(data.get("bus"), dict):
        raise InputError("the JSON that is read is a PowerModels network, whose bus table maps numbers to buses", path)
    if not (_is_number(data.get("baseMVA")) and data["baseMVA"] > 0):
        raise InputError("baseMVA must be a positive number", path)
    if not isinstance(data.get("per_unit"), bool):
        raise InputError("per_unit must be true or false, to say which units the numbers have", path)
    return data


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) < LARGEST


def _is_in_use(table: Any) -> bool:
    """Whether this is a table with an element that is not switched off."""
    if not isinstance(table, dict):
        return False
    return any(not isinstance(entry, dict) or entry.get("status") != 0 for entry in table.values())


def _elements(data: dict[str, Any], table: str, path: Path) -> list[_Element]:
    """In the order of their numbers."""
    entries = data.get(table) or {}
    if not isinstance(entries, dict) or not all(k.isdecimal() and isinstance(v, dict) for k, v in entries.items()):
        raise InputError(f"{table} must map whole numbers to elements", path)
    mva, degrees = (data["baseMVA"], math.degrees(1)) if data["per_unit"] else (1.0, 1.0)
    ordered = sorted(entries, key=lambda key: (len(key), key))
    return [_Element(f"{table} {key}", {"index": float(key)} | entries[key], path, mva, degrees) for key in ordered]


def _add_buses(circuit: Circuit, elements: list[_Element]) -> None:
    for element in elements:
        number, kind = element.number("bus_i" if "bus_i" in element.values else "index"), element.number("bus_type")
        if not number.is_integer() or int(number) in circuit.buses:
            raise element.error(f"its number {number:.15g} must be whole, and no other bus's")
        if kind not in list(BusType):
            raise element.error("bus_type must be 1 (PQ), 2 (PV), 3 (reference) or 4 (isolated)")
        name = element.values.get("name")
        circuit.buses[int(number)] = Bus(
            int(number),
            BusType(int(kind)),
            name if isinstance(name, str) else "",
            limits=(element.number("vmin"), element.number("vmax")),
            vm=element.number("vm", 1.0),
            va=element.number("va", 0.0) * element.degrees,
            base_kv=element.number("base_kv", 0.0),
            area=element.number("area", 1.0),
            zone=element.number("zone", 1.0),
        )
    references = [bus for bus in circuit.buses.values() if bus.kind == BusType.REF]
    if len({bus.va for bus in references}) > 1:
        circuit.notes.append("as in PowerModels, each reference bus is held at the angle 0, and not at its va")
        for bus in references:
            bus.va = 0.0


def _unit(circuit: Circuit, element: _Element) -> Unit:
    return Unit(
        element.bus("gen_bus", circuit).number,
        on=element.number("gen_status") != 0,
        output=element.power("pg", "qg", 0.0),
        p_limits=element.limits("pmin", "pmax"),
        q_limits=element.limits("qmin", "qmax"),
        vg=element.number("vg", 1.0),
        mbase=element.number("mbase", circuit.base_mva),
        cost=_cost(element),
    )


def _cost(element: _Element) -> CostRow:
    """As a row of `gencost`, for a power in MW."""
    numbers = element.values.get("cost", [])
    if not (isinstance(numbers, list) and all(map(_is_number, numbers))):
        raise element.error("cost must be a list of numbers")
    if not numbers:
        return ()
    model = element.values.get("model")
    if model == CostModel.PW_LINEAR:
        count = len(numbers) / 2
        scaled = [number if k % 2 else number * element.mva for k, number in enumerate(numbers)]
    elif model == CostModel.POLYNOMIAL:
        count, scaled = len(numbers), []
        for number in numbers:  # Each coefficient so far is one degree higher than it seemed.
            scaled = [*(higher / element.mva for higher in scaled), number]
    else:
        raise element.error("model must be 1 (piecewise linear) or 2 (polynomial)")
    if element.values.get("ncost") != count:
        raise element.error(f"ncost does not fit the {len(numbers)} numbers of cost")
    return (model, element.number("startup", 0.0), element.number("shutdown", 0.0), count, *scaled)


def _branch(circuit: Circuit, element: _Element) -> Branch:
    """PowerModels applies every tap and shift, whatever `transformer` says."""
    near, far = (complex(element.number(f"g_{end}"), element.number(f"b_{end}")) for end in ("fr", "to"))
    charging = near.imag + far.imag
    power, current, *emergency = (
        element.limit(key, element.mva, 0.0) for key in ("rate_a", "c_rating_a", "rate_b", "rate_c")
    )
    tap = element.number("tap") or 1.0
    if abs(tap) < 1 / LARGEST:
        raise element.error("tap is too small to compute with")
    return Branch(
        element.bus("f_bus", circuit).number,
        element.bus("t_bus", circuit).number,
        on=element.number("br_status") != 0,
        impedance=complex(element.number("br_r"), element.number("br_x")),
        charging=charging,
        shunts=(near - 1j * charging / 2, far - 1j * charging / 2),
        tap=tap,
        shift=element.number("shift") * element.degrees,
        ratings=Ratings(power, current, (emergency[0], emergency[1])),
        angles=element.limits("angmin", "angmax", element.degrees),
    )


def _dcline(circuit: Circuit, element: _Element) -> DcLine:
    """PowerModels limits what each end draws: Q, pf, and pt = loss0 - (1 - loss1)·pf. MATPOWER's Q is injected."""
    loss0, loss1 = element.number("loss0") * element.mva, element.number("loss1")
    if loss1 >= 1:
        raise element.error("loss1 would lose all the power; it is a fraction")
    least, most = element.limits("pminf", "pmaxf")
    high, low = ((loss0 - limit) / (1 - loss1) for limit in element.limits("pmint", "pmaxt"))
    q_from, q_to = (element.limits(f"qmin{end}", f"qmax{end}") for end in "ft")
    return DcLine(
        element.bus("f_bus", circuit).number,
        element.bus("t_bus", circuit).number,
        on=element.number("br_status") != 0,
        drawn=(max(least, low), min(most, high)),
        losses=(loss0, loss1),
        q_source=(-q_from[1], -q_from[0]),
        q_target=(-q_to[1], -q_to[0]),
        cost=_cost(element),
    )


def _left_out(circuit: Circuit, tables: dict[str, list[_Element]]) -> list[str]:
    """Notes on limits that the file has, and that count otherwise here or not at all."""
    branches = list(zip(tables["branch"], circuit.branches, strict=True))
    found = {
        "capability curves are not applied, as in PowerModels' optimal power flow": [
            element for element in tables["gen"] if element.values.get("pc1") or element.values.get("pc2")
        ],
        "angle limits of (0, 0), or 90 degrees and more, have MATPOWER's meaning; PowerModels narrows them to 60": [
            element
            for element, branch in branches
            if branch.angles == (0, 0) or any(_RIGHT_ANGLE <= abs(angle) < math.inf for angle in branch.angles)
        ],
    }
    return [f"{what}: {listed(element.label for element in elements)}" for what, elements in found.items() if elements]
