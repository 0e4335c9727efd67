"""From a relaxation to what solvers take: scale it, and eliminate some of its equations.

Each cell's own equations are eliminated, and the links between cells are kept: as equations for the built-in solver,
and as pairs of inequalities in an SDPA file. An elimination in floating point could add an equation that is false, so
each is tested before it is used. One that fails is done again with safer pivots, and failing that its equations stay.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from lasserre_opf.moments.coordinates import power_of_two
from lasserre_opf.moments.elimination import NEGLIGIBLE, Elimination, eliminate, prune, row_maxima
from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.moments.faces import dependent_rows, idle_rows
from lasserre_opf.moments.implied_links import implied_link_rows
from lasserre_opf.moments.relaxation import OBJECTIVE_ROW, Relaxation, evaluate
from lasserre_opf.sdp.conic import ConicProgram
from lasserre_opf.sdp.problem import Floats, Ints, Layout, Sdp

OBJECTIVE_SIZE = 4.0
"""The largest coefficient of the scaled objective. SDPA and CSDP are most accurate from about 1 to 16."""
CANCELLED = 1e-9
"""An equation is dropped if what is left of it is this small a share of its terms. That only weakens the relaxation."""
OWN_THRESHOLDS, LINK_THRESHOLDS = (0.5, 0.95), (0.01, 0.1, 0.7)
"""The pivot thresholds to try in turn: a lower one keeps the matrices sparser, and a higher one is more stable."""
WORST_CONDITION = 1e7
"""The most that solving for the eliminated moments may magnify an error in the equations."""
AGREEMENT = 1e-10
"""How nearly the substitution must solve the unreduced equations, relative to their terms."""
POINT_AGREEMENT = 1e-5
"""How nearly it must give back a feasible point's moments, which meet the equations to the local solver's tolerance."""
MOST_FILL = 12
"""Eliminating the links may make the rows this many times as full, and a million entries more."""


@dataclass(frozen=True, eq=False)
class Reduction:
    """`rows` is `shifts` with the eliminated moments substituted. `sizes` are the rows' sizes before any cancellation.

    `point` are the moments of a feasible point, if one is known.
    """

    encoding: Encoding
    rows: sp.csr_array
    sizes: Floats
    point: Floats | None

    @staticmethod
    def of(relaxation: Relaxation, point: Floats | None = None) -> Reduction:
        """Scaled, with every equation kept."""
        sizes, starts = row_maxima(relaxation.rows.magnitudes), relaxation.patterns[2]
        # A pattern's first column is the word 1, so a block's first row is its constraint: L(g).
        rows = prune(relaxation.shifts.copy(), NEGLIGIBLE * sizes)
        scales = 1 / power_of_two(row_maxima(rows)[starts])
        # The objective's scale comes from its own coefficients: elimination multiplies them by admittances.
        scale = float(power_of_two(abs(rows[[OBJECTIVE_ROW]][:, 1:].data).max(initial=0.0) / OBJECTIVE_SIZE))
        equations, none = relaxation.equation_rows(), np.zeros(0, dtype=np.int64)
        encoding = Encoding(relaxation, scales, {}, equations, np.zeros(0), none, none, none, scale)
        return Reduction(encoding, rows, sizes, None if point is None else relaxation.moments_at(point))._settled()

    def within_cells(self) -> Reduction:
        """Without each cell's own equations, and without the rows of matrices that these make dependent."""
        relaxation, kept = self.encoding.relaxation, self.encoding.kept
        owners = np.full(self.rows.shape[1], -1)
        for group in relaxation.groups:
            owners[group.columns[:, 1:]] = np.array(group.cells)[:, None]
        equations = self.rows[kept][:, 1:]
        cells = sp.csr_array(
            (owners[1:][equations.indices] + 1.0, equations.indices, equations.indptr), equations.shape
        )
        highest = row_maxima(cells)
        cells.data = np.repeat(highest, np.diff(cells.indptr)) - cells.data
        own = (row_maxima(cells) == 0) & ~np.isin(kept, relaxation.equation_rows(links_only=True))
        reduced = self._without(kept[own], OWN_THRESHOLDS)
        touched = set((highest[own] - 1).astype(int).tolist())
        blocks = np.array([k for k, block in enumerate(relaxation.blocks) if block.cell in touched], dtype=np.int64)
        dropped = dependent_rows(relaxation, reduced.rows, blocks[reduced.encoding.block_scales[blocks] > 0])
        return replace(reduced, encoding=replace(reduced.encoding, dropped=dropped))._settled()

    def without_implied_links(self) -> Reduction:
        kept = np.setdiff1d(self.encoding.kept, implied_link_rows(self.encoding.relaxation))
        return replace(self, encoding=replace(self.encoding, kept=kept))

    def without_equations(self, *, links_only: bool = False) -> Reduction:
        """This fills the matrices, and its time grows faster than their size."""
        rows = self.encoding.relaxation.equation_rows(links_only=links_only)
        return self._without(np.intersect1d(self.encoding.kept, rows), LINK_THRESHOLDS)._settled()

    def loosened(self, loosening: float) -> Reduction:
        """The same, but for the room that `sdp` gives each kept equation."""
        return replace(self, encoding=self.encoding.loosened(loosening)) if len(self.encoding.kept) else self

    def independent(self) -> Reduction:
        """Of the equations that are kept, only those that an elimination would need."""
        solved = self.without_equations().encoding
        kept = np.intersect1d(self.encoding.kept, np.concatenate([solved.pivot_rows, solved.kept]))
        return replace(self, encoding=replace(self.encoding, kept=kept))._settled()

    def without_idle_rows(self) -> Reduction:
        """Its dual has an interior more often, but it says nothing of the highest moments."""
        reduction = self
        while reduction.encoding.packing.length and (idle := idle_rows(reduction.program())):
            encoding = reduction.encoding
            dropped = dict(encoding.dropped)
            for place, row in idle:
                block = int(encoding.stacked[place])
                dropped[block] = tuple(sorted({*dropped.get(block, ()), int(encoding.kept_rows(block)[row])}))
            reduction = replace(reduction, encoding=replace(encoding, dropped=dropped))._settled()
        return reduction

    def _without(self, equations: Ints, thresholds: tuple[float, ...]) -> Reduction:
        encoding = self.encoding
        in_blocks = np.bincount(encoding.embedding.indices, minlength=self.rows.shape[0])
        usage = np.bincount(self.rows.indices, np.repeat(in_blocks, np.diff(self.rows.indptr)), self.rows.shape[1])
        for threshold in thresholds if len(equations) else ():
            most = MOST_FILL * self.rows.nnz + 10**6
            result = eliminate(self.rows[equations], usage, threshold, self.sizes[equations], most)
            if result is None:
                break
            reduced = replace(
                encoding,
                kept=np.setdiff1d(encoding.kept, np.delete(equations, result.contradictions)),
                pivot_rows=np.concatenate([encoding.pivot_rows, equations[result.rows]]),
                pivot_columns=np.concatenate([encoding.pivot_columns, result.columns]),
            )
            if self._faithful(reduced, result, equations[result.rows]):
                rows = prune(self.rows @ result.substitution, NEGLIGIBLE * self.sizes)
                return replace(self, encoding=reduced, rows=rows)
        return self

    def _faithful(self, reduced: Encoding, result: Elimination, solved: Ints) -> bool:
        """Whether the substitution says what the equations say, and no more."""
        random = np.random.default_rng(0)
        moments = result.substitution @ random.standard_normal(self.rows.shape[1])
        equations = self.rows[solved]
        if not (abs(equations @ moments) <= AGREEMENT * (abs(equations) @ abs(moments) + self.sizes[solved])).all():
            return False
        errors = random.standard_normal(len(reduced.pivot_rows)) * self.sizes[reduced.pivot_rows]
        if len(errors) and not abs(reduced.pivots.solve(errors)).max() <= WORST_CONDITION:
            return False
        point = self.point
        return point is None or bool(
            (abs(result.substitution @ point - point) <= POINT_AGREEMENT * (1 + abs(point))).all()
        )

    def _settled(self) -> Reduction:
        """Drop what has come to say nothing, and find the variables that remain."""
        encoding, rows = self.encoding, self.rows
        (patterns, kinds, starts), varying = encoding.relaxation.patterns, row_maxima(rows[:, 1:])
        constants = rows[:, [0]].toarray().ravel()
        kept = encoding.kept[np.maximum(varying, abs(constants))[encoding.kept] > CANCELLED * self.sizes[encoding.kept]]
        ends = starts + np.array([pattern.matrix.shape[1] for pattern in patterns], dtype=np.int64)[kinds]
        scalar = np.array([pattern.size == 1 for pattern in patterns], dtype=bool)[kinds]
        holds = scalar & (ends == starts + 1) & (varying[starts] == 0) & (constants[starts] >= 0)
        moving = np.cumsum(np.r_[0, varying > 0])
        for block in np.flatnonzero(~scalar & (moving[ends] == moving[starts]) & (encoding.block_scales > 0)).tolist():
            holds[block] = np.linalg.eigvalsh(evaluate(patterns[kinds[block]], starts[[block]], constants)).min() >= 0
        scales = np.where((rows.indptr[ends] > rows.indptr[starts]) & ~holds, encoding.block_scales, 0.0)
        settled = replace(encoding, block_scales=scales, kept=kept, kept_scales=1 / power_of_two(self.sizes[kept]))
        used = np.bincount(settled.embedding.indices, minlength=rows.shape[0]) > 0
        used[kept] = True
        present = np.bincount(rows.indices[np.repeat(used, np.diff(rows.indptr))], minlength=rows.shape[1]) > 0
        vars(settled).update(free=1 + np.flatnonzero(present[1:]), objective_offset=float(constants[OBJECTIVE_ROW]))
        if "pivots" in vars(encoding):
            vars(settled)["pivots"] = encoding.pivots
        return replace(self, encoding=settled)

    @property
    def start(self) -> Floats | None:
        """The program's variables at the feasible point."""
        return None if self.point is None or not len(self.encoding.free) else self.point[self.encoding.free]

    def _parts(self) -> tuple[sp.csr_array, sp.csr_array, Floats]:
        """The rows and the kept equations, with a column for the constant and one for each variable; and the cost."""
        encoding = self.encoding
        rows = self.rows[:, np.concatenate([[0], encoding.free])]
        cost = rows[[OBJECTIVE_ROW]].toarray()[0, 1:] / encoding.objective_scale
        return rows, sp.csr_array(sp.diags_array(encoding.kept_scales) @ rows[encoding.kept]), cost

    def program(self) -> ConicProgram:
        if not len(self.encoding.free) or not self.encoding.packing.length:
            return self.encoding.packing.program(self.sdp())
        rows, equations, cost = self._parts()
        blocks = self.encoding.embedding @ rows
        constant, offsets = (part[:, [0]].toarray().ravel() for part in (blocks, equations))
        return ConicProgram(self.encoding.packing.stacks, cost, blocks[:, 1:], constant, equations[:, 1:], -offsets)

    def sdp(self) -> Sdp:
        """Each kept equation is two inequalities. No solver takes a problem without variables, so that gains one."""
        (rows, equations, cost), packing = self._parts(), self.encoding.packing
        pairs = sp.kron(equations, sp.csr_array([[1.0], [-1.0]]), format="csr")
        if self.encoding.loosening:
            room = np.full((pairs.shape[0], 1), self.encoding.loosening)
            pairs = pairs + sp.csr_array(room) @ sp.eye_array(1, pairs.shape[1], format="csr")
        matrices = sp.vstack([(packing.to_file @ self.encoding.embedding) @ rows, pairs], format="csr").tocsc()
        matrices.data[: matrices.indptr[1]] *= -1
        if len(cost):
            return Sdp(packing.layout, cost, matrices)
        constant = np.concatenate([matrices.toarray().ravel(), [0.0, -1.0]])  # 0 ≤ x ≤ 1, at no cost
        variable = np.concatenate([np.zeros(matrices.shape[0]), [1.0, -1.0]])
        return Sdp(
            Layout((*packing.layout.sizes, -2)), np.zeros(1), sp.csc_array(np.column_stack([constant, variable]))
        )
