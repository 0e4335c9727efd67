"""The certificate's residual against exact arithmetic, and bounds on problems that doubles cannot state."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from sympy.polys.domains import QQ, QQ_I

from lasserre_opf.moments.built import BuiltRelaxation
from lasserre_opf.moments.coordinates import Coordinates
from lasserre_opf.moments.expansion import expand
from lasserre_opf.moments.plan import make_plan
from lasserre_opf.moments.rows import Rows
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.problem import Constraint, Kind, Problem, Variable
from lasserre_opf.proof.certificate import Residual, certificate_of, certify, refute, residual_of
from lasserre_opf.sdp.conic import ConicSolution
from tests.moments.exact import bar, built, combined, entries, exact_rows, gaussian, rational

TINY = QQ(1, 2**70)


def exact_residual(encoding, residual):
    """For G = R·Rᴴ and the same multipliers, with no rounding."""
    gram = []
    for factor in (factor for stack in residual.factors for factor in stack):
        rows = [[gaussian(value) for value in row] for row in factor.tolist()]
        products = (sum((a * bar(b) for a, b in zip(r, s, strict=True)), QQ_I.zero) for r in rows for s in rows)
        gram += [value.x + value.y for value in products]
    weights = defaultdict(int, combined(*((-value, entries(encoding.embedding, k)) for k, value in enumerate(gram))))
    weights[0] = 1
    weights |= {row: rational(residual.weights[row]) for row in encoding.relaxation.equation_rows().tolist()}
    rows = exact_rows(encoding.relaxation)
    return combined(*((weight, rows[row]) for row, weight in weights.items()))


def assert_within_errors(encoding, residual):
    exact = exact_residual(encoding, residual)
    errors = [abs(rational(value) - exact.get(k, 0)) for k, value in enumerate(residual.values)]
    assert all(error <= rational(allowed) for error, allowed in zip(errors, residual.errors, strict=True))
    assert max(errors) > 0


def test_the_error_bound_covers_rows_that_are_as_wrong_as_they_may_be():
    """And multipliers of equations, with no Gram matrix beside them."""
    encoding, program = built("order 1").cells.encoding, built("order 1").program
    rows = encoding.relaxation.rows
    worst = Rows(rows.values + 1e-10 * rows.magnitudes, rows.magnitudes, rows.depths + 10**6)
    spoilt = replace(encoding, relaxation=replace(encoding.relaxation, rows=worst))
    multipliers = np.random.default_rng(0).standard_normal(len(program.targets))
    solution = ConicSolution(0 * program.cost, 0 * program.constant, multipliers)
    assert_within_errors(encoding, residual_of(spoilt, solution, objective=True))


@pytest.mark.parametrize("name", ["order 1", "two stars", "none 1"])
@pytest.mark.parametrize("size", [1e-6, 1e4, 1e-318])
def test_the_residual_is_within_its_error_bound_of_the_exact_one(name, size):
    encoding, program, random = built(name).cells.encoding, built(name).program, np.random.default_rng(0)
    dual, multipliers = (size * random.standard_normal(n) for n in (len(program.constant), len(program.targets)))
    residual = residual_of(encoding, ConicSolution(0 * program.cost, dual, multipliers), objective=True)
    assert_within_errors(encoding, residual)
    assert residual.errors.max() < 1e-9 * abs(residual.values).max()


def relaxed(objective, inequalities, radii, assumed=False):
    variables = tuple(Variable(f"x{k}", radius, assumed=assumed) for k, radius in enumerate(radii))
    constraints = [
        Constraint(f"g{k}", Kind.NONNEGATIVE, (Polynomial.from_terms(g),)) for k, g in enumerate(inequalities)
    ]
    problem = Problem(variables, (Polynomial.from_terms(objective),), tuple(constraints))
    plan = make_plan(problem, [(frozenset(range(len(radii))), 1)], Symmetry.NONE)
    return BuiltRelaxation(expand(problem, plan, Coordinates.plain(problem)))


def with_multipliers(relaxation, multipliers):
    """The dual that has these multipliers on the inequalities, and no sum of squares."""
    encoding, program = relaxation.cells.encoding, relaxation.program
    dual = np.zeros(len(program.constant))
    for row, number in enumerate(encoding.stacked[: len(multipliers)].tolist()):
        wanted = multipliers[encoding.relaxation.blocks[number].constraint]
        dual[row] = wanted / encoding.block_scales[number] / encoding.objective_scale
    return encoding, program, ConicSolution(0 * program.cost, dual, 0 * program.targets)


def test_the_error_bound_covers_a_gram_matrix_whose_entries_cancel():
    """Near the identity, the entries of R·Rᵀ off the diagonal are no larger than their errors."""
    relaxation = relaxed({(0,): 1}, [], [1.0] * 4)
    noise = 1e-17 * np.random.default_rng(0).standard_normal((5, 5))
    solution = ConicSolution(0 * relaxation.program.cost, (np.eye(5) + 30 * (noise + noise.T)).ravel(), np.zeros(0))
    assert_within_errors(relaxation.cells.encoding, residual_of(relaxation.cells.encoding, solution, objective=True))


def test_the_error_bound_covers_many_small_terms_that_are_each_lost():
    encoding, _, solution = with_multipliers(relaxed({(0,): 1}, [{(0,): 1}] * 200, [1.0]), [2.0**-55] * 200)
    assert_within_errors(encoding, residual_of(encoding, solution, objective=True))


def test_a_coefficient_that_rounds_away_still_lowers_the_bound():
    """(1 - δ)·x² - y² with x² ≥ y² and |x| ≤ R has the least value -δ·R², though in doubles its residual is zero."""
    radius = 2.0**30
    relaxation = relaxed({(0, 0): 1 - TINY, (1, 1): -1}, [{(0, 0): 1, (1, 1): -1}], [radius] * 2)
    encoding, program, solution = with_multipliers(relaxation, [1.0])
    assert not residual_of(encoding, solution, objective=True).values.any()
    assert -1e-12 * radius**2 < rational(certify(encoding, program, solution).bound) <= -TINY * rational(radius) ** 2


def test_a_constant_that_rounds_away_still_lowers_the_bound():
    """x - 1 - δ with x ≥ 1 has the least value -δ. The radius is false, so that only the constant's error can help."""
    relaxation = relaxed({(0,): 1, (): -1 - TINY}, [{(0,): 1, (): -1}], [1e-30])
    assert -1e-12 < rational(certify(*with_multipliers(relaxation, [1.0])).bound) <= -TINY


