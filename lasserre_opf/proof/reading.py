"""What a solver's solution shows about the polynomial problem. Nothing in it rests on the solver's word."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.proof.certificate import Certificate, certify, refute
from lasserre_opf.proof.extraction import Extraction, extract
from lasserre_opf.proof.matrices import MomentMatrices
from lasserre_opf.proof.rank import CellRank, rank_cells
from lasserre_opf.sdp.conic import ConicProgram, ConicSolution
from lasserre_opf.sdp.problem import Floats, Sdp, Solution

LARGEST_MOMENT = 1e30
"""An iterate beyond this has diverged, and says nothing of the moments."""


@dataclass(frozen=True, eq=False)
class Reading:
    """One solution of one relaxation, read as a bound, ranks and points. Each is worked out when first asked for."""

    encoding: Encoding
    program: ConicProgram
    solution: ConicSolution

    @staticmethod
    def of_file(encoding: Encoding, sdp: Sdp, solution: Solution) -> Reading:
        return Reading(encoding, encoding.packing.program(sdp), encoding.packing.unpacked(sdp, solution))

    @cached_property
    def value(self) -> float:
        """The relaxation's objective at the solver's moments, unchecked."""
        return self.encoding.value(float(self.program.cost @ self.solution.x))

    @cached_property
    def certificate(self) -> Certificate:
        return certify(self.encoding, self.program, self.solution)

    @cached_property
    def ray(self) -> Certificate:
        return refute(self.encoding, self.program, self.solution)

    @property
    def infeasible(self) -> bool:
        """Proved with no assumed radius."""
        return self.ray.unconditional > 0

    @property
    def shortfall(self) -> float:
        """How far the certified bound is from the relaxation's value: what a more accurate solve could change."""
        shortfall = abs(self.value - self.certificate.bound)
        return shortfall if math.isfinite(shortfall) else math.inf

    @cached_property
    def moments(self) -> Floats:
        x = np.nan_to_num(self.solution.x).clip(-LARGEST_MOMENT, LARGEST_MOMENT)
        return self.encoding.moments(x)

    @cached_property
    def matrices(self) -> MomentMatrices:
        return MomentMatrices(self.encoding.relaxation, self.moments)

    @cached_property
    def ranks(self) -> tuple[CellRank, ...]:
        return rank_cells(self.matrices)

    @property
    def rank_one(self) -> bool:
        return all(rank.rank_one for rank in self.ranks)

    @property
    def flat(self) -> bool:
        return all(rank.flat_order is not None for rank in self.ranks)

    @cached_property
    def extraction(self) -> Extraction:
        return extract(self.matrices, self.ranks)
