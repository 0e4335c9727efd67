"""The rounds, the solvers and the limits."""

import os
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from lasserre_opf import InputError, check, opf_model, solve
from lasserre_opf.errors import TooLargeError
from lasserre_opf.sdp.quality import Status
from lasserre_opf.sdp.run import Failure, Run, installed_solvers
from lasserre_opf.search import runs
from tests.networks import branch, bus, gen, network, polynomial

SOLVERS = ["builtin", "sdpa-python", "sdpa", "csdp", "dsdp", "cvxopt", "clarabel"]


@pytest.fixture(params=SOLVERS)
def solver(request):
    if request.param not in installed_solvers():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{request.param} is not installed")
    return request.param


def test_every_solver_proves_the_same_optimum_and_its_files_check(solver, tmp_path):
    result = solve("case9mod", order=2, solver=solver, out=tmp_path)
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(3087.84, abs=0.005))
    assert {rung.solver for rung in result.rungs} == {solver}
    again = check(result.files["sdpa"], result.files["solution"])
    assert (again.status, again.lower_bound) == ("optimal", pytest.approx(result.lower_bound, rel=1e-9))


def test_every_solver_proves_infeasibility(solver, tmp_path):
    result = solve(opf_model("case9", changes=["bus[*].pd*=3"]), order=1, solver=solver, out=tmp_path)  # 945 > 820 MW
    assert (result.status, result.lower_bound, result.solutions) == ("infeasible", None, ())
    assert check(result.files["sdpa"], result.files["solution"]).status == "infeasible"


def test_equations_that_contradict_each_other_need_no_solver():
    case = network([bus(1, 3), bus(2, 1, 50)], [gen(1, 20, 20)], [branch(1, 2, r=0)], [polynomial(1, 0)])
    result = solve(case, order=2)
    assert (result.status, result.rungs) == ("infeasible", ())


def test_the_search_goes_from_phase_to_sign_but_never_past_a_pinned_option():
    model = opf_model("WB2", changes=["bus[2].vmax=1.022"])
    free, pinned = solve(model, order=2), solve(model, order=2, symmetry="phase")
    assert "phase" in free.rungs[0].formulation
    assert "sign" in free.formulation
    assert pinned.status == "bound"
    assert all("phase" in rung.formulation for rung in pinned.rungs)


@pytest.mark.parametrize(
    "options",
    [{"sparsity": "dense", "symmetry": s} for s in ("none", "sign", "phase")]
    + [{"sparsity": s} for s in ("clique", "minimal", "star")]
    + [{"textbook": True}],
    ids=str,
)
def test_every_formulation_solves_lmbm3(options):
    result = solve(opf_model("LMBM3", changes=["branch[3-2].rateA=50.79"]), order=2, **options)
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(5792.02, abs=0.02))  # Josz, Table II
    assert result.rank_one


def test_both_minimisers_of_a_symmetric_network_are_extracted():
    # Rewarding reactive output up to 100 MVAr at each end opens the angle to ±60°, with no other cost.
    buses = [bus(1, 3, vmin=1, vmax=1), bus(2, 2, vmin=1, vmax=1)]
    gens = [gen(k, pmin=-300, qmax=100) for k in (1, 2)]
    case = network(buses, gens, [branch(1, 2, r=0, x=0.5)], [polynomial(0, 0)] * 2 + [polynomial(-1, 0)] * 2)
    result = solve(case, order=3)
    assert (result.status, result.rank_one, result.flat) == ("optimal", False, True)
    np.testing.assert_allclose(sorted(point.va_deg[1] for point in result.solutions), [-60, 60], atol=1e-4)


def test_a_relaxation_too_large_for_memory_is_refused_with_its_size():
    with pytest.raises(TooLargeError, match=r"[\d,]+ moments.*GB.*--sparsity star"):
        solve("case14", order=4, sparsity="dense")


def test_auto_turns_to_other_solvers_after_a_breakdown_and_a_crash(monkeypatch):
    real, tried = runs.run_solver, []
    monkeypatch.setattr(
        "lasserre_opf.sdp.interior.newton.Iterate.advance", mock.Mock(side_effect=np.linalg.LinAlgError)
    )

    def first_crashes(name, *arguments, **options):
        tried.append(name)
        if len(tried) == 1:
            return Run(name, "0", Failure(Status.CRASH, "killed"), 0.0, 0, None, None, "")
        return real(name, *arguments, **options)

    monkeypatch.setattr(runs, "run_solver", first_crashes)
    result = solve("WB3", order=1)
    assert result.status == "optimal"
    assert list(dict.fromkeys(run.outcome for run in result.rungs))[:2] == ["numerical breakdown", "killed"]
    assert tried[0] != tried[1]


def test_with_no_time_there_is_no_bound_and_no_solution(tmp_path):
    result = solve("WB3", order=1, time_limit=1e-3, out=tmp_path)
    assert (result.status, result.lower_bound, result.stopped) == ("failed", None, "time limit")
    assert not list(tmp_path.glob("*.sol"))


@pytest.mark.parametrize(
    "options",
    [{"order": 0}, {"gap": 2}, {"solver": "mosek"}, {"sparsity": "x"}, {"textbook": True, "symmetry": "phase"}],
    ids=str,
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError):
        solve("WB2", **options)


def test_a_notebook_shows_a_short_model_and_a_table_in_which_names_stay_text():
    model = opf_model(replace(opf_model("WB3").case, name="<b>mine</b>"))
    assert repr(model) == "<Model of <b>mine</b>: 3 buses, 1 generators, 0 added constraints>"
    page = solve(model, order=1)._repr_html_()
    assert "&lt;b&gt;mine&lt;/b&gt;: optimal" in page
    assert "417.24" in page
