"""Prove AC optimal power flow solutions globally optimal with the Lasserre hierarchy.

The names in `__all__` are the public API. Every submodule is private, and may change in any release.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from lasserre_opf.errors import InputError

if TYPE_CHECKING:
    from lasserre_opf.moments.minimize import Minimum, minimize
    from lasserre_opf.opf.exchange import check, export
    from lasserre_opf.opf.model import Model
    from lasserre_opf.opf.result import Result
    from lasserre_opf.opf.solve import opf_model, solve

__all__ = ["InputError", "Minimum", "Model", "Result", "check", "export", "minimize", "opf_model", "solve"]

# Loaded on first use, so that the command line and the solvers' workers start quickly.
_HOMES = {
    "Minimum": "moments.minimize",
    "Model": "opf.model",
    "Result": "opf.result",
    "check": "opf.exchange",
    "export": "opf.exchange",
    "minimize": "moments.minimize",
    "opf_model": "opf.solve",
    "solve": "opf.solve",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
