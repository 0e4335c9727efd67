"""Solve sparse linear equations for some unknowns in terms of the rest.

Gaussian elimination with threshold pivoting. Each round takes many pivots that do not disturb each other, cheapest
first in Markowitz's sense, so that a round is a few sparse products.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lasserre_opf.sdp.problem import Floats, Ints

NOISE_FACTOR = 100.0
"""A coefficient within this many times its row's estimated rounding error is zero."""
DOUBT_FACTOR = 1e6
"""A row that has cancelled to within this many times that error is dropped. Losing an equation can only weaken a
relaxation, where a pivot on noise would add a false one."""
NEGLIGIBLE = 1e-14
"""Relative to its row, a coefficient of the solution below this is what cancellation left behind."""
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Elimination:
    """Equation `rows[i]` gives unknown `columns[i]`; `substitution` @ y replaces those unknowns by the others.

    `contradictions` are the equations that reduced to a nonzero constant.
    """

    rows: Ints
    columns: Ints
    substitution: sp.csr_array
    contradictions: Ints


def row_maxima(matrix: sp.csr_array) -> Floats:
    """The largest magnitude in each row; zero for an empty one."""
    maxima = np.zeros(matrix.shape[0])
    filled = np.diff(matrix.indptr) > 0
    maxima[filled] = np.maximum.reduceat(abs(matrix.data), matrix.indptr[:-1][filled])
    return maxima


def _by_entry(matrix: sp.csr_array, per_row: NDArray[Any]) -> NDArray[Any]:
    return np.repeat(per_row, np.diff(matrix.indptr))


def prune(matrix: sp.csr_array, floors: Floats) -> sp.csr_array:
    """Remove, in place, the entries at or below their row's floor."""
    matrix.data[abs(matrix.data) <= _by_entry(matrix, floors)] = 0
    matrix.eliminate_zeros()
    return matrix


def eliminate(
    equations: sp.csr_array, usage: NDArray[Any], threshold: float, sizes: Floats, most: float = math.inf
) -> Elimination | None:
    """Solve `equations` @ y = 0, where y[0] = 1, or give up at more than `most` entries.

    `usage` counts the other places where each unknown stands. A pivot is at least the share `threshold` of the largest
    coefficient in its row. `sizes` are those of the terms that each row was summed from.
    """
    size = equations.shape[1]
    usage = usage.astype(float)
    active = equations.copy()

    names = np.arange(active.shape[0])
    noise = _EPSILON * sizes
    rounds: list[tuple[Ints, Ints, sp.csr_array]] = []
    contradictions = []
    while True:
        unknowns = np.diff(active.indptr) - np.bincount(
            _by_entry(active, np.arange(active.shape[0]))[active.indices == 0], minlength=active.shape[0]
        )
        contradictions.append(names[(unknowns == 0) & (np.diff(active.indptr) > 0)])
        active, noise, names = active[unknowns > 0], noise[unknowns > 0], names[unknowns > 0]
        if not len(names):
            break
        chosen, entries = _choose_pivots(active, usage, threshold)
        columns, pivots = active.indices[entries].astype(np.int64), active.data[entries]
        active.data[entries] = 0
        solved = sp.diags_array(-1 / pivots) @ active[chosen]
        rounds.append((names[chosen], columns, solved))
        usage += np.bincount(solved.indices, _by_entry(solved, usage[columns]), minlength=size)

        if active.nnz > most:
            return None

        rest = np.ones(len(names), dtype=bool)
        rest[chosen] = False
        active = active[rest]
        multipliers = active[:, columns]
        inherited = (noise[chosen] / pivots) ** 2 + (_EPSILON * row_maxima(solved)) ** 2
        noise, names = np.sqrt(noise[rest] ** 2 + multipliers.power(2) @ inherited), names[rest]
        gone = np.zeros(size, dtype=bool)
        gone[columns] = True
        active.data[gone[active.indices]] = 0
        active += multipliers @ solved
        active = prune(active, np.where(row_maxima(active) > DOUBT_FACTOR * noise, NOISE_FACTOR * noise, np.inf))
    rows, columns = (np.concatenate([names, *(step[i] for step in rounds)]) for i in (0, 1))
    substitution = _substitute_back(rounds, size, most)
    return None if substitution is None else Elimination(rows, columns, substitution, np.concatenate(contradictions))


def _choose_pivots(active: sp.csr_array, usage: Floats, threshold: float) -> tuple[Ints, Ints]:
    """Rows and entries of pivots such that no chosen row holds another's pivot column."""
    height, width = active.shape
    starts, columns = active.indptr[:-1], active.indices
    rows = np.repeat(np.arange(height), np.diff(active.indptr))
    sizes = np.where(columns == 0, 0.0, abs(active.data))
    shares = sizes / np.maximum.reduceat(sizes, starts)[rows]
    fill = np.diff(active.indptr)[rows] * (np.bincount(columns, minlength=width) + usage)[columns]
    costs = np.where(shares >= threshold, fill * (1.01 - shares / 100), np.inf)
    cheapest = np.minimum.reduceat(costs, starts)
    entries = np.maximum.reduceat(np.where(costs == cheapest[rows], np.arange(len(costs)), -1), starts)
    wanted = columns[entries]
    rank = np.empty(height, dtype=np.int64)
    rank[np.argsort(cheapest, kind="stable")] = np.arange(height)
    # A row wins if it ranks before every row that holds its pivot column or wants one of its columns.
    holder, claimant = np.full(width, height), np.full(width, height)
    np.minimum.at(holder, columns, rank[rows])
    np.minimum.at(claimant, wanted, rank)
    chosen = np.flatnonzero((holder[wanted] == rank) & (np.minimum.reduceat(claimant[columns], starts) == rank))
    return chosen, entries[chosen]


def _substitute_back(rounds: list[tuple[Ints, Ints, sp.csr_array]], size: int, most: float) -> sp.csr_array | None:
    stack = sp.eye_array(size, format="csr")
    place = np.arange(size)
    for _, columns, solved in reversed(rounds):
        step = sp.csr_array((solved.data, place[solved.indices], solved.indptr), shape=(len(columns), stack.shape[0]))
        expanded = step @ stack
        place[columns] = stack.shape[0] + np.arange(len(columns))
        stack = sp.vstack([stack, prune(expanded, NEGLIGIBLE * row_maxima(expanded))], format="csr")
        if stack.nnz > most:
            return None
    return stack[place]
