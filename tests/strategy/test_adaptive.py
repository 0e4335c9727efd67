import time

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from lasserre_opf import check, opf_model, solve
from lasserre_opf.formulations.cuts import branch_cuts
from lasserre_opf.model.options import Formulation
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.opf.solve import run
from lasserre_opf.polynomials.evaluation import PolynomialMap
from lasserre_opf.search.budget import Clock
from lasserre_opf.search.search import Search
from lasserre_opf.search.settings import SearchSettings
from lasserre_opf.strategy import adaptive
from lasserre_opf.strategy.rounds import new_evidence, try_plain_starts
from lasserre_opf.strategy.tightening import tightened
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


def test_a_stall_leads_to_sign_symmetry_unless_that_is_pinned():
    model = opf_model("WB2", changes=["bus[2].vmax=1.022"])
    free, pinned = solve(model), solve(model, symmetry="phase")
    assert (free.status, free.upper_bound) == ("optimal", pytest.approx(905.73, abs=0.005))
    assert "sign" in free.formulation
    assert all("phase" in rung.formulation for rung in pinned.rungs)
    assert pinned.order == 3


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


def with_angle_limits():
    return opf_model("MBH3", changes=["branch[*].angmin=-70", "branch[*].angmax=70"])


def test_tightened_limits_are_tighter_and_keep_the_optimum():
    model = with_angle_limits()
    evidence = new_evidence(model, 1e-4)
    try_plain_starts(model, evidence)
    search = Search(evidence, SearchSettings(), Clock())
    tighter = tightened(model, Symmetry.PHASE, [2, 1, 0], evidence.best, search, 600)
    line, free = tighter.network.branches[2], tighter.network.buses[2]
    assert line.angmax - line.angmin < 10
    assert 0.5 < free.vmin < free.vmax < 1.5  # the case gives it no limits
    assert solve(tighter, order=2).lower_bound == pytest.approx(568.66, abs=0.01)  # published: 5.68 p.u.


def test_tightening_is_the_last_resort_and_its_file_says_so(monkeypatch, tmp_path):
    steps = adaptive._Adaptation._steps
    monkeypatch.setattr(adaptive._Adaptation, "_steps", lambda *a: (s for s in steps(*a) if s.name == "tightening"))
    monkeypatch.setattr(adaptive, "worst_buses", lambda mismatches, among, least: [2, 1, 0])
    result = solve(with_angle_limits(), gap=0.02, out=tmp_path)
    assert result.order == 1
    assert result.rungs[0].lower_bound + 100 < result.lower_bound <= 568.67
    assert any("tightened" in note for note in result.notes)
    assert check(result.files["sdpa"], result.files["solution"]).case == "MBH3, tightened"
