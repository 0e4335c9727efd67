"""NumPy's numbers as Python's, where they enter the public API."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def plain(value: Any) -> Any:
    """A NumPy scalar or array, also within a list or tuple, in Python's own types. Anything else is left as it is."""
    if isinstance(value, np.floating):
        return float(value)  # `tolist` would leave a long double as it is
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    return value


def takes_numpy(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Makes the keyword arguments `plain`. NumPy's integers are no `int`, and JSON cannot store them or a `float32`."""

    @functools.wraps(function)
    def converting(*positional: Any, **keywords: Any) -> _Result:
        return function(*positional, **{name: plain(value) for name, value in keywords.items()})

    return converting
