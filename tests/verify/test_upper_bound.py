"""An upper bound is proved only if an exactly feasible point costs no more."""

import json
import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lasserre_opf import solve, verify
from tests.cli.program import run
from tests.networks import branch, bus, gen, network, polynomial
from tests.verify.by_hand import blank, cells, one_bus, version_2


def doubles(value):
    summands = []
    for _ in range(4):
        summands.append(float(value))
        value -= summands[-1]
    return summands


def with_point(case, upper, point):
    """With a lower bound so low that a blank certificate proves it."""
    proof = blank(case, **cells(*([f"Pg{k + 1}"] for k in range(len(case["gen"])))))
    return version_2(proof | {"infeasible": False}, lower_bound=-1e6, upper_bound=upper, point=point)


def two_buses(load, rating=0):
    """A reactance of 1 between voltages held at 1 carries P = sin(angle), and takes Q = 1 - cos at each end."""
    return {
        "baseMVA": 1,
        "bus": [[1, 3, 0, 0, 0, 0, 1, 1, 0, 1, 1, 1, 1], [2, 2, load, 0, 0, 0, 1, 1, 0, 1, 1, 1, 1]],
        "gen": [[1, 0, 0, 9, -9, 1, 1, 1, 9, 0], [2, 0, 0, 9, -9, 1, 1, 1, 0, 0]],
        "branch": [[1, 2, 0, 1, 0, rating, 0, 0, 0, 0, 1, -360, 360]],
        "gencost": [[2, 0, 0, 2, 10, 0]] * 2,
    }


def carrying(power):
    with mpmath.workprec(300):
        cosine = mpmath.sqrt(1 - mpmath.mpf(power) ** 2)
        reactive = [doubles(1 - cosine)]
        return {"V1": [[1], [0]], "V2": [doubles(cosine), [-power]], "Pg1": [[power]], "Qg1": reactive, "Qg2": reactive}


def test_a_point_in_closed_form_proves_its_cost_and_no_less(verified):
    assert verified(with_point(two_buses(0.5), math.nextafter(5, 6), carrying(0.5))).code == 0
    assert verified(with_point(two_buses(0.5), math.nextafter(5, 4), carrying(0.5))).code == 1
    assert verified(with_point(two_buses(0.5), 6, None)).code == 1


def test_a_load_just_beyond_collapse_has_no_point_however_small_the_mismatch(verified):
    assert "closely enough" in verified(with_point(two_buses(math.nextafter(1, 2)), 11, carrying(1))).out


def test_a_point_at_collapse_is_not_proved_as_its_equations_are_dependent(verified):
    assert "not independent" in verified(with_point(two_buses(1), 11, carrying(1))).out


def test_a_tiny_mismatch_is_no_proof_where_no_variable_can_remove_it(verified):
    """Both units are fixed, and 1e-60 MW of load is left unserved."""
    case = one_bus(1e-60, [(0, 0), (0, 0)], [[1, 0], [1, 0]])
    point = {"V1": [[1], [0]], "Qg1": [[0]], "Qg2": [[0]]}
    assert verified(with_point(case, 1, point)).code == 1


@pytest.mark.parametrize(("room", "status"), [(1e-12, 0), (-1e-12, 1)])
@pytest.mark.parametrize("limit", ["apparent", "active", "current", "branch_current", "angle", "P", "Q"])
def test_every_limit_must_hold(verified, limit, room, status):
    """At 30°, P = 1/2 and |S| = |I| = 2·sin(15°)."""
    case, size = two_buses(0.5), 2 * math.sin(math.radians(15))
    if limit == "branch_current":
        case["branch_current"] = [[size + room]]
    elif limit == "angle":
        case["branch"][0][11:13] = -60, 30 + room
    elif limit == "P":
        case["gen"][0][9] = 0.5 - room
    elif limit == "Q":
        case["gen"][1][3] = 1 - math.sqrt(0.75) + room
    else:
        case["branch"][0][5] = (0.5 if limit == "active" else size) + room
    proof = with_point(case, 6, carrying(0.5))
    proof["options"]["flow_limit"] = limit if limit in ("active", "current") else "apparent"
    assert verified(proof).code == status


def test_a_curve_is_charged_by_its_lines(verified):
    case = two_buses(0.5) | {"gencost": [[1, 0, 0, 3, 0, 0, 0.25, 1, 1, 13], [2, 0, 0, 1, 0, 0, 0, 0, 0, 0]]}
    proof = with_point(case, 5.000001, carrying(0.5))
    proof["certificate"] |= cells(["Cp1"])
    proof["certificate"]["centres"]["Cp1"] = [0, 0]
    assert verified(proof).code == 0
    assert verified(proof | {"upper_bound": 4.999999}).code == 1


