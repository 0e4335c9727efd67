"""The built-in solver on programs with closed-form answers."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lasserre_opf.sdp.interior.method import solve
from tests.sdp.interior.programs import (
    largest_eigenvalue,
    least_eigenvalue,
    linked_cells,
    program,
    random_matrix,
    theta_of_cycle,
)


def assert_optimal(conic, ended, value=None):
    """A feasible pair with no gap proves itself optimal."""
    solution = ended.solution
    assert ended.reason == "solved"
    assert least_eigenvalue(conic, conic.constant + conic.matrix @ solution.x) > -1e-7
    assert least_eigenvalue(conic, solution.dual) > -1e-12
    np.testing.assert_allclose(conic.equations @ solution.x, conic.targets, atol=1e-7)
    np.testing.assert_allclose(conic.dual_residual(solution), 0, atol=1e-7)
    primal = conic.cost @ solution.x
    assert [primal, conic.dual_value(solution)] == pytest.approx([primal if value is None else value] * 2, 1e-6, 1e-7)


@pytest.mark.parametrize("size", [5, 7, 11])
def test_the_lovasz_number_of_an_odd_cycle(size):
    conic, cosine = theta_of_cycle(size), math.cos(math.pi / size)
    assert_optimal(conic, solve(conic), size * cosine / (1 + cosine))


@given(st.integers(0, 10**6), st.integers(2, 7), st.integers(1, 4), st.booleans())
def test_the_largest_eigenvalue_of_linked_blocks(seed, size, count, hermitian):
    random = np.random.default_rng(seed)
    matrices = [random_matrix(random, size, hermitian) for _ in range(count)]
    conic = largest_eigenvalue(matrices)
    assert_optimal(conic, solve(conic), np.linalg.eigvalsh(matrices).max())


def test_the_point_the_dual_and_the_multiplier_of_a_program_solved_by_hand():
    """Minimise x + 4·y + z with x·y ≥ 1, z ≥ 0 and z = 3. Then Y has the diagonal (1, 4), and X·Y = 0."""
    matrix = [[[0, 1], [1, 0]], [[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 0], [0, 0]]]
    conic = program([1, 4, 1], [[[[0]], [[0]], [[0]], [[1]]], matrix], [[0, 0, 1]], [3])
    ended = solve(conic)
    assert_optimal(conic, ended, 7)
    np.testing.assert_allclose(ended.solution.x, [2, 0.5, 3], atol=1e-3)
    np.testing.assert_allclose(ended.solution.dual, [0, 1, -2, -2, 4], atol=1e-3)
    np.testing.assert_allclose(ended.solution.multipliers, [1], atol=1e-6)


@pytest.mark.parametrize("hermitian", [False, True])
def test_a_given_start_leads_to_the_same_optimum(hermitian):
    conic = linked_cells(3, hermitian)
    cold = solve(conic)
    assert_optimal(conic, cold)
    assert_optimal(conic, solve(conic, start=np.zeros(9)), conic.cost @ cold.solution.x)


def test_a_link_that_is_given_twice_does_no_harm():
    blocks = [[[[-1]], [[1]], [[0]]], [[[-2]], [[0]], [[1]]]]
    conic = program([1, 1], blocks, [[1, -1], [2, -2]], [0, 0])
    assert_optimal(conic, solve(conic), 4)


def test_an_infeasible_program_ends_with_a_ray():
    """[[x, 1], [1, -x]] has a negative determinant."""
    conic = program([1], [[[[0, 1], [1, 0]], [[1, 0], [0, -1]]]])
    ended = solve(conic)
    ray = ended.solution.dual / abs(ended.solution.dual).max()
    assert ended.reason == "primal infeasible"
    assert conic.constant @ ray < -0.1
    assert abs(conic.matrix.T @ ray).max() < 1e-4
    assert least_eigenvalue(conic, ray) > -1e-12


def test_an_unbounded_program_is_not_called_solved():
    assert solve(program([-1], [[[[1, 0], [0, 1]], [[1, 0], [0, 2]]]])).reason == "dual infeasible"


def test_it_stops_when_it_is_told_to():
    conic = theta_of_cycle(5)
    limited = solve(conic, max_iterations=2)
    assert (limited.reason, limited.iterations) == ("iteration limit", 2)
    watched = solve(conic, watch=lambda progress: "enough" if progress.iteration == 3 else None)
    assert (watched.reason, watched.iterations) == ("enough", 3)
