"""Where to split a node. These are heuristics: no verdict depends on them.

A relaxation is inexact because its moments mix points that are far apart, so a split goes through the mean of a
quantity whose deviation is large. Not every such quantity matters, so each is also judged by its earlier splits,
and by how much of the gap arises near it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lasserre_opf.sdp.problem import Floats
from lasserre_opf.search.boxes import Box, Quantity

SETTLED = 1e-5
"""A quantity whose deviation is below this share of its spread has one value, and is not split."""
SAME_DEVIATION = 1e-3
"""Quantities whose deviations agree to this share are taken to be one, like a unit's power and its only line's flow."""
EDGE = 0.1
"""A split stays this share of an interval away from its ends, or of `DEVIATIONS` deviations if that is less."""
DEVIATIONS = 4
USUAL_GAIN = 0.3
"""What is expected of a quantity that has not been split yet."""
LEAST_EMPHASIS = 0.05
"""What a quantity counts for where the relaxation is exact, against 1 where it is worst."""


class Candidate(NamedTuple):
    quantity: int
    value: float


class SplitChoice:
    def __init__(self, quantities: Sequence[Quantity]) -> None:
        self._quantities = quantities
        self._spreads = np.array([quantity.spread for quantity in quantities])
        self._variables = [sorted(quantity.polynomial.variables) for quantity in quantities]
        self._gains = np.full(len(quantities), USUAL_GAIN)

    def candidates(self, box: Box, means: Floats, deviations: Floats, blame: Floats | None) -> Iterator[Candidate]:
        """The most promising first."""
        widths, taken = deviations / self._spreads, list[float]()
        for number in np.argsort(-self._gains * widths * self._emphasis(blame), kind="stable").tolist():
            mean, deviation = float(means[number]), float(deviations[number])
            repeats = any(math.isclose(deviation, other, rel_tol=SAME_DEVIATION) for other in taken)
            low, high = box.interval(number).values
            if SETTLED < widths[number] < math.inf and low < high and not repeats:
                taken.append(deviation)
                yield Candidate(number, self._value(number, low, high, mean, deviation))

    def _emphasis(self, blame: Floats | None) -> Floats | float:
        """A quantity counts as much as the one of its variables that is most to blame."""
        if blame is None or not 0 < blame.max() < math.inf:
            return 1.0
        return np.array([blame[variables].max() for variables in self._variables]) / blame.max() + LEAST_EMPHASIS

    def learn(self, quantity: int, gain: float) -> None:
        """`gain` is the share of a node's gap that a split closed. It counts as much as all the earlier ones."""
        self._gains[quantity] = math.sqrt(self._gains[quantity] * gain)

    def _value(self, number: int, low: float, high: float, mean: float, deviation: float) -> float:
        edge = EDGE * min(high - low, DEVIATIONS * deviation)
        low, high = low + edge, high - edge
        near = [p for p in self._quantities[number].breakpoints if low <= p <= high and abs(p - mean) < deviation]
        return min(near, key=lambda point: abs(point - mean), default=min(max(mean, low), high))
