"""A script that calls sdpa-python's compiled solver on the files that `sdpa_python.py` left in this folder.

`sdpap.solve` copies the problem several times and recomputes errors in Python, and importing `sdpap` loads SciPy.
For a problem already in SeDuMi's form all it needs is one call, which takes plain lists. So this script loads just
the extension module and the default options, and uses only the standard library.
"""

from __future__ import annotations

import ctypes
import importlib.machinery
import importlib.util
import json
import os
import sys
from array import array
from contextlib import suppress
from pathlib import Path
from types import ModuleType, SimpleNamespace


def _load(name: str, folder: Path) -> ModuleType:
    spec = importlib.machinery.PathFinder.find_spec(name, [str(folder)])
    if spec is None or spec.loader is None:
        raise SystemExit(f"this release of sdpa-python has no module {name} in {folder}; install sdpa-python 0.2.3")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _matrix(name: str, rows: int) -> SimpleNamespace:
    """A stand-in for `sdpap.matdata.MatData`."""
    kinds = {"values": "d", "rowind": "q", "colptr": "q"}
    parts = {part: array(kind, Path(f"{name}.{part}").read_bytes()).tolist() for part, kind in kinds.items()}
    return SimpleNamespace(size_row=rows, size_col=len(parts["colptr"]) - 1, **parts)


def better_kernel(kernel: str, processor_flags: set[str]) -> str | None:
    """The wheel's OpenBLAS dates from 2021, and on a later processor may fall back to a kernel without AVX."""
    if kernel.lower() in {"prescott", "katmai", "barcelona"} and {"avx2", "fma"} <= processor_flags:
        return "Haswell"
    return None


def _choose_kernel(library: str) -> None:
    """OpenBLAS reads its environment as it loads, so a change means starting again. The user's choice stands."""
    if sys.platform != "linux" or "OPENBLAS_CORETYPE" in os.environ:
        return
    with suppress(OSError, AttributeError):  # a build with another BLAS
        name = ctypes.CDLL(library).openblas_get_corename
        name.restype = ctypes.c_char_p
        if kernel := better_kernel(name().decode(), set(Path("/proc/cpuinfo").read_text().split())):
            os.execve(sys.executable, sys.orig_argv, os.environ | {"OPENBLAS_CORETYPE": kernel})


def main() -> None:
    request = json.loads(Path("request.json").read_text())
    package = Path(request["package"]).parent
    sdpa = _load("sdpa", package / "sdpacall")
    _choose_kernel(str(sdpa.__file__))
    options = _load("param", package).param(None, sdpa.get_backend_info()["gmp"]) | request["options"]
    cone = {key: tuple(value) if isinstance(value, list) else value for key, value in request["K"].items()}
    transposed = _matrix("At", request["rows"])
    cost, constant = _matrix("b", transposed.size_col), _matrix("c", request["rows"])
    dual, x, _, info = sdpa.sedumiwrap(transposed, cost, constant, cone, options)
    Path("x").write_bytes(array("d", x))
    Path("Y").write_bytes(array("d", dual))
    Path("info.json").write_text(json.dumps(info))


if __name__ == "__main__":
    main()
