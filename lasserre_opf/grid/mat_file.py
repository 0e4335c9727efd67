"""Read a MATPOWER `.mat` file, in a process of its own that hands the case back as JSON."""

from __future__ import annotations

import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lasserre_opf._mat import load_variables, run_reader
from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.fields import USED, case_from_fields
from lasserre_opf.grid.matlab.limits import MAX_ELEMENTS
from lasserre_opf.grid.matlab.text import read_bytes

MAX_SECONDS = 60
MAX_MEMORY = 1_500_000_000  # bytes of address space
_REMEDY = "save it again with save('-v7', 'name.mat', 'mpc')"


def read_mat(path: Path) -> Case:
    answer = json.loads(run_reader(__name__, read_bytes(path), path, MAX_SECONDS, _REMEDY))
    if "error" in answer:
        raise InputError(answer["error"], path)
    return replace(Case.from_json(answer), name=path.stem, path=path)


def _fields(variables: dict[str, Any]) -> dict[str, Any]:
    """The struct `mpc`, or else the only struct with a `bus`, or else the separate matrices of version 1."""
    structs = {name: value for name, value in variables.items() if "bus" in _field_names(value)}
    if "mpc" in structs or len(structs) == 1:
        struct = structs.get("mpc", next(iter(structs.values())))
        if struct.size != 1:
            raise InputError("the file holds an array of cases; save one of them as mpc")
        fields = {name: struct.flat[0][name] for name in _field_names(struct)}
    elif structs:
        raise InputError(f"the file holds several cases ({', '.join(structs)}); save one of them as mpc")
    else:
        fields = {"version": np.array(1)} | {name: value for name, value in variables.items() if name[:2] != "__"}
    for name in USED:
        value = fields.get(name)
        if value is not None and np.prod(value.shape, dtype=float) > MAX_ELEMENTS:
            raise InputError(f"{name} is over the limit of {MAX_ELEMENTS:,} elements")
        if value is not None and value.dtype.kind == "U":
            fields[name] = "".join(value.flat)
        elif value is not None and hasattr(value, "toarray"):
            fields[name] = value.toarray()
    return fields


def _field_names(value: Any) -> tuple[str, ...]:
    return (value.dtype.names or ()) if isinstance(value, np.ndarray) else ()


def _main() -> None:
    """Standard input is the file; standard output is the case, or {"error": cause}."""
    try:
        answer = case_from_fields(_fields(load_variables(MAX_MEMORY)), "case").to_json()
    except InputError as error:
        answer = {"error": error.cause}
    sys.stdout.write(json.dumps(answer))


if __name__ == "__main__":
    _main()
