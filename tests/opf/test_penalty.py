"""The reactive power penalty, on the three buses of Molzahn, Josz and Hiskens."""

import numpy as np
import pytest

from lasserre_opf import InputError, opf_model, solve
from tests.cli.program import run


def by_scan(weight):
    """The MW and the plain cost where cost + weight·ΣQ is least. Bus 3 has no load, so the state is one angle."""
    admittance = 1 / (0.15 + 0.1j) + 1 / (0.1 + 0.05j + 0.001 + 0.05j)
    far = 1.3 * np.exp(1j * np.linspace(-np.pi, np.pi, 2_000_001))
    first, second = 100 * np.conj(admittance * (1 - far)), 100 * far * np.conj(admittance * (far - 1)) + 30
    cost = (first.real - 650) ** 2 + 500 * (second.real - 35) ** 2
    allowed = (abs(first.real - 750) <= 450) & (abs(second.real - 25) <= 25)
    best = np.where(allowed, cost + weight * (first + second).imag, np.inf).argmin()
    return (first[best].real, second[best].real), cost[best]


def test_the_point_is_costed_without_the_penalty_and_the_bound_ignores_it():
    result = solve("MJH3", order=1, reactive_penalty=400, solver="builtin")
    powers, cost = by_scan(400)
    assert result.penalized.rank_one
    assert result.penalized.point.pg_mw == pytest.approx(powers, abs=0.01)
    assert result.penalized.relaxed_pg_mw == pytest.approx(powers, abs=0.05)
    assert result.penalized.point.cost == pytest.approx(cost, abs=1)
    # Order 1 reaches the cost's own minimum, 0. The penalised problem's value is above 190,000.
    assert (result.status, result.rank_one) == ("bound", False)
    assert [result.lower_bound, result.relaxation_value] == pytest.approx([0, 0], abs=0.1)
    assert all(rung.lower_bound < 0.1 for rung in result.rungs)
    assert result.upper_bound <= result.penalized.point.cost
    assert result.to_json()["penalized"]["point"]["cost"] == result.penalized.point.cost


def test_the_command_names_a_point_and_keeps_the_true_optimum(tmp_path):
    done = run("solve", "MJH3", "--order", 2, "--reactive-penalty", 400, "--solver", "builtin", "--out", tmp_path)
    assert "MJH3: optimal, 16086.39" in done.out
    line = next(line for line in done.out.splitlines() if "feasible point" in line)
    assert float(line.split()[2]) == pytest.approx(by_scan(400)[1], abs=1)
    bounds = [float(line.split("bound ")[1].split()[0]) for line in done.err.splitlines() if "bound " in line]
    assert 16000 < max(bounds) <= by_scan(0)[1]
    checked = run("check", tmp_path / "MJH3_order2.dat-s", tmp_path / "MJH3_order2.sol", "--json").json
    assert checked["lower_bound"] == pytest.approx(by_scan(0)[1], rel=1e-4)


def test_an_infeasible_case_has_no_point():
    result = solve(opf_model("WB2", changes=["bus[2].pd=700"]), order=1, reactive_penalty=1, solver="builtin")
    assert (result.status, result.penalized.point) == ("infeasible", None)


@pytest.mark.parametrize("weight", [0, -1, float("inf"), float("nan")])
def test_a_bad_price_is_refused(weight):
    with pytest.raises(InputError, match="positive price"):
        solve("MJH3", reactive_penalty=weight)


def test_export_refuses_it_by_name(tmp_path):
    assert "--reactive-penalty" in run("export", "MJH3", "--reactive-penalty", 400, "--out", tmp_path).refusal
    assert not list(tmp_path.iterdir())
