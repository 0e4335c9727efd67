"""The matrices against their definition, at the moments of a point."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from sympy import symbols

from lasserre_opf import check, opf_model, solve
from lasserre_opf.formulations.fixed_order import first_relaxation
from lasserre_opf.model.options import Formulation
from lasserre_opf.moments.elimination import eliminate
from lasserre_opf.moments.relaxation import evaluate
from lasserre_opf.moments.size import estimate
from lasserre_opf.polynomials.evaluation import PolynomialMap, distinct_rows
from lasserre_opf.polynomials.symbolic import to_problem


def feasible_point(name):
    point = solve(name, order=1).solutions[0]
    v = np.array(point.vm) * np.exp(1j * np.radians(point.va_deg))
    return np.concatenate([v.view(float), np.ravel([point.pg_mw, point.qg_mvar], order="F") / 100])


@pytest.mark.parametrize(
    ("sparsity", "symmetry", "order"),
    [("dense", "none", 2), ("dense", "sign", 2), ("dense", "phase", 3), ("star", "phase", 2), ("minimal", "sign", 2)],
)
def test_each_block_is_its_constraint_times_its_basis_and_every_link_holds_at_any_point(sparsity, symmetry, order):
    name = "WB3" if sparsity == "dense" else "WB5"
    planned = first_relaxation(opf_model(name), Formulation(order, sparsity, symmetry))
    relaxation = planned.build(feasible_point(name)).relaxation
    x = np.random.default_rng(1).uniform(-1, 1, len(planned.model.problem.variables))
    x[1] = 0
    x = planned.split.extended(x)
    shifted = relaxation.shifts @ relaxation.moments_at(x)
    values = {
        k: row for g in relaxation.groups for k, row in zip(g.cells, relaxation.coordinates_at(x, g), strict=True)
    }
    for pattern, start, cell, index in relaxation.blocks:
        weight = 1.0
        if index is not None:
            constraint = planned.problem.constraints[index]
            parts = PolynomialMap(constraint.polynomials)(x)
            weight = parts**2 @ [1, -1, -1] if constraint.kind == "norm" else parts.prod()
        basis = np.ones(1) if cell is None else values[cell][pattern.monomials].prod(axis=1)
        basis = basis if symmetry == "phase" and pattern.symmetry_class else (pattern.turns * basis).real
        expected = weight * np.outer(basis, basis.conj())
        np.testing.assert_allclose(
            evaluate(pattern, np.array([start]), shifted)[0], expected, atol=1e-9 * abs(expected).max()
        )
    links = relaxation.equation_rows(links_only=True)
    assert bool(len(links)) == (sparsity != "dense")
    assert abs(shifted[links]).max(initial=0) < 1e-9 * abs(relaxation.moments_at(x)).max()
    size = estimate(planned.problem, planned.plan)
    assert size.moments == relaxation.shifts.shape[1] - 1 + len(planned.plan.cells)
    assert size.largest_block == max(b.pattern.size * (1 + b.pattern.hermitian) for b in relaxation.blocks)


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("symmetry", ["sign", "phase"])
def test_an_optimum_is_feasible_in_the_sdp_at_its_own_cost(symmetry, centred):
    planned, x = first_relaxation(opf_model("case9mod"), Formulation(2, "star", symmetry)), feasible_point("case9mod")
    built = planned.build(x if centred else None)
    (encoding, sdp), moments = built.file, built.relaxation.moments_at(planned.split.extended(x))
    np.testing.assert_allclose(encoding.moments(moments[encoding.free]), moments, atol=1e-7)
    assert encoding.value(sdp.cost @ moments[encoding.free]) == pytest.approx(3087.84, abs=0.005)
    blocks = [sdp.layout.unpack(sdp.slack(moments[encoding.free]), k) for k in range(len(sdp.layout.sizes))]
    assert min((b if b.ndim == 1 else np.linalg.eigvalsh(b)).min() for b in blocks) > -1e-7


@pytest.mark.parametrize("known", [False, True])
def test_an_elimination_that_adds_a_false_equation_is_not_used(monkeypatch, known, tmp_path):
    def faulty(equations, *arguments):
        result = eliminate(equations, *arguments)
        if known:  # a further moment is held at zero, which still solves the equations
            free = np.setdiff1d(result.substitution[result.columns].indices, [0])
            result.substitution.data[np.isin(result.substitution.indices, free)] = 0.0
        else:
            result.substitution.data *= 1 + 1e-6 * np.arange(result.substitution.nnz)
        return result

    monkeypatch.setattr("lasserre_opf.moments.reduction.eliminate", faulty)
    built = first_relaxation(opf_model("WB3"), Formulation(2)).build(feasible_point("WB3") if known else None)
    assert (len(built.file[0].pivot_rows), len(built.file[0].kept) > 0) == (0, True)
    result = solve("WB3", order=2, out=tmp_path)
    assert check(result.files["sdpa"], result.files["solution"]).lower_bound == pytest.approx(417.25, abs=0.05)


@given(st.integers(0, 10**6), st.integers(1, 12), st.booleans())
def test_elimination_spans_the_null_space_and_finds_contradictions(seed, rank, consistent):
    rng = np.random.default_rng(seed)
    independent = rng.standard_normal((rank, 20)) * (rng.random((rank, 20)) < 0.3)
    independent[np.arange(rank), 1 + np.arange(rank)] = 5
    rows = np.vstack([independent, rng.integers(-2, 3, (4, rank)) @ independent])
    rows[-1, 0] += not consistent
    result = eliminate(sp.csr_array(rows), np.ones(20), 0.1, abs(rows).max(axis=1))
    assert len(result.columns) == np.linalg.matrix_rank(rows[:, 1:])
    assert (len(result.contradictions) == 0) == consistent
    assert abs(rows[result.rows] @ result.substitution).max() < 1e-10


def test_monomials_too_long_for_one_integer_keep_their_order():
    monomials = np.random.default_rng(0).integers(0, 2, (200, 6)).astype(np.int32) * 10**6
    table, places = distinct_rows(monomials)
    np.testing.assert_array_equal(table, np.unique(monomials, axis=0))
    np.testing.assert_array_equal(table[places], monomials)


@given(st.lists(st.integers(-4, 4), min_size=12, max_size=12))
def test_derived_radii_hold_at_every_feasible_sample(coefficients):
    x, y = symbols("x y")
    first, second = np.reshape(coefficients, (2, 6)).tolist()
    left = [
        -(1 + abs(first[0])) * x**2 - (1 + abs(first[1])) * y**2 + first[2] * x + first[3] * y + first[4],
        second[0] * x**4 + second[1] * x * y + second[2] * y**2 + second[3] * x + second[4] * y + second[5],
    ]
    problem = to_problem(x, [side >= 0 for side in left], [x, y], radius=100.0)
    constraints = PolynomialMap([c.polynomials[0] for c in problem.constraints])
    radii = np.array([variable.radius for variable in problem.variables])
    assert (radii < 100).all()
    for sample in np.random.default_rng(0).uniform(-6, 6, (400, 2)):
        assert (constraints(sample) < 0).any() or (abs(sample) <= radii).all()
