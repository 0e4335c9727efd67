"""SCIP's spatial branch and bound beside `solve`, on the same polynomials and to the same gap. Resumable.

Needs `pip install pyscipopt`. Both times are from the case to the answer, with the modules loaded.
"""

import argparse
import math
import time
from functools import partial
from pathlib import Path

from benchmarks._common import OUT, Saved, table
from lasserre_opf import opf_model, solve
from lasserre_opf.polynomials.problem import Kind, Role

CASES = ("WB5", "LMBM3", "case9mod", "pglib_opf_case5_pjm", "pglib_opf_case14_ieee", "pglib_opf_case30_ieee")
GAP, TIME_LIMIT = 1e-4, 40


def scip_model(problem):
    """Each variable lies within its proved radius, and the reference voltage is real and positive."""
    import pyscipopt

    scip = pyscipopt.Model()
    limits = [[-variable.radius, variable.radius] for variable in problem.variables]
    for anchor in problem.anchors:
        limits[anchor - 1][0], limits[anchor] = 0, [0, 0]
    x, cost = [scip.addVar(lb=low, ub=high) for low, high in limits], scip.addVar(lb=None)

    def expression(polynomial):
        return pyscipopt.quicksum(float(c) * math.prod(x[v] for v in m) for m, c in polynomial.terms.items())

    for constraint in (c for c in problem.constraints if c.role is not Role.IMPLIED):
        parts = list(map(expression, constraint.polynomials))
        if constraint.kind is Kind.NORM:  # with variables for the flows, the limit is a convex quadratic
            p, q = scip.addVar(lb=None), scip.addVar(lb=None)
            scip.addConss([p == parts[1], q == parts[2], p * p + q * q <= parts[0] ** 2])
        else:
            scip.addCons(parts[0] == 0 if constraint.kind is Kind.ZERO else parts[0] >= 0)
    scip.addCons(cost >= pyscipopt.quicksum(map(expression, problem.objective)))
    scip.setObjective(cost)
    scip.hideOutput()
    return scip


def by_scip(case):
    began = time.perf_counter()
    scip = scip_model(opf_model(case).problem)
    scip.setParams({"limits/gap": GAP, "limits/time": TIME_LIMIT})
    scip.optimize()
    return {"seconds": time.perf_counter() - began, "upper": scip.getPrimalbound(), "lower": scip.getDualbound()}


def by_us(case):
    began, result = time.perf_counter(), solve(case, gap=GAP, time_limit=TIME_LIMIT, threads=1)
    return {"seconds": time.perf_counter() - began, "upper": result.upper_bound, "lower": result.lower_bound}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=OUT)
    saved, rows = Saved(parser.parse_args().out / "scip.json"), []
    solve("WB2")
    for case in CASES:
        rows.append([case.removeprefix("pglib_opf_")])
        for method in (by_us, by_scip):
            run = saved.get(f"{case} {method.__name__}", partial(method, case))
            rows[-1] += [
                f"{run['upper']:.2f}",
                f"{100 * (1 - run['lower'] / run['upper']):.4f}",
                f"{run['seconds']:.2f}",
            ]
    print(table(["case", "our point", "gap %", "s", "SCIP's point", "its gap %", "s"], rows))


if __name__ == "__main__":
    main()
