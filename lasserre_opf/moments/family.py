"""Many objectives over one feasible set, from a relaxation that is built once."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lasserre_opf.errors import InputError
from lasserre_opf.moments.built import BuiltRelaxation
from lasserre_opf.moments.coordinates import power_of_two
from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.sdp.conic import ConicProgram
from lasserre_opf.sdp.problem import ROUNDOFF, Floats, Sdp, Solution

DEPENDENT = 1e-9
"""Probes whose smallest singular value is below this are tied to each other by the problem's equations."""


class ObjectiveFamily:
    """The objectives Σ weights[k]·probes[k], for the first `size` probes that the relaxation was expanded with."""

    def __init__(self, built: BuiltRelaxation, size: int) -> None:
        self.built, self.size, self._probes = built, size, built.relaxation.shifts[1 : 1 + size]

    def _aimed(self, encoding: Encoding, variables: int, weights: ArrayLike) -> tuple[Encoding, Floats]:
        values = np.asarray(weights, dtype=float)
        cost, offset = encoding.substituted(self._probes.T @ values, variables)
        scale = float(power_of_two(abs(cost).max(initial=0.0)))
        return encoding.aimed(scale, offset, (0.0, *values.tolist())), cost / scale

    def program(self, weights: ArrayLike) -> tuple[Encoding, ConicProgram]:
        """One member, for the built-in solver."""
        encoding, cost = self._aimed(self.built.cells.encoding, len(self.built.program.cost), weights)
        return encoding, replace(self.built.program, cost=cost)

    def file(self, weights: ArrayLike) -> tuple[Encoding, Sdp]:
        """One member, for any solver."""
        encoding, sdp = self.built.eliminated
        encoding, cost = self._aimed(encoding, len(sdp.cost), weights)
        return encoding, replace(sdp, cost=cost)

    def _affine(self, weights: Floats) -> tuple[Floats, float]:
        encoding, sdp = self.built.eliminated
        return encoding.substituted(self._probes.T @ weights, len(sdp.cost))

    def means(self, moments: Floats) -> Floats:
        """L(probe) for each probe, at the solver's moments."""
        return self._probes @ moments

    def pinned(
        self, weights: ArrayLike, pins: Mapping[int, float], solve: Callable[[Sdp], Solution]
    ) -> tuple[Encoding, Sdp, Solution, float]:
        """Minimise with L(probes[k]) = pins[k]. The least value is at least the solution's bound plus the number.

        The solution is of the Lagrangian, objective - Σ λ_k·probes[k], and the number is Σ λ_k·pins[k].
        """
        encoding, sdp = self.file(weights)
        units, targets = np.eye(self.size)[list(pins)], np.array(list(pins.values()))
        slopes, offsets = map(np.array, zip(*map(self._affine, units), strict=True))
        if np.linalg.matrix_rank(slopes, DEPENDENT) < len(pins):
            raise InputError("a linear equation ties these quantities together, so they span no area; choose others")
        # x = start + basis·z, solved for the best-conditioned variables so that the matrices stay sparse.
        solved, free = np.split(scipy.linalg.qr(slopes, mode="r", pivoting=True)[1], [len(pins)])
        start, basis = np.zeros(len(sdp.cost)), np.eye(len(sdp.cost))[:, free]
        start[solved] = np.linalg.solve(slopes[:, solved], targets - offsets)
        basis[solved] = -np.linalg.solve(slopes[:, solved], slopes[:, free])
        linear = sdp.matrices[:, 1:]
        columns = sp.hstack([sp.csc_array(-sdp.slack(start)[:, None]), linear @ sp.csc_array(basis)], format="csc")
        inner = solve(Sdp(sdp.layout, sdp.cost @ basis, columns))
        dual = np.nan_to_num(inner.dual) * encoding.objective_scale
        unmet = sdp.cost * encoding.objective_scale - linear.T @ (sdp.layout.weights * dual)
        multipliers = np.linalg.solve(slopes[:, solved].T, unmet[solved])
        encoding, sdp = self.file(np.asarray(weights) - multipliers @ units)
        solution = Solution(start + basis @ inner.x, dual / encoding.objective_scale)
        rounding = ROUNDOFF * (len(pins) + 2) * float(abs(multipliers) @ abs(targets))
        return encoding, sdp, solution, float(multipliers @ targets) - rounding
