"""Certified gaps on PGLib's networks above 793 buses, beside the best published ones. Resumable; prints Markdown.

Each instance gets a process, one thread, and 60 s plus 30 s for each thousand buses, or a share of that.
"""

import argparse
import gc
import json
import resource
import sys
import tempfile
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks._common import OUT, Saved, table
from lasserre_opf.sdp.interior.kernels import loading
from lasserre_opf.studies.measure import measure

PUBLISHED = tomllib.loads(Path(__file__).with_name("published_gaps.toml").read_text())
CLOSED = 0.01
"""Percent."""
CHILD = "import sys; sys.path.insert(0, sys.argv[1]); from benchmarks.large import solve_one; solve_one(*sys.argv[2:])"


def time_limit(name, share):
    return share * (60 + 30 * PUBLISHED[name]["buses"] / 1000)


def solve_one(name, limit):
    """Prints the result's figures, with the time and the peak memory as each round ended."""
    began, marks = time.monotonic(), []
    import lasserre_opf

    def mark(line):
        marks.append({"ended": time.monotonic() - began, "memory": 1024 * resource.getrusage(0).ru_maxrss})

    result = lasserre_opf.solve(name, time_limit=float(limit), threads=1, out=".", progress=mark).to_json()
    rounds = [rung | mark for rung, mark in zip(result["rungs"], marks, strict=False)]
    kept = ("status", "lower_bound", "upper_bound", "gap", "notes")
    print(json.dumps({key: result[key] for key in kept} | {"stages": result["seconds"], "rounds": rounds}))
    gc.freeze()  # as the command does, so that Python does not spend seconds collecting garbage as it exits


def measured(name, limit):
    with tempfile.TemporaryDirectory() as folder:
        run = measure([sys.executable, "-c", CHILD, str(Path(__file__).parents[1]), name, str(limit)], Path(folder))
    answer = json.loads(run.output) if run.output else {"gap": None, "rounds": [], "error": run.errors[-2000:]}
    return answer | {"limit": limit, "seconds": run.seconds, "memory": run.memory}


def percent(row):
    return float("inf") if row["gap"] is None else 100 * row["gap"]


def listing(rows):
    cells = [
        [
            name.removeprefix("case"),
            f"{percent(row):.4f}",
            PUBLISHED[name]["gap"],
            f"{row['seconds']:.0f}/{row['limit']:.0f}",
            f"{row['memory'] / 1e9:.1f}",
        ]
        for name, row in rows.items()
    ]
    gaps = {name: percent(row) for name, row in rows.items()}
    ahead = sum(gap <= CLOSED or gap < PUBLISHED[name]["gap"] for name, gap in gaps.items())
    under = ", ".join(f"{sum(gap <= mark for gap in gaps.values())} under {mark}%" for mark in (1, 0.1, CLOSED))
    bounded = sum(row["gap"] is not None for row in rows.values())
    longest = max(row["seconds"] / row["limit"] for row in rows.values())
    summary = f"Of {len(rows)}, {bounded} have both bounds, {ahead} beat the record or close, {under}."
    header = ["instance", "gap %", "published %", "s/limit", "GB"]
    return f"{table(header, cells)}\n{summary} The longest took {longest:.0%} of its limit.\n"


def first_bounds(rows):
    cells = []
    for name, row in rows.items():
        if (buses := PUBLISHED[name]["buses"]) >= 4000 and row["rounds"]:
            first = row["rounds"][0]
            per_bus = [f"{1000 * first['ended'] / buses:.1f}", f"{first['memory'] / buses / 1000:.0f}"]
            cells.append([name.removeprefix("case"), first["formulation"], f"{first['ended']:.0f}", *per_bus])
    return table(["instance", "first relaxation", "s to its bound", "ms per bus", "kB per bus"], cells)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(PUBLISHED), help="instances, such as case4020_goc")
    parser.add_argument("--share", type=float, default=1.0, help="of the usual time limit")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--out", type=Path, default=OUT)
    options = parser.parse_args()
    saved = Saved(options.out / "large.json")
    loading.load()  # the solver's kernels are compiled once for each installation, which is not measured

    def row(name):
        limit = time_limit(name, options.share)
        return saved.get(f"{name} within {limit:.0f} s", lambda: measured(name, limit))

    with ThreadPoolExecutor(options.workers) as pool:
        rows = dict(zip(options.names, pool.map(row, options.names), strict=True))
    typical = {name: row for name, row in rows.items() if "__" not in name}
    for group in (typical, {name: row for name, row in rows.items() if name not in typical}):
        if group:
            print(listing(group))
    print(first_bounds(typical))


if __name__ == "__main__":
    main()
