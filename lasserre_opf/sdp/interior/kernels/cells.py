"""Each cell's Schur complement M = Gᵀ·G as L⁻¹, and its part A·M⁻¹·Aᵀ of the link system, one cell at a time.

The mathematics is that of `interior/factors.py`. Here the F_i and the links stay sparse, and no cell is padded.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from lasserre_opf.sdp.interior.kernels import blas
from lasserre_opf.sdp.interior.kernels.cached import kernel
from lasserre_opf.sdp.interior.kernels.pivots import CANCELLED, LEAST_SHIFT, UNHELD

Array = NDArray[Any]
ROOT_TWO = 2.0**0.5


class Sparse(NamedTuple):
    """A matrix by rows, with each variable in the column that it has within its cell."""

    starts: Array
    columns: Array
    values: Array


class Cells(NamedTuple):
    """Cell c has the `variables` from `starts[c]` on, and the blocks from `block_starts[c]` on, with `heights[c]` rows.

    A block has its `sizes`, is `hermitian` or not, and its entries are the rows of `matrix` from `firsts` on. The
    cell's rows of `links` begin at `link_starts[c]`, and its L⁻¹ stands at `offsets[c]`.
    """

    starts: Array
    variables: Array
    heights: Array
    offsets: Array
    block_starts: Array
    sizes: Array
    hermitian: Array
    firsts: Array
    matrix: Sparse
    link_starts: Array
    links: Sparse


@njit(fastmath={"contract"})
def _image(real: Array, imaginary: Array, size: int, hermitian: bool, p: int, q: int, image: Array) -> None:
    """The rows of G for the block whose only flattened number is a 1 at (p, q), and at (q, p) too if it is real."""
    n, row_p, row_q = np.uint64(size), np.uint64(p * size), np.uint64(q * size)
    place = np.uint64(0)
    for i in range(n):
        pr, qr = real[row_p + i], real[row_q + i]
        if hermitian:  # Re(conj(H_pi)·H_qj) + Im(conj(H_qi)·H_pj)
            pi, qi = imaginary[row_p + i], imaginary[row_q + i]
            for j in range(n):
                first = pr * real[row_q + j] + pi * imaginary[row_q + j]
                image[place + j] = first + qr * imaginary[row_p + j] - qi * real[row_p + j]
            place += n
        else:
            weight = ROOT_TWO / 2 if p == q else ROOT_TWO
            for j in range(n - i):
                image[place + j] = weight * (pr * real[row_q + i + j] + qr * real[row_p + i + j])
            image[place] /= ROOT_TWO
            place += n - i


@njit(fastmath={"contract"})
def _scale(cells: Cells, cell: int, real: Array, imaginary: Array, scaled: Array, stride: int, image: Array) -> None:
    """Add G to `scaled`, whose columns are `stride` apart."""
    matrix, top = cells.matrix, 0
    for block in range(cells.block_starts[cell], cells.block_starts[cell + 1]):
        size, hermitian, first = cells.sizes[block], cells.hermitian[block], cells.firsts[block]
        height = size**2 if hermitian else size * (size + 1) // 2
        own_real, own_imaginary = real[first:], imaginary[first:]
        for p in range(size):
            for q in range(0 if hermitian else p, size):
                row = first + p * size + q
                if matrix.starts[row] < matrix.starts[row + 1]:
                    _image(own_real, own_imaginary, size, hermitian, p, q, image)
                for entry in range(matrix.starts[row], matrix.starts[row + 1]):
                    into, value = np.uint64(matrix.columns[entry] * stride + top), matrix.values[entry]
                    for k in range(np.uint64(height)):
                        scaled[into + k] += value * image[k]
        top += height


@kernel(fastmath={"contract"})
def factorise(
    cells: Cells, chosen: Array, real: Array, imaginary: Array, inverses: Array, elements: Array, places: Array
) -> bool:
    """For the `chosen` cells, given the parts of each block's H. A cell's element goes to its place in `elements`."""
    room = tallest = widest = 1
    for cell in chosen:
        width, rows = cells.starts[cell + 1] - cells.starts[cell], cells.link_starts[cell + 1] - cells.link_starts[cell]
        room = max(room, width * max(cells.heights[cell] + width, rows))
        tallest, widest = max(tallest, cells.heights[cell]), max(widest, width)
    scaled, image, diagonal = np.empty(room), np.empty(tallest), np.empty(widest)
    words, work, links = blas.scratch(), np.empty(2 * blas.QR_PANEL * widest), cells.links
    for cell in chosen:
        width, height = cells.starts[cell + 1] - cells.starts[cell], cells.heights[cell]
        lower, stride = inverses[cells.offsets[cell] :], height + width  # G has room for a diagonal below it
        for k in range(np.uint64(width * stride)):
            scaled[k] = 0.0
        _scale(cells, cell, real, imaginary, scaled, stride, image)
        blas.gram(words, True, width, height, blas.PLUS, scaled, stride, lower)
        for k in range(width):
            own = lower[k * (width + 1)]
            lent = LEAST_SHIFT**2 * own if own > 0 else UNHELD
            scaled[k * stride + height + k] = np.sqrt(lent)
            diagonal[k] = lower[k * (width + 1)] = own + lent + 10 * LEAST_SHIFT * width * own
        sound = blas.cholesky(words, width, lower, width)
        for k in range(width):
            sound = sound and lower[k * (width + 1)] ** 2 > CANCELLED * width * diagonal[k]
        if not sound:
            blas.triangularise(words, stride, width, scaled, work)
            for j in range(width):
                for i in range(j, width):
                    lower[j * width + i] = scaled[i * stride + j]
        blas.invert(words, width, lower)

        first, rows = cells.link_starts[cell], cells.link_starts[cell + 1] - cells.link_starts[cell]
        for k in range(np.uint64(width * rows)):
            scaled[k] = 0.0
        for row in range(rows):  # L⁻¹·Aᵀ, column by column
            into = np.uint64(row * width)
            for entry in range(links.starts[first + row], links.starts[first + row + 1]):
                source, value = np.uint64(links.columns[entry] * width), links.values[entry]
                for i in range(np.uint64(links.columns[entry]), np.uint64(width)):
                    scaled[into + i] += value * lower[source + i]
        if rows:
            blas.gram(words, True, rows, width, blas.PLUS, scaled, width, elements[places[cell] :])
    return words[7] + len(work) + len(scaled) > 0  # this keeps the scratch arrays alive to the end


@kernel(fastmath={"reassoc", "contract"})
def solve(cells: Cells, inverses: Array, right: Array) -> Array:
    """M⁻¹·right = L⁻ᵀ·L⁻¹·right."""
    result, half = np.empty(len(right)), np.zeros(len(right))
    for cell in range(len(cells.heights)):
        first, width = np.uint64(cells.starts[cell]), np.uint64(cells.starts[cell + 1] - cells.starts[cell])
        offset = np.uint64(cells.offsets[cell])
        for j in range(width):
            value, column = right[cells.variables[first + j]], offset + j * width
            for i in range(j, width):
                half[first + i] += value * inverses[column + i]
        for j in range(width):
            value, column = 0.0, offset + j * width
            for i in range(j, width):
                value += half[first + i] * inverses[column + i]
            result[cells.variables[first + j]] = value
    return result
