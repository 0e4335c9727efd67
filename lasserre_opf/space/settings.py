"""What a user can choose about a feasible space, and the grid that follows."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from lasserre_opf.errors import InputError
from lasserre_opf.space.controls import Box, Controls
from lasserre_opf.space.grid import Grid

TIGHTENINGS = ("none", "axes", "all")
ROUND_NUMBERS = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
FINEST = 2000
"""The most steps along an axis of a default grid."""
REFINEMENT = 1.1


@dataclass(frozen=True)
class SpaceSettings:
    """Steps are in MW and p.u.; one that is None is chosen so that the power flows take about `effort` seconds.

    `tighten` names the limits that go beyond order 1. The centres for pruning lie `sparse_p` and `sparse_v` apart, and
    `prune_solves` caps their relaxations at order 1 and at each higher order. With no `betas` nothing is pruned.
    A grid forecast to take more than `time_limit` seconds of one core is refused. Each component gets up to `fill`
    further points off the grid.
    """

    step_p: float | None = None
    step_v: float | None = None
    slack: int | None = None
    tighten: str = "axes"
    betas: tuple[float, ...] = (1.0, 10.0, 100.0)
    sparse_p: float | None = None
    sparse_v: float | None = None
    prune_solves: tuple[int, ...] = (360, 18)
    fill: int = 4000
    effort: float = 40.0
    time_limit: float = 3600.0
    gap: float = 1e-4
    seed: int = 0

    def __post_init__(self) -> None:
        positive = [(n, getattr(self, n)) for n in ("step_p", "step_v", "sparse_p", "sparse_v", "effort", "gap")]
        for name, value in (*positive, *(("beta", beta) for beta in self.betas)):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"--{name.replace('_', '-')} must be a positive number, not {value:g}")
        if not self.time_limit > 0:
            raise InputError(f"--time-limit must be a positive number of seconds, not {self.time_limit:g}")
        if self.fill < 0:
            raise InputError(f"--fill must not be negative, but is {self.fill}")
        if self.tighten not in TIGHTENINGS:
            raise InputError(f"--tighten {self.tighten!r} is not one of {', '.join(TIGHTENINGS)}")
        if len(self.prune_solves) != 2 or not all(n >= 0 and n % 1 == 0 for n in self.prune_solves):
            raise InputError("--prune-solves takes two whole numbers: for order 1, and for each higher order")


MOLZAHN_WB5 = SpaceSettings(step_p=1, step_v=0.001, sparse_p=5, sparse_v=0.005, betas=(1.0,), prune_solves=(3000, 300))
"""The steps and the β with which "Computing the Feasible Spaces" treats WB5."""


def finest_grid(
    controls: Controls, box: Box, base: float, given: tuple[float | None, float | None], fits: Callable[[Grid], bool]
) -> tuple[tuple[float, float], Grid]:
    """The steps in MW and p.u., and their grid. Those not `given` cut the widest P and V into equally many parts."""
    widths = [
        unit * max([high - low for c, (low, high) in zip(controls.items, box, strict=True) if c.kind == kind] or [1.0])
        for kind, unit in (("p", base), ("v", 1.0))
    ]
    best, parts = None, 1.0
    while parts <= FINEST:
        step_p, step_v = (step or _round_up(width / parts) for step, width in zip(given, widths, strict=True))
        if best is None or best[0] != (step_p, step_v):
            grid = controls.grid(step_p / base, step_v, box)
            if best is not None and not fits(grid):
                break
            best = (step_p, step_v), grid
        parts *= REFINEMENT
    assert best is not None
    return best


def _round_up(value: float) -> float:
    power = math.floor(math.log10(value))
    return next(step for number in (*ROUND_NUMBERS, 15) if (step := float(f"{number}e{power}")) >= value)
