"""Small networks by `solve` and `margin` with no order, beside SCIP and PYPOWER. Resumable.

Needs `pip install pyscipopt`. Times are CPU seconds on one thread, from the case to the verdict, with the modules
loaded. Ours leave out the search for why a case is infeasible, which SCIP does not make.
"""

import argparse
import math
import statistics
import time
from functools import partial
from pathlib import Path

from benchmarks._common import OUT, Saved, table
from benchmarks.scip import GAP, scip_model
from lasserre_opf import load_case, margin, opf_model, solve
from lasserre_opf.model.model import model_of
from lasserre_opf.model.options import Formulation
from lasserre_opf.opf.solve import run
from lasserre_opf.search.progress import silent
from lasserre_opf.search.settings import SearchSettings
from tests.networks import random_mesh
from tests.small_networks import pypower_cost, small_network, with_segments

GAPS = Path("../shared/faults/gaps")
AGREEMENT = 2e-5
"""A peer's point may undercut a bound by this share, since it meets its constraints only to 1e-6."""


def by_us(command, case):
    """A margin counts as the minimum of minus its factor."""
    began = time.process_time()
    if command == "margin":
        result = margin(case, gap=GAP)
        lower, upper = (None if f is None else -f for f in (result.infeasible_beyond, result.feasible_up_to))
    else:
        settings = SearchSettings(gap=GAP, threads=1)
        result = run(opf_model(case), Formulation(), settings, None, silent, time.monotonic(), explaining=False)
        lower, upper = result.lower_bound, result.upper_bound
    seconds, settled = time.process_time() - began, result.status in ("optimal", "infeasible")
    lower = math.inf if result.status == "infeasible" else lower
    return {"seconds": seconds, "settled": settled, "lower": lower, "upper": upper, "nodes": result.nodes}


def by_scip(command, case, limit):
    began = time.process_time()
    model = opf_model(case, objective="losses" if command == "margin" else "cost")
    if command == "margin":
        loaded = tuple(k for k, bus in enumerate(model.network.buses) if bus.demand)
        model = model_of(model.case, model.network, model.options, model.assumed, loaded)
    scip = scip_model(model.problem)
    scip.setParams({"limits/gap": GAP, "limits/time": limit, "timing/clocktype": 1})
    scip.optimize()
    status = scip.getStatus()
    return {
        "seconds": time.process_time() - began,
        "settled": status in ("optimal", "gaplimit", "infeasible"),
        "lower": math.inf if status == "infeasible" else scip.getDualbound(),
        "upper": scip.getPrimalbound() if scip.getNSols() else None,
    }


def undercuts(cost, bound):
    return cost is not None and bound is not None and cost + AGREEMENT * max(abs(cost), 1.0) < bound


def named_cases():
    yield "case9mod with three segments", "solve", with_segments("case9mod")
    yield "WB5 with Qmin -27.2", "solve", load_case("WB5").with_changes(["gen[bus=5].qmin=-27.2"])
    for path in sorted(GAPS.glob("*.m")):
        yield path.stem, "margin" if path.stem.startswith("margin") else "solve", path


def summary(name, pairs, wrong):
    """`pairs` are our run and SCIP's on each case."""
    ours, theirs = zip(*pairs, strict=True)
    wrong += sum(undercuts(b["upper"], a["lower"]) or undercuts(a["upper"], b["lower"]) for a, b in pairs)
    cells = [name, len(pairs), sum(own["settled"] for own in ours), sum(own["nodes"] > 1 for own in ours)]
    cells += [f"{measure(own['seconds'] for own in ours):.2f}" for measure in (statistics.median, max)]
    cells += [sum(own["settled"] for own in theirs), f"{statistics.median(own['seconds'] for own in theirs):.2f}"]
    return [*cells, wrong]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=100)
    parser.add_argument("--meshes", type=int, default=200)
    parser.add_argument("--limit", type=float, default=1.0, help="SCIP's seconds for each random case")
    parser.add_argument("--named-limit", type=float, default=8.0, help="and for each named one")
    parser.add_argument("--out", type=Path, default=OUT)
    options = parser.parse_args()
    saved, rows = Saved(options.out / "branching.json"), []
    solve("WB2")

    def both(name, command, case, limit=options.limit):
        ours = saved.get(f"{name} {command}", partial(by_us, command, case))
        return ours, saved.get(f"{name} {command}, SCIP for {limit} s", partial(by_scip, command, case, limit))

    for name, command, case in named_cases():
        rows.append(summary(name, [both(name, command, case, options.named_limit)], 0))
    seeds = range(options.networks)
    for command in ("solve", "margin"):
        pairs = [both(f"network {seed}", command, small_network(seed)) for seed in seeds]
        costs = [saved.get(f"network {seed}, PYPOWER", partial(pypower_cost, small_network(seed))) for seed in seeds]
        # A point of PYPOWER's has the factor 1.
        points = [-1.0 if command == "margin" and cost is not None else cost for cost in costs]
        wrong = sum(undercuts(point, ours["lower"]) for point, (ours, _) in zip(points, pairs, strict=True))
        rows.append(summary(f"random networks, {command}", pairs, wrong))
    if options.meshes:
        rows.append(summary("meshes", [both(f"mesh {k}", "solve", random_mesh(k)) for k in range(options.meshes)], 0))
    header = ["cases", "count", "settled", "branched", "median s", "longest s", "SCIP settled", "its median s"]
    print(table([*header, "contradictions"], rows))
    print(f"PYPOWER solved {sum(cost is not None for cost in costs)} of the random networks.")


if __name__ == "__main__":
    main()
