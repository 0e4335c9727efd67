"""Every coefficient of a relaxation against exact arithmetic."""

from dataclasses import replace

import numpy as np
import pytest

from lasserre_opf import opf_model
from lasserre_opf.errors import InputError
from lasserre_opf.formulations.local_order import LocalOrders
from lasserre_opf.formulations.variants import Variant
from lasserre_opf.moments.expansion import expand
from lasserre_opf.moments.links import Link
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.problem import Problem, Variable
from lasserre_opf.sdp.problem import ROUNDOFF
from tests.moments.exact import NAMES, built, entries, exact_rows, loop, rational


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
    assert any(len(system.tree.solved) > 1 for relaxation in relaxations for system in relaxation.systems)
    assert {link.order for relaxation in relaxations for link in relaxation.plan.links} >= {1, 2}
    assert any(max(system.tree.parents) > 0 for relaxation in relaxations for system in relaxation.systems)


def test_the_large_terms_of_a_short_line_cancel_before_anything_is_rounded():
    """Its admittance is 3e4 p.u., and the square of that in a current limit, yet its flows are of usual size."""
    assert built("order 1").relaxation.rows.magnitudes[1:].max() < 1e3


def test_what_an_earlier_relaxation_left_behind_never_changes_a_later_one():
    """Pieces are kept from round to round, while the centres, the symmetry and the meaning of added variables vary."""
    model, random = opf_model(loop()), np.random.default_rng(0)
    points = random.uniform(0.9, 1.1, (2, len(model.problem.variables)))
    rounds = [("phase", {}, 0), ("phase", {2: 3}, 0), ("phase", {2: 2}, 1), ("sign", {2: 3}, 1), ("phase", {0: 3}, 0)]
    for symmetry, orders, point in rounds:
        again, anew = (
            LocalOrders(own, Variant(), Symmetry(symmetry), orders).plan().build(points[point]).relaxation.rows
            for own in (model, opf_model(loop()))
        )
        assert (again.values != anew.values).nnz == (again.magnitudes != anew.magnitudes).nnz == 0


def test_working_in_portions_changes_nothing(monkeypatch):
    whole = built("two stars").relaxation.rows
    monkeypatch.setattr("lasserre_opf.moments.lifting.ROWS_AT_ONCE", 7)
    monkeypatch.setattr("lasserre_opf.moments.rewritten.PIECES_AT_ONCE", 2)
    assert abs(built.__wrapped__("two stars").relaxation.shifts - whole.values).max() < 1e-12


def test_a_plan_that_cannot_hold_a_constraint_is_refused():
    """A damaged manifest could ask for these. The first factor of a product alone need not be nonnegative."""
    relaxation = built("order 1").relaxation
    problem, plan, coordinates = relaxation.problem, relaxation.plan, relaxation.choice.coordinates
    product = next(k for k, c in enumerate(problem.constraints) if c.kind == "nonnegative" and len(c.polynomials) == 2)
    with pytest.raises(ValueError, match="needs a cell"):
        expand(problem, replace(plan, scalars=(product,)), coordinates)
    with pytest.raises(ValueError, match="no cell holds"):
        expand(problem, replace(plan, cells=plan.cells[:1], links=()), coordinates)
    with pytest.raises(ValueError, match="lacks a variable"):
        expand(problem, replace(plan, links=(Link(0, len(plan.cells) - 1, plan.cells[0].variables, 1),)), coordinates)
    with pytest.raises(ValueError, match="lacks a moment"):
        expand(problem, replace(plan, links=(Link(0, 0, plan.cells[0].variables, 2),)), coordinates)


def test_pieces_are_rewritten_when_only_the_steps_change():
    relaxation = built("order 1").relaxation
    problem, plan, coordinates = replace(relaxation.problem, memo={}), relaxation.plan, relaxation.choice.coordinates
    shorter = replace(coordinates, lengths={pair: length / 4 for pair, length in coordinates.lengths.items()})
    expand(problem, plan, shorter)
    assert (expand(problem, plan, coordinates).shifts != relaxation.shifts).nnz == 0


def test_a_polynomial_that_lacks_the_symmetry_is_refused():
    """Vd² alone changes as the phasor turns, so averaging it would give a false bound."""
    relaxation = built("order 1").relaxation
    with pytest.raises(InputError, match="phase symmetry does not hold"):
        expand(relaxation.problem, relaxation.plan, relaxation.choice.coordinates, [Polynomial.variable(2) ** 2])


def test_a_degree_counts_the_weights_of_each_term():
    problem = Problem((Variable("x", 1.0), Variable("p", 1.0, weight=2)), (), ())
    pieces = problem.catalogue.enter(map(Polynomial.from_terms, [{(0, 0, 1): 1}, {(0, 1, 1): 1}]), problem.grading)
    assert [problem.catalogue.support(k)[1] for k in pieces.items] == [4, 5]


@pytest.mark.parametrize(
    ("field", "place", "value"), [("steps", 0, 0.3), ("centres", 0, 1j), ("centres", 2, 0), ("centres", 8, 1j)]
)
def test_coordinates_that_could_make_a_bound_false_are_refused(field, place, value):
    """A step that rounds, a turned reference, a phasor centred on zero, and a complex centre for a real variable."""
    relaxation = built("none 1").relaxation
    values = getattr(relaxation.choice.coordinates, field).copy()
    values[place] = value
    with pytest.raises(ValueError, match="not an exact change"):
        expand(relaxation.problem, relaxation.plan, replace(relaxation.choice.coordinates, **{field: values}))
