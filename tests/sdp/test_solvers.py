from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from lasserre_opf.errors import InputError
from lasserre_opf.sdp.problem import Layout, Sdp
from lasserre_opf.sdp.quality import Status, assess
from lasserre_opf.sdp.run import Settings, installed_solvers, memory_needed, run_solver, solve_in_process
from lasserre_opf.sdp.sdpa_format import read_sdpa, write_sdpa
from lasserre_opf.sdp.solution_format import read_solution
from lasserre_opf.sdp.solvers._sdpa_worker import better_kernel
from lasserre_opf.sdp.solvers.base import Job
from lasserre_opf.sdp.solvers.sdpa import Sdpa

# From the table of SDPLIB 1.2 (Borchers).
SDPLIB = {"truss1": -8.999996, "control1": 17.78463, "theta1": 23.0, "mcp100": 226.1574, "hinf1": 2.0326}


@pytest.fixture
def solve(solver, tmp_path):
    def run(sdp, **settings):
        write_sdpa(sdp, tmp_path / "p.dat-s")
        result = run_solver(solver, tmp_path / "p.dat-s", tmp_path / "p.sol", Settings(**settings), sdp=sdp)
        assert result.failure is None, result.log
        return result

    return run


def test_two_by_two_by_hand(solver, hand, hand_file, tmp_path):
    lines, target = [], tmp_path / "new folder" / "hand.sol.gz"
    run = run_solver(solver, hand_file, target, Settings(), lines.append)
    file = read_solution(target, hand)
    assert file.solution.x == pytest.approx([2, 0.5], abs=1e-3)
    assert file.solution.dual == pytest.approx([1, -2, 4, 0], abs=1e-3)
    assert assess(hand, file.solution).status == Status.SOLVED
    assert (file.claim, file.iterations) == (run.claim, run.iterations)
    assert lines[-1] == f"{solver} iteration {run.iterations}: primal 4, dual 4"
    assert len(lines) > run.iterations
    assert run.claim
    assert run.version[0].isdigit()
    assert 1e6 < run.peak_memory < 3e8
    assert list(target.parent.iterdir()) == [target]


@pytest.mark.parametrize("problem", SDPLIB)
def test_sdplib_optimum(solve, shared, problem):
    sdp = read_sdpa(shared / "sdplib" / f"{problem}.dat-s").sdp
    quality = assess(sdp, solve(sdp).solution)
    hard = problem == "hinf1"
    assert quality.status == Status.SOLVED or (hard and quality.status == Status.INACCURATE)
    objectives = [quality.primal_objective, quality.dual_objective]
    assert objectives == pytest.approx([SDPLIB[problem]] * 2, rel=1e-3 if hard else 1e-6)


@pytest.mark.parametrize(("problem", "status"), [("infp1", "primal infeasible"), ("infd1", "dual infeasible")])
def test_sdplib_infeasible(solve, shared, problem, status):
    sdp = read_sdpa(shared / "sdplib" / f"{problem}.dat-s").sdp
    assert assess(sdp, solve(sdp).solution).status == status


def test_largest_eigenvalue_over_mixed_blocks(solve):
    """The least x with x·I - F_0 ⪰ 0 is the largest eigenvalue of F_0, and Y projects on its eigenvector."""
    layout = Layout((-2, 3, 1, 4, -1, 2, -3))
    constant = np.random.default_rng(2).uniform(-1, 1, layout.length)
    constant[layout.offsets[3] : layout.offsets[4]] += 1
    values, vectors = np.linalg.eigh(layout.unpack(constant, 3))
    found = solve(Sdp(layout, np.ones(1), sp.csc_array(np.column_stack([constant, layout.weights == 1])))).solution
    assert found.x == pytest.approx([values[-1]], abs=1e-6)
    assert layout.unpack(found.dual, 3) == pytest.approx(np.outer(vectors[:, -1], vectors[:, -1]), abs=1e-4)


def test_coefficient_of_1e_8_reaches_the_solver(solve):
    """Minimise x1 with x1 ≥ 1e-8·x2 and 1e4 ≤ x2 ≤ 2e4: 1e-4, and 0 if the coefficient is lost."""
    rows = [[0, 1, -1e-8], [1, 0, 1e-4], [-2, 0, -1e-4]]
    found = solve(Sdp(Layout((-3,)), np.array([1.0, 0]), sp.csc_array(rows)), start_scale=1e4).solution
    assert found.x[0] == pytest.approx(1e-4, rel=1e-2)


