import os
import pickle
import shutil
from functools import cache

import numpy as np
import pytest

from lasserre_opf.errors import TooLargeError
from lasserre_opf.space.homotopy import QuadraticSystem, prepare
from tests.space.homotopy import phc
from tests.space.homotopy.equations import power_flow

Z = 0.04 + 0.2j  # the line of WB2


@cache
def family_of(case, zero_current=False):
    flow = power_flow(case, zero_current)
    return flow, prepare(flow.system, flow.parameters, flow.varying)


def assert_same_points(found, expected, tolerance=1e-8):
    assert len(found) == len(expected)
    if len(found):
        distances = abs(np.asarray(found)[:, None] - np.asarray(expected)).max(axis=2)
        assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < tolerance


def two_bus(v1, s):
    """From V1·V2 = |V2|² - s·conj(Z): |V2|⁴ - (V1² + 2·Re(s·conj(Z)))·|V2|² + |s·Z|² = 0."""
    drop = s * np.conj(Z)
    squares = np.roots([1, -(v1**2) - 2 * drop.real, abs(drop) ** 2])
    return [(v1, v2.real, v2.imag) for v2 in (squares[squares.imag == 0].real - drop) / v1]


@pytest.fixture(scope="module")
def wb2():
    flow = power_flow("WB2")
    return prepare(flow.system, flow.parameters, range(3))


def test_two_buses_match_the_closed_form_on_both_sides_of_the_nose(wb2):
    points = [(0.964, p, 3.5) for p in np.r_[np.linspace(-1, -6, 40), np.linspace(-6, -1, 7)]]
    results = list(wb2.solve_many(points))
    for (v1, p, q), solutions in zip(points, results, strict=True):
        assert solutions.complete
        assert_same_points(solutions.real, two_bus(v1, p + 1j * q))
    assert {len(solutions.real) for solutions in results} == {0, 2}


@pytest.mark.parametrize(("margin", "singular"), [(0, [True]), (1e-9, [False, False]), (-1e-9, [])])
def test_the_nose_is_a_double_root(wb2, margin, singular):
    s = -(1 - margin) / 4 / np.conj(Z)  # the matched load, which halves the voltage
    solutions = wb2.solve([1, s.real, s.imag])
    assert solutions.complete
    assert solutions.singular.tolist() == singular
    assert_same_points(solutions.real, two_bus(1, s) if margin else [(1, 0.5, 0)], 1e-6)


def test_a_bus_with_no_injection_may_have_no_voltage(wb2):
    assert_same_points(wb2.solve([1, 0, 0]).real, [(1, 1, 0), (1, 0, 0)])


@pytest.mark.parametrize(
    ("case", "changes"),
    [
        ("WB3", {}),
        ("LMBM3", {"p1": 0.6, "p2": -0.95}),
        ("MJH3", {"p1": 0.024, "v1": 1.69}),
        ("WB5", {"p4": 2.21}),
        ("LH5", {"p1": 1.0, "p2": -2.0, "p3": 0.3}),
        pytest.param("case9mod", {}, marks=pytest.mark.slow),
    ],
)
def test_real_solutions_equal_those_of_phcpack(case, changes):
    if not shutil.which("phc"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("PHCpack is absent: apt-get install phcpack")
    flow, family = family_of(case, zero_current=case == "case9mod")
    theirs, ours = phc.solve(flow.system, flow.at(**changes)), family.solve(flow.at(**changes))
    assert ours.complete
    assert ours.count >= len(theirs)
    assert len(ours.real) >= 2
    assert_same_points(ours.real, theirs[abs(theirs.imag).max(axis=1) < 1e-8].real)


def test_a_ring_has_the_published_number_of_complex_solutions():
    """n·C(n - 1, ⌊(n - 1)/2⌋) for n buses of fixed |V| (Chen, Davis and Mehta, on the Kuramoto model)."""
    assert family_of("LH5")[1].paths == 5 * 6


def test_a_lossless_ring_at_rest_has_every_pattern_of_signs():
    flow, family = family_of("LH5")
    solutions = family.solve(flow.at(p1=0, p2=0, p3=0, p4=0))
    in_phase = solutions.real[abs(solutions.real[:, 5:]).max(axis=1) < 1e-5]
    assert len({tuple(row) for row in in_phase[:, :5].round(5)}) == 2**4
    assert not solutions.unresolved


@pytest.mark.parametrize("zero_current", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_case9mod_holds_newtons_solution(zero_current):
    from pypower.api import case9, ppoption, runpf

    case = case9()
    case["bus"][:, 2:4] *= 0.6
    case["gen"] = case["gen"].astype(float)
    case["gen"][:, 5] = 1
    bus = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-12))[0]["bus"]
    v = bus[:, 7] * np.exp(1j * np.radians(bus[:, 8]))
    solutions = family_of("case9mod", zero_current)[1].solve()
    assert solutions.complete
    assert abs(solutions.real - np.r_[v.real, v.imag[1:]]).max(axis=1).min() < 1e-9


def test_results_depend_on_neither_order_nor_seed_nor_pairs():
    flow, family = family_of("WB5")
    points = [flow.at(p4=p, v0=v) for v in (0.95, 1.05) for p in np.linspace(0, 4, 30)]
    other = prepare(QuadraticSystem(flow.system.size, flow.system.terms), flow.parameters, flow.varying, seed=1)
    results = list(family.solve_many(points))
    assert len({len(solutions.real) for solutions in results}) > 1
    for point, solutions in zip(points, results, strict=True):
        assert solutions.complete
        np.testing.assert_allclose(solutions.real, other.solve(point).real, atol=1e-8)
        np.testing.assert_allclose(flow.system(solutions.real) - point, 0, atol=1e-10)


def test_a_seed_gives_the_same_bits_also_on_a_worker():
    flow, family = family_of("WB5")
    again = pickle.loads(pickle.dumps(prepare(flow.system, flow.parameters, flow.varying)))
    assert again.solve(flow.at(p4=2.21)).real.tobytes() == family.solve(flow.at(p4=2.21)).real.tobytes()


def test_a_hopeless_network_is_refused_with_its_cost():
    flow = power_flow("case14")
    with pytest.raises(TooLargeError, match=r"paths and .* hours"):
        prepare(flow.system, flow.parameters)
