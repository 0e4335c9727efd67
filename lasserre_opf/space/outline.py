"""A convex set in two or three dimensions, traced from its furthest points in chosen directions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.spatial import ConvexHull

from lasserre_opf.sdp.problem import Floats

CONSTANT = 1e-5
"""A coordinate that varies less than this, in p.u., is constant."""
THIN = 1e-2
"""A set is drawn flat where it is thinner than this. Lengths are shares of each coordinate's range."""
SMOOTH = 1e-3
"""A facet is final once no point lies further than this beyond it."""
MOST_DIRECTIONS = {2: 120, 3: 240}
"""For refining a set of each dimension."""


@dataclass(frozen=True, eq=False)
class Outline:
    """The hull of `corners`. The coordinates numbered in `free` span it, and the others follow from them."""

    corners: Floats
    free: tuple[int, ...]

    def rim(self, count: int) -> Floats:
        """The corners in the free coordinates. A polygon's sides are divided as finely as `lattice(count)` is."""
        corners = self.corners[:, self.free]
        if len(self.free) != 2:
            return corners
        sides = np.roll(corners, -1, axis=0) - corners
        parts = np.ceil(abs(sides / np.ptp(corners, axis=0)).max(axis=1) * np.sqrt(count)).clip(1).astype(int)
        return np.vstack(
            [np.linspace(a, a + b, n, endpoint=False) for a, b, n in zip(corners, sides, parts, strict=True)]
        )

    def lattice(self, count: int) -> Floats:
        """About `count` points of a regular grid in the free coordinates, all strictly inside."""
        corners, dimension = self.corners[:, self.free], len(self.free)
        if not count or not dimension:
            return np.zeros((0, dimension))
        low, width = corners.min(axis=0), np.ptp(corners, axis=0)
        hull = ConvexHull((corners - low) / width) if dimension > 1 else None
        across = round((count / (hull.volume if hull else 1.0)) ** (1 / dimension))
        points = (np.indices([across] * dimension).reshape(dimension, -1).T + 0.5) / across
        for plane in hull.equations if hull else ():
            points = points[points @ plane[:-1] + plane[-1] < -SMOOTH]
        return low + points * width


def trace(furthest: Callable[[Floats], Floats], size: int) -> Outline:
    """`furthest` takes rows of directions, and gives a point of the set for each."""
    points = furthest(np.vstack([np.eye(size), -np.eye(size)]))
    width = np.ptp(points, axis=0)
    width[width < CONSTANT] = 1.0
    for _ in range(size - 1):  # each pass finds a further dimension of the set, if it has one
        axes = np.linalg.svd((points - points.mean(axis=0)) / width)[2]
        points = np.vstack([points, furthest(np.vstack([axes, -axes]) / width)])
    axes = np.linalg.svd((points - points.mean(axis=0)) / width)[2]
    axes = axes[np.ptp(points / width @ axes.T, axis=0) > THIN]
    if not len(axes):
        return Outline(points[:1], ())
    free = sorted(scipy.linalg.qr(axes, mode="r", pivoting=True)[1][: len(axes)].tolist())
    if len(free) == 1:
        return Outline(points[[points[:, free].argmin(), points[:, free].argmax()]], tuple(free))
    tried: set[frozenset[int]] = set()
    while True:
        hull = ConvexHull(scaled := (points / width)[:, free])
        names = [frozenset(facet) for facet in hull.simplices.tolist()]
        largest = np.argsort(-np.ptp(scaled[hull.simplices], axis=1).max(axis=1), kind="stable")
        chosen = [k for k in largest if names[k] not in tried][: MOST_DIRECTIONS[len(free)] - len(tried)]
        if not chosen:
            return Outline(points[hull.vertices], tuple(free))
        tried.update(names[k] for k in chosen)
        directions = hull.equations[chosen, :-1] @ np.eye(size)[free] / width
        found = furthest(directions)
        points = np.vstack([points, found[(found * directions).sum(axis=1) + hull.equations[chosen, -1] > SMOOTH]])
