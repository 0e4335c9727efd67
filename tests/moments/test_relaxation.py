"""The matrices against their definition, at the moments of a point."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from sympy import symbols

from lasserre_opf import opf_model, solve
from lasserre_opf.formulations.fixed_order import first_relaxation
from lasserre_opf.model.options import Formulation
from lasserre_opf.moments.basis import canonical, number_words
from lasserre_opf.moments.elimination import eliminate
from lasserre_opf.moments.size import estimate
from lasserre_opf.polynomials.evaluation import PolynomialMap
from lasserre_opf.polynomials.symbolic import to_problem


def letter_values(relaxation, x):
    values = np.concatenate([[1], x]).astype(complex)
    if relaxation.plan.symmetry == "phase":
        for re, im in relaxation.problem.phasors:
            values[re + 1], values[im + 1] = complex(x[re], x[im]), complex(x[re], -x[im])
    return values


def moments_at(relaxation, x):
    turns = np.where(canonical(relaxation.words, relaxation.alphabet.conjugates)[1] < 0, 1j, 1)
    return (turns * letter_values(relaxation, x)[relaxation.words].prod(axis=1)).real


@pytest.mark.parametrize(("symmetry", "order"), [("none", 2), ("sign", 2), ("phase", 2), ("phase", 3)])
def test_each_block_is_its_constraint_times_the_basis_averaged_over_the_symmetry(symmetry, order):
    planned = first_relaxation(opf_model("WB3"), Formulation(order, "dense", symmetry))
    relaxation = planned.build()[0].relaxation
    x = np.random.default_rng(1).uniform(-1, 1, len(planned.problem.variables))
    x[1] = 0
    shifted = relaxation.shifts @ moments_at(relaxation, x)
    for block in relaxation.blocks:
        weight = 1.0
        if block.constraint is not None:
            constraint = planned.problem.constraints[block.constraint]
            parts = PolynomialMap([p.terms for p in constraint.polynomials])(x)
            weight = parts**2 @ [1, -1, -1] if constraint.kind == "norm" else parts.prod()
        basis = block.pattern.turns * letter_values(relaxation, x)[relaxation.basis(block)].prod(axis=1)
        turns = np.exp(2j * np.pi * np.arange(8) / 8 * block.pattern.charge) if symmetry == "phase" else [1]
        expected = weight * np.mean([np.outer((t * basis).real, (t * basis).real) for t in turns], axis=0)
        np.testing.assert_allclose(relaxation.evaluate(block, shifted), expected, rtol=1e-9, atol=1e-9 * abs(weight))
    size = estimate(planned.problem, planned.plan)
    assert (size.moments, size.largest_block) == (len(relaxation.words), max(b.pattern.size for b in relaxation.blocks))


@pytest.mark.parametrize("symmetry", ["sign", "phase"])
def test_an_optimum_is_feasible_in_the_sdp_at_its_own_cost(symmetry):
    model, point = opf_model("case9mod"), solve("case9mod", order=1).solutions[0]
    v = np.array(point.vm) * np.exp(1j * np.radians(point.va_deg))
    x = np.concatenate([v.view(float), np.ravel([point.pg_mw, point.qg_mvar], order="F") / 100])
    encoding, sdp = first_relaxation(model, Formulation(2, "star", symmetry)).build()
    moments = moments_at(encoding.relaxation, x)
    free = (moments / encoding.moment_scales)[encoding.free]
    np.testing.assert_allclose(encoding.moments(free), moments, atol=1e-7)
    assert encoding.value(sdp.cost @ free) == pytest.approx(3087.84, abs=0.005)
    blocks = [sdp.layout.unpack(sdp.slack(free), k) for k in range(len(sdp.layout.sizes))]
    assert min((b if b.ndim == 1 else np.linalg.eigvalsh(b)).min() for b in blocks) > -1e-7


@given(st.integers(0, 10**6), st.integers(1, 12), st.booleans())
def test_elimination_spans_the_null_space_and_finds_contradictions(seed, rank, consistent):
    rng = np.random.default_rng(seed)
    independent = rng.standard_normal((rank, 20)) * (rng.random((rank, 20)) < 0.3)
    independent[np.arange(rank), 1 + np.arange(rank)] = 5
    rows = np.vstack([independent, rng.integers(-2, 3, (4, rank)) @ independent])
    rows[-1, 0] += not consistent
    result = eliminate(sp.csr_array(rows), np.ones(20))
    assert len(result.columns) == np.linalg.matrix_rank(rows[:, 1:])
    assert (len(result.contradictions) == 0) == consistent
    assert abs(rows[result.rows] @ result.substitution).max() < 1e-10


def test_words_too_long_for_one_integer_keep_their_order():
    words = np.random.default_rng(0).integers(0, 2, (200, 6)).astype(np.int32) * 10**6
    table, places = number_words(words)
    np.testing.assert_array_equal(table, np.unique(words, axis=0))
    np.testing.assert_array_equal(table[places], words)


@given(st.lists(st.integers(-4, 4), min_size=12, max_size=12))
def test_derived_radii_hold_at_every_feasible_sample(coefficients):
    x, y = symbols("x y")
    first, second = np.reshape(coefficients, (2, 6)).tolist()
    left = [
        -(1 + abs(first[0])) * x**2 - (1 + abs(first[1])) * y**2 + first[2] * x + first[3] * y + first[4],
        second[0] * x**4 + second[1] * x * y + second[2] * y**2 + second[3] * x + second[4] * y + second[5],
    ]
    problem = to_problem(x, [side >= 0 for side in left], [x, y], radius=100.0)
    constraints = PolynomialMap([c.polynomials[0].terms for c in problem.constraints])
    radii = np.array([variable.radius for variable in problem.variables])
    assert (radii < 100).all()
    for sample in np.random.default_rng(0).uniform(-6, 6, (400, 2)):
        assert (constraints(sample) < 0).any() or (abs(sample) <= radii).all()
