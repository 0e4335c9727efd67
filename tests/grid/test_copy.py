"""Editing a case's matrices in Python."""

import pytest

from lasserre_opf import InputError, load_case, opf_model, solve
from lasserre_opf.grid.columns import BusColumn
from tests.networks import network, pypower_opf


def test_a_copy_is_edited_and_solved_and_changes_nothing_else():
    original = load_case("case9")
    case = original.copy()
    case.bus[:, BusColumn.PD] *= 1.1
    expected, model = pypower_opf(network(case.bus, case.gen, case.branch, case.gencost.tolist()))["f"], opf_model(case)
    case.bus[:, BusColumn.PD] *= 2
    result = solve(model)
    assert result.upper_bound == pytest.approx(expected, rel=1e-6)
    assert "edited in Python" in result.notes[0]
    assert (original.bus[4, BusColumn.PD], model.case.bus[4, BusColumn.PD]) == pytest.approx((90, 99))


def test_an_edit_that_makes_no_sense_is_refused():
    case = load_case("case9").copy()
    case.branch[0, 0] = 77
    with pytest.raises(InputError, match="77"):
        solve(case)
