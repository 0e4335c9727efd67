"""One relaxation in the two forms that solvers take, each made when it is first needed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.moments.reduction import Reduction
from lasserre_opf.moments.relaxation import Relaxation
from lasserre_opf.sdp.conic import ConicProgram
from lasserre_opf.sdp.problem import Floats, Sdp

STOCK_VARIABLES = 6000
"""Beyond this many variables a relaxation is out of reach for solvers with a dense Schur complement."""
SMALL_RECORD = 1000
"""Beyond this many variables, eliminating the links only to write a file would take a good part of the whole run."""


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
        reduction = Reduction.of(self.relaxation, self.point).within_cells()
        return reduction.without_idle_rows() if self.trimmed else reduction

    @cached_property
    def program(self) -> ConicProgram:
        return self.cells.program()

    @cached_property
    def file(self) -> tuple[Encoding, Sdp]:
        """As plain SDPA, for every other solver."""
        reduction = self._with_equations() if self.literal else self.cells.without_equations()
        return reduction.encoding, reduction.sdp()

    def independent(self) -> tuple[Encoding, Sdp]:
        """With independent equations kept, as the last pairs of inequalities, for solvers that take equations."""
        reduction = self._with_equations().independent()
        return reduction.encoding, reduction.sdp()

    def _with_equations(self) -> Reduction:
        return (
            Reduction.of(self.relaxation, self.point).without_equations(links_only=True) if self.literal else self.cells
        )

    @property
    def record(self) -> tuple[Encoding, Sdp]:
        """The file to leave beside a result. A large one keeps its links, as pairs of inequalities, which is quick."""
        if self.literal or "file" in vars(self):
            return self.file
        small = len(self.cells.encoding.free) <= SMALL_RECORD
        reduction = self.cells.without_equations(solved=True) if small else self.cells
        return reduction.encoding, reduction.sdp()
