"""Inequalities that are added from templates give what a whole expansion gives, and the values that they should."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lasserre_opf import opf_model
from lasserre_opf.formulations.fixed_order import first_relaxation
from lasserre_opf.model.options import Formulation
from lasserre_opf.moments.expansion import expand
from lasserre_opf.moments.extension import Extender
from lasserre_opf.moments.relaxation import evaluate
from lasserre_opf.polynomials.evaluation import PolynomialMap
from lasserre_opf.polynomials.problem import Constraint, Kind
from lasserre_opf.sdp.problem import ROUNDOFF
from lasserre_opf.strategy.splits import quantities

MODEL = opf_model("WB5")
POLYNOMIALS = [quantity.polynomial for quantity in quantities(MODEL)]


@pytest.fixture(scope="module", params=["phase", "sign"])
def extender(request):
    return Extender(first_relaxation(MODEL, Formulation(2, "star", request.param)).build().relaxation)


def inequality(*factors):
    return Constraint("added", Kind.NONNEGATIVE, factors)


def blocks_of(relaxation, index):
    """By cell and pattern: the rows, and the bounds on their rounding errors."""
    rows, found = relaxation.rows, {}
    for block in relaxation.blocks:
        if block.constraint == index:
            own = rows[block.start : block.start + block.pattern.matrix.shape[1]]
            errors = ROUNDOFF * own.depths[:, None] * own.magnitudes.toarray()
            found[block.cell, block.pattern] = own.values.toarray(), errors
    return found


@settings(max_examples=8, deadline=None)
@given(st.sampled_from(POLYNOMIALS), st.floats(-3, 3), st.floats(0.01, 5), st.floats(0.1, 10))
def test_the_rows_are_those_of_a_whole_expansion(extender, quantity, low, width, slope):
    above, below = (quantity - low) * slope, low + width - quantity
    ours = extender.extended([(quantity, inequality(*factors)) for factors in ([above], [below], [above, below])])
    whole = expand(ours.problem, ours.plan, ours.choice.coordinates)
    for index in range(len(extender.relaxation.problem.constraints), len(ours.problem.constraints)):
        expected, found = blocks_of(whole, index), blocks_of(ours, index)
        assert expected
        assert expected.keys() == found.keys()
        for key, (values, errors) in expected.items():
            assert (abs(values - found[key][0]) <= errors + found[key][1]).all()
    assert whole.homes.items() <= ours.homes.items()


def test_a_scalar_block_has_the_polynomials_value_at_a_point(extender):
    x = np.random.default_rng(0).uniform(-1, 1, len(extender.relaxation.problem.variables))
    x[list(MODEL.problem.anchors)] = 0
    for quantity in POLYNOMIALS[:4]:  # the generators' powers
        factors = (quantity * 3.0 - 0.5, 2.0 - quantity)
        relaxation = extender.extended([(quantity, inequality(*factors))])
        block = relaxation.blocks[-1]
        value = evaluate(block.pattern, np.array([block.start]), relaxation.shifts @ relaxation.moments_at(x))
        assert value.item() == pytest.approx(PolynomialMap(factors)(x).prod(), abs=1e-9)


def test_an_inequality_in_anything_else_is_refused(extender):
    with pytest.raises(ValueError, match="not in this quantity alone"):
        extender.extended([(POLYNOMIALS[0], inequality(POLYNOMIALS[0] + POLYNOMIALS[1]))])
