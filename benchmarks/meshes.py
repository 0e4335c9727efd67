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
    """CSDP gets the relaxation with which `solve` closed the gap, or else the first."""
    case = random_mesh(seed)
    ours, peer = solve(case, order=2, time_limit=TIME_LIMIT), pypower_opf(case)
    label = ours.formulation if ours.status != "bound" else ours.rungs[0].formulation
    _, sparsity, symmetry = label.removesuffix(" symmetry").split(", ")
    with tempfile.TemporaryDirectory() as name:
        problem, solution = Path(name, "F.dat-s"), Path(name, "F.sol")
        export(case, problem, order=2, sparsity=sparsity, symmetry=symmetry)
        subprocess.run(["csdp", problem, solution], capture_output=True, check=False)
        theirs = check(problem, solution)
    bounds = [r.lower_bound for r in (ours, theirs) if r.lower_bound is not None]
    wrong = peer["success"] and (
        "infeasible" in (ours.status, theirs.status) or max(bounds) > peer["f"] + 1e-6 * abs(peer["f"])
    )
    exact = ours.gap is None or ours.upper_bound - ours.relaxation_value <= 1e-4 * abs(ours.upper_bound)
    facts = {"relaxation": ours.formulation, "gaps": [ours.gap, theirs.gap], "seconds": ours.seconds["total"]}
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


if __name__ == "__main__":
    main()
