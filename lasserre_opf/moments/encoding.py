"""A relaxation as a block SDP with no equations, and the way back from its solution."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg

from lasserre_opf.moments.basis import Pattern
from lasserre_opf.moments.elimination import NEGLIGIBLE, eliminate, prune, row_maxima
from lasserre_opf.moments.faces import dependent_rows
from lasserre_opf.moments.relaxation import OBJECTIVE_ROW, Relaxation
from lasserre_opf.sdp.problem import Floats, Ints, Layout, Sdp

OBJECTIVE_SIZE = 4.0
"""The largest coefficient of the scaled objective. SDPA and CSDP are most accurate from about 1 to 16."""


def power_of_two(values: Floats) -> Floats:
    """The nearest power of two, or 1 for 0. Scaling by these adds no rounding error."""
    return np.exp2(np.round(np.log2(np.where(values > 0, values, 1.0))))


@dataclass(frozen=True, eq=False)
class Encoding:
    """The choices that turned a relaxation into an SDP. With the relaxation they are all that reading back needs.

    Variable i of the SDP is the moment `free[i]` over its scale, the product of its `letter_scales`. Row
    `pivot_rows[i]` of `shifts` was solved for the moment `pivot_columns[i]`. Each row in `pairs` is an equation written
    as two inequalities. Block k lacks the rows `dropped[k]` and is multiplied by `block_scales[k]`. All scales are
    powers of two, and the objective is `objective_scale`·(c·x) + `objective_offset`.

    The objective is the leading rows of `shifts`, weighted by `objective_weights`.
    """

    relaxation: Relaxation
    letter_scales: Floats
    block_scales: Floats
    dropped: dict[int, tuple[int, ...]]
    pairs: Ints
    pair_scales: Floats
    pivot_rows: Ints
    pivot_columns: Ints
    free: Ints
    objective_scale: float = 1.0
    objective_offset: float = 0.0
    objective_weights: tuple[float, ...] = (1.0,)

    @cached_property
    def moment_scales(self) -> Floats:
        return self.letter_scales[self.relaxation.words].prod(axis=1)

    @cached_property
    def _sizes(self) -> Ints:
        """The size of each block of the relaxation in the SDP; 0 if it says nothing."""
        sizes = [b.pattern.size - len(self.dropped.get(k, ())) for k, b in enumerate(self.relaxation.blocks)]
        return np.where(self.block_scales > 0, sizes, 0).astype(np.int64)

    @cached_property
    def order(self) -> Ints:
        """The relaxation's blocks as the SDP has them: matrices, then the scalars of one diagonal block."""
        return np.concatenate([np.flatnonzero(self._sizes > 1), np.flatnonzero(self._sizes == 1)])

    @cached_property
    def layout(self) -> Layout:
        diagonal = int((self._sizes == 1).sum()) + 2 * len(self.pairs)
        return Layout((*self._sizes[self._sizes > 1].tolist(), *([-diagonal] if diagonal else [])))

    @cached_property
    def embedding(self) -> sp.csr_array:
        """The exact map from the rows of `shifts` to the SDP's packed matrix X."""
        relaxation = self.relaxation
        counts, columns, values = [], [], []
        for number in self.order.tolist():
            block = relaxation.blocks[number]
            matrix, left, right = _submatrix(block.pattern, self.dropped.get(number, ()))
            factors = self.block_scales[number]
            if block.clique is not None:
                sizes = self.letter_scales[relaxation.basis(block)].prod(axis=1)
                factors = factors / (sizes[left] * sizes[right])
            counts.append(matrix.indptr[1:] - matrix.indptr[:-1])
            columns.append((matrix.indices + block.start).astype(np.int32))
            values.append(matrix.data * factors)
        counts.append(np.ones(2 * len(self.pairs), dtype=np.int32))
        columns.append(np.repeat(self.pairs, 2).astype(np.int32))
        values.append(np.outer(self.pair_scales, [1.0, -1.0]).ravel())
        starts = np.concatenate([[0], np.cumsum(np.concatenate(counts))]).astype(np.int32)
        shape = (len(starts) - 1, relaxation.shifts.shape[0])
        return sp.csr_array((np.concatenate(values), np.concatenate(columns), starts), shape=shape)

    @cached_property
    def _pivots(self) -> scipy.sparse.linalg.SuperLU:
        square = self.relaxation.shifts[self.pivot_rows][:, self.pivot_columns]
        try:
            return scipy.sparse.linalg.splu(square.tocsc())
        except RuntimeError:  # elimination took rounding noise for a pivot; a certificate holds for any multipliers
            noise = sp.diags_array(NEGLIGIBLE * row_maxima(square) + np.finfo(float).tiny)
            return scipy.sparse.linalg.splu((square + noise).tocsc())

    def moments(self, x: Floats) -> Floats:
        """Every moment, from the SDP's variables."""
        moments = np.zeros(len(self.relaxation.words))
        moments[0] = 1.0
        moments[self.free] = x[: len(self.free)] * self.moment_scales[self.free]
        if len(self.pivot_rows):
            moments[self.pivot_columns] = self._pivots.solve(-(self.relaxation.shifts @ moments)[self.pivot_rows])
        return moments

    def multipliers(self, residual: Floats) -> Floats:
        """Multipliers of the rows `pivot_rows` that take up a residual's part on the eliminated moments."""
        return self._pivots.solve(residual[self.pivot_columns], "T") if len(self.pivot_rows) else np.zeros(0)

    def value(self, objective: float) -> float:
        """The SDP's objective in the problem's units."""
        return self.objective_scale * objective + self.objective_offset

    def aimed(self, scale: float, offset: float, weights: tuple[float, ...]) -> Encoding:
        """The same constraints, and all that has been computed from them, with another objective."""
        aimed = copy.copy(self)
        vars(aimed).update(objective_scale=scale, objective_offset=offset, objective_weights=weights)
        return aimed

    def conversion(self, name: str) -> str:
        """`value` in words."""
        return f"{name} = {self.objective_scale!r} * (objective of this file) + {self.objective_offset!r}"


