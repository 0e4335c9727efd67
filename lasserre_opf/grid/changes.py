"""`--set`: change any parameter of a case, as in `bus[2].vmax=1.022`, `branch[3-2].rateA=50` or `bus[*].pd*=0.6`."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from lasserre_opf.errors import InputError
from lasserre_opf.grid.columns import COLUMNS, CostColumn, CostModel, Floats, widened

_CHANGE = re.compile(r"(?:basemva|(?P<table>\w+)\[(?P<rows>[^\]]*)\]\.(?P<column>\w+))(?P<scale>\*?)=(?P<value>.+)")
_COST_TERM = re.compile(r"([cxy])([0-9]{1,2})")
_ENDS = {"from": "F_BUS", "to": "T_BUS", "status": "BR_STATUS"}
_ALIASES = {
    "bus": {"number": "BUS_I", "type": "BUS_TYPE", "area": "BUS_AREA"},
    "gen": {"bus": "GEN_BUS", "status": "GEN_STATUS"},
    "branch": _ENDS | {"r": "BR_R", "x": "BR_X", "b": "BR_B", "rate": "RATE_A", "ratio": "TAP", "angle": "SHIFT"},
    "dcline": _ENDS,
    "gencost": {"n": "NCOST"},
    "dclinecost": {"n": "NCOST"},
    "branch_g": {"g": "BR_G"},
    "branch_current": {"rate": "RATE_I"},
}
_OWNERS = {"gencost": "gen", "dclinecost": "dcline", "branch_g": "branch", "branch_current": "branch"}
_MOST_LISTED = 12


def changed_field(tables: Mapping[str, Floats], base_mva: float, change: str) -> dict[str, Any]:
    """The field of a case that a change sets, by name, with its new value."""
    return _apply(tables, base_mva, re.sub(r"(?<![\w.])\s+|\s+(?![\w.])", "", change.lower()).removeprefix("mpc."))


def _apply(tables: Mapping[str, Floats], base_mva: float, change: str) -> dict[str, Any]:
    match = _CHANGE.fullmatch(change.replace("base_mva", "basemva"))
    if match is None:
        raise InputError("write TABLE[ROW].COLUMN=VALUE, as in bus[2].vmax=1.022, bus[*].pd*=0.6 or baseMVA=100")
    table, value = match["table"], _number(match["value"])
    if table is None:
        return {"base_mva": base_mva * value if match["scale"] else value}
    if table not in tables:
        raise InputError(f"the case has no table {table}; it has {', '.join(tables)}")
    matrix = tables[table].copy()
    rows = _select(tables, table, match["rows"])
    if COLUMNS[table] is CostColumn and (term := _COST_TERM.fullmatch(match["column"])):
        columns = []
        for row in rows:
            matrix, column = _cost_term(matrix, row, term[1], int(term[2]))
            columns.append(column)
    else:
        columns = [_column(table, match["column"])] * len(rows)
        matrix = widened(table, matrix, columns[0] + 1)
    with np.errstate(all="ignore"):
        matrix[rows, columns] = matrix[rows, columns] * value if match["scale"] else value
    return {table: matrix}


def _number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise InputError(f"{text!r} is not a number; write one such as 1.05, -2e3 or Inf")
    return value


def _column(table: str, name: str) -> int:
    members = {key: member for key, member in COLUMNS[table].__members__.items() if key != "COST"}
    known = {key.lower().replace("_", ""): member for key, member in members.items()}
    known |= {alias: members[key] for alias, key in _ALIASES[table].items()}
    if (column := known.get(name.replace("_", ""))) is not None:
        return column
    valid = [key.lower() for key in members if not key.startswith(("MU_", "LAM_"))] + list(_ALIASES[table])
    if COLUMNS[table] is CostColumn:
        valid += ["c0, c1, c2, ... (polynomial)", "x1, y1, x2, y2, ... (piecewise linear)"]
    raise InputError(f"{table} has no column {name}; it has {', '.join(valid)}")


def _select(tables: Mapping[str, Floats], table: str, selector: str) -> list[int]:
    """The 0-based rows that the text between the brackets names."""
    count = len(tables[table])
    if count == 0:
        raise InputError(f"{table} has no rows")
    if selector in ("*", ":"):
        return list(range(count))
    number = "([0-9]{1,16})"
    if re.fullmatch(number, selector) and table != "bus":
        if not 1 <= int(selector) <= count:
            raise InputError(f"{table} has rows 1 to {count}")
        return [int(selector) - 1]
    owner = _OWNERS.get(table, table)
    by_ends = owner in ("branch", "dcline")
    pattern = f"{number}-{number}" if by_ends else f"bus={number}" if owner == "gen" else f"(?:bus=)?{number}"
    if (match := re.fullmatch(pattern, selector)) is None or owner not in tables:
        example = "3-2" if by_ends else "bus=5"
        forms = "bus[2] for the bus numbered 2" if table == "bus" else f"{table}[1] for row 1, {table}[{example}]"
        raise InputError(f"write {forms} or {table}[*]")
    # The leading columns hold the buses of an element. Sorting them matches a branch in either direction.
    wanted = sorted(map(float, match.groups()))
    buses = tables[owner][:count, : len(wanted)]
    rows = np.flatnonzero((np.sort(buses, axis=1) == wanted).all(axis=1)).tolist()
    if not rows:
        names = list(dict.fromkeys("-".join(f"{bus:.16g}" for bus in row) for row in buses))
        valid = ", ".join(names[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else "")
        raise InputError(f"there is no {owner}[{selector}]; the case has {'them at ' * (owner == 'gen')}{valid}")
    if len(rows) > 1:
        remedy = "" if table == "bus" else f"; name one, as in {table}[{rows[0] + 1}]"
        raise InputError(f"it matches rows {', '.join(str(row + 1) for row in rows)}{remedy}")
    return rows


def _cost_term(matrix: Floats, row: int, letter: str, index: int) -> tuple[Floats, int]:
    """The column of c_k, x_k or y_k in one row. A polynomial of lower degree than k gains zero coefficients."""
    model, count = matrix[row, CostColumn.MODEL], matrix[row, CostColumn.NCOST]
    first = CostColumn.COST
    if model != (CostModel.POLYNOMIAL if letter == "c" else CostModel.PW_LINEAR):
        raise InputError(f"row {row + 1} has model {model:g}: model 1 has x1, y1, x2, ... and model 2 has c0, c1, ...")
    if not count.is_integer() or not 0 <= count * (1 if letter == "c" else 2) <= matrix.shape[1] - first:
        raise InputError(f"NCOST of row {row + 1} is {count:g}, which its columns do not hold")
    size = int(count)
    if letter != "c":
        if not 1 <= index <= size:
            raise InputError(f"row {row + 1} has points 1 to {size}")
        return matrix, first + 2 * (index - 1) + (letter == "y")
    if index >= size:
        if matrix.shape[1] <= first + index:
            matrix = widened("gencost", matrix, first + index + 1)
        matrix[row, first : first + index + 1] = np.pad(matrix[row, first : first + size], (index + 1 - size, 0))
        matrix[row, CostColumn.NCOST] = size = index + 1
    return matrix, first + size - 1 - index
