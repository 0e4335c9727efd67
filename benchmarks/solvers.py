"""`builtin` beside SDPA, CSDP, Clarabel and QICS on the same exported files, and its kernels beside DGEMM. Resumable.

Needs `pip install qics`. Every solver has one thread.
"""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks._common import OUT, Saved, table
from lasserre_opf import check, export, solve
from lasserre_opf.sdp.interior import factors
from lasserre_opf.sdp.problem import Solution
from lasserre_opf.sdp.run import Settings, run_solver
from lasserre_opf.sdp.sdpa_format import read_sdpa
from lasserre_opf.sdp.solution_format import write_solution

FILES = (("case9mod", 2), ("WB5", 2), ("pglib_opf_case14_ieee", 2), ("pglib_opf_case118_ieee", 1))
SOLVERS = ("builtin", "sdpa", "csdp", "clarabel", "qics")
TIME_LIMIT = 30


def by_qics(problem, solution):
    """QICS takes the file's dual as its primal. A first, short solve leaves its compilation out of the time."""
    import qics

    sdp = read_sdpa(problem).sdp
    qics.Solver(qics.io.read_sdpa(str(problem)), verbose=0, max_iter=1).solve()
    began = time.perf_counter()
    found = qics.Solver(qics.io.read_sdpa(str(problem)), verbose=0, max_time=TIME_LIMIT).solve()
    seconds, dual = time.perf_counter() - began, found["x_opt"].ravel()[sdp.layout.full_positions()[0]]
    write_solution(sdp, Solution(found["y_opt"].ravel(), dual), solution)
    return seconds


def outcome(case, order, solver):
    with tempfile.TemporaryDirectory() as folder:
        problem, solution = Path(folder, "F.dat-s"), Path(folder, "F.sol")
        export(case, problem, order=order)
        if solver == "qics":
            seconds = by_qics(problem, solution)
        else:
            seconds = run_solver(solver, problem, solution, Settings(time_limit=TIME_LIMIT, threads=1)).seconds
        return {"seconds": seconds, "bound": check(problem, solution).lower_bound if solution.exists() else None}


def in_memory(case, order):
    """The same relaxation with its links kept, as `solve` gives it to `builtin`."""
    sparsity = "star" if order > 1 else "clique"
    result = solve(case, order=order, sparsity=sparsity, symmetry="phase", solver="builtin", threads=1)
    return {"seconds": result.rungs[0].seconds, "bound": result.rungs[0].lower_bound}


def rates():
    """GFlop/s of DGEMM, and of the kernels that form and factor each cell's Schur complement, during one solve."""
    square = np.random.default_rng(0).normal(size=(1500, 1500))
    totals = {
        "DGEMM": [0.0, 0.0],
        "scaling the blocks": [0.0, 0.0],
        "factoring the cells, scaling included": [0.0, 0.0],
    }

    def counted(name, function, operations):
        def wrapper(*arguments):
            began, result = time.perf_counter(), function(*arguments)
            totals[name][0] += operations(*arguments)
            totals[name][1] += time.perf_counter() - began
            return result

        return wrapper

    def scaling(stack, data, h):
        """Two products with H for each block and variable, whatever way they are done."""
        return len(h) * data.shape[-1] * stack.size**3 * (16 if stack.hermitian else 4)

    def factoring(cells, cones):
        count, height, width = cells._shape
        own = sum(scaling(stack, data, part.numbers) for stack, part, data, _ in cells._parts)
        return own + count * (height * width**2 + 2 * width**3 / 3)

    names = list(totals)
    with (
        threadpool_limits(1),
        mock.patch.object(factors, "_scaled", counted(names[1], factors._scaled, scaling)),
        mock.patch.object(factors.SmallCells, "factorise", counted(names[2], factors.SmallCells.factorise, factoring)),
    ):
        for _ in range(5):
            counted(names[0], np.matmul, lambda a, b: 2 * len(a) ** 3)(square, square)
        solve("pglib_opf_case57_ieee", order=2, sparsity="star", symmetry="phase", threads=1)
    return {name: operations / seconds / 1e9 for name, (operations, seconds) in totals.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=OUT)
    saved, rows = Saved(parser.parse_args().out / "solvers.json"), []
    for case, order in FILES:
        runs = [saved.get(f"{case}, in memory", partial(in_memory, case, order))]
        runs += [saved.get(f"{case}, {solver}", partial(outcome, case, order, solver)) for solver in SOLVERS]
        best = max(run["bound"] for run in runs if run["bound"] is not None)
        losses = ("no bound" if run["bound"] is None else f"{(best - run['bound']) / abs(best):.0e}" for run in runs)
        cells = (f"{run['seconds']:.1f} s, {loss}" for run, loss in zip(runs, losses, strict=True))
        rows.append([f"{case.removeprefix('pglib_opf_')}, order {order}", f"{best:.3f}", *cells])
    print(table(["file", "best certified bound", "builtin, links kept", *SOLVERS], rows))
    found = saved.get("rates", rates)
    print(
        table(
            ["kernel", "GFlop/s", "of DGEMM"], [(k, f"{v:.1f}", f"{v / found['DGEMM']:.0%}") for k, v in found.items()]
        )
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
