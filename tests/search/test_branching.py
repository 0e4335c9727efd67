"""Branching closes what the order leaves open. The optima are SCIP's, unless a paper is named."""

import json
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from lasserre_opf import check, margin, opf_model, solve, verify
from lasserre_opf.formulations import stars
from lasserre_opf.model.options import Formulation
from lasserre_opf.opf.solve import run, searched
from lasserre_opf.polynomials.evaluation import PolynomialMap
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.proof.evidence import Evidence
from lasserre_opf.report.result_text import result_text
from lasserre_opf.search import nodes
from lasserre_opf.search.budget import Clock
from lasserre_opf.search.search import Search
from lasserre_opf.search.settings import SearchSettings
from lasserre_opf.strategy.rounds import Rounds, new_evidence
from tests.small_networks import pypower_cost, small_network, with_segments

WB2_OPTIMUM = 905.73  # Bukhsh et al., where order 2 under phase symmetry is not exact
WB5_OPTIMUM = 1102.23  # SCIP brackets it by 1102.17 and 1102.28


def wb5():
    return opf_model("WB5", changes=["gen[bus=5].qmin=-27.2"])


def wb2():
    return opf_model("WB2", changes=["bus[2].vmax=1.022"])


def proved_bound(path):
    """By the independent verifier."""
    proof = json.loads(path.read_text())
    assert verify.main(str(path)) == 0
    return proof["lower_bound"]


@pytest.mark.parametrize(("name", "optimum"), [("pwl_wb5.m", 1088.333), ("units_wb5.m", 1082.332)])
def test_piecewise_linear_costs_and_shared_buses(shared, tmp_path, name, optimum):
    result = solve(shared / "faults/gaps" / name, proof=tmp_path / "proof.json")
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(optimum, abs=1e-3))
    assert optimum * (1 - 1e-4) <= proved_bound(tmp_path / "proof.json") <= optimum + 1e-3


def test_a_margin_far_below_its_relaxation(shared, tmp_path):
    result = margin(shared / "faults/gaps/margin_four.m", proof=tmp_path / "proof.json")
    assert (result.status, result.feasible_up_to) == ("optimal", pytest.approx(1.06448, abs=1e-5))
    assert result.to_json()["nodes"] == result.nodes > 1
    assert -proved_bound(tmp_path / "proof.json") == pytest.approx(1.06448, rel=1.1e-4)


def test_the_result_counts_nodes_and_leaves_the_roots_file(tmp_path):
    lines = []
    result = solve(wb2(), out=tmp_path, progress=lines.append)
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(WB2_OPTIMUM, abs=0.005))
    assert result.to_json()["nodes"] == result.nodes > 1
    assert lines[-1].startswith(f"branching: {result.nodes} nodes, 0 open")
    assert "gap" in lines[-1]
    assert f"{result.nodes} nodes" in result_text(result)
    assert any("root" in note for note in result.notes)
    root = check(result.files["sdpa"], result.files["solution"])
    assert (root.nodes, root.lower_bound) == (1, pytest.approx(result.rungs[-2].lower_bound, rel=1e-6))
    assert root.lower_bound < result.lower_bound


def test_a_given_order_never_branches():
    result = solve(wb2(), order=2, symmetry="phase")
    assert (result.status, result.nodes) == ("bound", 1)


def test_ctrl_c_keeps_what_the_tree_has_proved(tmp_path):
    def interrupt(line, keep):
        if line.startswith("branching") and int(line.split()[1]) >= 5 and not keep:
            raise KeyboardInterrupt

    proof = tmp_path / "proof.json"
    result = run(
        opf_model(small_network(44)), Formulation(), SearchSettings(), None, interrupt, time.monotonic(), None, proof
    )
    assert (result.status, result.stopped) == ("bound", "interrupted")
    assert result.rungs[-2].lower_bound < result.lower_bound < result.upper_bound
    assert proved_bound(proof) == pytest.approx(result.lower_bound, rel=1e-7)


