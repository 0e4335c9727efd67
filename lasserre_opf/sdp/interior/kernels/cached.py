"""The decorator of the kernels that Python calls."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numba import config, njit

from lasserre_opf.sdp.interior.kernels.loading import cache_folder


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`numba.njit`, cached in `cache_folder` and free of the interpreter's lock."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        usual, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder())  # Numba reads this as a function is decorated
        try:
            return njit(cache=True, nogil=True, **options)(function)
        finally:
            config.CACHE_DIR = usual

    return decorate
