"""The whole command beside the last release, run in turn; and whether time limits hold.

Resumable. It installs that commit of this repository, without dependencies, into the results' folder.
"""

import argparse
import compileall
import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks._common import OUT, Saved, table
from lasserre_opf.sdp.interior.kernels import loading
from lasserre_opf.studies.measure import measure

RELEASE = "f5c5d92"
ROOT = Path(__file__).resolve().parents[1]
CASES = ("case9mod", "case30_as__api", "case60_c__sad", "case118_ieee", "case300_ieee", "case500_goc")
LARGE_CASES = ("case1354_pegase", "case2000_goc")
LIMITS = (("case2742_goc__api", 30), ("case9591_goc", 30), ("case24464_goc", 30), ("case78484_epigrids", 30))


def solving(case, *flags):
    return ["-m", "lasserre_opf", "solve", case, "--json", "--threads", "1", *flags]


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
    return {"seconds": run.seconds, "gap": answer["gap"], "bound": answer["lower_bound"]}


def percent(gap):
    return "none" if gap is None else f"{100 * gap:.4f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=OUT)
    options = parser.parse_args()
    saved, codes = Saved(options.out / "release.json"), {RELEASE: installed_release(options.out), "now": ROOT}
    compileall.compile_dir(ROOT / "lasserre_opf", quiet=1)  # as pip has done for the release
    loading.load()  # and the solver's kernels are compiled once for each installation
    rows = []
    for case in (*CASES, *LARGE_CASES):
        runs = [saved.get(f"{case}, {name}", partial(timed, code, solving(case))) for name, code in codes.items()]
        before, now = (run["seconds"] for run in runs)
        rows.append([case, f"{before:.1f}", f"{now:.1f}", f"{before / now:.1f}", *(percent(r["gap"]) for r in runs)])
    print(table(["case", f"{RELEASE}, s", "now, s", "ratio", "its gap %", "gap % now"], rows))
    rows = []
    for case, limit in LIMITS:
        run = saved.get(f"{case} within {limit} s", partial(timed, ROOT, solving(case, "--time-limit", str(limit))))
        rows.append([case, limit, f"{run['seconds']:.1f}", run["bound"] or "none", percent(run["gap"])])
    print(table(["instance", "time limit, s", "whole command, s", "bound", "gap %"], rows))


if __name__ == "__main__":
    main()
