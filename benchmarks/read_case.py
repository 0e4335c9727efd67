"""CPU time to read a case file, by size, beside GNU Octave if it is installed. Run `python -m benchmarks.read_case`."""

from __future__ import annotations

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from lasserre_opf.grid.case import Case
from lasserre_opf.grid.interpret import interpret
from lasserre_opf.grid.load import load_case
from lasserre_opf.grid.write import write_case

SIZES = (2_500, 10_000, 40_000)
TARGET_BUSES, TARGET_SECONDS = 10_000, 2.0
MOST_GROWTH = 2.0  # of the time per bus, from the smallest size to the largest; quadratic time would give 16
# A statement after the matrices takes the file through the grammar and the evaluator.
STATEMENT = "mpc.bus(:, 3:4) = mpc.bus(:, 3:4) / 1e3;\n"


def synthetic_case(buses: int) -> Case:
    """A ring with chords: 1.5 branches and 0.2 generators for each bus, as in large transmission grids."""
    rng, numbers = np.random.default_rng(buses), np.arange(1, buses + 1)
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9], (buses, 1))
    bus[:, 0], bus[:, 2:4], bus[0, 1] = numbers, rng.uniform(0, 5e4, (buses, 2)).round(2), 3
    gen = np.tile([0, 0, 0, 90, -90, 1.02, 100, 1, 250, 10, *[0] * 11], (buses // 5, 1))
    gen[:, 0] = numbers[::5]
    branch = np.tile([0.0, 0, 0, 0, 0, 250, 250, 250, 0, 0, 1, -30, 30], (buses * 3 // 2, 1))
    branch[:, 0], branch[:, 1] = np.r_[numbers, numbers[::2]], np.r_[np.roll(numbers, 1), np.roll(numbers, 7)[::2]]
    branch[:, 2:5] = rng.uniform(0.001, 0.2, (len(branch), 3)).round(6)
    return Case("synthetic", None, 100, bus, gen, branch, np.tile([2, 0, 0, 3, 0.11, 5, 150], (len(gen), 1)))


def read_seconds(path: Path) -> tuple[float, float]:
    """The best of three, for reading and for interpreting."""
    runs = []
    for _ in range(3):
        start = time.process_time()
        case = load_case(path)
        read = time.process_time()
        interpret(case)
        runs.append((read - start, time.process_time() - read))
    return min(runs)


def octave_seconds(path: Path) -> float | None:
    """Running the file, as MATPOWER does, without Octave's start-up."""
    if (octave := shutil.which("octave-cli")) is None:
        return None
    script = f"start = cputime; mpc = {path.stem}; disp(cputime - start)"
    return float(subprocess.check_output([octave, "-q", "--eval", script], cwd=path.parent, stderr=subprocess.DEVNULL))


def main() -> int:
    seconds = {}
    print(" buses    MB  read s  µs/bus  interpret s  Octave s  Octave/read")
    with tempfile.TemporaryDirectory() as folder:
        for buses in SIZES:
            write_case(synthetic_case(buses), path := Path(folder) / f"grid{buses}.m")
            path.write_text(path.read_text() + STATEMENT)
            (read, meaning), peer = read_seconds(path), octave_seconds(path)
            seconds[buses] = read
            ours = f"{buses:6} {path.stat().st_size / 1e6:5.1f} {read:7.2f} {1e6 * read / buses:7.0f} {meaning:12.2f}"
            print(ours + ("  (not installed)" if peer is None else f" {peer:9.2f} {peer / read:12.1f}"))
    growth = (seconds[SIZES[-1]] / SIZES[-1]) / (seconds[SIZES[0]] / SIZES[0])
    met = seconds[TARGET_BUSES] < TARGET_SECONDS and growth < MOST_GROWTH
    print(f"{TARGET_BUSES:,} buses under {TARGET_SECONDS:g} s, in linear time: {'met' if met else 'MISSED'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
