"""Certified gaps on the networks of Le Franc et al., beside their figures. Resumable; prints Markdown tables."""

import argparse
import sys
from pathlib import Path

from benchmarks._common import OUT, table
from lasserre_opf.studies.pglib import GROUPS, TIME_LIMIT, run_pglib
from lasserre_opf.studies.published import published


def gap(row):
    return row["status"] if row["gap"] is None else f"{100 * row['gap']:.4f}"


def name(row):
    return row["instance"].removeprefix("pglib_opf_")


def paper_figures(instance):
    paper = published()["lefranc"]
    return paper["pglib"].get(instance) or paper["case57"].get(instance.removeprefix("case57_"), {})


def listing(rows):
    cells = []
    for row in rows:
        theirs = paper_figures(row["instance"]).get("seconds")
        cost = "" if row["upper_bound"] is None else f"{row['upper_bound']:.2f}"
        beside = [f"{theirs:.0f}", f"{theirs / row['seconds']:.1f}"] if theirs else ["", ""]
        cells.append([name(row), cost, gap(row), f"{row['seconds']:.1f}", f"{row.get('memory', 0) / 1e9:.2f}", *beside])
    return table(["instance", "best point", "gap %", "s", "GB", "paper's s", "paper's s / ours"], cells)


def by_network(rows):
    cells = []
    for first in range(0, len(rows), 3):
        cells.append([name(rows[first]).removeprefix("case")])
        for row in rows[first : first + 3]:
            theirs = paper_figures(row["instance"]).get("gap")
            cells[-1] += [gap(row), f"{row['seconds']:.0f}", "?" if theirs is None else f"{theirs:.2f}"]
    gaps = [row["gap"] for row in rows if row["gap"] is not None]
    bounded = sum(row["lower_bound"] is not None for row in rows)
    header = ["network", *(cell for kind in ("typical", "api", "sad") for cell in (f"{kind} %", "s", "paper"))]
    counts = f"{sum(g < 1e-2 for g in gaps)} are under 1%, {sum(g <= 1e-4 for g in gaps)} under 0.01%"
    return f"{table(header, cells)}\n{bounded} of {len(rows)} have a certified bound; {counts}.\n"


def exports(rows):
    cells = [
        [name(r), f"{r['seconds']:.1f}", *(f"{r.get(k, 0) / 1e9:.2f}" for k in ("memory", "file_bytes"))] for r in rows
    ]
    return table(["export at order 2", "s", "GB", "file GB"], cells)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=GROUPS, help=f"any of {', '.join(GROUPS)}")
    parser.add_argument("--data", type=Path, help="a folder with case57_N.m, case39mod1.m, case118mod.m, case300mod.m")
    parser.add_argument(
        "--time-limit", type=float, default=TIME_LIMIT, help="seconds for each instance up to 793 buses"
    )
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--scheduler", metavar="ADDRESS")
    parser.add_argument("--out", type=Path, default=OUT)
    options = parser.parse_args()
    for group in options.groups:
        rows = run_pglib(
            [group],
            options.out,
            None if options.scheduler else options.workers,
            data=options.data,
            time_limit=options.time_limit,
            scheduler=options.scheduler,
            progress=lambda line: print(line, file=sys.stderr, flush=True),
        )
        layout = {"pglib60": by_network, "snem": by_network, "export": exports}.get(group, listing)
        print(f"## {group}\n\n{layout(rows)}", flush=True)


if __name__ == "__main__":
    main()
