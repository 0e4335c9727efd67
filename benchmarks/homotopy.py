"""CPU time per grid point of our tracker and of PHCpack's. Run `python -m benchmarks.homotopy` in a checkout."""

from __future__ import annotations

import itertools
import resource
import shutil
import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

from lasserre_opf.space.homotopy import prepare
from tests.space.homotopy import phc
from tests.space.homotopy.equations import power_flow

# The case, whether I = 0 replaces S = 0, the target in ms, and the grid: 1 MW apart along its last axis.
WB5_GRID = {"v0": [0.95, 1.0, 1.05], "v4": [0.95**2, 1.05**2], "p4": np.arange(0.01, 4, 0.01)}
CASE9_GRID = {"v0": [0.9, 1.1], "p1": [0.5, 1.25], "p2": np.arange(0.1, 1.6, 0.01)}
RUNS = [("WB5", False, 5, WB5_GRID), ("case9mod", False, 30, CASE9_GRID), ("case9mod", True, 30, CASE9_GRID)]
SCATTERED = 20  # points solved one by one, with no neighbour to start from


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(case: str, zero_current: bool, target_ms: float, grid: dict) -> bool:
    flow = power_flow(case, zero_current)
    points = [flow.at(**dict(zip(grid, values, strict=True))) for values in itertools.product(*grid.values())]
    start = time.process_time()
    family = prepare(flow.system, flow.parameters, flow.varying)
    prepared = time.process_time()
    incomplete = sum(not solutions.complete for solutions in family.solve_many(points))
    swept = time.process_time()
    incomplete += sum(not family.solve(points[k * len(points) // SCATTERED]).complete for k in range(SCATTERED))
    alone_ms = 1e3 * (time.process_time() - swept) / SCATTERED
    grid_ms = 1e3 * (swept - prepared) / len(points)

    # PHCpack gets the same generic solutions, so it too pays for a parameter homotopy only.
    equations, before = family.generic.equations, children_seconds()
    source = np.linalg.solve(equations.mix, family.base)
    theirs = phc.track(flow.system, source, family.fibre.regular @ equations.to_real, points[len(points) // 3])
    phc_ms = 1e3 * (children_seconds() - before)
    print(
        f"| {case}{', I = 0' * zero_current} | {prepared - start:.1f} s | {family.paths} | {len(points)} "
        f"| {incomplete} | {grid_ms:.2f} ms | {alone_ms:.1f} ms | {phc_ms:.0f} ms | {len(theirs)} "
        f"| {phc_ms / grid_ms:.0f} |",
        flush=True,
    )
    return grid_ms <= target_ms and not incomplete


def main() -> int:
    if not shutil.which("phc"):
        sys.exit("this benchmark needs PHCpack: apt-get install phcpack")
    warm_up = power_flow("WB2")
    prepare(warm_up.system, warm_up.parameters)
    print("| case | `prepare` | paths | points | incomplete | per grid point | lone point | `phc -p` | found | ratio |")
    print("|---" * 10 + "|")
    with threadpool_limits(1):
        met = [measure(*run) for run in RUNS]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
