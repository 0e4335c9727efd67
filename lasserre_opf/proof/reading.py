"""What a solver's solution shows about the polynomial problem. Nothing in it rests on the solver's word."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.proof.certificate import Certificate, certify, proves_infeasible
from lasserre_opf.proof.extraction import Extraction, extract
from lasserre_opf.proof.rank import CliqueRank, MomentBlock, moment_blocks, rank_cliques
from lasserre_opf.sdp.problem import Floats, Sdp, Solution

LARGEST_MOMENT = 1e30
"""An iterate beyond this has diverged, and says nothing of the moments."""


@dataclass(frozen=True, eq=False)
class Reading:
    encoding: Encoding
    sdp: Sdp
    solution: Solution

    @cached_property
    def value(self) -> float:
        """The relaxation's objective at the solver's moments, unchecked."""
        return self.encoding.value(float(self.sdp.cost @ self.solution.x))

    @cached_property
    def certificate(self) -> Certificate:
        return certify(self.encoding, self.sdp, self.solution.dual)

    @cached_property
    def infeasible(self) -> bool:
        return proves_infeasible(self.encoding, self.sdp, self.solution.dual)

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
    def _blocks(self) -> dict[int, list[MomentBlock]]:
        return moment_blocks(self.encoding.relaxation, self.moments)

    @cached_property
    def ranks(self) -> tuple[CliqueRank, ...]:
        return rank_cliques(self.encoding.relaxation, self._blocks)

    @property
    def rank_one(self) -> bool:
        return all(rank.rank_one for rank in self.ranks)

    @property
    def flat(self) -> bool:
        return all(rank.flat_order is not None for rank in self.ranks)

    @cached_property
    def extraction(self) -> Extraction:
        return extract(self.encoding.relaxation, self.moments, self._blocks, self.ranks)
