"""The Schur complement M_ij = Σ F_i • W·F_j·W of a plain SDP whose blocks share variables, as a sparse matrix."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lasserre_opf.sdp.conic import ConicProgram, Stack
from lasserre_opf.sdp.interior.cholesky import SparseCholesky
from lasserre_opf.sdp.interior.cones import Cones
from lasserre_opf.sdp.interior.workers import Workers
from lasserre_opf.sdp.problem import Floats, Ints

BATCH_ENTRIES = 150_000
"""The dense work of one batch, in numbers: about what stays in a core's cache."""
WIDTH_SPREAD = 1.25
"""Blocks share a batch, padded to one width, if their numbers of variables are within this factor."""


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
    def __init__(self, program: ConicProgram, incidence: sp.csr_array, kinds: Ints) -> None:
        """`incidence` has the variables of each block, and `kinds` its stack."""
        self.stacks, self.size = program.stacks, len(program.cost)
        pattern = sp.csr_array(sp.triu(incidence.T @ incidence + sp.eye_array(self.size, dtype=bool)))
        pattern.sort_indices()
        self._keys = np.repeat(np.arange(self.size), np.diff(pattern.indptr)) * self.size + pattern.indices
        self._batches = [list(self._plan(program.matrix, s, incidence[kinds == k])) for k, s in enumerate(self.stacks)]
        self._values = np.zeros(pattern.nnz + 1)  # the last place takes what falls outside the triangle
        self._cholesky = SparseCholesky(self._keys, self.size)
        self.entries = pattern.nnz
        del self._keys

    def _plan(self, matrix: sp.csr_array, stack: Stack, uses: sp.csr_array) -> Iterator[_Batch]:
        counts, packed = np.diff(uses.indptr), stack.places[:, *np.triu_indices(stack.size)]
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

    def factorise(self, cones: Sequence[Cones], workers: Workers) -> None:
        self._values[:] = 0.0
        for number, stack in enumerate(cones):
            self._add(number, stack.h @ stack.h_adjoint)
        with workers.in_blas():
            self._cholesky.factorise(self._values[:-1])

    def solve(self, right: Floats, shortfall: Floats, *, rough: bool = False) -> tuple[Floats, Floats]:
        """M⁻¹·right, and no multipliers, as there are no equations."""
        return self._cholesky.solve(right), shortfall
