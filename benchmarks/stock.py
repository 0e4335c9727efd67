"""Stock SDPA and CSDP on our SDPA files and on those of two releases, judged by `check`. Resumable.

Each solver has one thread and the parameters of the bundle that came with the file. Times are its CPU seconds.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks._common import OUT, Saved, table

ROOT = Path(__file__).resolve().parents[1]
RELEASES = ("3f8f039", "f5c5d92")
COMMANDS = {"sdpa": "sdpa -ds F.dat-s -o F.out -p param.sdpa -numThreads 1", "csdp": "csdp F.dat-s F.out"}
TIME_LIMIT, RELEASE_TIME_LIMIT = 60, 20
COMPARED = (("case14_ieee", 2), ("case30_ieee", 2), ("case39_epri", 2))
"""A case and its order. These also go to CSDP, and are also exported by the releases."""
LARGER = (
    ("case57_ieee", 2),
    ("case118_ieee", 2),
    ("case1354_pegase", 1),
    ("case118_ieee", None),
    ("case300_ieee", None),
)
"""With no order, the file is the one that `solve` leaves."""


def program(code, folder, *arguments):
    command = [sys.executable, "-m", "lasserre_opf", *map(str, arguments), "--json"]
    environment = os.environ | {"PYTHONPATH": str(code)}
    return json.loads(subprocess.run(command, cwd=folder, env=environment, capture_output=True).stdout or "{}")


def source_of(release, out):
    target = out.resolve() / f"{release}-source"
    if not target.exists():
        archive = subprocess.run(["git", "archive", release], cwd=ROOT, capture_output=True, check=True)
        target.mkdir(parents=True)
        subprocess.run(["tar", "-x", "-C", target], input=archive.stdout, check=True)
    return target


def solver_seconds(solver, folder, limit):
    """None if it was stopped at the limit."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    stop = partial(resource.setrlimit, resource.RLIMIT_CPU, (limit, limit))
    done = subprocess.run(COMMANDS[solver].split(), cwd=folder, capture_output=True, preexec_fn=stop)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return None if done.returncode < 0 else after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def outcome(code, case, order, solver):
    case, limit = f"pglib_opf_{case}", TIME_LIMIT if code == ROOT else RELEASE_TIME_LIMIT
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        program(code, folder, "export", case, "--order", order or 1, "--bundle", "-o", "F.dat-s")
        if order is None:
            left = program(code, folder, "solve", case, "--threads", 1)["files"]
            (folder / left["sdpa"]).replace(folder / "F.dat-s")
            (folder / left["manifest"]).replace(folder / "F.json")
        seconds = solver_seconds(solver, folder, limit)
        result = {} if seconds is None else program(code, folder, "check", "F.dat-s", "F.out")
        facts = {key: result.get(key) for key in ("gap", "relaxation_value", "lower_bound", "upper_bound")}
        return facts | {"seconds": seconds, "limit": limit, "megabytes": (folder / "F.dat-s").stat().st_size / 1e6}


def cell(run):
    if run["seconds"] is None:
        return f"over {run['limit']}"
    return f"{run['seconds']:.1f}, " + ("no bound" if run["gap"] is None else f"{run['gap']:.0e}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=OUT)
    out = parser.parse_args().out
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    columns = {"SDPA": (ROOT, "sdpa"), "CSDP": (ROOT, "csdp")}
    columns |= {f"SDPA, {release}'s file": (source_of(release, out), "sdpa") for release in RELEASES}
    saved, rows = Saved(out / "stock.json"), []
    for case, order in (*COMPARED, *LARGER):
        label = f"{case}, order {order}" if order else f"{case}, left by `solve`"
        wanted = list(columns) if (case, order) in COMPARED else ["SDPA"]
        cells = dict.fromkeys(columns, "")
        for column in wanted:
            code, solver = columns[column]
            cells[column] = cell(saved.get(f"{label}, {column}", partial(outcome, code, case, order, solver)))
        rows.append([label, *cells.values()])
    print(table(["seconds, certified gap", *columns], rows))


if __name__ == "__main__":
    main()
