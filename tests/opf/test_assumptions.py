"""No verdict rests on a reading of the case that the case does not support."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lasserre_opf import InputError, opf_model, solve
from lasserre_opf.proof.evidence import REFUTED
from lasserre_opf.strategy.rounds import new_evidence, try_plain_starts
from tests.networks import branch, bus, gen, network, polynomial, pypower_opf


def two_buses(line, vmax=1.1, va=0.0):
    buses = [bus(1, 3, va=va, vmax=vmax), bus(2, 1, 80, 15, vmax=vmax)]
    return network(buses, [gen(1), gen(1)], [line], [polynomial(12, 0), polynomial(40, 0)])


@given(st.sampled_from([-330, -200, -30, 0, 150, 330]), st.integers(-36, 35), st.integers(1, 72))
def test_angle_windows_mean_what_they_do_in_polar_form(shift, low, width):
    """A lossless line between buses at 1 p.u. carries sin(angle - shift)/x, where the angle is a real number."""
    low, high = 10 * low + 3, min(10 * (low + width), 360)
    buses = [bus(1, 3, vmin=1, vmax=1), bus(2, 2, 150, vmin=1, vmax=1)]
    gens = [gen(k, 900, -900, 900, -900) for k in (1, 2)]
    line = branch(1, 2, 0, 1, shift=shift, angles=(low, high))
    result = solve(network(buses, gens, [line], [polynomial(10, 0), polynomial(30, 0)]))
    cheapest = 4500 - 2000 * np.sin(np.radians(np.linspace(low, high, 20_001) - shift)).max()
    assert result.status != "infeasible"
    assert result.upper_bound >= cheapest - 0.01
    assert result.assumptions or result.lower_bound <= cheapest + 0.01
    angles = result.solutions[0].va_deg
    assert low - 1e-3 <= angles[0] - angles[1] <= high + 1e-3


def test_a_window_that_ends_at_360_degrees_is_a_window():
    result = solve(two_buses(branch(1, 2, shift=320, angles=(290, 360))))
    assert (result.status, result.assumptions) == ("optimal", ())
    assert result.upper_bound == pytest.approx(pypower_opf(two_buses(branch(1, 2)))["f"], rel=1e-6)


def test_unlimited_units_are_not_held_to_an_assumed_size():
    """Two equal parabolas share the load, and the concave third unit, which is locally attractive, stays off."""
    gens = [gen(1, math.inf, -math.inf, pg=1300), gen(1, math.inf, pg=1300), gen(1, 400, pg=400)]
    costs = [polynomial(0.01, 0, 0), polynomial(0.01, 0, 0), polynomial(-0.2, 110, 0)]
    case = network([bus(1, 3, 3000)], gens, np.zeros((0, 13)), costs) | {"baseMVA": 1.0}
    result = solve(case)
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(2 * 0.01 * 1500**2))


def test_a_cost_that_falls_for_ever_with_the_voltage_has_no_optimum():
    result = solve(two_buses(branch(1, 2, 0.05), vmax=math.inf))
    assert result.status != "optimal"
    assert result.lower_bound is None or result.lower_bound <= 12 * 80


def test_a_point_whose_angles_wind_is_not_reported():
    """Each unit must give reactive power, which a ring of six can absorb only with 60 degrees across every line."""
    buses = [bus(k + 1, 2 if k else 3, va=(60 * k + 180) % 360 - 180, vmin=1, vmax=1) for k in range(6)]
    lines = [branch(k + 1, (k + 1) % 6 + 1, 0, 1, angles=(-65, 65)) for k in range(6)]
    result = solve(network(buses, [gen(k + 1, 100, 0, 500, 80) for k in range(6)], lines, [polynomial(10, 0)] * 6))
    assert (result.status == "optimal", result.solutions) == (False, ())
    assert any("wind" in note for note in result.notes)


def test_the_symbols_measure_angles_from_the_reference_bus():
    model = opf_model(two_buses(branch(1, 2), va=40))
    result = solve(model.with_constraints(model.vq[2] <= 0))
    assert result.status == "optimal"
    assert 30 < result.solutions[0].va_deg[1] < 40


def test_a_bound_above_a_checked_point_is_dropped():
    cheap, evidence = opf_model("case9"), new_evidence(opf_model("case9"), 1e-4)
    evidence.weigh(solve(opf_model("case9", changes=["gencost[1].c0=900"]))._reading)
    assert evidence.lower > 6000
    try_plain_starts(cheap, evidence)
    assert (evidence.status, evidence.lower, evidence.notes) == ("failed", -math.inf, [REFUTED])


def test_a_wrong_key_for_a_symbol_says_which_are_right():
    with pytest.raises(InputError, match="from 1, and those in service are 1, 2, 3"):
        opf_model("case9").pg[0]
