"""The compiled path tracker. It is one file because Numba's cache does not notice changes in another.

It follows H(z, t) = Σ (value + t·slope)·z[a]·z[b] - (rhs[0] + t·rhs[1] + t²·rhs[2]) = 0 from t = 1 to t = 0.
As H is quadratic, one factorisation of its Jacobian gives the path's whole Taylor series, which is the predictor
and sets the step. Newton's method corrects. Errors are measured per coordinate, relative to 1 + |z|.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lasserre_opf.errors import InputError

try:
    from numba import njit
except ImportError as error:
    raise InputError("homotopy continuation needs Numba: pip install '.[studies]'") from error

Array = NDArray[Any]

REGULAR, SINGULAR, DIVERGED, FAILED = range(4)

ORDER = 4  # of the Taylor predictor
TRUST = 0.6  # share of the series' radius of convergence that one step may cover
MAX_STEPS = 3000
MAX_NEWTON = 4
MIN_STEP = 1e-9  # relative to t
ON_PATH = 1e-6  # the last Newton update along a path
AT_END = 1e-8  # the last Newton update at t = 0; the error that it leaves is about its square
ILL_CONDITIONED = 1e7  # an end point more sensitive than this to rounding cannot be told from a multiple root
ENDGAME = 1e-4  # below this t, a path that cannot go on is judged by its series in t
LAST_T = 1e-13
INFINITE = 1e7  # a coordinate this large that grows like a power of 1/t has diverged
SLOWEST_GROWTH = 0.05  # the least such power
STEADY = 0.2  # the relative change of that power per e-fold of t
SETTLED = 1e-2  # the distance left to a singular end point, below which it is extrapolated

compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc", "nsz", "arcp"})


@compiled
def _size(z: complex) -> float:
    return abs(z.real) + abs(z.imag)


@compiled
def _norm(vector: Array, z: Array) -> float:
    """The largest entry relative to 1 + |z|; infinite if any is NaN."""
    largest = 0.0
    for i in range(len(z) - 1):
        entry = _size(vector[i]) / (1.0 + _size(z[i]))
        if not entry <= largest:
            largest = entry if entry == entry else np.inf
    return largest


@compiled
def _factor(lu: Array, pivots: Array) -> None:
    """LU with row pivoting, in place, with the diagonal inverted. Network Jacobians are mostly zeros, so skip those."""
    n = len(lu)
    for k in range(n):
        best, largest = k, 0.0
        for i in range(k, n):
            if _size(lu[i, k]) > largest:
                best, largest = i, _size(lu[i, k])
        pivots[k] = best
        if best != k:
            for j in range(n):
                lu[k, j], lu[best, j] = lu[best, j], lu[k, j]
        pivot = lu[k, k]
        inverse = pivot.conjugate() * (1.0 / (pivot.real**2 + pivot.imag**2))
        lu[k, k] = inverse
        for i in range(k + 1, n):
            if lu[i, k] != 0:
                factor = lu[i, k] * inverse
                lu[i, k] = factor
                for j in range(np.uint64(k + 1), np.uint64(n)):
                    lu[i, j] -= factor * lu[k, j]


@compiled
def _solve(lu: Array, pivots: Array, b: Array) -> None:
    n = len(lu)
    for i in range(n):
        total = b[pivots[i]]
        b[pivots[i]] = b[i]
        for j in range(i):
            total -= lu[i, j] * b[j]
        b[i] = total
    for i in range(n - 1, -1, -1):
        total = b[i]
        for j in range(np.uint64(i + 1), np.uint64(n)):
            total -= lu[i, j] * b[j]
        b[i] = total * lu[i, i]


@compiled
def _correct(homotopy: Any, work: Any, z: Array, t: float, tolerance: float) -> bool:
    """Newton's method at fixed t, in place. It must contract quickly, or it might be drawn to another path."""
    index, value, slope, rhs = homotopy
    lu, pivots, b, _ = work
    previous = 1.0
    for _ in range(MAX_NEWTON):
        lu.fill(0)
        n = np.uint32(len(lu))
        for i in range(n):
            b[i] = rhs[0, i] + t * (rhs[1, i] + t * rhs[2, i])
        for k in range(len(value)):
            row, first, second = index[k, 0], index[k, 1], index[k, 2]
            c = value[k] + t * slope[k]
            partial = c * z[second]
            b[row] -= partial * z[first]
            if first < n:
                lu[row, first] += partial
            if second < n:
                lu[row, second] += c * z[first]
        _factor(lu, pivots)
        _solve(lu, pivots, b)
        update = _norm(b, z)
        if update > tolerance and update > previous / 4:
            return False
        for i in range(n):
            z[i] += b[i]
        if update <= tolerance:
            return True
        previous = update
    return False


@compiled
def _expand(homotopy: Any, work: Any, series: Array, t: float) -> None:
    """Fill z(t + s) = Σ series[k]·s^k from series[0] and the factored Jacobian, so that each power of s in H is 0."""
    index, value, slope, rhs = homotopy
    lu, pivots, b, inner = work
    inner.fill(0)  # per term, the part of the last coefficient of z[a]·z[b] that does not involve series[0]
    for order in range(1, ORDER + 1):
        for i in range(len(lu)):
            b[i] = rhs[1, i] + 2 * t * rhs[2, i] if order == 1 else rhs[2, i] if order == 2 else 0j
        for k in range(len(value)):
            row, first, second = index[k, 0], index[k, 1], index[k, 2]
            if slope[k] != 0:
                last = inner[k] + series[0, first] * series[order - 1, second]
                if order > 1:
                    last += series[order - 1, first] * series[0, second]
                b[row] -= slope[k] * last
            total = 0j
            for j in range(1, order):
                total += series[j, first] * series[order - j, second]
            inner[k] = total
            b[row] -= (value[k] + t * slope[k]) * total
        _solve(lu, pivots, b)
        for i in range(len(lu)):
            series[order, i] = b[i]


