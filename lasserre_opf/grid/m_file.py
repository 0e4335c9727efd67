"""Read a MATPOWER `.m` file by evaluating its statements. Nothing is executed."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case, Place
from lasserre_opf.grid.fields import USED, VERSION_1_OUTPUTS, case_from_fields
from lasserre_opf.grid.matlab.limits import MAX_STEPS
from lasserre_opf.grid.matlab.plain_file import plain_struct
from lasserre_opf.grid.matlab.text import decode, read_bytes
from lasserre_opf.grid.matlab.values import Unknown, Value, located, origins, place, scalar

if TYPE_CHECKING:
    from lasserre_opf.grid.matlab.program import Program

MAX_ROWS = 1_000_000  # in one matrix of the case
_STEPS_PER_MAT_FILE = MAX_STEPS / 10


def read_m(path: Path) -> Case:
    source = decode(read_bytes(path), path)
    if (struct := plain_struct(source)) is not None:
        return _case(struct, path, [path])
    from lasserre_opf.grid.matlab.program import Program

    program = Program(_loadcase)
    program.file(path, source)
    return _case(_evaluate(program, path), path, program.paths, program.notes)


def _evaluate(program: Program, path: Path) -> dict[str, Value]:
    """The struct of a function with one output, or the matrices of a version 1 function or of a script."""
    file = program.file(path)
    variables, outputs = program.run(file, file.main, {}), file.main.outputs
    if len(outputs) > 1:
        names = VERSION_1_OUTPUTS if outputs[4:] != ("gencost",) else (*VERSION_1_OUTPUTS[:4], "gencost")
        pairs = zip(names, outputs, strict=False)
        return {name: variables[output] for name, output in pairs if output in variables} | {"version": "1"}
    name = outputs[0] if outputs else "mpc"
    struct = variables.get(name)
    if isinstance(struct, Unknown):
        raise struct.error
    if isinstance(struct, dict):
        return struct
    if not outputs and "bus" in variables:
        return {key: variables[key] for key in (*USED, "bus_name") if key in variables}
    raise InputError(f"this is not a MATPOWER case: it does not set {name}.baseMVA, {name}.bus and so on", path)


def _case(struct: dict[str, Value], path: Path, paths: Sequence[Path], notes: Sequence[str] = ()) -> Case:
    places: dict[str, list[Place]] = {}
    for key, value in struct.items():
        if key in USED and isinstance(value, Unknown):
            raise value.error
        if (where := origins(value)) is not None and len(where) and where.all():
            if key in USED and len(where) > MAX_ROWS:
                raise InputError(f"{key} is over the limit of {MAX_ROWS:,} rows", *place(paths, int(where[0])))
            places[key] = [place(paths, origin) for origin in (where if key in USED else where[:1]).tolist()]
    return case_from_fields(struct, path.stem, path, places, notes)


def _loadcase(program: Program, source: Path | dict[str, Value]) -> dict[str, Value]:
    """MATPOWER's loadcase, called by a case file: a struct in format version 2."""
    struct: dict[str, Any]
    if isinstance(source, Path) and source.suffix == ".mat":
        from lasserre_opf.grid.mat_file import read_mat

        program.budget.spend(_STEPS_PER_MAT_FILE)
        case = read_mat(source)
        unread = Unknown(InputError("the fields that are not modelled cannot be used or changed", source))
        struct = dict.fromkeys(case.unmodelled, unread)
        if case.bus_names:
            struct["bus_name"] = np.array(case.bus_names, dtype=object).reshape(-1, 1)
    else:
        struct = source if isinstance(source, dict) else _evaluate(program, source)
        if isinstance(version := struct.get("version"), str) and version == "2":
            return struct
        program.budget.spend(100 + len(struct) + sum(len(v) for v in struct.values() if isinstance(v, np.ndarray)))
        case = _case(struct, source if isinstance(source, Path) else program.paths[0], program.paths)
    program.notes = list(dict.fromkeys([*program.notes, *case.notes]))
    tables = {name: located(matrix, origins(struct.get(name, ""))) for name, matrix in case.tables.items()}
    for matrix in tables.values():
        program.budget.hold(matrix)
    return struct | tables | {"version": "2", "baseMVA": scalar(case.base_mva)}
