"""Feasible spaces: CPU time per grid point beside PHCpack's, and WB5 at Molzahn's resolution.

Run `python -m benchmarks.space [--workers N] [--out DIR]` in a checkout. An interrupted run resumes.
"""

from __future__ import annotations

import argparse
import json
import shutil
import sys
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.homotopy import children_seconds
from lasserre_opf._files import write_text
from lasserre_opf.cli.output import StatusLine
from lasserre_opf.model.load import opf_model
from lasserre_opf.report.space_files import write_space
from lasserre_opf.report.space_text import survey_text
from lasserre_opf.space.controls import choose_controls
from lasserre_opf.space.grid import Ellipsoids
from lasserre_opf.space.homotopy import prepare
from lasserre_opf.space.relaxed import Study
from lasserre_opf.space.scan import Scanner
from lasserre_opf.space.settings import MOLZAHN_WB5
from lasserre_opf.space.survey import survey
from lasserre_opf.space.work import Work
from tests.space.homotopy import phc

# The case, the paper's steps and a box round the global optimum in p.u., and the paper's and the target time in ms.
RUNS = [
    ("WB5", (0.01, 0.001), [(0, 2.28), (1.045, 1.05), (1.048, 1.05)], 500, 5),
    ("case9mod", (0.02, 0.002), [(0.1, 0.4), (0.1, 0.6), (0.908, 0.91), (0.92, 0.922), (0.938, 0.94)], 1400, 30),
]
PUBLISHED_SHARES = {"tightening": 0.9865, "pruning": 0.7646}
TARGET_SECONDS = 30 * 60


def per_point(case: str, steps: tuple[float, float], box: list, paper_ms: float, target_ms: float) -> bool:
    """Ours includes listing the grid and checking every limit. PHCpack only tracks the same paths."""
    study = Study.of(opf_model(case))
    controls = choose_controls(study.model)
    system, grid = controls.equations.system, controls.grid(*steps, box)
    family, nothing = prepare(system, controls.fixed, controls.varying), Ellipsoids.none(len(box))
    start = time.process_time()
    swept = Scanner(study, controls, family).run(grid, nothing, Work(), "power flows")
    ours = 1e3 * (time.process_time() - start) / swept.solved

    equations, target = family.generic.equations, controls.parameters(np.mean(box, axis=1)[None])[0]
    source, before = np.linalg.solve(equations.mix, family.base), children_seconds()
    found = phc.track(system, source, family.fibre.regular @ equations.to_real, target)
    theirs = 1e3 * (children_seconds() - before)
    print(
        f"| {case} | {swept.solved} | {ours:.2f} ms | {theirs:.0f} ms | {len(found)} of {family.paths} "
        f"| {theirs / ours:.0f} | {paper_ms} ms |",
        flush=True,
    )
    return ours <= target_ms and not len(swept.unresolved)


def paper_resolution(folder: Path, workers: int) -> bool:
    """Times add up over interrupted sittings. Those of a finished run are kept; remove `folder` to measure again."""
    record = folder / "times.json"
    times = json.loads(record.read_text()) if record.exists() else {"version": 1, "wall": 0, "cpu": 0, "done": False}
    wall, cpu, done = time.monotonic(), time.process_time() + children_seconds(), False
    try:
        with StatusLine() as progress:
            result = survey(
                Study.of(opf_model("WB5")), MOLZAHN_WB5, Work(folder / "checkpoints", workers, None, progress)
            )
        write_space(result, folder)
        done = True
    finally:
        if not times["done"]:
            times["wall"] += time.monotonic() - wall
            times["cpu"] += time.process_time() + children_seconds() - cpu
            write_text(record, json.dumps(times | {"done": done}))
    print(f"\n{survey_text(result)}\n\n| removed by | ours | the paper |\n|---|---|---|")
    for stage, share in PUBLISHED_SHARES.items():
        print(f"| {stage} | {result.space.counts.removed[stage]:.2%} | {share:.2%} |")
    print(
        f"\n{times['wall']:.0f} s of wall time and {times['cpu']:.0f} s of CPU time. Relaxations: {result.space.solves}"
    )
    return times["wall"] <= TARGET_SECONDS and result.space.status == "complete"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path("out"))
    arguments = parser.parse_args()
    if not shutil.which("phc"):
        sys.exit("this benchmark needs PHCpack: apt-get install phcpack")
    print("| case | grid points | per point | `phc -p` | paths it finished | ratio | the paper |\n" + "|---" * 7 + "|")
    with threadpool_limits(1):
        met = [per_point(*run) for run in RUNS]
        met.append(paper_resolution(arguments.out / "WB5_paper_space", arguments.workers))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
