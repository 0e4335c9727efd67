import time

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from lasserre_opf import check, opf_model, solve
from lasserre_opf.formulations.cuts import branch_cuts
from lasserre_opf.model.options import Formulation
from lasserre_opf.opf.solve import run
from lasserre_opf.polynomials.evaluation import PolynomialMap
from lasserre_opf.search.settings import SearchSettings
from lasserre_opf.strategy.rounds import new_evidence, try_plain_starts
from tests.networks import branch, bus, gen, network, polynomial, pypower_flows, pypower_opf


def hub(seed, shortest):
    """Seven buses round an eighth, with costs that reward losses, which makes order 1 inexact."""
    u = np.random.default_rng(seed).uniform
    buses = [bus(1, 1, 40, 10), bus(2, 3), bus(3, 2), *(bus(k, 1, u(10, 40), u(-5, 5)) for k in range(4, 9))]
    branches = [branch(1, k, u(0.01, 0.04), u(0.05, 0.2), 0.1, 200, angles=(-30, 30)) for k in range(2, 8)]
    branches += [branch(1, 8, shortest / 5, shortest, rate=200), branch(2, 3, 0.03, 0.15), branch(3, 4, 0.03, 0.1)]
    gens = [gen(2, qmin=-15), *(gen(3, 60, qmin=-5) for _ in range(3))]
    return network(buses, gens, branches, [polynomial(0, -u(5, 30), 0) for _ in gens])


@given(st.tuples(*[st.floats(0, 1)] * 5), st.floats(-80, 40), st.floats(1, 100))
def test_no_cut_removes_a_point_within_the_limits(shares, low, width):
    (vf, vt), angle = 0.9 + 0.2 * np.array(shares[:2]), np.radians(low + width * shares[2])
    assume(abs(low) > 1e-3 and abs(low + width) > 1e-3)
    line = branch(1, 2, 0.02, 0.1, 0.3, 0, 0.9 + shares[3] / 5, 10 * shares[4], angles=(low, low + width))
    case, v = (
        network([bus(1, 3), bus(2)], [gen(1)], [line], [polynomial(1, 0)]),
        np.array([vf * np.exp(1j * angle), vt]),
    )
    case["branch"][0, 5] = 100 * max(abs(flow[0]) for flow in pypower_flows(case, v)[1:])
    cuts = branch_cuts(opf_model(case))
    assert len(cuts) == 4
    assert PolynomialMap([cut.polynomials[0] for cut in cuts])(v.view(float)).min() >= -1e-9


@pytest.mark.parametrize("shortest", [0.05, 5e-4])
def test_split_stars_beat_order_one_and_stay_below_pypower(shortest):
    case = hub(3, shortest)
    local = pypower_opf(case)
    first, second = (solve(case, order=n, sparsity="star", symmetry="phase", gap=0.01).lower_bound for n in (1, 2))
    assert local["success"]
    assert (first + local["f"]) / 2 < second <= local["f"] + 1e-3


def test_the_order_rises_at_some_buses_only_and_the_file_checks(shared, tmp_path):
    lines = []
    result = solve(shared / "cases/case57/case57_628.m", out=tmp_path, progress=lines.append)
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(2483.23, abs=0.01))
    assert 0 < sum(rank.order == 2 for rank in result.ranks) < 57
    assert len(lines) == len(result.rungs) > 1
    again = check(result.files["sdpa"], result.files["solution"])
    assert (again.status, again.lower_bound) == ("optimal", pytest.approx(result.lower_bound, rel=1e-9))


def test_ipopt_restarts_from_the_relaxation():
    model = opf_model("WB5")
    evidence = new_evidence(model, 1e-4)
    try_plain_starts(model, evidence)
    assert evidence.upper == pytest.approx(946.58 * 1.1434, abs=0.1)
    assert solve(model).upper_bound == pytest.approx(946.58, abs=0.005)


@pytest.mark.parametrize("symmetry", ["auto", "phase", "sign"])
def test_a_stall_leads_to_branching_under_any_symmetry(symmetry):
    result = solve(opf_model("WB2", changes=["bus[2].vmax=1.022"]), symmetry=symmetry)
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(905.73, abs=0.005))  # Bukhsh et al.
    assert all(symmetry.replace("auto", "phase") in rung.formulation for rung in result.rungs)
    assert result.order == 2


def test_ctrl_c_keeps_the_best_bound_and_point(tmp_path):
    def interrupt(line, keep):
        if line.startswith("order 2"):
            raise KeyboardInterrupt

    result = run(opf_model("case9mod"), Formulation(), SearchSettings(), tmp_path, interrupt, time.monotonic())
    assert (result.status, result.stopped) == ("bound", "interrupted")
    assert result.lower_bound == pytest.approx(2753.04, abs=0.01)
    assert result.upper_bound >= 3087.84
    assert check(result.files["sdpa"], result.files["solution"]).lower_bound == pytest.approx(result.lower_bound)


def test_an_overloaded_case_is_proved_infeasible():
    assert solve(opf_model("case9", changes=["bus[*].pd*=3"])).status == "infeasible"  # 945 MW > 820 MW
