"""Random meshes of short lines at order 2, by `solve` and by stock CSDP through `check`, beside PYPOWER. Resumable."""

import argparse
import subprocess
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path

from benchmarks._common import OUT, Saved, table
from lasserre_opf import check, export, solve
from tests.networks import pypower_opf, random_mesh

TIME_LIMIT = 10


def outcome(seed):
    """CSDP gets the file that `solve` leaves or, if that is not exact, the first relaxation; and no parameters."""
    case = random_mesh(seed)
    with tempfile.TemporaryDirectory() as folder:
        ours, peer = solve(case, order=2, time_limit=TIME_LIMIT, out=folder), pypower_opf(case)
        exact = ours.gap is None or ours.upper_bound - ours.relaxation_value <= 1e-4 * abs(ours.upper_bound)
        problem = ours.files["sdpa"] if exact else export(case, Path(folder, "first.dat-s"), order=2)["sdpa"]
        solution = Path(folder, "csdp.out")
        subprocess.run(["csdp", problem, solution], capture_output=True, check=False)
        theirs = check(problem, solution)
    bounds = [r.lower_bound for r in (ours, theirs) if r.lower_bound is not None]
    wrong = peer["success"] and (
        "infeasible" in (ours.status, theirs.status) or max(bounds) > peer["f"] + 1e-6 * abs(peer["f"])
    )
    facts = {"relaxation": ours.formulation, "gaps": [ours.gap, theirs.gap], "seconds": ours.seconds["total"]}
    if theirs.status == "optimal":  # what CSDP's certified bound and the file's own value lack of our bound
        facts["losses"] = [
            (ours.lower_bound - v) / abs(ours.upper_bound) for v in (theirs.lower_bound, theirs.relaxation_value)
        ]
    return {"solve": ours.status, "csdp": theirs.status, "wrong": bool(wrong), "exact": bool(exact)} | facts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--out", type=Path, default=OUT)
    options = parser.parse_args()
    saved = Saved(options.out / "meshes.json")
    rows = [saved.get(str(seed), partial(outcome, seed)) for seed in range(options.count)]
    kinds = Counter((row["relaxation"], "yes" if row["exact"] else "no", row["solve"], row["csdp"]) for row in rows)
    print(table(["last relaxation", "exact", "solve", "CSDP", "meshes"], [(*k, n) for k, n in kinds.most_common()]))
    print(f"{sum(row['wrong'] for row in rows)} verdicts or bounds contradict PYPOWER.")
    bound, value = map(max, zip(*(row["losses"] for row in rows if "losses" in row), strict=True))
    print(f"Where CSDP proves the optimum, its bound is at most {bound:.0e} below ours, and its value {value:.0e}.")


if __name__ == "__main__":
    main()
