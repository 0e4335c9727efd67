"""How a relaxation stands in a conic program or an SDPA file, and the way back from a solution."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg

from lasserre_opf.moments.basis import Pattern
from lasserre_opf.moments.elimination import NEGLIGIBLE, row_maxima
from lasserre_opf.moments.relaxation import Relaxation
from lasserre_opf.sdp.conic import ConicSolution, Packing
from lasserre_opf.sdp.problem import Floats, Ints


@dataclass(frozen=True, eq=False)
class Encoding:
    """The choices that turned a relaxation into a program. With the relaxation they are all that reading back needs.

    Variable i is the moment `free[i]`. Row `pivot_rows[i]` of `shifts` was solved for the moment `pivot_columns[i]`.
    The rows `kept` remain equations, multiplied by `kept_scales`. Block k lacks the rows `dropped[k]` and is multiplied
    by `block_scales[k]`, which is 0 if it says nothing. All scales are powers of two. In a file, each scaled equation
    may be missed by `loosening`. No certificate depends on that: it uses the equations themselves.

    The objective is the leading rows of `shifts`, weighted by `objective_weights`, and equals
    `objective_scale`·(cost·x) + `objective_offset`.
    """

    relaxation: Relaxation
    block_scales: Floats
    dropped: dict[int, tuple[int, ...]]
    kept: Ints
    kept_scales: Floats
    pivot_rows: Ints
    pivot_columns: Ints
    free: Ints
    objective_scale: float = 1.0
    objective_offset: float = 0.0
    objective_weights: tuple[float, ...] = (1.0,)
    loosening: float = 0.0

    @cached_property
    def _sizes(self) -> Ints:
        patterns, kinds, _ = self.relaxation.patterns
        sizes = np.array([pattern.size for pattern in patterns], dtype=np.int64)[kinds]
        sizes[list(self.dropped)] -= np.array(list(map(len, self.dropped.values())), dtype=np.int64)
        return np.where(self.block_scales > 0, sizes, 0)

    @cached_property
    def order(self) -> Ints:
        """The relaxation's blocks as an SDPA file has them: matrices, then the scalars of one diagonal block."""
        return np.concatenate([np.flatnonzero(self._sizes > 1), np.flatnonzero(self._sizes == 1)])

    @cached_property
    def packing(self) -> Packing:
        patterns, kinds, _ = self.relaxation.patterns
        hermitian = np.array([pattern.hermitian for pattern in patterns], dtype=bool)[kinds] & (self._sizes > 1)
        return Packing(self._sizes[self.order], hermitian[self.order], len(self.kept))

    @cached_property
    def stacked(self) -> Ints:
        """The relaxation's blocks as the conic program has them."""
        return self.order[np.concatenate([self.order[:0], *self.packing.members])]

    def kept_rows(self, block: int) -> Ints:
        return _kept_rows(self.relaxation.blocks[block].pattern.size, self.dropped.get(block, ()))

    @cached_property
    def embedding(self) -> sp.csr_array:
        """The exact map from the rows of `shifts` to the program's flattened blocks."""
        (patterns, kinds, starts), blocks = self.relaxation.patterns, self.stacked
        firsts, variants = np.cumsum(self._sizes[blocks] ** 2) - self._sizes[blocks] ** 2, kinds.copy()
        known = {(kind, ()): kind for kind in range(len(patterns))}  # type: dict[tuple[int, tuple[int, ...]], int]
        for block, rows in self.dropped.items():
            variants[block] = known.setdefault((int(kinds[block]), rows), len(known))
        order = np.argsort(variants[blocks], kind="stable")
        groups = np.split(order, np.searchsorted(variants[blocks][order], np.arange(1, len(known))))
        parts = [(np.zeros(0), np.zeros(0, dtype=np.int32), np.zeros(0, dtype=np.int32))]
        for (kind, rows), own in zip(known, groups, strict=False):
            if len(own):
                entries = _submatrix(patterns[kind], rows)
                values = np.outer(self.block_scales[blocks[own]], entries.data).ravel()
                places = (firsts[own, None] + entries.row, starts[blocks[own], None] + entries.col)
                parts.append((values, places[0].astype(np.int32).ravel(), places[1].astype(np.int32).ravel()))
        values, *places_ = map(np.concatenate, zip(*parts, strict=True))
        return sp.csr_array((values, tuple(places_)), shape=(self.packing.length, self.relaxation.shifts.shape[0]))

    @cached_property
    def pivots(self) -> scipy.sparse.linalg.SuperLU:
        square = self.relaxation.shifts[self.pivot_rows][:, self.pivot_columns]
        try:
            return scipy.sparse.linalg.splu(square.tocsc())
        except RuntimeError:  # elimination took rounding noise for a pivot; a certificate holds for any multipliers
            noise = sp.diags_array(NEGLIGIBLE * row_maxima(square) + np.finfo(float).tiny)
            return scipy.sparse.linalg.splu((square + noise).tocsc())

    def moments(self, x: Floats) -> Floats:
        """Every moment, from the program's variables."""
        moments = np.zeros(self.relaxation.shifts.shape[1])
        moments[0], moments[self.free] = 1.0, x[: len(self.free)]
        if len(self.pivot_rows):
            moments[self.pivot_columns] = self.pivots.solve(-(self.relaxation.shifts @ moments)[self.pivot_rows])
        return moments

    def multipliers(self, residual: Floats) -> Floats:
        """Multipliers of the rows `pivot_rows` that take up a residual's part on the eliminated moments."""
        return self.pivots.solve(residual[self.pivot_columns], "T") if len(self.pivot_rows) else np.zeros(0)

    def substituted(self, row: Floats, variables: int) -> tuple[Floats, float]:
        """A linear function of the moments as slope·x + offset, in a program with this many variables."""
        row = row - self.relaxation.shifts[self.pivot_rows].T @ self.multipliers(row)
        return np.pad(row[self.free], (0, variables - len(self.free))), float(row[0])

    def weights(self, dual: Floats, multipliers: Floats, objective: bool, leaving: Floats | float = 0.0) -> Floats:
        """The factor of each row of `shifts` in the Lagrangian, for a dual in the problem's units.

        The eliminated equations get the multipliers that leave `leaving` on their moments.
        """
        weights = -(self.embedding.T @ dual)
        weights[self.kept] -= self.kept_scales * multipliers
        weights[: len(self.objective_weights)] = np.array(self.objective_weights) * objective
        weights[self.pivot_rows] -= self.multipliers(self.relaxation.shifts.T @ weights - leaving)
        return weights

    def translated(self, source: Encoding, solution: ConicSolution, objective: bool) -> ConicSolution:
        """A solution under another encoding of the same relaxation, as one under this. Rows that it lacks are zero."""
        if source.packing is self.packing and source.objective_scale == self.objective_scale:  # at most loosened
            return solution
        ratio, dual = source.objective_scale / self.objective_scale, np.zeros(self.packing.length)
        (ours, own_scales), (theirs, scales) = self._entries, source._entries
        _, here, there = np.intersect1d(ours, theirs, assume_unique=True, return_indices=True)
        dual[here] = solution.dual[there] * scales[there] / own_scales[here] * ratio
        multipliers = np.zeros(0)
        if len(self.kept):
            scale = source.objective_scale
            weights = source.weights(solution.dual * scale, solution.multipliers * scale, objective)
            multipliers = -weights[self.kept] / self.kept_scales / self.objective_scale
        return ConicSolution(source.moments(solution.x)[self.free], dual, multipliers)

    @property
    def _entries(self) -> tuple[Ints, Floats]:
        """For each number of the flattened blocks, a name that all encodings share, and its block's scale."""
        blocks, (patterns, kinds, _) = self.stacked, self.relaxation.patterns
        whole, sizes = np.array([p.size for p in patterns], dtype=np.int64)[kinds] ** 2, self._sizes[blocks] ** 2
        firsts = np.cumsum(sizes) - sizes
        within = np.arange(sizes.sum()) - np.repeat(firsts, sizes)
        for place in np.flatnonzero(np.isin(blocks, list(self.dropped))).tolist():
            rows, size = self.kept_rows(int(blocks[place])), patterns[kinds[blocks[place]]].size
            within[firsts[place] : firsts[place] + sizes[place]] = (rows[:, None] * size + rows).ravel()
        return within + np.repeat((np.cumsum(whole) - whole)[blocks], sizes), np.repeat(
            self.block_scales[blocks], sizes
        )

    def value(self, objective: float) -> float:
        """The program's objective in the problem's units."""
        return self.objective_scale * objective + self.objective_offset

    def aimed(self, scale: float, offset: float, weights: tuple[float, ...]) -> Encoding:
        """The same constraints, and all that has been computed from them, with another objective."""
        aimed = copy.copy(self)
        vars(aimed).update(objective_scale=scale, objective_offset=offset, objective_weights=weights)
        return aimed

    def loosened(self, loosening: float) -> Encoding:
        """The same, with all that has been computed from it, but for the room that a file gives its equations."""
        loosened = copy.copy(self)
        vars(loosened).update(loosening=loosening, packing=self.packing)
        return loosened

    @property
    def loosening_in_words(self) -> list[str]:
        """For a file's header. It is empty if nothing is loosened."""
        if not self.loosening:
            return []
        return [
            f"The last {2 * len(self.kept)} diagonal entries are equations, each as two inequalities loosened by "
            f"{self.loosening!r}. That can only lower the optimum."
        ]

    def conversion(self, name: str) -> str:
        """`value` in words."""
        return f"{name} is {self.objective_scale!r} times (objective of this file) + {self.objective_offset!r}"


@lru_cache(maxsize=4096)
def _kept_rows(size: int, dropped: tuple[int, ...]) -> Ints:
    return np.delete(np.arange(size), np.array(dropped, dtype=np.int64))


@lru_cache(maxsize=4096)
def _submatrix(pattern: Pattern, dropped: tuple[int, ...]) -> sp.coo_array:
    rows = _kept_rows(pattern.size, dropped)
    return pattern.matrix[(rows[:, None] * pattern.size + rows).ravel()].tocoo()