@compiled
def _condition(homotopy: Any, work: Any, z: Array) -> float:
    """How far z moves per relative error in the terms, estimated with one right-hand side of unrelated phases."""
    index, value, _, _ = homotopy
    lu, pivots, b, _ = work
    b.fill(1)
    for k in range(len(value)):
        b[index[k, 0]] += _size(value[k]) * _size(z[index[k, 1]]) * _size(z[index[k, 2]])
    phase = 1 + 0j
    for i in range(len(lu)):
        phase *= 0.28 + 0.96j
        b[i] *= phase
    _solve(lu, pivots, b)
    return _norm(b, z)


@compiled
def _diverges(series: Array, t: float, beyond: float) -> bool:
    """Whether a coordinate larger than `beyond` behaves like t^power, for a steady power < 0."""
    for i in range(series.shape[1] - 1):
        z = series[0, i]
        if _size(z) > beyond:
            power = t * series[1, i] / z  # d log z / d log t
            drift = power - power * power + 2 * t * t * series[2, i] / z  # d power / d log t
            if power.real < -SLOWEST_GROWTH and _size(drift) < -STEADY * power.real:
                return True
    return False


@compiled
def _judge(series: Array, t: float, z: Array) -> int:
    """The fate of a path that stopped at t > 0. A finite end point is written to z."""
    if t > ENDGAME:
        return FAILED
    if _diverges(series, t, 1.0):
        return DIVERGED
    # Where z = z0 + a·t^(1/m), we have 1/m = 1 + t·z''/z' and z0 = z - m·t·z'.
    along, speed = 0.0, 0.0
    for i in range(len(z) - 1):
        along += (series[2, i] * series[1, i].conjugate()).real
        speed += series[1, i].real ** 2 + series[1, i].imag ** 2
    power = 1 + 2 * t * along / speed if speed > 0 else 1.0
    if not (power > SLOWEST_GROWTH and t * _norm(series[1], series[0]) < SETTLED * power):
        return FAILED
    for i in range(len(z) - 1):
        z[i] = series[0, i] - series[1, i] * (t / power)
    return SINGULAR


@compiled
def _follow(homotopy: Any, work: Any, series: Array, z: Array, accuracy: float) -> int:
    t, shrink = 1.0, 1.0
    if not _correct(homotopy, work, z, t, ON_PATH):
        return FAILED
    for _ in range(MAX_STEPS):
        for i in range(len(z)):
            series[0, i] = z[i]
        _expand(homotopy, work, series, t)
        if t < LAST_T:
            break
        if t < ENDGAME and _diverges(series, t, INFINITE):
            return DIVERGED
        top = _norm(series[ORDER], z)
        step = (accuracy / top) ** (1 / ORDER)
        if top * t**ORDER > AT_END:  # otherwise the ratio of the last two terms is noise
            step = min(step, TRUST * max(_norm(series[ORDER - 1], z) / top, (_norm(series[1], z) / top) ** (1 / 3)))
        shrink = min(1.0, 2 * shrink)
        while True:
            h = min(t, shrink * step)
            if not h > MIN_STEP * t:
                return _judge(series, t, z)
            for i in range(len(z) - 1):
                total = series[ORDER, i]
                for order in range(ORDER - 1, -1, -1):
                    total = series[order, i] - h * total
                z[i] = total
            if h < t:
                if _correct(homotopy, work, z, t - h, ON_PATH):
                    break
                shrink /= 2
            elif _correct(homotopy, work, z, 0.0, AT_END) and _condition(homotopy, work, z) < ILL_CONDITIONED:
                return REGULAR
            else:
                step, shrink = 0.9 * t, 1.0  # the end may be singular: approach it a decade at a time
        t -= h
    return _judge(series, t, z)


@compiled
def track(index: Array, value: Array, slope: Array, rhs: Array, starts: Array, accuracy: float) -> tuple[Array, Array]:
    """The end point and the fate of the path from each row of `starts`. `accuracy` is the predictor's error."""
    count, n = starts.shape
    work = (np.empty((n, n), np.complex128), np.empty(n, np.uint32), np.empty(n, np.complex128), np.empty_like(value))
    series, z = np.zeros((ORDER + 1, n + 1), np.complex128), np.ones(n + 1, np.complex128)
    ends, fates = np.empty_like(starts), np.empty(count, np.int64)
    for path in range(count):
        for i in range(n):
            z[i] = starts[path, i]
        fates[path] = _follow((index, value, slope, rhs), work, series, z, accuracy)
        for i in range(n):
            ends[path, i] = z[i]
    return ends, fates


@compiled
def group(points: Array, order: Array, keys: Array, windows: Array, tolerance: float) -> Array:
    """Label each row with the index of one that equals it. Equal rows have `keys` (sorted by `order`) in a window."""
    count, n = points.shape
    labels = np.empty(count, np.int64)
    for place in range(count):
        k = order[place]
        labels[k] = k
        for before in range(place - 1, -1, -1):
            other = order[before]
            if keys[k] - keys[other] > windows[k]:
                break
            i = n - 1
            while i >= 0 and _size(points[k, i] - points[other, i]) <= tolerance * (1 + _size(points[k, i])):
                i -= 1
            if i < 0:
                labels[k] = labels[other]
                break
    return labels
