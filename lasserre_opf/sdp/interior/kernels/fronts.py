"""The numerical work of a multifrontal Cholesky factorisation (Duff and Reid), and of solving with it.

Rows are numbered in the order of elimination. Front f has the pivots `pivots[f]:pivots[f + 1]`. Its *panel* is their
columns of L, and its *update* the Schur complement on its boundary, which its parent adds up with the other children.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from lasserre_opf.sdp.interior.kernels import blas
from lasserre_opf.sdp.interior.kernels.cached import kernel

Array = NDArray[Any]

LOCAL_RETRIES, RETRY_FACTOR = 2, 30.0
"""A front that is not definite is tried again this often, each time with a shift of its own that many times larger."""


class Tree(NamedTuple):
    """The elements and then the fronts, children first, are the *nodes*.

    Node k has the `boundary` from `starts[k]` to `starts[k + 1]`, and `places` are those rows' places in its parent.
    Its matrix stands at `offsets[k]` of the workspace. Front f has the `children` from `child_starts[f]` on, and its
    panel stands at `panels[f]` of the factor.
    """

    elements: int
    pivots: Array
    starts: Array
    boundary: Array
    places: Array
    offsets: Array
    child_starts: Array
    children: Array
    panels: Array


@njit
def _add_children(tree: Tree, front: int, work: Array, target: Array, first: int, last: int, stride: int) -> None:
    """Add the children's entries in the front's columns `first:last` to `target`, whose corner is (first, first)."""
    for child in tree.children[tree.child_starts[front] : tree.child_starts[front + 1]]:
        places, matrix = tree.places[tree.starts[child] : tree.starts[child + 1]], work[tree.offsets[child] :]
        size = np.uint64(len(places))
        for j in range(size):
            if first <= places[j] < last:
                into, source = np.uint64((places[j] - first) * stride - first), j * size
                for i in range(j, size):
                    target[into + np.uint64(places[i])] += matrix[source + i]


@kernel()
def diagonal(tree: Tree, work: Array) -> Array:
    """That of the sum of the elements."""
    result = np.zeros(tree.pivots[-1])
    for element in range(tree.elements):
        rows = tree.boundary[tree.starts[element] : tree.starts[element + 1]]
        for k in range(len(rows)):
            result[rows[k]] += work[tree.offsets[element] + k * (len(rows) + 1)]
    return result


@kernel()
def factorise(tree: Tree, work: Array, added: Array, shifts: Array, factor: Array) -> bool:
    """Of the sum of the elements, with `added` and `shifts` on the diagonal. Returns whether it was definite."""
    words = blas.scratch()
    for front in range(len(tree.pivots) - 1):
        node, first = tree.elements + front, tree.pivots[front]
        size, below = tree.pivots[front + 1] - first, tree.starts[node + 1] - tree.starts[node]
        panel, height, definite = factor[tree.panels[front] : tree.panels[front + 1]], size + below, False
        for retry in range(1 + LOCAL_RETRIES):
            for k in range(len(panel)):
                panel[k] = 0.0
            _add_children(tree, front, work, panel, 0, size, height)
            for k in range(size):
                panel[k * (height + 1)] += added[first + k] + shifts[first + k] * RETRY_FACTOR**retry
            definite = blas.cholesky(words, size, panel, height)
            if definite:
                break
        if not definite:
            return False
        if below:
            update = work[tree.offsets[node] :]
            blas.divide(words, size, below, panel)
            blas.gram(words, False, below, size, blas.MINUS, panel[size:], height, update)
            _add_children(tree, front, work, update, size, height, below)
    return words[7] == 0  # this keeps the scratch array alive to the end


@kernel(fastmath={"reassoc", "contract"})
def solve(tree: Tree, factor: Array, x: Array) -> None:
    """Overwrite x with (L·Lᵀ)⁻¹·x."""
    fronts, local = len(tree.pivots) - 1, np.empty(len(x))
    for step in range(2 * fronts):
        forwards = step < fronts
        front = step if forwards else 2 * fronts - 1 - step
        node, first = tree.elements + front, tree.pivots[front]
        rows, size = tree.boundary[tree.starts[node] : tree.starts[node + 1]], tree.pivots[front + 1] - first
        height, start = np.uint64(size + len(rows)), np.uint64(tree.panels[front])
        for k in range(size):
            local[k] = x[first + k]
        for k in range(len(rows)):
            local[size + k] = x[rows[k]]
        if forwards:
            for k in range(size):
                column = start + np.uint64(k) * height
                value = local[k] = local[k] / factor[column + np.uint64(k)]
                for i in range(np.uint64(k + 1), height):
                    local[i] -= value * factor[column + i]
            for k in range(len(rows)):
                x[rows[k]] = local[size + k]
        else:
            for k in range(size - 1, -1, -1):
                column, value = start + np.uint64(k) * height, local[k]
                for i in range(np.uint64(k + 1), height):
                    value -= local[i] * factor[column + i]
                local[k] = value / factor[column + np.uint64(k)]
        for k in range(size):
            x[first + k] = local[k]
