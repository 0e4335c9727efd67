"""The whole command beside the first release, run in turn; where the time goes; and whether time limits hold.

Resumable. It installs that commit of this repository, without dependencies, into the results' folder.
"""

import argparse
import compileall
import json
import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks._common import OUT, Saved, table
from lasserre_opf.studies.measure import measure

RELEASE = "3f8f039"
ROOT = Path(__file__).resolve().parents[1]
LOOP = "import lasserre_opf\nfor _ in range(50):\n    result = lasserre_opf.solve('WB5')\nprint(result.gap)"
LIMITS = (("300_ieee__api", 2), ("179_goc__api", 10), ("1354_pegase", 8), ("6468_rte", 60))


def solving(case, *flags):
    return ["-m", "lasserre_opf", "solve", str(case), "--json", *flags]


def works(data):
    """By name: the arguments to Python, the target ratio, and the number of runs."""
    found = {
        "case9mod at order 2": (solving("case9mod", "--order", "2"), 2, 3),
        "50 solves of WB5": (["-c", LOOP], 4, 1),
    }
    if file := next(data.resolve().rglob("case57_84.m"), None) if data else None:
        found["case57_84 to 0.01%"] = (solving(file), 3, 3)
    for name, runs in (("case118_ieee", 3), ("case300_ieee", 1), ("case1354_pegase", 1)):
        found[f"{name} to 0.01%"] = (solving(f"pglib_opf_{name}", "--time-limit", "600"), 3, runs)
    for name in ("case1951_rte", "case6468_rte"):
        found[f"{name} to 1%"] = (solving(f"pglib_opf_{name}", "--gap", "1e-2", "--time-limit", "1800"), 4, 1)
    return found


def installed_release(out):
    target = out.resolve() / RELEASE
    if not target.exists():
        command = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", target]
        with tempfile.TemporaryDirectory() as source:
            archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
            subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)
            subprocess.run([*command, source], check=True)
    return target


def timed(code, arguments):
    os.environ["PYTHONPATH"] = str(code)
    with tempfile.TemporaryDirectory() as folder:
        run = measure([sys.executable, *arguments], Path(folder))
    answer = json.loads(run.output)
    facts = answer if isinstance(answer, dict) else {"gap": answer}
    return {
        "seconds": run.seconds,
        "gap": facts["gap"],
        "stages": facts.get("seconds"),
        "buses": len(facts.get("bus_numbers", ())),
    }


def percent(gap):
    return "none" if gap is None else f"{100 * gap:.4f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with case57_84.m")
    parser.add_argument("--out", type=Path, default=OUT)
    options = parser.parse_args()
    saved, codes = Saved(options.out / "release.json"), {"release": installed_release(options.out), "now": ROOT}
    compileall.compile_dir(ROOT / "lasserre_opf", quiet=1)  # as pip has done for the release
    rows, stages = [], []
    for name, (arguments, target, count) in works(options.data).items():
        runs = [
            [saved.get(f"{name}, {k}, {n}", partial(timed, c, arguments)) for k, c in codes.items()]
            for n in range(count)
        ]
        before, now = (statistics.median(run["seconds"] for run in own) for own in zip(*runs, strict=True))
        rows.append(
            [name, f"{before:.1f}", f"{now:.1f}", f"{before / now:.1f}", target, *(percent(r["gap"]) for r in runs[0])]
        )
        if (last := runs[-1][1])["buses"] > 1000:
            solver, local = (last["stages"][key] for key in ("solver", "local solver"))
            rest = last["seconds"] - solver - local
            shares = [f"{rest:.1f}", f"{rest / last['seconds']:.0%}", f"{1000 * rest / last['buses']:.1f}"]
            stages.append([name, f"{solver:.1f}", f"{local:.1f}", *shares])
    print(table(["work", f"{RELEASE}, s", "now, s", "ratio", "target", "its gap %", "gap % now"], rows))
    print(table(["work", "SDP solver, s", "Ipopt, s", "the rest, s", "its share", "ms per bus"], stages))
    rows = []
    for name, limit in LIMITS:
        arguments = solving(f"pglib_opf_case{name}", "--gap", "1e-6", "--time-limit", str(limit))
        run = saved.get(f"{name} within {limit} s", partial(timed, ROOT, arguments))
        rows.append([f"case{name}", limit, f"{run['seconds']:.1f}", percent(run["gap"])])
    print(table(["instance", "time limit, s", "whole command, s", "gap %"], rows))


if __name__ == "__main__":
    main()
