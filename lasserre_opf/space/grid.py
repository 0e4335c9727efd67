"""A lattice of set points, and its part that lies outside given ellipsoids. The lattice itself is never stored."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lasserre_opf.sdp.problem import Floats, Ints

ON_LIMIT = 1e-9
"""A lattice point this share of a step beyond a limit is on it."""
SAMPLE = 20_000
"""Points that estimate the share left by the ellipsoids."""


@dataclass(frozen=True)
class Axis:
    """The values `origin` + k·`step` for `first` ≤ k ≤ `last`, in p.u. Distances use the square of a `voltage`."""

    voltage: bool
    origin: float
    step: float
    first: int = 0
    last: int = 0

    @property
    def size(self) -> int:
        return max(self.last - self.first + 1, 0)

    def between(self, low: float, high: float) -> Axis:
        first = math.ceil((low - self.origin) / self.step - ON_LIMIT)
        return replace(self, first=first, last=math.floor((high - self.origin) / self.step + ON_LIMIT))

    def coordinates(self, indices: Ints) -> Floats:
        return (self.origin + self.step * indices.astype(np.float64)) ** (2 if self.voltage else 1)


@dataclass(frozen=True, eq=False)
class Ellipsoids:
    """Eq. 21: no feasible point has Σ weights·(coordinates - centre)² < level. One row for each."""

    centres: Floats
    weights: Floats
    levels: Floats

    @staticmethod
    def none(dimension: int) -> Ellipsoids:
        return Ellipsoids(np.zeros((0, dimension)), np.zeros((0, dimension)), np.zeros(0))

    def plus(self, centre: Floats, weights: Floats, level: float) -> Ellipsoids:
        rows = np.vstack([self.centres, centre]), np.vstack([self.weights, weights])
        return Ellipsoids(*rows, np.append(self.levels, level))

    def outside(self, coordinates: Floats) -> NDArray[np.bool_]:
        left = np.arange(len(coordinates))
        for k in np.argsort(-self.levels):
            left = left[(coordinates[left] - self.centres[k]) ** 2 @ self.weights[k] >= self.levels[k]]
        return np.isin(np.arange(len(coordinates)), left)


@dataclass(frozen=True)
class Grid:
    """A point is a row of indices, one for each axis."""

    axes: tuple[Axis, ...]

    @property
    def size(self) -> int:
        return math.prod(axis.size for axis in self.axes)

    @property
    def lines(self) -> int:
        """Lines along the longest axis, which is what listing the points costs."""
        return self.size // max([1, *(axis.size for axis in self.axes)])

    def between(self, box: Sequence[tuple[float, float]]) -> Grid:
        return Grid(tuple(axis.between(*ends) for axis, ends in zip(self.axes, box, strict=True)))

    def values(self, indices: Ints) -> Floats:
        return np.array([axis.origin for axis in self.axes]) + indices * [axis.step for axis in self.axes]

    def coordinates(self, indices: Ints) -> Floats:
        return self.values(indices) ** [2 if axis.voltage else 1 for axis in self.axes]

    def estimate(self, ellipsoids: Ellipsoids) -> float:
        """About how many points lie outside the ellipsoids; never none, since a sample cannot show that."""
        if not self.size or not len(ellipsoids.levels):
            return float(self.size)
        low, high = np.array([(axis.first, axis.last + 1) for axis in self.axes]).T
        sample = np.random.default_rng(0).integers(low, high, size=(SAMPLE, len(self.axes)))
        return self.size * max(int(ellipsoids.outside(self.coordinates(sample)).sum()), 1) / SAMPLE

    def chunks(self, ellipsoids: Ellipsoids, size: int) -> Iterator[Ints]:
        """The points outside the ellipsoids, `size` at a time, to and fro so that each is near the one before."""
        waiting = np.zeros((0, len(self.axes)), dtype=np.int64)
        if not self.axes:
            yield np.zeros((1, 0), dtype=np.int64)
        elif self.size:
            order = sorted(range(len(self.axes)), key=lambda k: self.axes[k].size)
            everything = np.arange(len(ellipsoids.levels))
            lines = self._lines(ellipsoids, order, np.zeros(len(order), np.int64), everything, ellipsoids.levels)
            for number, line in enumerate(lines):
                waiting = np.concatenate([waiting, line[:: -1 if number % 2 else 1]])
                while len(waiting) >= size:
                    yield waiting[:size]
                    waiting = waiting[size:]
        if len(waiting):
            yield waiting

    def _lines(self, shapes: Ellipsoids, order: list[int], point: Ints, active: Ints, room: Floats) -> Iterator[Ints]:
        """Fix one axis after another. `room` is what the fixed axes leave of each `active` ellipsoid's level."""
        k, axis = order[0], self.axes[order[0]]
        indices = np.arange(axis.first, axis.last + 1)
        coordinates, centres, weights = axis.coordinates(indices), shapes.centres[active, k], shapes.weights[active, k]
        if order[1:]:
            for index, coordinate in zip(indices, coordinates, strict=True):
                point[k], left = index, room - weights * (coordinate - centres) ** 2
                yield from self._lines(shapes, order[1:], point, active[left > 0], left[left > 0])
            return
        # Each ellipsoid covers an open interval of the line. Count those opened and not yet closed.
        reach = np.sqrt(room / weights)
        opened = np.bincount(np.searchsorted(coordinates, centres - reach, "right"), minlength=len(indices) + 1)
        closed = np.bincount(np.searchsorted(coordinates, centres + reach, "left"), minlength=len(indices) + 1)
        if len(kept := indices[np.cumsum(opened - closed)[:-1] <= 0]):
            line = np.tile(point, (len(kept), 1))
            line[:, k] = kept
            yield line
