"""Piecewise-linear costs that run far beyond what their unit can produce."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lasserre_opf import check, load_case, solve, verify
from lasserre_opf.grid.network import PiecewiseCost
from lasserre_opf.model.curves import cut_curve

DATA = Path(__file__).parent / "data"
OPTIMUM = 5054.97  # $/h, by PYPOWER's runopf on wide_curve.m, with a unit for each segment


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.integers(-1000, 1000), min_size=2, max_size=7, unique=True).map(sorted),
    st.lists(st.integers(-50, 50), min_size=6, max_size=6).map(sorted),
    st.lists(st.floats(0, 1), min_size=3, max_size=3).map(sorted),
)
def test_a_cut_curve_charges_what_the_points_say(powers, slopes, shares):
    costs = np.cumsum([7.0, *(np.diff(powers) * slopes[: len(powers) - 1])]).tolist()
    low, power, high = (powers[0] + share * (powers[-1] - powers[0]) for share in shares)
    curve = cut_curve(PiecewiseCost(tuple(zip(map(float, powers), costs, strict=True))), 100.0, (low / 100, high / 100))
    height = max(line.at(power / 100) for line in curve.lines)
    assert float(curve.offset + curve.unit * height) == pytest.approx(np.interp(power, powers, costs), abs=1e-6)
    assert abs(height) < curve.reach <= 1.01 + max(abs(low), abs(high)) / 100


def test_lines_outside_the_range_are_dropped_unless_the_range_is_assumed():
    cost = PiecewiseCost(((-1e9, 0.0), (0.0, 0.0), (100.0, 4000.0), (1e6, 1e12)))
    cut, kept = (cut_curve(cost, 100.0, (0.1, 1.0), keep_all_lines=keep) for keep in (False, True))
    assert [[line.number for line in curve.lines] for curve in (cut, kept)] == [[2], [1, 2, 3]]
    assert (cut.unit, kept.unit, kept.reach) == (4000, 4000, cut.reach)


@pytest.mark.parametrize("limits", [[], ["gen[1].pmin=-1e9", "gen[1].pmax=1e9"]])
def test_a_curve_that_runs_to_1e12_is_solved_stored_and_proved(tmp_path, limits):
    case = load_case(DATA / "wide_curve.m").with_changes(limits)
    gencost = case.gencost.copy()
    gencost[0, 4:] = -1e12, -6e13, 0, 0, 200, 12000, 1e12, 1e14
    result = solve(replace(case, gencost=gencost), out=tmp_path, proof=tmp_path / "proof.json")
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(OPTIMUM, abs=0.01))
    assert check(result.files["sdpa"], result.files["solution"]).status == "optimal"
    assert verify.main(str(tmp_path / "proof.json"), gap=1e-4) == 0


def test_the_shared_pandapower_network(shared):
    pytest.importorskip("pandapower")
    result = solve(runpy.run_path(shared / "faults" / "imports" / "wide_pwl_cost.py")["net"])
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(3631.83, abs=0.01))  # by runopp


def test_a_manifest_that_measured_the_whole_curve_still_proves_its_optimum():
    result = check(DATA / "released/wide_curve.dat-s.gz", DATA / "released/wide_curve.sol.gz")
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(OPTIMUM, abs=0.01))


def test_a_proof_that_measured_the_whole_curve_still_verifies():
    assert verify.main(str(DATA / "released/wide_curve.proof.json.gz")) == 0