def test_rounding_never_refutes_a_feasible_problem():
    """x ≥ a and 3·x ≤ 3·a hold at one point. Rounded to doubles, they contradict each other."""
    least = 1 + QQ(5, 2**55)
    assert rational(float(least)) * 3 > rational(float(3 * least))
    relaxation = relaxed({(0,): 1}, [{(0,): 1, (): -least}, {(0,): -3, (): 3 * least}], [2.0])
    assert refute(*with_multipliers(relaxation, [3.0, 1.0])).bound <= 0
    apart = relaxed({(0,): 1}, [{(0,): 1, (): -1 - QQ(1, 10**9)}, {(0,): -3, (): 3}], [2.0])
    assert refute(*with_multipliers(apart, [3.0, 1.0])).unconditional > 0


def test_a_bound_that_needs_an_assumed_radius_is_not_unconditional():
    """-x² is unbounded, and -9 is its least value for |x| ≤ 3."""
    certificate = certify(*with_multipliers(relaxed({(0, 0): -1}, [{(0,): 1}], [3.0], assumed=True), [0.0]))
    assert (certificate.bound, certificate.unconditional) == (pytest.approx(-9), -math.inf)
    assert certificate.bound <= -9


def test_a_negative_multiplier_is_cut_off():
    """With the multiplier -1 on 1 - x ≥ 0, the identity x = 1 - (1 - x) would claim x ≥ 1."""
    assert certify(*with_multipliers(relaxed({(0,): 1}, [{(0,): -1, (): 1}], [1.0]), [-1.0])).bound <= -1


def test_the_last_subtraction_is_rounded_down():
    relaxation = relaxed({(0,): 1}, [], [1.0]).relaxation
    assert certificate_of(relaxation, Residual(np.array([1.0, 1e-20, 0.0]), np.zeros(3), [], np.zeros(0))).bound < 1


@pytest.mark.parametrize("constant", [math.nan, math.inf])
def test_a_residual_that_has_overflowed_proves_nothing(constant):
    residual = Residual(np.array([constant, 0.0, 0.0]), np.array([constant, 0.0, 0.0]), [], np.zeros(0))
    with np.errstate(invalid="ignore"):
        assert certificate_of(relaxed({(0,): 1}, [], [1.0]).relaxation, residual).bound == -math.inf
