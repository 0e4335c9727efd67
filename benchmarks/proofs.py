"""Both bounds of case9mod and PGLib's typical cases, as the verifier proves them in an isolated Python. Resumable."""

import argparse
import gzip
import sys
from functools import partial
from pathlib import Path

from benchmarks._common import OUT, Saved, table
from lasserre_opf import solve, verify
from lasserre_opf.studies.measure import measure

TYPICAL = """3_lmbd 5_pjm 14_ieee 24_ieee_rts 30_as 30_ieee 39_epri 57_ieee 60_c 73_ieee_rts 89_pegase 118_ieee
162_ieee_dtc 179_goc 197_snem 200_activ 240_pserc 300_ieee 500_goc 588_sdet 793_goc 1354_pegase"""
CASES = ("case9mod", *(f"pglib_opf_case{network}" for network in TYPICAL.split()))
HEADER = ["case", "proved gap %", "lower below reported", "upper above reported", "MB", "zipped", "s to verify"]


def written(case, path, time_limit):
    result = solve(case, proof=path, time_limit=time_limit)
    reported = {"reported_lower": result.lower_bound, "reported_upper": result.upper_bound, "notes": result.notes}
    if "proof" not in result.files:
        return reported
    proof, size = verify.read(path)
    sizes = {"bytes": size, "zipped": len(gzip.compress(path.read_bytes(), 6))}
    return reported | sizes | {"lower": proof["lower_bound"], "upper": proof["upper_bound"]}


def verified(path):
    run = measure([sys.executable, "-I", "-S", verify.__file__, path.name], path.parent)
    return {"seconds": run.seconds, "proved": run.output.startswith("PROVED")}


def cells(proof, run):
    if not run["proved"] or proof["upper"] is None:
        return ["; ".join(["NOT PROVED", *proof["notes"]]), *[""] * (len(HEADER) - 2)]
    cost = abs(proof["reported_upper"])
    return [
        f"{100 * (proof['upper'] - proof['lower']) / abs(proof['upper']):.4f}",
        f"{(proof['reported_lower'] - proof['lower']) / cost:.0e}",
        f"{(proof['upper'] - proof['reported_upper']) / cost:.0e}",
        *(f"{proof[key] / 1e6:.2f}" for key in ("bytes", "zipped")),
        f"{run['seconds']:.1f}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=15, help="for each solve; its proof has the bound reached")
    parser.add_argument("--write-only", action="store_true", help="write the proofs, and time them in a later run")
    parser.add_argument("--out", type=Path, default=OUT)
    options = parser.parse_args()
    saved, rows = Saved(options.out / "proofs.json"), []
    (options.out / "proofs").mkdir(parents=True, exist_ok=True)
    for case in CASES:
        name = case.removeprefix("pglib_opf_")
        path = options.out / "proofs" / f"{name}.json"
        proof = saved.get(name, partial(written, case, path, options.time_limit))
        if not options.write_only:
            rows.append([name, *cells(proof, saved.get(f"{name} verified", partial(verified, path)))])
    print(table(HEADER, rows))


if __name__ == "__main__":
    main()
