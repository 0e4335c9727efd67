"""A script that calls sdpa-python's compiled solver on the files that `sdpa_python.py` left in this folder.

`sdpap.solve` copies the problem several times and recomputes errors in Python, and importing `sdpap` loads SciPy.
For a problem already in SeDuMi's form all it needs is one call, which takes plain lists. So this script loads just
the extension module and the default options, and uses only the standard library.
"""

from __future__ import annotations

import importlib.machinery
import importlib.util
import json
from array import array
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


def main() -> None:
    request = json.loads(Path("request.json").read_text())
    package = Path(request["package"]).parent
    sdpa = _load("sdpa", package / "sdpacall")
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
