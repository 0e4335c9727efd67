import numpy as np
import pytest

from lasserre_opf.errors import InputError, TooLargeError
from lasserre_opf.model.options import Formulation
from lasserre_opf.space import scan
from lasserre_opf.space.compute import feasible_space
from lasserre_opf.space.controls import choose_controls
from lasserre_opf.space.quantities import find_quantity, restrict
from lasserre_opf.space.relaxed import Study
from lasserre_opf.space.result import SOURCES
from lasserre_opf.space.settings import SpaceSettings
from lasserre_opf.space.work import Work
from tests.space.homotopy.test_power_flow import assert_same_points
from tests.space.networks import model_of, plain, study_of, wb2_sending_end, worst_breach

COARSE = {"step_p": 50, "step_v": 0.01}


def on_grid(space):
    return space.points[space.sources == SOURCES.index("grid")]


@pytest.fixture(scope="module")
def wb5():
    settings = SpaceSettings(**COARSE, tighten="all", prune_solves=(45, 0), sparse_p=20, sparse_v=0.01, fill=300)
    return feasible_space(study_of("WB5", order=1), settings)


def test_wb5_has_molzahns_two_components(wb5):
    """Section V of "Computing the Feasible Spaces"."""
    assert (wb5.status, len(wb5.sizes)) == ("complete", 2)
    assert [optimum.component for optimum in wb5.optima] == [1, 2]
    found = [(*optimum.point.pg_mw, optimum.point.qg_mvar[1]) for optimum in wb5.optima]
    assert np.array(found) == pytest.approx(np.array([(181, 221, -30), (246, 98, -30)]), abs=0.5)
    assert wb5.optima[1].excess == pytest.approx(0.1434, abs=5e-5)


def test_pypower_finds_every_point_feasible(wb5):
    assert {SOURCES[k] for k in wb5.sources} >= {"grid", "tightening", "optimum", "fill"}
    assert worst_breach(wb5.model.case, wb5.points) < 1e-6
    powers = [wb5.values(find_quantity(wb5.model, name)) for name in ("PG1", "PG5")]
    assert wb5.costs == pytest.approx(4 * powers[0] + powers[1])


def test_tightening_and_pruning_lose_no_point_of_wb5(wb5):
    whole = feasible_space(study_of("WB5", order=1), plain(**COARSE))
    assert whole.counts.pruned == whole.counts.grid == wb5.counts.grid == 101 * 11 * 11
    assert wb5.counts.grid > wb5.counts.tightened > wb5.counts.pruned >= wb5.counts.feasible > 30
    assert_same_points(on_grid(wb5), on_grid(whole), 1e-7)


def test_order_two_prunes_more_and_loses_no_point():
    study, steps = study_of("MLD3"), {"step_p": 4, "step_v": 0.1}
    spaces = [feasible_space(study, plain(**steps, betas=(1.0,), prune_solves=(8, n))) for n in (0, 8)]
    whole = feasible_space(study, plain(**steps))
    assert whole.counts.pruned >= spaces[0].counts.pruned > spaces[1].counts.pruned >= whole.counts.feasible > 0
    assert_same_points(on_grid(spaces[1]), on_grid(whole), 1e-7)


def test_two_buses_lie_on_the_closed_forms_two_arcs():
    space = feasible_space(study_of("WB2"), SpaceSettings(step_v=2e-4, prune_solves=(6, 2)))
    v1, v2, p1 = (space.values(find_quantity(space.model, name)) for name in ("V1", "V2", "PG1"))
    assert v1 == pytest.approx(wb2_sending_end(v2)[0], abs=1e-6)
    assert p1 == pytest.approx(100 * wb2_sending_end(v2)[1].real, abs=1e-4)
    assert v2[space.components == 1].min() > v2[space.components == 2].max()
    assert [optimum.point.cost for optimum in space.optima] == pytest.approx([877.78, 905.73], abs=0.01)
    assert [optimum.proved for optimum in space.optima] == [True, False]


@pytest.mark.slow
def test_case9mod_has_molzahns_three_components_and_four_optima():
    space = feasible_space(study_of("case9mod"))
    published = [(10, 125.4, 57.0), (10, 64.8, 117.8), (143.2, 37.8, 10), (142.2, 10, 38.8)]
    assert (space.status, space.slack) == ("complete", 2)
    assert [optimum.component for optimum in space.optima] == [1, 2, 3, 3]
    assert len(space.sizes) == 3
    assert np.array([o.point.pg_mw for o in space.optima]) == pytest.approx(np.array(published), abs=0.05)
    assert [o.excess for o in space.optima] == pytest.approx([0, 0.1005, 0.3752, 0.3813], abs=5e-5)
    assert worst_breach(space.model.case, space.points) < 1e-6


def test_a_region_holds_only_its_own_optimum():
    model = restrict(model_of("WB5"), ["PG5=200:250", "V1=1.04:"])
    space = feasible_space(Study.of(model, Formulation(order=1)), plain(step_p=2, step_v=0.01))
    assert space.values(find_quantity(model, "PG5")).min() >= 200 - 1e-5
    assert [optimum.point.pg_mw for optimum in space.optima] == [pytest.approx((181, 221), abs=0.5)]


def test_a_region_of_no_width_fixes_a_power():
    model = restrict(model_of("LH5", "gen[3].pmin=-100", "gen[3].pmax=100"), ["PG3=0"])
    assert [control.name for control in choose_controls(model).items] == ["PG2"]


def test_the_slack_has_the_widest_range_of_active_power():
    controls = choose_controls(model_of("case9mod"))
    assert [control.name for control in controls.items] == ["PG1", "PG3", "V1", "V2", "V3"]


def test_a_failed_task_makes_the_space_incomplete_and_only_it_runs_again(tmp_path, monkeypatch):
    study, settings, work = study_of("WB2", order=1), plain(step_v=0.001), Work(tmp_path)
    states, calls = scan.states_of, []

    def flaky(study):
        calls.append(study)
        if len(calls) == 2:
            raise OSError("lost")
        return states(study)

    monkeypatch.setattr(scan, "CHUNK", 40)
    monkeypatch.setattr(scan, "states_of", flaky)
    broken = feasible_space(study, settings, work)
    assert (broken.status, len(broken.unresolved), len(calls)) == ("incomplete", 40, 3)
    assert (feasible_space(study, settings, work).status, len(calls)) == ("complete", 4)


def test_a_hopeless_grid_is_refused_with_its_cost():
    with pytest.raises(TooLargeError, match=r"points .* would take about .* (days|years)"):
        feasible_space(study_of("WB5", order=1), plain(step_p=0.1, step_v=1e-4))


def test_an_empty_grid_is_not_called_infeasible_without_proof():
    study = study_of("WB2", "bus[2].pd=590")
    unproved, proved = feasible_space(study, plain(step_v=0.01)), feasible_space(study)
    assert (unproved.status, proved.status) == ("complete", "infeasible")
    assert len(unproved.points) == len(proved.points) == 0


def test_two_generators_at_a_bus_are_refused():
    with pytest.raises(InputError, match="several generators at bus 1"):
        feasible_space(study_of("WB5", "gen[2].bus=1"))