def test_objective_beyond_sdpas_default_bound(solve):
    sdp = Sdp(Layout((-1,)), np.array([1e3]), sp.csc_array([[1e3, 1.0]]))
    assert assess(sdp, solve(sdp, start_scale=1e4).solution).dual_objective == pytest.approx(1e6, rel=1e-6)


def test_iterate_is_handed_back_at_the_iteration_limit(solve, hand):
    run = solve(hand, max_iterations=3)
    assert run.iterations <= 4
    assert assess(hand, run.solution).status in (Status.INACCURATE, Status.FAILED)


def test_sdpa_keeps_its_time_breakdown(need, hand_file, tmp_path):
    assert "Cholesky bMat" in run_solver(need("sdpa"), hand_file, tmp_path / "s").log


def test_csdp_gets_a_foreign_file_in_plain_form(need, hand_file, tmp_path):
    hand_file.write_text(hand_file.read_text() + "0 1 2 1 -3\n", encoding="utf-16")
    assert run_solver(need("csdp"), hand_file, tmp_path / "s").solution.x == pytest.approx([6, 1.5], abs=1e-3)


@pytest.mark.parametrize("name", ["clarabel", "cvxopt", "builtin"])
def test_in_process(hand, name, capfd):
    for weight in (1.0, 9.0):  # x1 + w·x2 is least at (√w, 1/√w)
        found = solve_in_process(replace(hand, cost=np.array([1, weight])), name)
        assert found.x == pytest.approx([weight**0.5, weight**-0.5], abs=1e-3)
    dependent = Sdp(Layout((-1,)), np.ones(2), sp.csc_array([[3.0, 1, 1]]))
    assert solve_in_process(dependent, name).x.sum() == pytest.approx(3, abs=1e-6)
    assert capfd.readouterr() == ("", "")


def test_sdpa_python_is_never_run_in_process(hand):
    with pytest.raises(InputError, match="process of its own; these run in this one: cvxopt, clarabel, builtin"):
        solve_in_process(hand, "sdpa-python")


def test_missing_and_unknown_solvers(hand_file, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert {"sdpa-python", "sdpa", "csdp", "dsdp"}.intersection(installed_solvers()) == {"sdpa-python"}
    with pytest.raises(InputError, match="apt-get install coinor-csdp"):
        run_solver("csdp", hand_file, tmp_path / "s")
    with pytest.raises(InputError, match="unknown solver 'mosek'; choose from sdpa-python"):
        run_solver("mosek", hand_file, tmp_path / "s")


@pytest.mark.parametrize("wrong", [{"time_limit": 0}, {"tolerance": np.nan}, {"threads": -1}, {"start_scale": np.inf}])
def test_bad_settings(wrong):
    with pytest.raises(InputError, match="must be a positive number"):
        Settings(**wrong)


def test_memory_follows_the_schur_matrix():
    dense = 8 * 50_000**2
    assert dense < memory_needed("csdp", [20] * 1000, 50_000, 10**7) < 1.1 * dense
    assert memory_needed("sdpa", [20] * 1000, 50_000, 10**7) < dense / 10
    assert memory_needed("sdpa", [20], 10, entries=10**8) > 16 * 10**8  # a value and two indices each
    assert memory_needed("clarabel", [500], 10) > 8 * (500 * 501 // 2) ** 2


def test_blas_kernel_is_replaced_only_after_a_fallback_on_a_capable_processor():
    assert better_kernel("Prescott", {"avx2", "fma"}) == "Haswell"
    assert better_kernel("Prescott", {"sse3"}) is None
    assert better_kernel("SkylakeX", {"avx2", "fma"}) is None


@pytest.mark.parametrize(("blocks", "threads"), [(1, "2"), (30, "1")])
def test_sdpa_gets_blas_threads_only_for_a_large_dense_schur_matrix(tmp_path, blocks, threads):
    layout, variables = Layout((80,) * blocks), 3000
    rows = layout.length // variables * np.arange(variables)
    matrices = sp.csc_array((np.ones(variables), (rows, 1 + np.arange(variables))), (layout.length, variables + 1))
    job = Job(Sdp(layout, np.ones(variables), matrices), Settings(threads=2), tmp_path)
    assert Sdpa().environment(job)["OPENBLAS_NUM_THREADS"] == threads