@pytest.fixture(scope="module")
def tree():
    model = opf_model(small_network(4))
    search = Search(new_evidence(model, 1e-4), SearchSettings(), Clock(), keeps_certificates=True)
    searched(Rounds(model, search), Formulation(), None)
    return search.evidence


def leaf_of(node, x):
    while node.split:
        node = node.split.above if PolynomialMap([node.split.polynomial])(x)[0] >= 0 else node.split.below
    return node


@settings(max_examples=10, deadline=None)
@given(st.integers(0, 10**6))
def test_no_feasible_point_costs_less_than_its_leafs_bound(tree, seed):
    """The points are local optima of random linear objectives, so they lie all over the feasible set."""

    problem, rng = tree.problem, np.random.default_rng(seed)
    size = len(problem.variables)
    tilt = Polynomial.sum(Polynomial.variable(v) * float(w) for v, w in enumerate(rng.normal(0, 3000, size)))
    other = Evidence(replace(problem, objective=(*problem.objective, tilt)), 1e-4, 1e-6)
    point = other.offer(tree.best.x, polishing=False)
    assume(point is not None)
    x = point.x
    assert leaf_of(tree.tree, x).bound.value <= tree.local.evaluator.cost(x) + 1e-4


def test_prices_close_sides_without_a_solve(tree):
    leaves = list(tree.tree.leaves())
    assert any(leaf.priced for leaf in leaves)
    assert all(leaf.certificate for leaf in leaves)
    assert tree.lower == min(leaf.bound.value for leaf in leaves)


def test_the_verifier_accepts_the_sides_that_prices_close(tmp_path):
    result = solve(small_network(4), proof=tmp_path / "proof.json")
    assert '"trims"' in (tmp_path / "proof.json").read_text()
    assert (result.status, proved_bound(tmp_path / "proof.json")) == ("optimal", pytest.approx(result.lower_bound))


def test_threads_give_the_same_tree(monkeypatch):
    monkeypatch.setattr(nodes, "SIDE_BY_SIDE", 0)
    one, two = (solve(wb2(), threads=threads) for threads in (1, 2))
    assert (two.nodes, two.lower_bound) == (one.nodes, pytest.approx(one.lower_bound, rel=1e-9))


def test_narrow_boxes_get_coordinates_of_their_own(monkeypatch, tmp_path):
    monkeypatch.setattr(nodes, "NARROW", 1.0)
    result = solve(wb5(), proof=tmp_path / "proof.json")
    certificates = (tmp_path / "proof.json").read_text().split('"centres"')[1:]
    assert len({text[: text.index('"cells"')] for text in certificates}) > 1
    assert (result.status, proved_bound(tmp_path / "proof.json")) == ("optimal", pytest.approx(WB5_OPTIMUM, rel=1e-4))


@pytest.mark.slow
def test_infeasibility_by_cases(monkeypatch, tmp_path):
    monkeypatch.setattr(stars, "UNITS_IN_SMALL_NETWORK", 2)  # with every unit in its star, the root is infeasible
    result = margin(small_network(16), proof=tmp_path / "proof.json")
    assert result.status == "infeasible"
    assert result.nodes > 1
    assert proved_bound(tmp_path / "proof.json") is None


def test_the_reactive_limit_that_order_three_leaves_undecided():
    result = solve(wb5())
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(WB5_OPTIMUM, abs=0.05))


@pytest.mark.slow
def test_case9mod_with_three_segments():
    result = solve(with_segments("case9mod"))
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(3440.137, abs=1e-3))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_small_networks_are_settled_and_agree_with_pypower(seed):
    case = small_network(seed)
    result = solve(case)
    assert result.status in ("optimal", "infeasible")
    assert margin(case).status in ("optimal", "infeasible")
    if (cost := pypower_cost(case)) is not None:
        assert result.lower_bound <= cost + 1e-5 * abs(cost)
