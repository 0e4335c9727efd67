"""The Schur complement M_ij = Σ F_i • W·F_j·W over the blocks: assembled in batches, factorised by CHOLMOD."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cvxopt
import cvxopt.cholmod
import numpy as np
import scipy.sparse as sp

from lasserre_opf.sdp.interior.stacks import Stack
from lasserre_opf.sdp.problem import Floats, Ints

BATCH_ENTRIES = 150_000
"""The dense work of one batch, in numbers: about what stays in a core's cache."""
WIDTH_SPREAD = 1.25
"""Blocks share a batch, padded to one width, if their numbers of variables are within this factor."""
LEAST_SHIFT = 1e-15
"""The diagonal grows by this share, and by more each time that the factorisation breaks down."""
MOST_SHIFT = 1e-4


@dataclass(frozen=True, eq=False)
class _Batch:
    """Some blocks of a stack, each with `width` variables, and of those the slices that are computed together.

    `slices[k]` has a row per (block, row, variable) and a column per (block, column). `gather` has a row per
    (block, variable) and a column per (block, packed entry). `targets[k]` are the results' places in M.
    """

    blocks: Ints
    width: int
    slices: list[sp.csr_array]
    gather: sp.csr_array
    targets: list[Ints]


class Schur:
    def __init__(self, matrix: sp.csr_array, stacks: Sequence[Stack]) -> None:
        """Column i of `matrix` is F_i, packed."""
        self.stacks = stacks
        self.size = size = matrix.shape[1]
        uses = [_variables_used(matrix, stack) for stack in self.stacks]
        incidence = sp.vstack([*uses, sp.eye_array(size, dtype=bool)], format="csr")
        pattern = sp.csr_array(sp.triu(incidence.T @ incidence))  # the lower triangle, column by column
        pattern.sort_indices()
        columns = np.repeat(np.arange(size), np.diff(pattern.indptr))
        self._keys = columns * size + pattern.indices
        self._diagonal = pattern.indptr[:-1]
        self._batches = [list(self._plan(matrix, s, use)) for s, use in zip(self.stacks, uses, strict=True)]
        indices = (cvxopt.matrix(part.astype(np.int64)) for part in (pattern.indices, columns))
        self._matrix = cvxopt.spmatrix(1.0, *indices, (size, size))
        self._values = np.zeros(pattern.nnz + 1)  # the last place takes what falls outside the triangle
        self._shift = LEAST_SHIFT
        cvxopt.cholmod.options["supernodal"] = 2
        # AMD leaves rows with over 10·√size entries unordered, which can be all. CHOLMOD keeps the better ordering.
        cvxopt.cholmod.options["nmethods"] = 2
        degrees = np.diff(pattern.indptr) + np.bincount(pattern.indices, minlength=size)
        self._factor = cvxopt.cholmod.symbolic(self._matrix, cvxopt.matrix(np.argsort(degrees, kind="stable")))
        del self._keys

    def _plan(self, matrix: sp.csr_array, stack: Stack, uses: sp.csr_array) -> Iterator[_Batch]:
        counts, packed = np.diff(uses.indptr), stack.packed
        order = np.argsort(counts, kind="stable")[np.count_nonzero(counts == 0) :]
        while len(order):
            most = max(1, BATCH_ENTRIES // (counts[order[0]] * max(stack.size**2, counts[order[0]])))
            blocks = order[: min(most, np.count_nonzero(counts[order[:most]] <= WIDTH_SPREAD * counts[order[0]]))]
            order = order[len(blocks) :]
            yield self._batch(matrix, stack.size, blocks, packed[blocks], uses[blocks])

    def _batch(self, matrix: sp.csr_array, size: int, blocks: Ints, packed: Ints, uses: sp.csr_array) -> _Batch:
        (count, length), widths = packed.shape, np.diff(uses.indptr)
        width = int(widths.max())
        owners = np.repeat(np.arange(count), widths)
        variables = np.full((count, width), -1)
        variables[owners, np.arange(len(owners)) - uses.indptr[owners]] = uses.indices
        entries = matrix[packed.ravel()].tocoo()
        block, entry = np.divmod(entries.row.astype(np.int64), length)
        local = np.searchsorted(owners * self.size + uses.indices, block * self.size + entries.col) - uses.indptr[block]
        p, q = (side[entry] for side in np.triu_indices(size))
        gather = sp.csr_array(
            (entries.data * np.where(p == q, 1.0, 2.0), (block * width + local, entries.row)),
            shape=(count * width, count * length),
        )
        off = p != q
        block, local, values = (np.concatenate([a, a[off]]) for a in (block, local, entries.data))
        p, q = np.concatenate([p, q[off]]), np.concatenate([q, p[off]])
        step = max(16, BATCH_ENTRIES // size**2) if count == 1 else width
        slices, targets = [], []
        for first in range(0, width, step):
            span, part = min(step, width - first), (first <= local) & (local < first + step)
            rows = (block[part] * size + p[part]) * span + local[part] - first
            shape = (count * size * span, count * size)
            slices.append(sp.csr_array((values[part], (rows, block[part] * size + q[part])), shape=shape))
            low, high = variables[:, :, None], variables[:, None, first : first + span]
            wanted = (low >= 0) & (low <= high)
            places = np.full(wanted.shape, len(self._keys), dtype=np.int32)
            places[wanted] = np.searchsorted(self._keys, (low * self.size + high)[wanted])
            targets.append(places.ravel())
        return _Batch(blocks, width, slices, gather, targets)  # type: ignore[arg-type]

    def _add(self, number: int, scaling: Floats) -> None:
        size = self.stacks[number].size
        rows, columns = np.triu_indices(size)
        for batch in self._batches[number]:
            w = scaling[batch.blocks]
            for matrix, targets in zip(batch.slices, batch.targets, strict=True):
                product = w @ (matrix @ w.reshape(-1, size)).reshape(len(w), size, -1)
                packed = product.reshape(len(w), size, -1, size).transpose(0, 1, 3, 2)[:, rows, columns]
                np.add.at(self._values, targets, (batch.gather @ packed.reshape(len(w) * len(rows), -1)).ravel())

    def assemble(self, scalings: Sequence[Floats]) -> None:
        """`scalings` are each stack's W."""
        self._values[:] = 0.0
        for number, scaling in enumerate(scalings):
            self._add(number, scaling)

    def factorise(self) -> bool:
        """False if no small shift makes that possible."""
        diagonal = self._values[self._diagonal]
        diagonal[diagonal <= 0] = 1.0
        self._shift = max(LEAST_SHIFT, self._shift / 3)
        while self._shift <= MOST_SHIFT and np.isfinite(diagonal).all():
            self._values[self._diagonal] = diagonal * (1 + self._shift)
            self._matrix.V = cvxopt.matrix(self._values[:-1])
            try:
                cvxopt.cholmod.numeric(self._matrix, self._factor)
            except ArithmeticError:
                self._shift *= 30
            else:
                return True
        return False

    def solve(self, right: Floats) -> Floats:
        result = cvxopt.matrix(right)
        cvxopt.cholmod.solve(self._factor, result)
        return np.asarray(result).ravel()


def _variables_used(matrix: sp.csr_array, stack: Stack) -> sp.csr_array:
    """A row per block, true at the variables that occur in it."""
    packed = stack.packed
    part = matrix[packed.ravel()]
    starts = part.indptr[:: packed.shape[1]].copy()
    uses = sp.csr_array((np.ones(part.nnz, dtype=bool), part.indices, starts), shape=(len(packed), matrix.shape[1]))
    uses.sum_duplicates()
    return uses
