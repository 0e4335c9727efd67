"""Many objectives over one feasible set, from a relaxation that is built once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lasserre_opf.moments.encoding import Encoding, encode, power_of_two
from lasserre_opf.moments.plan import Plan
from lasserre_opf.moments.polynomial import Polynomial
from lasserre_opf.moments.problem import Problem
from lasserre_opf.moments.relaxation import expand
from lasserre_opf.sdp.problem import Sdp


class ObjectiveFamily:
    """The objectives Σ weights[k]·probes[k]. Each probe must have the plan's symmetry, and moments that it holds."""

    def __init__(self, problem: Problem, plan: Plan, probes: Sequence[Polynomial]) -> None:
        self._encoding, self._sdp = encode(expand(problem, plan, probes))
        encoding = self._encoding
        rows = encoding.relaxation.shifts[1 : 1 + len(probes)]
        # Each probe as an affine function of the SDP's variables, with the eliminated moments substituted.
        reduced = rows.toarray()
        for row in reduced:
            row -= encoding.relaxation.shifts[encoding.pivot_rows].T @ encoding.multipliers(row)
        self._offsets = reduced[:, 0]
        self._costs = np.zeros((len(probes), len(self._sdp.cost)))
        self._costs[:, : len(encoding.free)] = (reduced * encoding.moment_scales)[:, encoding.free]

    def member(self, weights: Sequence[float]) -> tuple[Encoding, Sdp]:
        cost = np.asarray(weights) @ self._costs
        scale = float(power_of_two(abs(cost).max(initial=0.0)))
        encoding = self._encoding.aimed(scale, float(np.asarray(weights) @ self._offsets), (0.0, *weights))
        return encoding, replace(self._sdp, cost=cost / scale)
