"""The built-in solver with equations and Hermitian blocks, against eigenvalues."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from lasserre_opf.sdp.conic import ConicProgram, Stack, flatten
from lasserre_opf.sdp.settings import Settings
from lasserre_opf.sdp.solvers.builtin import solve_conic


def densities(costs, trace=1.0):
    """Minimise Σ C_k • X_k over Hermitian X_k ⪰ 0 that equations make all equal, with this trace."""
    count, size = len(costs), len(costs[0])
    one = sp.eye_array(size**2)
    links = sp.kron(sp.eye_array(count - 1, count) - sp.eye_array(count - 1, count, k=1), one)
    equations = sp.vstack([links, sp.kron(np.eye(1, count), np.eye(size).reshape(1, -1))], format="csr")
    stack, targets = Stack(size, True, count, 0), np.r_[np.zeros(links.shape[0]), trace]
    every = sp.eye_array(count * size**2, format="csr")
    return ConicProgram((stack,), flatten(costs), every, np.zeros(count * size**2), equations, targets)


def hermitian(seed, count, size):
    parts = np.random.default_rng(seed).normal(size=(2, count, size, size))
    return (matrices := parts[0] + 1j * parts[1]) + matrices.conj().swapaxes(1, 2)


@given(st.integers(0, 1000), st.integers(2, 5), st.integers(2, 6), st.booleans())
def test_linked_hermitian_blocks_find_the_least_eigenvalue_of_their_sum(seed, count, size, warm):
    program = densities(costs := hermitian(seed, count, size))
    start = flatten(np.tile(np.diag(np.eye(size)[0]), (count, 1, 1))) if warm else None
    solution = solve_conic(program, Settings(), start=start).solution
    least = np.linalg.eigvalsh(costs.sum(axis=0))[0]
    assert (program.cost @ solution.x, program.dual_value(solution)) == pytest.approx((least, least), abs=1e-6)


def test_an_infeasible_program_ends_soon_with_a_ray():
    program = densities(hermitian(0, 3, 3), trace=-1.0)
    end = solve_conic(program, Settings())
    assert (end.reason, end.iterations < 40) == ("primal infeasible", True)
    assert program.dual_value(end.solution) > 1e4 * abs(program.cost).max()
