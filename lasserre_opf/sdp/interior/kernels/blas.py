"""SciPy's BLAS and LAPACK, for compiled code to call in place on parts of flat arrays.

They are bound by name, since Numba cannot cache code that holds an address. Matrices are stored by columns, and only
lower triangles are used. Fortran takes every argument by address, so each call gets a small scratch array, `words`.
"""

from __future__ import annotations

from typing import Any

import llvmlite.binding
import numpy as np
from numba import njit, types
from numba.extending import get_cython_function_address
from numpy.typing import NDArray

Array = NDArray[Any]

_LOWER, _RIGHT, _PLAIN, _TRANSPOSED = map(ord, "LRNT")
QR_PANEL = 32
"""The columns that a QR factorisation treats at once."""


def _routine(library: str, name: str, arguments: int) -> Any:
    llvmlite.binding.add_symbol(f"lasserre_{name}", get_cython_function_address(f"scipy.linalg.{library}", name))
    return types.ExternalFunction(f"lasserre_{name}", types.void(*[types.uintp] * arguments))


_dsyrk = _routine("cython_blas", "dsyrk", 10)
_dtrsm = _routine("cython_blas", "dtrsm", 11)
_dpotrf = _routine("cython_lapack", "dpotrf", 5)
_dtrtri = _routine("cython_lapack", "dtrtri", 6)
_dgeqrt = _routine("cython_lapack", "dgeqrt", 9)


@njit
def scratch() -> Array:
    """Eight whole numbers of 32 bits. A letter is the first byte of one, as on every little-endian machine."""
    return np.zeros(8, dtype=np.int32)


@njit
def _at(array: Array, place: int) -> Any:
    return np.uintp(array.ctypes.data) + np.uintp(place * array.itemsize)


FACTORS = np.array([0.0, 1.0, -1.0])
ZERO, PLUS, MINUS = range(3)
"""Places in `FACTORS`."""


@njit
def gram(
    words: Array, transposed: bool, size: int, inner: int, sign: int, a: Array, stride: int, result: Array
) -> None:
    """result = ±A·Aᵀ, or ±Aᵀ·A if `transposed`, of order `size`. A's columns are `stride` apart."""
    words[0], words[1] = _LOWER, _TRANSPOSED if transposed else _PLAIN
    words[2], words[3], words[4] = size, inner, stride
    _dsyrk(
        _at(words, 0),
        _at(words, 1),
        _at(words, 2),
        _at(words, 3),
        _at(FACTORS, sign),
        _at(a, 0),
        _at(words, 4),
        _at(FACTORS, ZERO),
        _at(result, 0),
        _at(words, 2),
    )


@njit
def cholesky(words: Array, size: int, a: Array, stride: int) -> bool:
    """Overwrite A with L, where A = L·Lᵀ. Returns whether A was definite."""
    words[0], words[1], words[2] = _LOWER, size, stride
    _dpotrf(_at(words, 0), _at(words, 1), _at(a, 0), _at(words, 2), _at(words, 3))
    return words[3] == 0


@njit
def divide(words: Array, size: int, below: int, panel: Array) -> None:
    """For a panel with L of order `size` above `below` rows B, overwrite B with B·L⁻ᵀ."""
    words[0], words[1], words[2], words[3] = _RIGHT, _LOWER, _TRANSPOSED, _PLAIN
    words[4], words[5], words[6] = below, size, size + below
    _dtrsm(
        _at(words, 0),
        _at(words, 1),
        _at(words, 2),
        _at(words, 3),
        _at(words, 4),
        _at(words, 5),
        _at(FACTORS, PLUS),
        _at(panel, 0),
        _at(words, 6),
        _at(panel, size),
        _at(words, 6),
    )


@njit
def invert(words: Array, size: int, lower: Array) -> None:
    """Overwrite a lower triangle with its inverse."""
    words[0], words[1], words[2] = _LOWER, _PLAIN, size
    _dtrtri(_at(words, 0), _at(words, 1), _at(words, 2), _at(lower, 0), _at(words, 2), _at(words, 3))


@njit
def triangularise(words: Array, height: int, width: int, a: Array, work: Array) -> None:
    """Overwrite the upper triangle of A with the R of A = Q·R. `work` has 2·`QR_PANEL`·`width` places."""
    words[0], words[1], words[2] = height, width, min(width, QR_PANEL)
    _dgeqrt(
        _at(words, 0),
        _at(words, 1),
        _at(words, 2),
        _at(a, 0),
        _at(words, 0),
        _at(work, 0),
        _at(words, 2),
        _at(work, QR_PANEL * width),
        _at(words, 3),
    )
