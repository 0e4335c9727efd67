"""The radii of coordinates, against the points that attain them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lasserre_opf.moments.coordinates import Coordinates
from lasserre_opf.moments.expansion import expand
from lasserre_opf.moments.plan import make_plan
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.polynomials.problem import Coupling, Problem, Variable
from lasserre_opf.proof.radii import coordinate_radii, spreads
from tests.moments.exact import rational


def chain(limits, own=-10.0):
    """Three phasors of radius 1.1 in a row, and a real variable in [1, 5]."""
    variables = (*(Variable(f"v{k}", 1.1) for k in range(6)), Variable("p", 5.0, weight=2, centre=3.0, assumed=True))
    couplings = tuple(Coupling(2 * k, 2 * k + 2, own, 10.0, limit) for k, limit in enumerate(limits))
    return Problem(variables, (), (), ((0, 1), (2, 3), (4, 5)), couplings=couplings)


def radii(problem, lengths, centre=1.0, **options):
    """Of the first coordinate of each node, in the order of the tree."""
    centres = np.array([centre, 0, centre, 0, centre, 0, 1.5], dtype=complex)
    plan = make_plan(problem, [(frozenset(range(7)), 1)], Symmetry.PHASE)
    relaxation = expand(problem, plan, Coordinates(centres, np.array([1, 1, 1, 1, 1, 1, 0.5]), lengths))
    return coordinate_radii(relaxation, **options)[0][0, 1::2].tolist()


def test_radii_are_those_of_the_extreme_points():
    found = radii(chain([2.0, math.inf]), {(0, 2): 0.25, (2, 4): 0.125}, centre=0.5)
    # |W| ≤ 1.1/0.5; 10·0.5·|drop| ≤ 2; with no limit two phasors may be opposite; and 5 is 3.5 from the centre.
    expected = [2.2, 0.4 / 0.25, 4.4 / 0.125, 3.5 / 0.5]
    assert found == pytest.approx(expected)
    assert all(np.array(found) > expected)


def test_spreads_add_up_along_a_path():
    assert radii(chain([2.0, 1.0]), {(0, 4): 0.125, (2, 4): 0.25})[1] == pytest.approx((0.2 + 0.1) / 0.125)


def test_an_assumed_radius_can_be_left_out():
    assert radii(chain([2.0, 1.0]), {}, with_assumed=False) == pytest.approx([1.1, 1.1, 1.1, math.inf])


@given(st.integers(0, 10**6))
def test_a_spread_is_attained_whatever_the_centres(seed):
    """The drop is largest where |V_i| and the current are at their limits, in opposite directions."""
    random = np.random.default_rng(seed)
    own, mutual, near, far = random.standard_normal(8).view(complex)
    problem = replace(chain([]), couplings=(Coupling(0, 2, own, mutual, 0.7),))
    direction = (own * near + mutual * far) / near
    current = -0.7 * direction / abs(direction)
    drop = abs((current - own * 1.1) / mutual / far - 1.1 / near)
    assert drop <= spreads(problem, np.array([near, 0, far, 0]))[0, 2] <= drop * (1 + 1e-9)


def test_a_spread_allows_for_a_current_that_cancels_in_doubles():
    """3·(1/3) rounds to 1, so the current at the centre seems to be zero."""
    problem = replace(chain([]), couplings=(Coupling(0, 2, -1.0, 3.0, 0.0),))
    exact = rational(1.1) * abs(1 / (3 * rational(1 / 3)) - 1)
    assert 0 < exact <= rational(spreads(problem, np.array([1, 0, 1 / 3, 0], dtype=complex))[0, 2])


def test_a_radius_allows_for_a_middle_that_was_rounded():
    """The middle of two neighbouring doubles is one of them, which leaves no room for the other."""
    low, high = math.nextafter(1e6, 0), 1e6
    problem = Problem((Variable("p", high, centre=(low + high) / 2),), (), ())
    plan = make_plan(problem, [(frozenset([0]), 1)], Symmetry.NONE)
    assert problem.variables[0].centre == high
    assert (
        coordinate_radii(expand(problem, plan, Coordinates(np.array([high + 0j]), np.ones(1))))[0][0, 1] >= high - low
    )