@lru_cache(maxsize=4096)
def _submatrix(pattern: Pattern, dropped: tuple[int, ...]) -> tuple[sp.csr_array, Ints, Ints]:
    """A pattern without some rows and columns, and the row and column of each coefficient."""
    rows, columns = np.triu_indices(pattern.size)
    kept = np.flatnonzero(~(np.isin(rows, dropped) | np.isin(columns, dropped)))
    matrix = pattern.matrix[kept]
    counts = np.diff(matrix.indptr)
    return matrix, np.repeat(rows[kept], counts), np.repeat(columns[kept], counts)


def encode(relaxation: Relaxation, *, eliminated: bool = True, faces: bool = True) -> tuple[Encoding, Sdp]:
    """Scale the relaxation, and either eliminate its equations or write each as two inequalities."""
    letter_scales = power_of_two(relaxation.alphabet.scales)
    scaled = relaxation.shifts @ sp.diags_array(letter_scales[relaxation.words].prod(axis=1))
    sizes = row_maxima(scaled)
    equations = relaxation.equations[sizes[relaxation.equations] > 0]
    # A pattern's first column is the word 1, so a block's first row is its constraint: L(g).
    block_sizes = sizes[[block.start for block in relaxation.blocks]]
    nothing = np.zeros(0, dtype=np.int64)
    encoding = Encoding(
        relaxation,
        letter_scales,
        block_scales=1 / power_of_two(block_sizes),
        dropped=dependent_rows(relaxation, letter_scales) if faces else {},
        pairs=nothing,
        pair_scales=np.zeros(0),
        pivot_rows=nothing,
        pivot_columns=nothing,
        free=nothing,
    )
    # The objective's scale comes from its own coefficients: elimination multiplies them by admittances and the like.
    costs = scaled[[OBJECTIVE_ROW]][:, 1:].data
    scale = float(power_of_two(abs(costs).max(initial=0.0) / OBJECTIVE_SIZE))
    pairs = equations
    if eliminated:
        in_blocks = np.bincount(encoding.embedding.indices, minlength=scaled.shape[0])
        usage = np.bincount(scaled.indices, np.repeat(in_blocks, np.diff(scaled.indptr)), minlength=scaled.shape[1])
        result = eliminate(scaled[equations], usage)
        scaled = prune(scaled @ result.substitution, NEGLIGIBLE * sizes)
        pairs = equations[result.contradictions]
        encoding = replace(encoding, pivot_rows=equations[result.rows], pivot_columns=result.columns)
    encoding = replace(
        encoding,
        pairs=pairs,
        pair_scales=1 / power_of_two(sizes[pairs]),
        block_scales=np.where(_says_something(relaxation, scaled), encoding.block_scales, 0.0),
    )
    objective = scaled[[OBJECTIVE_ROW]].toarray().ravel()
    # This product is the largest array of all, so it is formed by columns and its empty ones are dropped in place.
    scaled = scaled.tocsc()
    matrices = encoding.embedding.tocsc() @ scaled
    matrices.sort_indices()
    free = 1 + np.flatnonzero(np.diff(matrices.indptr)[1:])
    starts = matrices.indptr[np.concatenate([[0, 1], free + 1])]
    matrices = sp.csc_array((matrices.data, matrices.indices, starts), shape=(matrices.shape[0], len(free) + 1))
    matrices.data[: matrices.indptr[1]] *= -1
    final = replace(encoding, free=free, objective_scale=scale, objective_offset=float(objective[0]))
    vars(final)["embedding"] = encoding.embedding
    return final, _with_a_variable(Sdp(final.layout, objective[free] / scale, matrices))


def _says_something(relaxation: Relaxation, shifts: sp.csr_array) -> list[bool]:
    """False for the blocks that the equations have reduced to zero, or to a constant that holds."""
    starts, columns, values = shifts.indptr, shifts.indices, shifts.data
    verdicts = []
    for block in relaxation.blocks:
        first, last = starts[block.start], starts[block.start + block.pattern.matrix.shape[1]]
        holds = last - first == 1 and block.pattern.size == 1 and columns[first] == 0 and values[first] > 0
        verdicts.append(bool(last > first and not holds))
    return verdicts


def _with_a_variable(sdp: Sdp) -> Sdp:
    """No solver takes a problem without variables, so such a one gains 0 ≤ x ≤ 1 at no cost."""
    if len(sdp.cost):
        return sdp
    constant = np.concatenate([sdp.matrices.toarray().ravel(), [0.0, -1.0]])
    variable = np.concatenate([np.zeros(sdp.layout.length), [1.0, -1.0]])
    return Sdp(Layout((*sdp.layout.sizes, -2)), np.zeros(1), sp.csc_array(np.column_stack([constant, variable])))
