"""Eigenvalues of many small blocks, for which a call to LAPACK costs more than its arithmetic.

`LANES` blocks are copied side by side into arrays indexed by (entry, lane), so that every inner loop runs over the
lanes and becomes vector instructions. A stack comes as rows of doubles, with `parts` of them (1 or 2) for each entry.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from lasserre_opf.sdp.interior.kernels.cached import kernel

Array = NDArray[Any]

LANES = 32
MOST_SWEEPS = 30
CONVERGED = 1e-30
"""The sum of the squares off the diagonal, as a share of those on it, at which a block counts as diagonal."""
_FAST = {"contract", "nsz"}


@njit
def _load(stack: Array, first: int, lanes: int, parts: int, real: Array, imaginary: Array) -> None:
    for lane in range(lanes):
        for entry in range(len(real)):
            real[entry, lane] = stack[first + lane, entry * parts]
            imaginary[entry, lane] = stack[first + lane, entry * parts + 1] if parts == 2 else 0.0


@njit
def _store(stack: Array, first: int, lanes: int, parts: int, real: Array, imaginary: Array) -> None:
    for lane in range(lanes):
        for entry in range(len(real)):
            stack[first + lane, entry * parts] = real[entry, lane]
            if parts == 2:
                stack[first + lane, entry * parts + 1] = imaginary[entry, lane]


@njit(fastmath=_FAST, inline="always")
def _rotate(real: Array, imaginary: Array, x: int, y: int, rotation: Array, lanes: int) -> None:
    """(x, y) becomes (c·x - conj(s)·y, s·x + c·y), for the rows c, Re s and Im s of `rotation`."""
    p, q = np.uint64(x), np.uint64(y)
    for lane in range(np.uint64(lanes)):
        c, sr, si = rotation[0, lane], rotation[1, lane], rotation[2, lane]
        xr, xi, yr, yi = real[p, lane], imaginary[p, lane], real[q, lane], imaginary[q, lane]
        real[p, lane], imaginary[p, lane] = c * xr - sr * yr - si * yi, c * xi - sr * yi + si * yr
        real[q, lane], imaginary[q, lane] = c * yr + sr * xr - si * xi, c * yi + sr * xi + si * xr


@njit(fastmath=_FAST)
def _is_diagonal(real: Array, imaginary: Array, size: int, lanes: int, excess: Array) -> bool:
    for lane in range(lanes):
        excess[lane] = 0.0
    for i in range(size):
        for j in range(i, size):
            entry, weight = np.uint64(i * size + j), -CONVERGED if i == j else 1.0
            for lane in range(np.uint64(lanes)):
                excess[lane] += weight * (real[entry, lane] ** 2 + imaginary[entry, lane] ** 2)
    for lane in range(lanes):  # noqa: SIM110 (Numba compiles no generators)
        if excess[lane] > 0:
            return False
    return True


@kernel(fastmath=_FAST, error_model="numpy")
def eigen(stack: Array, size: int, parts: int) -> tuple[Array, Array]:
    """The eigenvalues of Hermitian blocks, in no order, and their eigenvectors, by Jacobi's cyclic method.

    `ar` and `ai` are the real and imaginary parts of the blocks A, and `vr` and `vi` those of the vectors.
    """
    values, vectors = np.empty((len(stack), size)), np.empty(stack.shape)
    ar, ai = np.empty((size**2, LANES)), np.empty((size**2, LANES))
    vr, vi = np.empty((size**2, LANES)), np.empty((size**2, LANES))
    rotation, excess = np.empty((3, LANES)), np.empty(LANES)
    for first in range(0, len(stack), LANES):
        lanes = min(LANES, len(stack) - first)
        _load(stack, first, lanes, parts, ar, ai)
        for entry in range(size**2):
            for lane in range(LANES):
                vr[entry, lane], vi[entry, lane] = 1.0 if entry % (size + 1) == 0 else 0.0, 0.0
        for _ in range(MOST_SWEEPS):
            if _is_diagonal(ar, ai, size, lanes, excess):
                break
            for p in range(size - 1):
                for q in range(p + 1, size):
                    pp, qq, pq = np.uint64(p * (size + 1)), np.uint64(q * (size + 1)), np.uint64(p * size + q)
                    qp = np.uint64(q * size + p)
                    for lane in range(np.uint64(lanes)):
                        # The tangent of the angle is `ratio`·|A_pq|.
                        square, half = ar[pq, lane] ** 2 + ai[pq, lane] ** 2, (ar[qq, lane] - ar[pp, lane]) / 2
                        ratio = np.copysign(1.0, half) / (abs(half) + np.sqrt(half**2 + square) + 1e-150)
                        cosine = 1 / np.sqrt(1 + ratio**2 * square)
                        rotation[0, lane], excess[lane] = cosine, ratio * square
                        rotation[1, lane], rotation[2, lane] = (
                            cosine * ratio * ar[pq, lane],
                            cosine * ratio * ai[pq, lane],
                        )
                    for lane in range(np.uint64(lanes)):
                        ar[pp, lane] -= excess[lane]
                        ar[qq, lane] += excess[lane]
                    for lane in range(LANES):
                        ar[pq, lane] = ai[pq, lane] = ar[qp, lane] = ai[qp, lane] = 0.0
                    for k in range(size):
                        _rotate(vr, vi, k * size + p, k * size + q, rotation, lanes)
                        if k != p and k != q:
                            _rotate(ar, ai, k * size + p, k * size + q, rotation, lanes)
                            for column in (p, q):
                                source, mirror = np.uint64(k * size + column), np.uint64(column * size + k)
                                for lane in range(np.uint64(lanes)):
                                    ar[mirror, lane], ai[mirror, lane] = ar[source, lane], -ai[source, lane]
        _store(vectors, first, lanes, parts, vr, vi)
        for lane in range(lanes):
            for k in range(size):
                values[first + lane, k] = ar[k * (size + 1), lane]
    return values, vectors


def decompose(matrices: Array) -> tuple[Array, Array]:
    """As `numpy.linalg.eigh`, but with the eigenvalues in no order."""
    stack = np.ascontiguousarray(matrices).reshape(len(matrices), -1).view(float)
    values, vectors = eigen(stack, matrices.shape[-1], 2 if np.iscomplexobj(matrices) else 1)
    return values, vectors.view(matrices.dtype).reshape(matrices.shape)
