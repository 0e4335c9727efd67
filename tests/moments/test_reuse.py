"""A reused relaxation must be the one that expanding the new problem gives."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from lasserre_opf import opf_model
from lasserre_opf.formulations.local_order import LocalOrders
from lasserre_opf.formulations.variants import Variant
from lasserre_opf.moments.expansion import expand
from lasserre_opf.moments.reuse import reused
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.polynomials.problem import Kind
from lasserre_opf.proof.radii import coordinate_radii
from lasserre_opf.sdp.problem import ROUNDOFF

LOADS = ["bus[5].pd=61.7", "bus[7].qd=-3.3", "bus[9].pd=0", "bus[1].pd=12.1"]


def planned(changes=(), symmetry=Symmetry.PHASE, stars=(3, 4, 6)):
    return LocalOrders(opf_model("case9mod", changes=changes), Variant(), symmetry).with_stars(stars, 2).plan()


@pytest.mark.parametrize("symmetry", list(Symmetry))
@pytest.mark.parametrize("stars", [(), (3, 4, 6)])
def test_other_loads_give_the_rows_of_a_new_expansion(symmetry, stars):
    old, problem = planned((), symmetry, stars).build().relaxation, planned(LOADS, symmetry, stars).problem
    ours, fresh = reused(old, problem), expand(problem, old.plan, old.choice.coordinates)
    assert ours.problem is problem
    assert old.problem is not problem
    assert abs(old.shifts - fresh.shifts).max() > 0.05
    errors = (r.rows.magnitudes.toarray() * r.rows.depths[:, None] * ROUNDOFF for r in (ours, fresh))
    assert (abs(ours.shifts - fresh.shifts).toarray() <= sum(errors)).all()


def test_the_error_bound_covers_the_addition():
    """A load of 1e6 p.u. swallows the last digits of what was there."""
    old, problem = planned().build().relaxation, planned(["bus[5].pd=100000000.1"]).problem
    new = reused(old, problem).rows
    added = Fraction(100000000.1 / 100) - Fraction(54 / 100)
    changed = list(zip(*(new.values - old.shifts).nonzero(), strict=True))
    assert len(changed) > 1
    for row, column in changed:
        inherited = old.rows.depths[row] * ROUNDOFF * old.rows.magnitudes[row, column]
        error = abs(Fraction(new.values[row, column]) - Fraction(old.shifts[row, column]) - added)
        assert new.depths[row] > old.rows.depths[row]
        assert error + inherited <= new.depths[row] * ROUNDOFF * new.magnitudes[row, column]


@pytest.mark.parametrize(
    "change",
    [
        "bus[5].vmax=1.1000000000000003",
        "bus[5].bs=1e-9",
        "gen[1].pmax=249",
        "branch[2].x*=1.000000000001",
        "branch[2].rateA=249",
        "branch[2].status=0",
        "gencost[1].c0=151",
        "gencost[1].c2=0.12",
        "bus[4].pd=1",  # I = 0 no longer holds there
    ],
)
def test_any_other_change_is_refused(change):
    stars = (0, 3, 4)
    assert reused(planned(stars=stars).build().relaxation, planned([change], stars=stars).problem) is None


def test_the_constant_of_an_inequality_is_refused():
    old = planned().build().relaxation
    constraints = list(old.problem.constraints)
    index = next(k for k in old.plan.scalars if constraints[k].kind is Kind.NONNEGATIVE)
    constraints[index] = replace(constraints[index], polynomials=(constraints[index].polynomials[0] + 1.0,))
    assert reused(old, replace(old.problem, constraints=tuple(constraints))) is None


def test_radii_are_those_of_the_new_problem():
    old = planned().build().relaxation
    wider = replace(old.problem, variables=tuple(replace(v, radius=3 * v.radius) for v in old.problem.variables))
    ours, fresh = reused(old, wider), expand(wider, old.plan, old.choice.coordinates)
    before, after, expected = (np.concatenate(coordinate_radii(r), axis=None) for r in (old, ours, fresh))
    assert after.tolist() == expected.tolist() != before.tolist()
