"""The real matrices in a `.mat` file that holds a problem in SeDuMi's form, or a solver's answer to one."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from lasserre_opf._mat import load_variables, run_reader
from lasserre_opf.errors import InputError
from lasserre_opf.sdp._text import FilePath
from lasserre_opf.sdp.memory import usable_memory

_NAMES = ["At", "b", "c", "K", "block_sizes", "x", "y", "z", "X"]
_MAX_SECONDS = 600
_PARTS = ("values", "rows", "columns", "shape")


def read_matrices(path: FilePath) -> dict[str, sp.coo_array]:
    """The matrices by the names that MATLAB would use, such as `At`, `K.s` and `X{2}`. Other values are left out."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read: {error.strerror or error}", path) from error
    printed = run_reader(__name__, data, path, _MAX_SECONDS, "save it again with save('-v7', ...)")
    matrices = {}
    with np.load(BytesIO(printed), allow_pickle=False) as arrays:
        for name in dict.fromkeys(key.rpartition(" ")[0] for key in arrays.files):
            values, rows, columns, shape = (arrays[f"{name} {part}"] for part in _PARTS)
            matrices[name] = sp.coo_array((values, (rows, columns)), shape=tuple(shape.tolist()))
    return matrices


def _members(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The fields of a struct, the cells of a cell array, or else the value itself."""
    if value.dtype.names and value.size == 1:
        yield from ((f"{name}.{field}", value.flat[0][field]) for field in value.dtype.names)
    elif value.dtype == object:
        yield from ((f"{name}{{{k}}}", cell) for k, cell in enumerate(value.ravel(order="F"), 1))
    else:
        yield name, value


def _main() -> None:
    """Standard input is the file; standard output is a NumPy archive of the parts of each matrix."""
    variables = load_variables(usable_memory(), _NAMES)
    arrays: dict[str, Any] = {}
    for name, value in (member for key in _NAMES if key in variables for member in _members(key, variables[key])):
        if value.dtype.kind in "biuf" and value.ndim == 2:
            matrix = sp.coo_array(value.astype(np.float64))
            parts = (matrix.data, matrix.row, matrix.col, np.array(matrix.shape))
            arrays |= {f"{name} {part}": array for part, array in zip(_PARTS, parts, strict=True)}
    np.savez(archive := BytesIO(), **arrays)
    sys.stdout.buffer.write(archive.getvalue())


if __name__ == "__main__":
    _main()
