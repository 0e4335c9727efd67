"""An order of elimination with little fill, for a symmetric matrix that is a sum of dense *elements*.

Eliminating a row joins all the elements that hold it into a *front*. The rows that no other element holds are the
front's *pivots*; the rest, its *boundary*, are a new element. The next row is the one of least estimated fill for each
pivot, as in Rothberg and Eisenstat's approximate minimum mean local fill, with Amestoy, Davis and Duff's degrees.
"""

from __future__ import annotations

import heapq
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from lasserre_opf.sdp.interior.kernels.cached import kernel

Array = NDArray[Any]

SIGNATURE_FACTOR = 0x9E3779B97F4A7C15 - 2**64
"""Scatters the numbers of elements, so that sums over different sets of them differ."""
PIVOT_POWER = 0.5
"""The fill is divided by this power of the number of pivots."""


@njit
def _signature(element: int) -> int:
    scattered = (element + 1) * SIGNATURE_FACTOR
    return (scattered ^ (scattered >> 29)) * SIGNATURE_FACTOR


@kernel()
def eliminate(starts: Array, members: Array, row_starts: Array, holders: Array, weights: Array) -> tuple[Array, ...]:
    """Element e holds the rows `members[starts[e]:starts[e + 1]]`, and `holders` is the transpose of that.

    A row stands for `weights` of them. Every row must be in some element. The fronts are numbered on from the elements,
    in the order in which they are made. Returns each row's front, and for each element and front its parent (or -1),
    its boundary's weight, and the start of its boundary in the last array returned.
    """
    rows, given = len(weights), len(starts) - 1
    holders, counts = holders.copy(), row_starts[1:] - row_starts[:-1]
    firsts, parents = np.zeros(given + rows + 1, dtype=np.int64), np.full(given + rows, -1)
    pool = np.empty(4 * len(members) + rows, dtype=np.int64)
    for place in range(len(members)):
        pool[place] = members[place]
    sizes, outside = np.zeros(given + rows, dtype=np.int64), np.zeros(given + rows, dtype=np.int64)
    for element in range(given):
        firsts[element + 1] = starts[element + 1]
        for place in range(starts[element], starts[element + 1]):
            sizes[element] += weights[members[place]]
    front_of, seen, measured = np.full(rows, -1), np.full(rows, -1), np.full(given + rows, -1)
    signatures, scores, alike = np.zeros(rows, dtype=np.int64), np.zeros(rows), np.zeros(rows, dtype=np.int64)
    leaders = {0: 0}
    queue = [(0.0, 0)]
    queue.pop()

    front, candidates, count, newest = given, np.arange(rows), rows, -1
    while True:
        # Score the candidates. Rows in the same elements are eliminated together, so one of them leads the rest.
        leaders.clear()
        for row in candidates[:count]:
            signatures[row], alike[row], scores[row] = 0, 0, -1.0
            for place in range(row_starts[row], row_starts[row] + counts[row]):
                signatures[row] += _signature(holders[place])
            if signatures[row] not in leaders:
                leaders[signatures[row]] = row
            alike[leaders[signatures[row]]] += weights[row]
        for row in candidates[:count]:
            if alike[row]:
                degree, largest = 0 if newest < 0 else sizes[newest] - alike[row], 0
                for place in range(row_starts[row], row_starts[row] + counts[row]):
                    element = holders[place]
                    largest = max(largest, sizes[element] - alike[row])
                    if element != newest:
                        degree += sizes[element] - alike[row] if newest < 0 else outside[element]
                scores[row] = max(degree**2 - largest**2, 0) / alike[row] ** PIVOT_POWER
                heapq.heappush(queue, (scores[row], row))

        pivot = -1
        while queue and pivot < 0:
            score, row = heapq.heappop(queue)
            if front_of[row] < 0 and score == scores[row]:
                pivot = row
        if pivot < 0:
            return front_of, parents[:front], sizes[:front], firsts[: front + 1], pool[: firsts[front]]

        # Join the pivot's elements.
        count = 0
        for place in range(row_starts[pivot], row_starts[pivot] + counts[pivot]):
            element = holders[place]
            parents[element] = front
            for row in pool[firsts[element] : firsts[element + 1]]:
                if seen[row] != front:
                    seen[row], candidates[count] = front, row
                    count += 1
        # Measure what every other element has outside this front. One that has nothing joins it too.
        for row in candidates[:count]:
            for place in range(row_starts[row], row_starts[row] + counts[row]):
                element = holders[place]
                if measured[element] != front:
                    measured[element], outside[element] = front, sizes[element]
                outside[element] -= weights[row]
        if firsts[front] + count > len(pool):
            pool = np.concatenate((pool, pool))
        boundary = 0
        for number in range(count):
            row, kept = candidates[number], 0
            for place in range(row_starts[row], row_starts[row] + counts[row]):
                element = holders[place]
                if outside[element] == 0:
                    parents[element] = front
                else:
                    holders[row_starts[row] + kept] = element
                    kept += 1
            if kept == 0:
                front_of[row] = front
            else:
                holders[row_starts[row] + kept], counts[row] = front, kept + 1
                candidates[boundary], pool[firsts[front] + boundary] = row, row
                sizes[front] += weights[row]
                boundary += 1
        firsts[front + 1], count, newest = firsts[front] + boundary, boundary, front
        front += 1
