import numpy as np
import pytest
from scipy.interpolate import LinearNDInterpolator

from lasserre_opf.space.compute import feasible_space
from lasserre_opf.space.maps import relaxation_map
from lasserre_opf.space.quantities import views_of
from tests.space.networks import plain, study_of


def map_of(study, view, order, points=0):
    return relaxation_map(study, views_of(study.model, [view])[0], order, points=points)


@pytest.fixture(scope="module")
def mjh3():
    """Figure 2 of Molzahn, Josz and Hiskens."""
    return [map_of(study_of("MJH3"), "PG1,PG2", order, points) for order, points in ((1, 100), (2, 30))]


def test_mjh3_at_order_one_is_the_plain_cost_and_least_at_an_infeasible_point(mjh3):
    first, (p1, p2) = mjh3[0], mjh3[0].points.T
    assert first.minimum == pytest.approx((650, 35), abs=0.05)
    assert first.bounds == pytest.approx((p1 - 650) ** 2 + 500 * (p2 - 35) ** 2, rel=1e-4, abs=1)
    assert len(p1) - first.corners > 80


def test_mjh3_at_order_two_is_least_at_the_global_optimum(mjh3):
    second = mjh3[1]
    assert second.minimum == pytest.approx((537.2, 32.4), abs=0.05)
    assert (abs(second.points[second.bounds.argmin()] - (537.2, 32.4)) < (20, 1.5)).all()
    assert LinearNDInterpolator(second.points, second.bounds, rescale=True)(650, 35) > 16086.4
    assert not second.loose


def test_mjh3_at_order_two_is_the_hull_of_the_true_space(mjh3):
    space = feasible_space(study_of("MJH3", order=1), plain(step_p=0.05))
    true = np.column_stack([space.values(quantity) for quantity in mjh3[0].view])
    angles = np.linspace(0, 2 * np.pi, 40)
    directions = np.array([np.cos(angles), np.sin(angles)]) / np.ptp(true, axis=0)[:, None]
    first, second = ((chart.points @ directions).max(axis=0) - (true @ directions).max(axis=0) for chart in mjh3)
    assert abs(second).max() < 0.01
    assert first.min() > -0.01
    assert first.max() > 0.5


def test_two_buses_give_a_solid_at_order_one_and_a_plane_at_order_two():
    """Figures 2 and 3 of Molzahn and Hiskens, with the costs of table I of Josz et al."""
    maps = [map_of(study_of("WB2"), "VD1^2,VD2^2,VQ2^2", order) for order in (1, 2)]
    assert [chart.dimension for chart in maps] == [3, 2]
    assert maps[0].minimum == pytest.approx(maps[1].minimum, abs=1e-3)
    cut = [map_of(study_of("WB2", "bus[2].vmax=1.022"), "VD1^2,V2", order).bound for order in (1, 2)]
    assert cut == pytest.approx([888.08, 905.73], abs=0.02)


def test_a_lossless_network_is_a_line_in_its_powers():
    chart = map_of(study_of("LH5"), "PG1,PG2", 1, 5)
    assert chart.dimension == 1
    assert chart.points.sum(axis=1) == pytest.approx(1717, abs=1e-3)


@pytest.mark.slow
def test_lh5_is_tight_at_order_two_only():
    """Figure 4 of Molzahn and Hiskens. The optimum at this load is (512.45, 1204.55) MW, by multistart."""
    first, second = (map_of(study_of("LH5"), "PG1,PG2", order) for order in (1, 2))
    assert first.minimum[0] < 505
    assert second.minimum == pytest.approx((512.45, 1204.55), abs=0.5)


def test_an_infeasible_relaxation_has_an_empty_map():
    chart = map_of(study_of("WB2", "bus[2].pd=590"), "PG1,V2", 1)
    assert (chart.minimum, len(chart.points)) == (None, 0)
