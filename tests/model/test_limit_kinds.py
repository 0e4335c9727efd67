"""A limit's price, relief, place in a conflict and mark all come from its kind."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import sympy

from lasserre_opf import check, load_case, opf_model, solve
from lasserre_opf.model.limit_kinds import LimitKind
from lasserre_opf.model.subjects import Side, Subject, branch_element
from lasserre_opf.polynomials.problem import Constraint, Kind
from lasserre_opf.report.result_html import result_html
from tests.networks import branch, bus, gen, network, piecewise, polynomial, pypower_opf
from tests.report.markup import Page

R = 0.05


@dataclass(frozen=True)
class BranchLoss(LimitKind):
    """The whole definition of a new kind of limit."""

    most_mw: float = 0.0

    def level(self, network, subject):
        return self.most_mw


def with_loss_limit(model, most_mw):
    subject = Subject(branch_element(model.network, 0), BranchLoss("loss", "MW", 1.0, most_mw), Side.MAX)
    loss = model.flows[0].power.re + model.flows[1].power.re
    return model.extended([Constraint(subject, Kind.NONNEGATIVE, (-loss + most_mw / 100,))], None)


def resistor(dear_mw):
    """100 MW of load at 1 p.u. A current I from the cheap unit delivers I and loses R·I²."""
    buses = [bus(1, 3, vmax=1.2), bus(2, 1, 100, vmin=1, vmax=1)]
    gens, costs = [gen(1), gen(2, dear_mw)], [polynomial(10, 0), polynomial(30, 0)]
    return network(buses, gens, [branch(1, 2, R, 0.0)], costs)


def test_a_new_kind_of_limit_has_a_price_and_a_mark():
    result = solve(with_loss_limit(opf_model(resistor(300)), 1.25))
    current = np.sqrt(0.0125 / R)
    prices = {found.limit: (found.price, found.per) for found in result.solutions[0].shadow_prices}
    assert prices["branch 1 (1-2) loss max"] == (pytest.approx((30 - 10) / (2 * R * current) - 10, rel=1e-4), "MW")
    (tip,) = Page(result_html(result)).texts("edge", "binding")
    assert "binding: branch 1 (1-2) loss max" in tip


def test_a_new_kind_of_limit_has_a_relief_and_a_place_in_the_conflict():
    result = solve(with_loss_limit(opf_model(resistor(20)), 1.25))
    assert {"branch 1 (1-2) loss max", "generator 2 P max"} <= set(result.conflict)
    (relief,) = result.relief
    assert (relief.limit, relief.old, relief.unit) == ("branch 1 (1-2) loss max", 1.25, "MW")
    assert relief.new == pytest.approx(100 * R * 0.8**2, abs=0.011)
    assert "in the conflict: branch 1 (1-2) loss max" in Page(result_html(result)).texts("edge", "binding")[0]


def with_current_limit(dear_mw):
    return replace(load_case(resistor(dear_mw)), branch_current=np.array([[50.0]]))


def test_a_limit_on_current_holds_besides_the_rating():
    point = solve(with_current_limit(300).with_changes(["branch[1].rateA=200"])).solutions[0]
    assert (point.pg_mw[1], point.branches[0].loading) == pytest.approx((50, 1), abs=1e-4)
    price = sum(found.price for found in point.shadow_prices if "current limit" in found.limit)
    assert price == pytest.approx(30 - 10 * (1 + 2 * R * 0.5), rel=1e-4)


def test_a_limit_on_current_gives_way_in_its_own_table():
    case = with_current_limit(20).with_changes(["gen[2].pmin=20"])
    (relief,) = solve(case).relief
    assert (relief.limit, relief.new) == ("branch 1 (1-2) current limit", pytest.approx(80, abs=0.11))
    assert solve(case.with_changes([relief.change])).status == "optimal"


def one_bus():
    case = network([bus(1, 3, 50)], [gen(1), gen(1, 10)], np.zeros((0, 13)), [polynomial(10, 0), polynomial(30, 0)])
    return opf_model(case)


@pytest.mark.parametrize(
    ("relation", "old", "new"),
    [(lambda p: 100 * p <= 25, 25, 40), (lambda p: -p >= -0.25, -0.25, -0.4), (lambda p: sympy.Eq(8 * p, 6), 6, 4)],
)
def test_the_users_own_constraint_gives_way_in_its_own_units(relation, old, new):
    model = one_bus()
    result = solve(model.with_constraints(relation(model.pg[1])))
    assert "added constraint 1" in result.conflict
    (relief,) = result.relief
    assert (relief.limit, relief.old, relief.change) == ("added constraint 1", old, "")
    assert relief.new == pytest.approx(new, rel=5e-3)


def test_the_users_own_constraint_is_blamed_before_any_voltage():
    model = opf_model("case9")
    result = solve(model.with_constraints(sum(model.pg.values()) <= 3.0))
    least = pypower_opf(network_of_losses())["gen"][:, 1].sum() / 100
    assert result.conflict == ("added constraint 1",)
    assert [(relief.limit, relief.new) for relief in result.relief] == [
        ("added constraint 1", pytest.approx(least, abs=2e-3))
    ]


def network_of_losses():
    case = load_case("case9")
    return network(case.bus.copy(), case.gen.copy(), case.branch.copy(), [polynomial(1, 0)] * 3)


def test_the_users_own_constraint_is_priced_in_its_own_units(tmp_path):
    model = one_bus()
    solved = solve(model.with_constraints(100 * model.pg[1] <= 45), out=tmp_path)
    for result in (solved, check(solved.files["sdpa"], solved.files["solution"])):
        (found,) = result.solutions[0].shadow_prices
        assert found.price == pytest.approx(30 - 10)


@pytest.mark.parametrize("reactive", [(0, -20), (20, 0)])
def test_a_dispatchable_load_has_one_price_per_mw(reactive):
    def case(share):
        """Both limits move together, which keeps the power factor."""
        load = gen(2, 0, -50 * share, reactive[0] * share, reactive[1] * share)
        costs = [polynomial(0.05, 10, 0), polynomial(0, 40, 0)]
        return network([bus(1, 3), bus(2, 1, 60, 20)], [gen(1), load], [branch(1, 2, 0.05, 0.2)], costs)

    point = solve(case(1)).solutions[0]
    (found,) = (found for found in point.shadow_prices if found.limit.startswith("generator 2"))
    saving = pypower_opf(case(0.99))["f"] - pypower_opf(case(1.01))["f"]
    assert (found.limit, found.per, found.price) == ("generator 2 P min", "MW", pytest.approx(saving, rel=2e-3))
    assert [name for name in point.binding if name.startswith("generator 2")] == ["generator 2 P min"]


def test_a_segment_of_a_cost_is_no_binding_limit():
    costs = [piecewise((0, 0), (30, 300), (300, 6000))]
    case = network([bus(1, 3), bus(2, 1, 60, 20)], [gen(1)], [branch(1, 2)], costs)
    assert solve(case).solutions[0].binding == ("bus 1 voltage max",)
