"""A case as MATPOWER would hold it: the numbers of the file, in the file's units and order."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from lasserre_opf.errors import InputError
from lasserre_opf.grid.changes import changed_field
from lasserre_opf.grid.columns import BRANCH_EXTRAS, COLUMNS, LEAST_COLUMNS, REQUIRED, Floats

Place = tuple[Path, int]
_COPIED = "this is a copy of the case, whose matrices may have been edited in Python"
_NOT_FINITE = {"Inf": math.inf, "-Inf": -math.inf, "NaN": math.nan}


@dataclass(frozen=True, eq=False)
class Case:
    """The matrices are read-only, except in a `copy`, and in format version 2. An empty optional matrix is None.

    `unmodelled` names the fields that add constraints or costs beyond these matrices: `interpret` refuses them.
    `notes` say what reading assumed. `places[table][row]` is the file and line where that row was written.
    `changes` are those applied since it was read. `bus_names` has a name for each row of `bus`, or is empty.
    `flow_limit` is what RATE_A limits in the tool that the case comes from: "apparent" power, or "current".
    `branch_current` holds the limits on current of a case that has both kinds.
    """

    name: str
    path: Path | None
    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats | None = None
    dcline: Floats | None = None
    dclinecost: Floats | None = None
    branch_g: Floats | None = None
    unmodelled: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    places: Mapping[str, Sequence[Place]] = field(default_factory=dict, repr=False)
    changes: tuple[str, ...] = ()
    bus_names: tuple[str, ...] = ()
    flow_limit: str = "apparent"
    branch_current: Floats | None = None

    def __post_init__(self) -> None:
        if not 0 < self.base_mva < math.inf:
            raise InputError(f"baseMVA is {self.base_mva:g}; it must be positive and finite", *self.place("baseMVA"))
        for table in COLUMNS:
            object.__setattr__(self, table, self._checked(table))
        for table in BRANCH_EXTRAS:
            if table in self.tables and self.tables[table].shape != (len(self.branch), 1):
                raise InputError(f"{table} must hold one number for each branch", *self.place(table))
        if self.flow_limit not in ("apparent", "current"):
            raise InputError("the case's flow_limit must be 'apparent' or 'current'", self.path)
        if self.bus_names and len(self.bus_names) != len(self.bus):
            raise InputError(f"bus_names has {len(self.bus_names)} names for {len(self.bus)} buses", self.path)

    def _checked(self, table: str) -> Floats | None:
        given, least = getattr(self, table), LEAST_COLUMNS[table]
        if given is None or np.size(given) == 0:
            return np.zeros((0, least)) if table in REQUIRED else None
        matrix = np.array(given, dtype=float, ndmin=2)
        if matrix.ndim != 2:
            raise InputError(f"{table} has {matrix.ndim} dimensions; a matrix has two", *self.place(table))
        if matrix.shape[1] < least:
            missing = ", ".join(column.name for column in COLUMNS[table] if matrix.shape[1] <= column < least)
            cause = f"{table} has {matrix.shape[1]} columns and needs at least {least}: it lacks {missing}"
            raise InputError(cause, *self.place(table))
        matrix.setflags(write=False)
        return matrix

    @property
    def tables(self) -> dict[str, Floats]:
        """The matrices that are present, by MATPOWER's names."""
        return {table: getattr(self, table) for table in COLUMNS if getattr(self, table) is not None}

    def place(self, table: str, row: int = 0) -> tuple[Path | None, int | None]:
        """The file and line of a 0-based row, as far as they are known."""
        places = self.places.get(table, ())
        return places[row] if row < len(places) else (self.path, None)

    def row_error(self, table: str, row: int, cause: str) -> InputError:
        """An error that names a 0-based row as users count it, from 1."""
        return InputError(f"{table} row {row + 1}: {cause}", *self.place(table, row))

    def with_changes(self, changes: Iterable[str]) -> Case:
        """A copy with each change, such as `bus[2].vmax=1.022` or `bus[*].pd*=0.6`, applied in turn."""
        case = self
        for change in [changes] if isinstance(changes, str) else changes:
            try:
                changed = changed_field(case.tables, case.base_mva, change)
                case = replace(case, **changed, changes=(*case.changes, change))
            except InputError as error:
                raise InputError(f"cannot set {change!r}: {error.cause}") from None
        return case

    def copy(self) -> Case:
        """A copy whose matrices can be edited in place. A model keeps the numbers that it was built from."""
        case = replace(self, notes=tuple(dict.fromkeys((*self.notes, _COPIED))))
        for matrix in case.tables.values():
            matrix.setflags(write=True)
        return case

    def to_json(self) -> dict[str, Any]:
        """Every number exactly, in strict JSON: those that are not finite become "Inf", "-Inf" and "NaN"."""
        data: dict[str, Any] = {"name": self.name, "baseMVA": float(self.base_mva)}
        data |= dict.fromkeys((*REQUIRED, "gencost"))
        for table, matrix in self.tables.items():
            data[table] = [list(map(_encoded, row)) for row in matrix.tolist()]
        data |= {"unmodelled": list(self.unmodelled), "notes": list(self.notes)}
        if self.flow_limit != "apparent":
            data["flow_limit"] = self.flow_limit
        return data | {key: list(texts) for key in ("changes", "bus_names") if (texts := getattr(self, key))}

    @classmethod
    def from_json(cls, data: Any) -> Case:
        """The inverse of `to_json`, for data that may have been edited or damaged."""
        if not isinstance(data, Mapping):
            raise InputError("a case in JSON must be an object with the keys baseMVA, bus, gen and branch")
        if missing := [key for key in ("baseMVA", *REQUIRED) if data.get(key) is None]:
            raise InputError(f"the case has no {', '.join(missing)}")
        name = data.get("name", "case")
        if not isinstance(name, str):
            raise InputError("the case's name must be text")
        fields: dict[str, Any] = {table: _decoded_matrix(table, data.get(table)) for table in COLUMNS}
        for key in ("unmodelled", "notes", "changes", "bus_names"):
            texts = data.get(key, [])
            if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
                raise InputError(f"the case's {key} must be a list of texts")
            fields[key] = tuple(texts)
        return cls(
            name, None, _decoded("baseMVA", data["baseMVA"]), flow_limit=data.get("flow_limit", "apparent"), **fields
        )


def _encoded(value: float) -> float | str:
    if math.isfinite(value):
        return value
    return "NaN" if math.isnan(value) else "Inf" if value > 0 else "-Inf"


def _decoded(where: str, value: Any) -> float:
    if isinstance(value, str) and value in _NOT_FINITE:
        return _NOT_FINITE[value]
    if isinstance(value, float) or (type(value) is int and value.bit_length() < 1024):
        return float(value)
    raise InputError(f"the case's {where} holds something that is not a number")


def _decoded_matrix(table: str, rows: Any) -> Floats | None:
    if rows is None:
        return None
    if not isinstance(rows, list) or not all(isinstance(row, list) and len(row) == len(rows[0]) for row in rows):
        raise InputError(f"the case's {table} must be a list of rows of equal length")
    return np.array([[_decoded(f"{table} row {k}", value) for value in row] for k, row in enumerate(rows, 1)])
