"""Reading a MATLAB `.mat` file in a process of its own.

SciPy's reader trusts the sizes and type codes in the file: a damaged one can crash the interpreter or fill the
memory. So a module that reads such files calls `run_reader` on itself, and `load_variables` when it is run.
"""

from __future__ import annotations

import os
import subprocess
import sys
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import Any

from lasserre_opf.errors import InputError

_DAMAGED = "this is not a MAT-file that can be read: it is damaged, too large, or in another format"


def run_reader(module: str, data: bytes, path: str | os.PathLike[str], seconds: float, remedy: str) -> bytes:
    """What `module` prints when it is run with the file's bytes, `data`, as its standard input."""
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"MAT-files of version 7.3 are not supported; {remedy}", path)
    # -P and the parent's search path make the child import this very package, whatever the working folder holds.
    search_path = os.pathsep.join([str(Path(__file__).parents[1]), *filter(None, sys.path)])
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": search_path}
    command = [sys.executable, "-P", "-m", module]
    try:
        done = subprocess.run(command, input=data, capture_output=True, timeout=seconds, env=environment, check=True)
    except subprocess.SubprocessError:
        raise InputError(f"{_DAMAGED}; {remedy}", path) from None
    return done.stdout


def load_variables(memory: int, names: list[str] | None = None) -> dict[str, Any]:
    """In the child: the variables of the file on standard input, or those in `names`, within `memory` bytes."""
    from scipy.io import loadmat

    with suppress(ImportError, ValueError, OSError):  # Windows has no such limit, and macOS may refuse it.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    return loadmat(BytesIO(sys.stdin.buffer.read()), variable_names=names)
