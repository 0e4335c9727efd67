import numpy as np
import pytest

from lasserre_opf.model.options import Formulation
from lasserre_opf.sdp.problem import Solution
from lasserre_opf.space import relaxed
from lasserre_opf.space.compute import feasible_space
from lasserre_opf.space.relaxed import Study
from lasserre_opf.space.scan import states_of
from lasserre_opf.space.tighten import tighten
from tests.space.networks import model_of, plain, study_of, wb2_sending_end, worst_breach


def wb2_ranges(vmax):
    v2 = np.linspace(0.95, vmax, 200_001)
    v1, s1 = wb2_sending_end(v2)
    kept = (v1 >= 0.95) & (v1 <= 1.05) & (abs(s1.imag) <= 4)
    values = {"bus[1].v": v1, "bus[2].v": v2, "gen[1].p": 100 * s1.real, "gen[1].q": 100 * s1.imag}
    ends = {f"{name}{end.__name__}": end(value[kept]) for name, value in values.items() for end in (min, max)}
    return ends | {"branch[1].rate": max(100 * abs(s1[kept]).max(), abs(350 - 350j))}


def assert_keeps(changes, ranges):
    for change in changes:
        assert (change.new - ranges[change.name]) * (-1 if change.name.endswith("min") else 1) >= 0, change


def test_two_buses_reach_the_ranges_of_the_closed_form():
    """Order 1 is not exact at this limit (Josz et al., table I), so the run must climb."""
    result, ranges = tighten(study_of("WB2", "bus[2].vmax=1.022")), wb2_ranges(1.022)
    assert result.status == "fixed point"
    assert {change.name for change in result.changes} == set(ranges)
    assert_keeps(result.changes, ranges)
    for change in result.changes:
        assert change.new == pytest.approx(ranges[change.name], abs=2e-4 if change.name.startswith("bus") else 0.02)
    assert max(change.order for change in result.changes) == 2
    assert not any(change.order for change in tighten(result.study).changes)


@pytest.fixture(scope="module")
def wb5_points():
    """No flow limit of WB5 can bind, so these are feasible whatever it limits."""
    return feasible_space(study_of("WB5", order=1), plain(step_p=50, step_v=0.025, fill=200)).points


@pytest.mark.parametrize("flow_limit", ["apparent", "current", "active"])
def test_order_one_tightens_flows_and_keeps_every_feasible_point(wb5_points, flow_limit):
    model = model_of("WB5", flow_limit=flow_limit)
    study = Study.of(model, Formulation(order=1))
    result = tighten(study, rounds=1)
    assert all(change.order == 1 for change in result.changes if change.name.endswith("rate"))
    assert len(wb5_points) > 20
    assert states_of(result.study).feasible(wb5_points).all()
    assert flow_limit != "apparent" or worst_breach(result.study.model.case, wb5_points) < 1e-6


@pytest.mark.parametrize("noise", [1e-3, 0.3, np.nan])
def test_a_wrong_solver_cannot_cut_off_a_feasible_point(monkeypatch, noise):
    solve, rng = relaxed.solve_in_process, np.random.default_rng(0)

    def wrong(sdp, name):
        right = solve(sdp, "clarabel")
        return Solution(0.9 * right.x, right.dual * (1 + noise * rng.standard_normal(len(right.dual))))

    monkeypatch.setattr(relaxed, "solve_in_process", wrong)
    result = tighten(study_of("WB2"), rounds=1)
    assert result.status != "infeasible"
    assert_keeps(result.changes, wb2_ranges(1.05))


def test_a_load_beyond_the_line_is_proved_infeasible():
    assert tighten(study_of("WB2", "bus[2].pd=590")).status == "infeasible"
