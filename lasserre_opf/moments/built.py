"""One relaxation in the forms that solvers take, each made when it is first needed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lasserre_opf.moments.coordinates import power_of_two
from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.moments.reduction import Reduction
from lasserre_opf.moments.relaxation import OBJECTIVE_ROW, Relaxation
from lasserre_opf.sdp.conic import ConicProgram
from lasserre_opf.sdp.problem import Floats, Sdp

STOCK_VARIABLES = 6000
"""Beyond this many variables a relaxation is out of reach for solvers with a dense Schur complement."""
LOOSENING = 2e-8
"""In a file, each equation h = 0, scaled to coefficients of about 1, is written as -LOOSENING ≤ h ≤ LOOSENING.

Solvers need an interior, and this one is just wider than their usual tolerance of 1e-8. The file's value falls by at
most this times the sum of the multipliers' magnitudes."""
LEAST_LOOSENING = 2e-10
"""An optimum far below the objective's coefficients, such as a network's losses, gets less room, down to this."""


@dataclass(frozen=True, eq=False)
class BuiltRelaxation:
    """`point` is a feasible one, if any is known. A `literal` file has every equation and matrix that the papers have.

    A `trimmed` one lacks the rows in which every dual is zero.
    """

    relaxation: Relaxation
    point: Floats | None = None
    literal: bool = False
    trimmed: bool = False

    @cached_property
    def cells(self) -> Reduction:
        """With the links kept, for the built-in solver."""
        reduction = Reduction.of(self.relaxation, self.point).without_implied_links().within_cells()
        return reduction.without_idle_rows() if self.trimmed else reduction

    @cached_property
    def program(self) -> ConicProgram:
        return self.cells.program()

    @cached_property
    def file(self) -> tuple[Encoding, Sdp]:
        """As plain SDPA, for every other solver: `program`, with its equations as loosened pairs of inequalities.

        Eliminating the links would tie each block to its neighbours' variables and fill the file. This takes time in
        proportion to the program, and the links may depend on each other.
        """
        reduction = self._with_equations() if self.literal else self.cells.loosened(self._loosening)
        return reduction.encoding, reduction.sdp()

    @property
    def _loosening(self) -> float:
        """What it costs is a share of the objective's scale, and should be as small a share of the optimum."""
        cells = self.cells
        if cells.point is None:
            return LOOSENING
        cost = float((cells.rows[[OBJECTIVE_ROW]] @ cells.point)[0])
        share = float(power_of_two(np.array(abs(cost) / cells.encoding.objective_scale))) if cost else 0.0
        return min(max(LOOSENING * share, LEAST_LOOSENING), LOOSENING)

    @cached_property
    def eliminated(self) -> tuple[Encoding, Sdp]:
        """With every equation solved, for the studies of small problems, which need variables that are all free."""
        reduction = self.cells.without_equations()
        return reduction.encoding, reduction.sdp()

    def independent(self) -> tuple[Encoding, Sdp]:
        """With independent equations kept, as the last pairs of inequalities, for solvers that take equations."""
        reduction = self._with_equations().independent()
        return reduction.encoding, reduction.sdp()

    def _with_equations(self) -> Reduction:
        return (
            Reduction.of(self.relaxation, self.point).without_equations(links_only=True) if self.literal else self.cells
        )
