"""Rows of the matrices that can go, because they would leave the primal or the dual without an interior.

Dropping rows and their columns leaves a principal submatrix, so the relaxation stays valid whichever rows go.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lasserre_opf.moments.relaxation import Relaxation, evaluate
from lasserre_opf.sdp.conic import ConicProgram
from lasserre_opf.sdp.problem import Floats, Ints

DEPENDENCE_TOLERANCE = 1e-10
"""Rows are independent if QR leaves more than this share of the largest."""
SAMPLES = 3
CONSTANT_PREFERENCE = 100.0


def dependent_rows(relaxation: Relaxation, shifts: sp.csr_array, blocks: Ints) -> dict[int, tuple[int, ...]]:
    """The rows to drop from some blocks. `shifts` has the equations substituted.

    If h = 0 is localized in a cell, the coefficients of h·w are in the kernel of each of its matrices whose basis spans
    h·w. Such a matrix is never definite. Its kernel is what its values at a few random moments have in common.
    """
    patterns, kinds, starts = relaxation.patterns
    samples = [shifts @ y for y in np.random.default_rng(0).standard_normal((SAMPLES, shifts.shape[1]))]
    dropped = {}
    for kind in np.unique(kinds[blocks]).tolist():
        numbers = blocks[kinds[blocks] == kind]
        if patterns[kind].size == 1:
            continue
        tall = np.concatenate([evaluate(patterns[kind], starts[numbers], sample) for sample in samples], axis=1)
        floors = DEPENDENCE_TOLERANCE * abs(tall).max(axis=(1, 2))
        suspect = abs(np.diagonal(np.linalg.qr(tall, mode="r"), 0, 1, 2)).min(axis=1) <= 100 * floors
        tall[:, :, 0] *= CONSTANT_PREFERENCE
        for number, matrix, floor in zip(numbers[suspect].tolist(), tall[suspect], floors[suspect], strict=True):
            triangle, pivots = scipy.linalg.qr(matrix, mode="r", pivoting=True, check_finite=False)
            if rows := sorted(pivots[int((abs(triangle.diagonal()) > floor).sum()) :].tolist()):
                dropped[number] = tuple(rows)
    return dropped


def idle_rows(program: ConicProgram) -> list[tuple[int, int]]:
    """(block, row), with the blocks counted stack by stack, for the rows in which every dual must be zero.

    They have on their diagonal a moment that costs nothing and stands nowhere else, such as that of y⁴ for x⁴ + y².
    """
    places: Floats = np.concatenate([np.tile(np.eye(s.size).ravel(), s.count) for s in program.stacks])
    entries = program.matrix.tocoo()
    useful = program.cost != 0
    useful[entries.col[(entries.data < 0) | (places[entries.row] == 0)]] = useful[program.equations.indices] = True
    sizes = np.repeat([stack.size for stack in program.stacks], [stack.count for stack in program.stacks])
    firsts, idle = np.cumsum(sizes**2) - sizes**2, np.unique(entries.row[~useful[entries.col]])
    blocks = np.searchsorted(firsts, idle, side="right") - 1
    return list(zip(blocks.tolist(), ((idle - firsts[blocks]) // sizes[blocks]).tolist(), strict=True))
