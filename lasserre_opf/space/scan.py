"""All power flow solutions at the points of a grid, filtered by the limits: steps 7 to 9 of Algorithm 3."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from lasserre_opf.sdp.problem import Floats, Ints
from lasserre_opf.space.controls import Controls
from lasserre_opf.space.grid import Ellipsoids, Grid
from lasserre_opf.space.homotopy import Family
from lasserre_opf.space.relaxed import Study
from lasserre_opf.space.states import States
from lasserre_opf.space.work import Work, failures

CHUNK = 1000
"""Grid points per task. The first has no neighbour to start from, and costs as much as fifteen others."""
SECONDS_PER_POINT, SECONDS_PER_PATH, SECONDS_PER_LINE = 1e-4, 1.5e-5, 1e-4
"""Measured once. A fixed forecast, unlike a stopwatch, gives the same default grid when a run is resumed."""


@dataclass(frozen=True, eq=False)
class Scan:
    """Row k of `points` is feasible, at the grid point `indices[k]`.

    Of the `solved` grid points, `unresolved` lists those that may have further solutions. `real` counts solutions
    before the limits are applied, and `seconds` the time in tasks.
    """

    indices: Ints
    points: Floats
    solved: int
    real: int
    unresolved: Ints
    seconds: float
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Scanner:
    """Limits are those of `study`, never tightened ones, so that nothing here depends on a relaxation."""

    study: Study
    controls: Controls
    family: Family

    def seconds(self, grid: Grid, points: float) -> float:
        """A forecast for one core."""
        return points * (SECONDS_PER_POINT + SECONDS_PER_PATH * self.family.paths) + grid.lines * SECONDS_PER_LINE

    def run(self, grid: Grid, ellipsoids: Ellipsoids, work: Work, stage: str) -> Scan:
        total, function = math.ceil(grid.estimate(ellipsoids) / CHUNK), partial(_solve, self, grid)
        results = work.map(stage, stage, function, grid.chunks(ellipsoids, CHUNK), total)
        nothing = np.zeros((0, len(grid.axes)), dtype=np.int64)
        blank = {"indices": nothing, "points": np.zeros((0, len(self.study.model.problem.variables)))}
        parts: list[dict[str, Any]] = [blank | {"unresolved": nothing, "solved": 0, "real": 0}]
        parts += [result.value for result in results if result.ok]
        if notes := failures(results):
            lost = (chunk for chunk, r in zip(grid.chunks(ellipsoids, CHUNK), results, strict=True) if not r.ok)
            parts += [blank | {"unresolved": chunk, "solved": len(chunk), "real": 0} for chunk in lost]
        indices, points, unresolved = (np.concatenate([p[k] for p in parts]) for k in (*blank, "unresolved"))
        solved, real = (sum(part[key] for part in parts) for key in ("solved", "real"))
        return Scan(indices, points, solved, real, unresolved, sum(r.seconds for r in results), tuple(notes))


@lru_cache(maxsize=2)
def states_of(study: Study) -> States:
    return States(study.model)


def _solve(scanner: Scanner, grid: Grid, indices: Ints) -> dict[str, Any]:
    controls, states = scanner.controls, states_of(scanner.study)
    found = list(scanner.family.solve_many(controls.parameters(grid.values(indices))))
    points = states.complete(controls.equations.voltages(np.concatenate([solutions.real for solutions in found])))
    owners, kept = np.repeat(indices, [len(solutions.real) for solutions in found], axis=0), states.feasible(points)
    unresolved = indices[[not solutions.complete for solutions in found]]
    counts = {"solved": len(indices), "real": len(points)}
    return {"indices": owners[kept], "points": points[kept], "unresolved": unresolved, **counts}
