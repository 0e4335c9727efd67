"""The size of proofs, and the time that the verifier takes in an isolated Python. Resumable."""

import argparse
import gzip
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks._common import OUT, Saved, table
from lasserre_opf import solve, verify
from lasserre_opf.studies.measure import measure

CASES = ("case9mod", "pglib_opf_case118_ieee", "pglib_opf_case300_ieee", "pglib_opf_case1354_pegase")


def outcome(case):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "proof.json")
        result = solve(case, proof=path)
        run, (proof, size) = (
            measure([sys.executable, "-I", "-S", verify.__file__, path], path.parent),
            verify.read(path),
        )
        sizes = {"bytes": size, "zipped": len(gzip.compress(path.read_bytes(), 6))}
    loss = (result.lower_bound - proof["lower_bound"]) / abs(result.lower_bound)
    return sizes | {"seconds": run.seconds, "proved": run.output.startswith("PROVED"), "loss": loss, "gap": result.gap}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with case57_84.m")
    parser.add_argument("--out", type=Path, default=OUT)
    options = parser.parse_args()
    saved, rows = Saved(options.out / "proofs.json"), []
    for case in (CASES[0], *list(options.data.rglob("case57_84.m") if options.data else ())[:1], *CASES[1:]):
        run = saved.get(name := Path(case).stem.removeprefix("pglib_opf_"), partial(outcome, case))
        megabytes = [f"{run[key] / 1e6:.2f}" for key in ("bytes", "zipped")]
        times = [f"{run['seconds']:.1f}", f"{run['seconds'] / run['bytes'] * 1e6:.1f}"]
        rows.append(
            [
                name,
                f"{100 * run['gap']:.4f}",
                *megabytes,
                *times,
                "yes" if run["proved"] else "NO",
                f"{run['loss']:.0e}",
            ]
        )
    print(table(["case", "gap %", "MB", "zipped", "s", "s per MB", "proved", "claim below the bound by"], rows))


if __name__ == "__main__":
    main()
