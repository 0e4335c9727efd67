"""Proved bounds on the cells' coordinates at every feasible point. A certificate prices its residual with them.

They hold for any centres and steps, so a poor choice of coordinates can weaken a bound but cannot make it false.
"""

from __future__ import annotations

import math

import numpy as np

from lasserre_opf.moments.basis import Complexes
from lasserre_opf.moments.distances import Distances, Pair
from lasserre_opf.moments.relaxation import Relaxation
from lasserre_opf.polynomials.problem import Problem
from lasserre_opf.sdp.problem import Floats

UPWARD = 1 + 1e-12
"""Lifts a result above the rounding of some thousands of products and sums of positive numbers."""
CANCELLATION = 1e-15
"""Relative to its terms, this exceeds the rounding error of one difference of rounded numbers."""


def spreads(problem: Problem, centres: Complexes) -> dict[Pair, float]:
    """Bounds on |W_i - W_j| for the coupled phasors V = c·W whose coupling has a limit.

    The limit is on own·V_i + mutual·V_j = (own·c_i + mutual·c_j)·W_i + mutual·c_j·(W_j - W_i).
    """
    result: dict[Pair, float] = {}
    centre = centres.tolist()
    for i, j, own, mutual, limit in problem.couplings:
        if math.isfinite(limit) and mutual and i != j:
            near, far = own * centre[i], mutual * centre[j]
            at_centre = abs(near + far) + CANCELLATION * (abs(near) + abs(far))
            spread = UPWARD * (limit + at_centre * problem.variables[i].radius / abs(centre[i])) / abs(far)
            pair = (min(i, j), max(i, j))
            result[pair] = min(spread, result.get(pair, math.inf))
    return result


def coordinate_radii(relaxation: Relaxation, *, with_assumed: bool = True) -> list[Floats]:
    """For each group of cells, by cell and coordinate. Without the assumed radii, some may be infinite."""
    problem, centres = relaxation.problem, relaxation.choice.coordinates.centres
    radii = np.array([v.radius if with_assumed or not v.assumed else math.inf for v in problem.variables])
    middles = np.array([v.centre for v in problem.variables])
    is_phasor = relaxation.choice.nodes.is_phasor

    # By node: a real x is within radius - |middle| of the middle of its range, and a phasor has |W| ≤ radius/|c|.
    reach = radii - abs(middles) + CANCELLATION * radii + abs(middles - centres)
    reach[is_phasor] = radii[is_phasor] / abs(centres[is_phasor])
    # By the triangle inequality, spreads add up along any path.
    along_paths = Distances.within(relaxation.choice.phasor_sets, spreads(problem, centres))

    result = []
    for group in relaxation.groups:
        nodes, parents, steps, _ = group.coordinates
        of_drop = np.minimum(reach[nodes] + reach[parents], along_paths.between(nodes, parents))
        own = np.where(parents < 0, reach[nodes], of_drop) / steps
        result.append(UPWARD * np.column_stack([np.ones(len(own)), own]))
    return result