@pytest.mark.parametrize(("step", "window", "status"), [(0, 80, 0), (72, 80, 1), (72, 360, 0)])
def test_angles_may_not_wind_through_limits(verified, step, window, status):
    ring = {
        "baseMVA": 1,
        "bus": [[k, 2, 0, 0, 0, 0, 1, 1, 0, 100, 1, 1.1, 0.9] for k in range(1, 6)],
        "gen": [[k, 0, 0, 9, -9, 1, 100, 1, 9, -9] for k in range(1, 6)],
        "branch": [[k, k % 5 + 1, 0, 1, 0, 0, 0, 0, 0, 0, 1, -window, window] for k in range(1, 6)],
        "gencost": [[2, 0, 0, 2, 1, 0]] * 5,
    }
    point = {}
    with mpmath.workprec(300):
        for k in range(1, 6):
            v, q = mpmath.expjpi(mpmath.mpf(step * k) / 180), 2 - 2 * mpmath.cospi(mpmath.mpf(step) / 180)
            point |= {f"V{k}": [doubles(v.real), doubles(v.imag)], f"Pg{k}": [[0]], f"Qg{k}": [doubles(q)]}
    done = verified(with_point(ring, 1, point))
    assert (done.code, "wind" in done.out) == (status, bool(status))


@given(st.integers(0, 2**32))
def test_the_factor_accounts_for_all_of_the_matrix(seed):
    rng = np.random.default_rng(seed)
    a = (rng.integers(-99, 99, (6, 9)) * (rng.random((6, 9)) < 0.4) + 900 * np.eye(6, 9, dtype=int)).tolist()
    rows = [{(column, 0): value for column, value in enumerate(row) if value} for row in a]
    columns, leftover = verify.cholesky(rows, 5, verify.Budget(0))
    factor = np.zeros((6, 6), dtype=int)
    for place, (pivot, root, entries) in enumerate(columns):
        for row, value in [(pivot, root), *entries]:
            factor[row, place] = value
    assert abs(np.array(a) @ np.array(a).T - 5 * np.eye(6) - factor @ factor.T).sum() == leftover


def test_limits_that_leave_no_interior_give_the_lower_bound_alone(tmp_path):
    """The load is exactly what the only unit can make."""
    case = network([bus(1, 3, pd=50), bus(2)], [gen(1, pmax=50)], [branch(1, 2, r=0)], [polynomial(3, 0)])
    result = solve(case, proof=tmp_path / "proof.json")
    assert any("only the lower bound" in note for note in result.notes)
    assert json.loads((tmp_path / "proof.json").read_text())["upper_bound"] is None
    done = run("verify", tmp_path / "proof.json")
    assert (done.code, "less than 149.9" in done.out, "%" in done.out) == (0, True, False)
    assert run("verify", tmp_path / "proof.json", "--gap", "1").code == 1


@pytest.mark.parametrize(("gap", "status"), [("166668", 0), ("166667", 1), ("-1", 2), ("nan", 2), ("inf", 2)])
def test_the_gap_is_relative_to_the_upper_bound(verified, gap, status):
    assert verified(with_point(two_buses(0.5), 6, carrying(0.5)), f"--gap={gap}").code == status


def test_a_gap_needs_a_bound_that_assumes_nothing(verified):
    case = one_bus(1, [("-Inf", "Inf")] * 2, [[1, 0], [1, 0]])
    proof = with_point(case, 2, {"V1": [[1], [0]], "Pg1": [[1]], "Pg2": [[0]], "Qg1": [[0]], "Qg2": [[0]]})
    assert "under assumptions" in verified(proof).out
    assert (verified(proof).code, verified(proof, "--gap", "1e9").code) == (0, 1)


def test_a_point_below_the_bound_refutes_an_assumption(verified):
    """Within ±1000 p.u. the cost is at least -3000, but the point lies beyond."""
    case = one_bus(0, [("-Inf", "Inf")] * 2, [[1, 0], [2, 0]])
    point = {"V1": [[1], [0]], "Pg1": [[5000]], "Pg2": [[-5000]], "Qg1": [[0]], "Qg2": [[0]]}
    done = verified(with_point(case, -4999, point) | {"lower_bound": -3001})
    assert (done.code, "an assumption is false" in done.out) == (1, True)
