"""Where a relaxation's coordinates are centred, and their scales.

Coupled phasors are nearly equal, so what order 2 knows lies in (V_i - V_j)⁴, far below the rounding of the moments of
V itself. A cell therefore works with W = V / centre, which is about 1, and with the drops W_j - W_i over their usual
size. The choice affects only accuracy: the change of variables is linear and exact.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from lasserre_opf._graphs import breadth_first_order, minimum_spanning_tree
from lasserre_opf.moments.basis import Complexes
from lasserre_opf.moments.distances import Pair
from lasserre_opf.polynomials.problem import Problem
from lasserre_opf.sdp.problem import Floats

GROWTH = 3.0
"""A current's scale is this many times its size at the centre, or the typical one's if that is larger."""
GRID = 32
"""Centres are rounded to this fraction of a scale, so that they do not depend on a local solver's last digits."""
POWER_SCALES = (1 / 32, 4.0)
"""The least and greatest scale of an auxiliary variable, in scales of a typical current."""
STRONG = 30.0
"""Without a point, a coupling's own ratio is trusted if it is this many times stiffer than a typical current."""
LEAST_CENTRE = 0.25
"""A phasor that is smaller than this at the point is centred as if it were 1."""


def power_of_two(values: Floats) -> Floats:
    """The nearest power of two, or 1 for 0. Scaling by these adds no rounding error."""
    return np.exp2(np.round(np.log2(np.where(values > 0, values, 1.0))))


@dataclass(frozen=True, eq=False)
class Coordinates:
    """By variable: a phasor is V = centre·W, and a real variable is x = centre + step·t.

    A phasor that is no drop from another has W = step·z. `lengths` are the usual |W_i - W_j| of coupled phasors.
    """

    centres: Complexes
    steps: Floats
    lengths: Mapping[Pair, float] = field(default_factory=dict)

    @staticmethod
    def plain(problem: Problem) -> Coordinates:
        """The variables themselves, as in the papers, over a power of two."""
        centres = np.zeros(len(problem.variables), dtype=complex)
        centres[[re for re, _ in problem.phasors]] = 1.0
        return Coordinates(centres, power_of_two(np.array([variable.scale for variable in problem.variables])))

    @staticmethod
    def local(problem: Problem, point: Floats | None, typical: float = 0.0, *, centred: bool = True) -> Coordinates:
        """Centred on a good `point`, or else on the data. `typical` is the size of a coupling's current, if known.

        Real variables keep their origin unless `centred`, as sign symmetry needs where it negates them.
        """
        centres, steps = Coordinates.plain(problem).centres, np.ones(len(problem.variables))
        phasors = np.array([re for re, _ in problem.phasors], dtype=np.int64)
        values = None if point is None else point + 1j * np.roll(point, -1)
        radii, middles, scales = np.array([(v.radius, v.centre, v.scale) for v in problem.variables]).T
        least, most, lengths = 0.0, math.inf, {}

        # Phasors: the step of a drop is the usual current over the coupling's factor.
        if couplings := [c for c in problem.couplings if c.first != c.second and c.mutual]:
            first, second = np.array([c[:2] for c in couplings]).T
            own, mutual = np.array([c[2:4] for c in couplings]).T
            if values is not None:
                typical = max(typical, float(np.mean(abs(own * values[first] + mutual * values[second]) ** 2) ** 0.5))
            floor = GROWTH * float(power_of_two(np.array(typical)))
            _centre_phasors(centres, problem, (first, second, own, mutual), values, floor)
            currents = np.maximum(GROWTH * abs(own * centres[first] + mutual * centres[second]), floor)
            sizes = power_of_two(currents / abs(mutual * centres[second]))
            for k in np.argsort(-sizes, kind="stable").tolist():
                lengths[min(couplings[k][:2]), max(couplings[k][:2])] = float(sizes[k])
            sums = np.array([re for re in phasors if problem.variables[re].auxiliary], dtype=np.int64)
            reach = floor if values is None else np.maximum(GROWTH * abs(values[sums]), floor)
            steps[sums] = power_of_two(np.minimum(reach, radii[sums]))
            least, most = (floor * share for share in POWER_SCALES)

        # Real variables: the step is at most half the range, and the centre lies a step inside the range.
        real = np.setdiff1d(np.arange(len(steps)), [*phasors, *phasors + 1])
        middles = middles[real] if centred else np.zeros(len(real))
        halves = radii[real] - abs(middles)
        steps[real] = power_of_two(np.clip(np.minimum(np.where(halves > 0, halves, most), scales[real]), least, most))
        room, grid = np.maximum(halves - steps[real], 0.0), steps[real] / GRID
        wanted = np.clip(0.0 if point is None or not centred else point[real], middles - room, middles + room)
        centres[real] = np.round(wanted / grid) * grid + 0.0
        return Coordinates(centres, steps, lengths)


def _centre_phasors(
    centres: Complexes, problem: Problem, couplings: Sequence[np.ndarray], values: Complexes | None, floor: float
) -> None:
    """Outwards along the stiffest couplings, so that rounding never spoils the ratio across a stiff one."""
    first, second, own, mutual = couplings
    size, stiffest = len(centres), {}
    for k in np.argsort(abs(mutual), kind="stable").tolist():
        stiffest[int(first[k]), int(second[k])] = k
    ends, chosen = np.array(list(stiffest)).T, list(stiffest.values())
    tree = minimum_spanning_tree(sp.csr_array((1 / abs(mutual[chosen]), tuple(ends)), shape=(size, size)))
    grids = (power_of_two(np.minimum(floor / abs(mutual), 1.0)) / GRID).tolist()
    if values is None:
        ratios = np.where(own == 0, 1.0, -own / mutual)
        ratios = np.where(abs(mutual) > STRONG * floor, ratios, ratios / abs(ratios)).tolist()
    else:
        values = np.where(abs(values) < LEAST_CENTRE, 1.0, values)
        ratios = (values[second] / values[first]).tolist()
    placed: dict[int, complex] = {}
    for root in [anchor - 1 for anchor in problem.anchors] + first.tolist():
        if root not in placed:
            order, parents = breadth_first_order(tree, root, directed=False)
            placed[root] = 1.0 if values is None else round(abs(values[root]) * GRID) / GRID
            for node, parent in zip(order[1:].tolist(), parents[order[1:]].tolist(), strict=True):
                k = stiffest[parent, node]
                change = placed[parent] * (ratios[k] - 1) / grids[k]
                placed[node] = placed[parent] + complex(round(change.real), round(change.imag)) * grids[k]
    centres[list(placed)] = list(placed.values())
