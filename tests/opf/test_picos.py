"""Relaxations as PICOS problems, solved by CVXOPT with PICOS's own settings."""

import pytest

from lasserre_opf import opf_model, to_picos


@pytest.mark.parametrize(("order", "value"), [(1, 888.08), (2, 905.73)])
def test_the_value_is_the_published_one_in_the_cases_unit(order, value):
    """Josz et al., Table I: WB2 with Vmax = 1.022 at bus 2."""
    problem = to_picos(opf_model("WB2", changes=["bus[2].vmax=1.022"]), order=order, symmetry="sign")
    problem.solve(solver="cvxopt")
    assert problem.value == pytest.approx(value, abs=0.01)
