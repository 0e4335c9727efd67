"""Prove AC optimal power flow solutions globally optimal with the Lasserre hierarchy.

The public API is the names in `__all__` and the submodules that docs/api.md lists. The rest may change in any release.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from lasserre_opf.errors import InputError

if TYPE_CHECKING:
    from lasserre_opf.grid.load import load_case
    from lasserre_opf.grid.write import write_case
    from lasserre_opf.model.load import opf_model
    from lasserre_opf.model.model import Model
    from lasserre_opf.opf.exchange import check, export, to_picos
    from lasserre_opf.opf.margin import Margin, margin
    from lasserre_opf.opf.result import Result
    from lasserre_opf.opf.solve import solve
    from lasserre_opf.search.minimize import Minimum, minimize

__all__ = [
    "InputError",
    "Margin",
    "Minimum",
    "Model",
    "Result",
    "check",
    "export",
    "load_case",
    "margin",
    "minimize",
    "opf_model",
    "solve",
    "to_picos",
    "write_case",
]

# Loaded on first use, so that the command line and the solvers' workers start quickly.
_HOMES = {
    "Margin": "opf.margin",
    "margin": "opf.margin",
    "Minimum": "search.minimize",
    "Model": "model.model",
    "Result": "opf.result",
    "check": "opf.exchange",
    "export": "opf.exchange",
    "minimize": "search.minimize",
    "load_case": "grid.load",
    "opf_model": "model.load",
    "solve": "opf.solve",
    "to_picos": "opf.exchange",
    "write_case": "grid.write",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
