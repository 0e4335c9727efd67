"""The geometry of the charts that `templates/chart.html.j2` draws as inline SVG."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

WIDTH, HEIGHT = 480, 280
LEFT, RIGHT, TOP, BOTTOM = 56, 464, 12, 236
MOST_TICKS = 8

Ticks = Sequence[tuple[float, str]]


@dataclass(frozen=True)
class Frame:
    """Maps data to the picture. Each axis runs over its `range`, which may fall; ticks are (value, text)."""

    x_label: str
    x_range: tuple[float, float]
    x_ticks: Ticks
    y_label: str
    y_range: tuple[float, float]
    y_ticks: Ticks
    size: tuple[int, int] = (WIDTH, HEIGHT)
    box: tuple[int, int, int, int] = (LEFT, RIGHT, TOP, BOTTOM)

    def x(self, value: float) -> float:
        return _between(LEFT, RIGHT, value, self.x_range)

    def y(self, value: float) -> float:
        return _between(BOTTOM, TOP, value, self.y_range)


def _between(start: float, end: float, value: float, ends: tuple[float, float]) -> float:
    share = (value - ends[0]) / (ends[1] - ends[0])
    return round(start + (end - start) * min(max(share, 0.0), 1.0), 1)


def whole_ticks(low: int, high: int) -> range:
    return range(low, high + 1, max(1, math.ceil((high - low) / MOST_TICKS)))


def decades(low: int, high: int) -> Ticks:
    """Ticks for an axis that holds log10 of its quantity."""
    return [(power, f"1e{power}" if power else "1") for power in whole_ticks(low, high)]


def staircase(frame: Frame, steps: Sequence[float], total: int) -> str:
    """The path of the share of `total` that has been reached, where each of the rising `steps` adds one."""
    rises = (f"H{frame.x(step)}V{frame.y(count / total)}" for count, step in enumerate(steps, 1))
    return f"M{LEFT} {frame.y(0)}{''.join(rises)}H{RIGHT}"
