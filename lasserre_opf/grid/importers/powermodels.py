"""A network in PowerModels' JSON, read by powerio as PowerModels' own optimal power flow would read it."""

from __future__ import annotations

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.fields import UNMODELLED, case_from_fields
from lasserre_opf.grid.importers.powerio_case import Record, matpower_fields, parse
from lasserre_opf.grid.matlab.text import decode, read_bytes
from lasserre_opf.grid.validate import listed

# powerio takes 0 or a default for a number that is missing or is text, so these are checked first.
_NUMBERS = {
    "bus": "bus_type vmin vmax",
    "load": "load_bus pd qd status",
    "shunt": "shunt_bus gs bs status",
    "gen": "gen_bus gen_status",
    "branch": "f_bus t_bus br_r br_x g_fr b_fr g_to b_to tap shift br_status",
    "dcline": "f_bus t_bus br_status loss0 loss1",
}
# These may be absent, or null as Julia writes infinity.
_LIMITS = {
    "gen": "pmin pmax qmin qmax",
    "branch": "rate_a angmin angmax",
    "dcline": "pminf pmaxf pmint pmaxt qminf qmaxf qmint qmaxt",
}
_FAR = 1e100  # JSON has no infinity; a limit this large counts as none


def read_powermodels(path: Path) -> Case:
    data = _document(path)
    tables = {name: _records(data, name, path) for name in _NUMBERS}
    for branch in tables["branch"]:
        branch["transformer"] = True  # PowerModels applies every tap, and powerio only those that are marked so.
    given = {name: {str(k): row | {"index": k} for k, row in enumerate(rows, 1)} for name, rows in tables.items()}
    given["bus"] = data["bus"]
    notes: list[str] = []
    text = json.dumps({"baseMVA": data["baseMVA"], "per_unit": data["per_unit"], **given})
    network, warnings = parse(text, "powermodels-json", path, notes)
    notes += [f"powerio: {warning}" for warning in warnings]
    if len(network["hvdc"]) != len(tables["dcline"]):
        raise InputError("a dcline is incomplete, or joins buses that are one and the same", path)
    for line, record in zip(network["hvdc"], tables["dcline"], strict=True):
        line |= _dcline_limits(record, data["baseMVA"] if data["per_unit"] else 1.0)
    if rows := [row for row, branch in enumerate(tables["branch"], 1) if branch.get("c_rating_a")]:
        notes.append(f"current ratings (c_rating_a) are not applied, in branch rows {listed(rows)}")
    others = [name for name, table in data.items() if name not in _NUMBERS and isinstance(table, dict) and table]
    unmodelled = tuple(name for name in others if name in UNMODELLED)
    if ignored := [name for name in others if name not in (*unmodelled, "areas", "source_version")]:
        notes.append(f"tables ignored, as by PowerModels' optimal power flow: {listed(ignored)}")
    return replace(
        case_from_fields(matpower_fields(network, notes), path.stem, path, notes=notes), unmodelled=unmodelled
    )


def _document(path: Path) -> Record:
    try:
        data = json.loads(decode(read_bytes(path), path), parse_float=_whole_if_possible)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}", path, error.lineno) from None
    except RecursionError:
        raise InputError("not valid JSON: it is nested too deeply", path) from None
    except InputError:
        raise
    except ValueError:
        raise InputError("not valid JSON: a number has too many digits", path) from None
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


def _whole_if_possible(text: str) -> float:
    """Some tools write every number with a point, and powerio wants bus numbers without."""
    return int(value) if (value := float(text)).is_integer() and abs(value) < 2**53 else value


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) < _FAR


def _records(data: Record, table: str, path: Path) -> list[Record]:
    """The checked elements of a table, in the order of their numbers."""
    elements = data.get(table) or {}
    if not isinstance(elements, dict) or not all(k.isdecimal() and isinstance(v, dict) for k, v in elements.items()):
        raise InputError(f"{table} must map whole numbers to elements", path)
    for number, record in elements.items():
        for key in _LIMITS.get(table, "").split():
            if record.get(key) in (None, math.inf, -math.inf):
                record[key] = 0.0 if key == "rate_a" else -_FAR if "min" in key else _FAR
            elif not _is_number(record[key]):
                raise InputError(f"{table} {number}: {key} must be a number, or null for no limit", path)
        if wrong := [key for key in _NUMBERS[table].split() if not _is_number(record.get(key))]:
            raise InputError(f"{table} {number}: a number is needed for {', '.join(wrong)}", path)
        if not (isinstance(cost := record.get("cost", []), list) and all(map(_is_number, cost))):
            raise InputError(f"{table} {number}: cost must be a list of numbers", path)
        if cost and record.get("model") not in (1, 2):
            raise InputError(f"{table} {number}: model must be 1 (piecewise linear) or 2 (polynomial)", path)
        if cost and record.get("ncost") != len(cost) / (2 if record["model"] == 1 else 1):
            raise InputError(f"{table} {number}: ncost does not fit the {len(cost)} numbers of cost", path)
        if table == "dcline" and record["loss1"] >= 1:
            raise InputError(f"dcline {number}: loss1 would lose all the power; it is a fraction", path)
    return [elements[number] for number in sorted(elements, key=lambda number: (len(number), number))]


def _dcline_limits(line: Record, scale: float) -> Record:
    """PowerModels limits what each end draws: Q, pf, and pt = loss0 - (1 - loss1)·pf. MATPOWER's Q is injected."""
    low, high = ((line["loss0"] - line[key]) / (1 - line["loss1"]) for key in ("pmaxt", "pmint"))
    limits = {"pmin": max(line["pminf"], low), "pmax": min(line["pmaxf"], high)}
    for end in "ft":
        limits |= {f"qmin{end}": -line[f"qmax{end}"], f"qmax{end}": -line[f"qmin{end}"]}
    return {key: scale * value for key, value in limits.items()}
