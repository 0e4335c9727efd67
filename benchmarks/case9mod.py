"""case9mod at order 2, beside ncpol2sdpa and CSDP on the textbook relaxation, in one run. Takes a few minutes."""

import json
import statistics
import tempfile
import time
from pathlib import Path

from lasserre_opf.studies.measure import PROGRAM, measure

REPEATS = 3


def peer_generation(path):
    """Seconds for ncpol2sdpa to expand and write the textbook relaxation, and the constant that its file lacks."""
    import sympy
    from ncpol2sdpa import SdpRelaxation, generate_variables

    from lasserre_opf import opf_model
    from lasserre_opf.formulations.fixed_order import first_relaxation
    from lasserre_opf.model.options import Formulation
    from lasserre_opf.polynomials.problem import Kind, Role

    problem = first_relaxation(opf_model("case9mod"), Formulation(order=2, textbook=True)).problem
    x = generate_variables("x", 2 * len(problem.phasors) - 1)
    symbols = [x[0], sympy.Integer(0), *x[1:]]
    inequalities, equalities = [], []
    for constraint in problem.constraints:
        if constraint.role is not Role.IMPLIED:
            parts = [p.as_expr(symbols).evalf() for p in constraint.polynomials]
            whole = parts[0] ** 2 - parts[1] ** 2 - parts[2] ** 2 if constraint.kind is Kind.NORM else parts[0]
            (equalities if constraint.kind is Kind.ZERO else inequalities).append(sympy.expand(whole))
    objective = sympy.expand(sum(p.as_expr(symbols) for p in problem.objective).evalf())
    constant = float(objective.as_coeff_Add()[0])
    start = time.perf_counter()
    relaxation = SdpRelaxation(x)
    relaxation.get_relaxation(2, objective=objective - constant, inequalities=inequalities, equalities=equalities)
    relaxation.write_to_file(str(path))
    return time.perf_counter() - start, constant


def our_generation(path):
    """Timed like the peer's: in this process, with the modules loaded, but from the case file on."""
    from lasserre_opf import export
    from lasserre_opf.moments import basis

    basis._words.cache_clear()
    basis._patterns.cache_clear()
    start = time.perf_counter()
    export("case9mod", path, order=2, textbook=True)
    return time.perf_counter() - start


def main():
    from lasserre_opf.sdp.sdpa_format import read_sdpa
    from lasserre_opf.sdp.solution_format import read_solution

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        runs = [measure([*PROGRAM, "solve", "case9mod", "--order", "2", "--json"], folder) for _ in range(REPEATS)]
        ours, memory = statistics.median(run.seconds for run in runs), max(run.memory for run in runs)
        result = json.loads(runs[0].output)
        generation = statistics.median(our_generation(folder / "ours.dat-s") for _ in range(REPEATS))
        export = [*PROGRAM, "export", "case9mod", "--order", "2", "--textbook"]
        exporting = statistics.median(measure(export, folder).seconds for _ in range(REPEATS))
        print(
            f"lasserre-opf solve: {ours:.2f} s, {memory / 1e6:.0f} MB, {result['status']} {result['upper_bound']:.2f}"
        )
        print(f"textbook file: {generation:.2f} s ({exporting:.2f} s as a whole command)", flush=True)

        peer, constant = peer_generation(folder / "peer.dat-s")
        sdp = read_sdpa(folder / "peer.dat-s").sdp
        print(f"ncpol2sdpa: {peer:.1f} s, {len(sdp.cost)} variables, largest block {max(sdp.layout.sizes)}", flush=True)
        csdp = measure(["csdp", "peer.dat-s", "peer.sol"], folder)
        value = sdp.cost @ read_solution(folder / "peer.sol", sdp, same_problem=True).solution.x + constant
        print(f"CSDP: {csdp.seconds:.1f} s, {csdp.memory / 1e6:.0f} MB, value {value:.2f}")
    print(f"whole command: {(peer + csdp.seconds) / ours:.0f} times faster (target 40)")
    print(f"textbook file: {peer / generation:.0f} times faster (target 50), {peer / exporting:.0f} with start-up")


if __name__ == "__main__":
    main()
