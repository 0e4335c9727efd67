"""What an experiment in Python needs: pickles, edited arrays, expressions, matrices and frames."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import sympy

from lasserre_opf import InputError, load_case, margin, opf_model, solve
from lasserre_opf.report.result_html import result_html
from tests.networks import branch, bus, gen, network, piecewise, polynomial, pypower_opf


def as_dictionary(case):
    return {"version": "2", "baseMVA": case.base_mva} | {name: table.copy() for name, table in case.tables.items()}


@pytest.fixture(scope="module")
def case9():
    return solve("case9"), pypower_opf(as_dictionary(load_case("case9")))


def test_a_process_pool_takes_models_and_returns_results():
    model = opf_model("case9", changes=["bus[5].pd=95"], flow_limit="current")
    model = model.with_constraints(100 * model.flow(7).pt <= 110).with_objective(model.objective + 300 * model.pg[1])
    here = solve(model)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        there = pool.submit(solve, model).result()
    assert (there.status, there.modifications) == ("optimal", here.modifications)
    assert there.upper_bound == pytest.approx(here.upper_bound)
    prices = [{found.limit: found.price for found in r.solutions[0].shadow_prices} for r in (here, there)]
    assert prices[1]["added constraint 1"] == pytest.approx(prices[0]["added constraint 1"])


@pytest.mark.parametrize("changes", [[], ["bus[*].pd*=3"]])
def test_a_pickled_result_is_whole(changes):
    result = solve(opf_model("case9", changes=changes))
    copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(result))))
    assert copy == result
    assert result_html(copy) == result_html(result)
    assert [m.matrix.tolist() for m in copy.moment_matrices] == [m.matrix.tolist() for m in result.moment_matrices]


def test_margins_and_errors_pickle():
    found = margin("WB2")
    assert pickle.loads(pickle.dumps(found)) == found
    error = pickle.loads(pickle.dumps(InputError("bad", "case.m", 3)))
    assert (str(error), error.line) == ("case.m:3: bad", 3)


def values_at(model, solved):
    v = solved["bus"][:, 7] * np.exp(1j * np.radians(solved["bus"][:, 8]))
    values = {model.vd[k + 1]: v[k].real for k in range(9)} | {model.vq[k + 1]: v[k].imag for k in range(9)}
    return values | {model.pg[k + 1]: solved["gen"][k, 1] / 100 for k in range(3)}


def test_the_objective_and_the_flows_are_pypowers(case9):
    model, solved = opf_model("case9"), case9[1]
    values = values_at(model, solved)
    assert float(model.objective.xreplace(values)) == pytest.approx(solved["f"])
    flows = [[100 * float(part.xreplace(values)) for part in model.flow(row)] for row in range(1, 10)]
    assert np.array(flows) == pytest.approx(solved["branch"][:, 13:17], abs=1e-8)


@pytest.mark.parametrize("row", [0, 2, 10, "1"])
def test_a_flow_needs_a_branch_in_service(row):
    with pytest.raises(InputError, match="those in service are 1, 3"):
        opf_model("case9", changes=["branch[2].status=0"]).flow(row)


def test_emissions_add_to_a_piecewise_linear_cost():
    costs = [piecewise((0, 0), (30, 300), (300, 5700)), polynomial(25, 0)]
    model = opf_model(network([bus(1, 3, 50)], [gen(1), gen(1)], np.zeros((0, 13)), costs))
    result = solve(model.with_objective(model.objective + 10 * 100 * model.pg[1]))
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(30 * 20 + 20 * 25))


def test_a_corridor_limit_is_a_rating_where_the_corridor_has_one_line():
    def case(rate):
        lines = [branch(1, 2, 0.02, 0.1, rate=rate)]
        return network([bus(1, 3), bus(2, 2, 80, 10)], [gen(1), gen(2)], lines, [polynomial(10, 0), polynomial(30, 0)])

    model = opf_model(case(0))
    result = solve(model.with_constraints(model.flow(1).pf <= 0.5))
    assert result.upper_bound == pytest.approx(pypower_opf(case(50), OPF_FLOW_LIM=1)["f"], rel=1e-6)


@pytest.mark.parametrize("big", [1e3, 1e9])
def test_a_big_m_constraint_holds_in_the_unit_of_what_it_limits(big):
    """Unit 3 is off or at 500 MW, which is too much. So unit 2 is off too, and unit 1 serves all 80 MW at 30 $/MWh."""
    costs = [polynomial(30, 0), polynomial(10, 0), polynomial(10, 0)]
    model = opf_model(network([bus(1, 3), bus(2, 1, 80)], [gen(1), gen(1), gen(1)], [branch(1, 2, 0, 0.1)], costs))
    on = model.pg[3]
    result = solve(model.with_constraints(model.pg[2] <= big * on, sympy.Eq(on * (on - 5), 0)), order=1)
    assert result.upper_bound == pytest.approx(2400, abs=1e-3)


@pytest.mark.parametrize("x", [1e-5, 1e-7, 1e-9])
@pytest.mark.parametrize(("most", "flow"), [(0.5, 50), (0.9, 80)])
def test_a_corridor_limit_on_a_short_line_holds_as_tightly_as_a_rating(x, most, flow):
    costs = [polynomial(10, 0), polynomial(30, 0)]
    model = opf_model(network([bus(1, 3), bus(2, 2, 80, 10)], [gen(1), gen(2)], [branch(1, 2, x / 3, x)], costs))
    point = solve(model.with_constraints(model.flow(1).pf <= most), order=1).solutions[0]
    assert point.pg_mw[0] == pytest.approx(flow, abs=3e-4)
    assert ("added constraint 1" in point.binding) == (flow == 50)


@pytest.mark.parametrize("symmetry", ["phase", "sign"])
@pytest.mark.parametrize("order", [1, 2])
def test_an_exact_relaxations_moments_are_those_of_its_point(symmetry, order):
    lines = [branch(1, 2, 0.04, 0.2), branch(2, 3, 0.02, 0.1)]
    case = network([bus(1, 3), bus(2, 1, 40, 20), bus(7, 1, 60, 10)], [gen(1)], lines, [polynomial(10, 0)])
    case["branch"][1, 1] = 7
    solved, result = pypower_opf(case), solve(case, order=order, symmetry=symmetry, gap=1e-7)
    v = solved["bus"][:, 7] * np.exp(1j * np.radians(solved["bus"][:, 8]))
    turns = [1, -1] if symmetry == "sign" else np.exp(2j * np.pi * np.arange(8) / 8)

    def monomials(labels, turn):
        values = {"conj": sympy.conjugate}
        for number, phasor in zip((1, 2, 7), v * turn, strict=True):
            values |= {f"V{number}": phasor, f"Vd{number}": phasor.real, f"Vq{number}": phasor.imag}
        return np.array([complex(sympy.sympify(label, values)) for label in labels])

    assert len(result.moment_matrices) == len(result.ranks) > 0
    for found in result.moment_matrices:
        rows = [monomials(found.labels, turn) for turn in turns]
        assert found.labels[0] == "1"
        assert found.matrix == pytest.approx(np.mean([np.outer(row, row.conj()) for row in rows], axis=0), abs=2e-3)


def test_the_frames_are_pypowers_tables(case9):
    pytest.importorskip("pandas")
    frames, solved = case9[0].to_pandas(), case9[1]
    assert frames["bus"].loc[5, ["vm", "va_deg", "lam_p"]].tolist() == pytest.approx(solved["bus"][4, [7, 8, 13]], 1e-3)
    assert frames["gen"].pg_mw.tolist() == pytest.approx(solved["gen"][:, 1], abs=1e-2)
    assert frames["branch"].loc[3, "pf_mw"] == pytest.approx(solved["branch"][2, 13], abs=1e-2)
    assert frames["limit"].loc["bus 6 voltage max", "price"] == pytest.approx(solved["bus"][5, 15], rel=1e-2)
    assert frames["dcline"].empty


def test_a_result_with_no_point_has_no_frames():
    with pytest.raises(InputError, match="infeasible"):
        solve(opf_model("case9", changes=["bus[*].pd*=3"])).to_pandas()
