"""Further checked points between those of the grid, so that pictures show the shape of a thin component."""

from __future__ import annotations

import math

import numpy as np

from lasserre_opf.sdp.problem import Floats
from lasserre_opf.space.states import States

ROUNDS = 60
SURPLUS = 1.4
"""Steps tried for each point that is wanted."""
MOST_MEMBERS = 3000
CELLS = 20
"""Each occupied cell of a grid with this many cells along each active power is drawn equally often."""
OVERSHOOT = 0.3
"""A goal lies beyond a member by up to this share of the way there, so that walks also find new ground."""
WOBBLE = 0.3
"""The weight in each step of the direction between two random members, beside that of the goal."""
STALLED = 0.2
"""A walk ends when it moves less than this share of its step."""


def fill(states: States, members: Floats, wanted: int, link: float) -> Floats:
    """Up to `wanted` more points of the component of `members`, each within a `link` of an earlier one.

    They are the steps of walks from one member towards another, which stay near even a thin set.
    """
    rng, count = np.random.default_rng(0), math.ceil(SURPLUS * wanted / ROUNDS)
    points = rng.permutation(members)[:MOST_MEMBERS]
    known = len(points)
    powers = [injection.variables[0] for injection in states.model.injections]
    places, goals = np.zeros((2, count, members.shape[1]))
    idle = np.ones(count, dtype=bool)
    for _ in range(ROUNDS):
        if len(points) >= known + wanted:
            break
        scaled = CELLS * points[:, powers] / (np.ptp(points[:, powers], axis=0) + link)
        _, cell, crowd = np.unique(np.floor(scaled), axis=0, return_inverse=True, return_counts=True)
        starts, ends = points[rng.choice(len(points), (2, int(idle.sum())), p=1 / (len(crowd) * crowd[cell]))]
        spread = OVERSHOOT * link * rng.standard_normal(ends.shape) / math.sqrt(members.shape[1])
        places[idle], goals[idle] = starts, ends + OVERSHOOT * rng.random((len(ends), 1)) * (ends - starts) + spread
        distances = np.linalg.norm(goals - places, axis=1)
        steps = np.minimum(distances, link * rng.uniform(0.5, 0.95, count))
        aside = np.subtract(*points[rng.integers(len(points), size=(2, count))])
        found = states.settle(places + steps[:, None] * _unit(_unit(goals - places) + WOBBLE * _unit(aside)))
        moved = np.linalg.norm(found - places, axis=1)
        good = states.feasible(found) & (moved > STALLED * steps) & (moved <= link)
        points, places = np.vstack([points, found[good][: known + wanted - len(points)]]), found
        idle = ~good | (steps == distances)
    return points[known:]


def _unit(rows: Floats) -> Floats:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(np.finfo(float).tiny)
