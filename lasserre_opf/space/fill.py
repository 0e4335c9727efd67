"""Further checked points in the components that the grid has met too seldom to show their shape."""

from __future__ import annotations

import math

import numpy as np

from lasserre_opf.sdp.problem import Floats
from lasserre_opf.space.states import States

ROUNDS = 40
SURPLUS = 1.3
"""Moves tried for each point that is wanted."""
CELLS = 40
"""Moves start equally often from each occupied cell of a grid with this many cells along each power."""
JITTER = 1e-4
"""p.u.; lets moves leave the span of the points known so far."""


def fill(states: States, members: Floats, wanted: int, link: float) -> Floats:
    """Points that bring one component's `members` up to `wanted`, each within a `link` of an earlier one.

    A move follows the difference of two members, so that it stays near a thin set.
    """
    rng, points = np.random.default_rng(0), members
    powers = [injection.variables[0] for injection in states.model.injections]
    for _ in range(ROUNDS):
        if len(points) >= wanted:
            break
        scaled = CELLS * points[:, powers] / (np.ptp(points[:, powers], axis=0) + link)
        _, cell, crowd = np.unique(np.floor(scaled), axis=0, return_inverse=True, return_counts=True)
        chances = 1 / (len(crowd) * crowd[cell])
        trials = math.ceil(SURPLUS * (wanted - len(members)) / ROUNDS)
        starts, ahead, behind = points[rng.choice(len(points), (3, trials), p=chances)]
        moves = ahead - behind + JITTER * rng.standard_normal(starts.shape)
        moves *= link * rng.uniform(0.3, 0.95, (trials, 1)) / np.linalg.norm(moves, axis=1, keepdims=True)
        found = states.settle(starts + moves)
        lengths = np.linalg.norm(found - starts, axis=1)
        found = found[states.feasible(found) & (lengths > JITTER) & (lengths <= link)]
        points = np.vstack([points, found[: wanted - len(points)]])
    return points[len(members) :]
