"""Every coefficient of a relaxation against exact arithmetic."""

import pytest

from lasserre_opf.sdp.problem import ROUNDOFF
from tests.moments.exact import NAMES, built, entries, exact_rows, rational


@pytest.mark.parametrize("name", NAMES)
def test_each_coefficient_is_within_its_error_bound_of_the_exact_one(name):
    relaxation = built(name).relaxation
    rows, rounded = relaxation.rows, 0
    for number, exact in exact_rows(relaxation).items():
        values, magnitudes = entries(rows.values, number), entries(rows.magnitudes, number)
        share = rational(rows.depths[number] * ROUNDOFF / 2)
        for column in {*exact, *values}:
            error = abs(values.get(column, 0) - exact.get(column, 0))
            assert error <= share * magnitudes.get(column, 0), (number, column)
            assert abs(values.get(column, 0)) <= (1 + share) * magnitudes.get(column, 0)
            rounded += error > 0
    assert rounded > 20
    assert rows.depths.max() < 1000


def test_the_samples_have_every_kind_of_row():
    relaxations = [built(name).relaxation for name in NAMES]
    blocks = [block for relaxation in relaxations for block in relaxation.blocks]
    assert {(b.pattern.cone, b.cell is None) for b in blocks} == {(a, b) for a in (False, True) for b in (False, True)}
    assert any(system.tree.solved for relaxation in relaxations for system in relaxation.systems)
    assert {link.order for relaxation in relaxations for link in relaxation.plan.links} >= {1, 2}
    assert any(max(system.tree.parents) > 0 for relaxation in relaxations for system in relaxation.systems)


def test_the_large_terms_of_a_short_line_cancel_before_anything_is_rounded():
    """Its admittance is 3e4 p.u., and the square of that in a current limit, yet its flows are of usual size."""
    assert built("order 1").relaxation.rows.magnitudes[1:].max() < 1e3
