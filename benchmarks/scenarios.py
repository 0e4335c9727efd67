"""`sweep --scenarios` beside a loop over `solve`, on one core, with each load drawn within 20% of the case's own."""

import argparse
import csv
import json
import os
import subprocess
import sys
import time

import numpy as np
import psutil

import lasserre_opf
from benchmarks._common import OUT, Saved, table
from lasserre_opf.grid.columns import BusColumn

SPREAD = 0.2
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def write_scenarios(name, count, path):
    bus = lasserre_opf.load_case(name).bus
    loaded = bus[bus[:, BusColumn.PD] != 0]
    factors = np.random.default_rng(2024).uniform(1 - SPREAD, 1 + SPREAD, (count, len(loaded)))
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(f"bus[{number:.0f}].{part}" for part in ("pd", "qd") for number in loaded[:, BusColumn.BUS_I])
        loads = np.hstack([factors * loaded[:, BusColumn.PD], factors * loaded[:, BusColumn.QD]])
        writer.writerows(loads.round(4).tolist())


def swept(name, path):
    """The whole command, with its resident memory after each scenario."""
    command = [sys.executable, "-m", "lasserre_opf", "sweep", name, "--scenarios", path, "--out", path.parent]
    command += ["--workers", "1", "--threads", "1", "--fresh"]
    before, megabytes = os.times(), []
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=os.environ | ONE_THREAD, text=True, **streams) as child:
        for line in child.stderr:
            if line.startswith("["):
                megabytes.append(psutil.Process(child.pid).memory_info().rss / 1e6)
    if child.returncode:
        sys.exit(f"the sweep ended with exit status {child.returncode}")
    after = os.times()
    (result,) = path.parent.glob("*_sweep.json")
    rows = json.loads(result.read_text())["rows"]
    return {
        "seconds": after.children_user + after.children_system - before.children_user - before.children_system,
        "megabytes": [megabytes[len(megabytes) // 10], megabytes[-1]],
        "rows": [[row["status"], row["lower_bound"], row["upper_bound"]] for row in rows],
    }


def looped(name, path, sample):
    """Start-up, reading the case and the first solve's imports are left out."""
    case, rows = lasserre_opf.load_case(name), []
    lasserre_opf.solve(case, threads=1)
    with path.open(newline="") as file:
        scenarios = list(csv.DictReader(file))[:sample]
    began = time.process_time()
    for scenario in scenarios:
        model = lasserre_opf.opf_model(case, changes=[f"{target}={value}" for target, value in scenario.items()])
        result = lasserre_opf.solve(model, threads=1)
        rows.append([result.status, result.lower_bound, result.upper_bound])
    return {"seconds": time.process_time() - began, "rows": rows}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", default="case118_ieee")
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--sample", type=int, default=40, help="how many of them the loop solves")
    arguments = parser.parse_args()
    folder = OUT / f"scenarios_{arguments.case}_{arguments.count}"
    folder.mkdir(parents=True, exist_ok=True)
    path, saved = folder / "scenarios.csv", Saved(folder / "results.json")
    write_scenarios(arguments.case, arguments.count, path)
    loop = saved.get(f"loop of {arguments.sample}", lambda: looped(arguments.case, path, arguments.sample))
    sweep = saved.get("sweep", lambda: swept(arguments.case, path))
    for ours, theirs in zip(sweep["rows"], loop["rows"], strict=False):
        for lower, upper in ((ours[1], theirs[2]), (theirs[1], ours[2])):
            if lower is not None and upper is not None and lower > upper + 1e-7 * abs(upper):
                sys.exit(f"a bound is above a checked point: {ours} and {theirs}")
    each = [run["seconds"] / len(run["rows"]) for run in (sweep, loop)]
    rows = [
        [title, len(run["rows"]), sum(row[0] == "optimal" for row in run["rows"]), f"{seconds:.3f}"]
        for title, run, seconds in zip(("sweep", "loop over solve"), (sweep, loop), each, strict=True)
    ]
    print(table(["", "scenarios", "optimal", "CPU s each"], rows))
    early, late = sweep["megabytes"]
    print(f"Ratio {each[1] / each[0]:.2f}. The sweep held {early:.0f} MB after a tenth, and {late:.0f} MB at the end.")


if __name__ == "__main__":
    main()
