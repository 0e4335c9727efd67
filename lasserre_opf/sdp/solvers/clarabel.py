"""Clarabel: minimise q·x subject to b - A·x in a product of cones."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from lasserre_opf.sdp.problem import Sdp, Solution
from lasserre_opf.sdp.settings import Settings
from lasserre_opf.sdp.solvers.base import Answer, Dimensions
from lasserre_opf.sdp.solvers.embedded import Embedded

#: Clarabel stops itself at this share of the time limit, so that it can hand back its iterate before it is killed.
_SHARE_OF_TIME = 0.8
#: Splitting sparse blocks costs accuracy: Clarabel's defaults end "Solved" 1.5% off on SDPLIB's control1.
_LARGEST_WHOLE_BLOCK = 50


class Clarabel(Embedded):
    name = "clarabel"
    modules = ("clarabel",)
    install = "run 'pip install clarabel'"
    iteration_line = r" *(?P<number>\d+) +(?P<primal>[-+]\S+) +(?P<dual>[-+]\S+) "

    def memory(self, shape: Dimensions) -> float:
        """Its KKT matrix has a dense block of order n(n + 1)/2 for each cone."""
        return 80e6 + 56 * shape.cone_entries + 8 * min(shape.variables**2, shape.schur_entries)

    def solve(self, sdp: Sdp, settings: Settings, verbose: bool) -> Answer:
        import clarabel

        # Its cones hold the upper triangle column by column, times √2 off the diagonal.
        layout, matrices, variables = sdp.layout, sdp.matrices, len(sdp.cost)
        block, row, column = layout.locate(np.arange(layout.length))
        within = np.where(layout.size_array[block] < 0, row, column * (column + 1) // 2 + row)
        place, scale = layout.offsets[block] + within, np.sqrt(layout.weights)
        rows, values = place[matrices.indices], -scale[matrices.indices] * matrices.data
        first = matrices.indptr[1]
        constant = np.bincount(rows[:first], values[:first], layout.length).astype(np.float64)
        linear = sp.csc_array((values[first:], rows[first:], matrices.indptr[1:] - first), (layout.length, variables))
        linear.sum_duplicates()
        cones = [clarabel.PSDTriangleConeT(n) if n > 1 else clarabel.NonnegativeConeT(abs(n)) for n in layout.sizes]

        options = clarabel.DefaultSettings()
        options.verbose = verbose
        options.max_iter = settings.max_iterations
        options.tol_gap_abs = options.tol_gap_rel = options.tol_feas = settings.tolerance
        options.max_threads = settings.threads or 0
        options.chordal_decomposition_enable = max(layout.sizes) > _LARGEST_WHOLE_BLOCK
        options.chordal_decomposition_merge_method = "parent_child"
        if settings.time_limit:
            options.time_limit = _SHARE_OF_TIME * settings.time_limit
        quadratic = sp.csc_array((variables, variables))
        try:
            result = clarabel.DefaultSolver(quadratic, sdp.cost, linear, constant, cones, options).solve()
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # how Rust reports a failed eigenvalue decomposition
                raise
            return Answer.broken(sdp, str(error))
        solution = Solution(np.array(result.x), np.array(result.z)[place] / scale)
        return Answer(solution, str(result.status), result.iterations)
