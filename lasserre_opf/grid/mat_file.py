"""Read a MATPOWER `.mat` file.

SciPy's reader trusts the sizes and type codes in the file: a damaged one can crash the interpreter or fill the
memory. So it runs in a process of its own, with limits, and hands the case back as JSON.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.fields import USED, case_from_fields
from lasserre_opf.grid.matlab.limits import MAX_ELEMENTS
from lasserre_opf.grid.matlab.text import read_bytes

MAX_SECONDS = 60
MAX_MEMORY = 1_500_000_000  # bytes of address space
_DAMAGED = "this is not a MAT-file that can be read: it is damaged, too large, or in another format"
_REMEDY = "save it again with save('-v7', 'name.mat', 'mpc')"


def read_mat(path: Path) -> Case:
    data = read_bytes(path)
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"MAT-files of version 7.3 are not supported; {_REMEDY}", path)
    # -P and the parent's search path make the child import this very package, whatever the working folder holds.
    search_path = os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, sys.path)])
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": search_path}
    command = [sys.executable, "-P", "-m", __name__]
    try:
        done = subprocess.run(
            command, input=data, capture_output=True, timeout=MAX_SECONDS, env=environment, check=True
        )
    except subprocess.SubprocessError:
        raise InputError(f"{_DAMAGED}; {_REMEDY}", path) from None
    answer = json.loads(done.stdout)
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
    from io import BytesIO

    from scipy.io import loadmat

    with suppress(ImportError, ValueError, OSError):  # Windows has no such limit, and macOS may refuse it.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY, MAX_MEMORY))
    try:
        answer = case_from_fields(_fields(loadmat(BytesIO(sys.stdin.buffer.read()))), "case").to_json()
    except InputError as error:
        answer = {"error": error.cause}
    sys.stdout.write(json.dumps(answer))


if __name__ == "__main__":
    _main()
