"""The compiled kernels, against dense LAPACK."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from lasserre_opf.sdp.interior.kernels import loading
from tests.sdp.interior.programs import random_matrix


@pytest.fixture(autouse=True, scope="module")
def kernels():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loading, "_state", loading._State())
        loading.load()
        yield


def assembled(random, elements):
    """The factorisation, given random semidefinite elements; and their sum."""
    from lasserre_opf.sdp.interior.multifrontal import Multifrontal

    factors, total = Multifrontal(sp.csr_array(elements)), np.zeros((elements.shape[1],) * 2)
    tree = factors.tree
    for element in range(len(elements)):
        rows = tree.boundary[tree.starts[element] : tree.starts[element + 1]]
        assert sorted(factors.order[rows]) == np.flatnonzero(elements[element]).tolist()
        half = random.standard_normal((len(rows), 2))
        factors.work[tree.offsets[element] :][: len(rows) ** 2] = np.triu(half @ half.T).ravel()
        total[np.ix_(rows, rows)] += half @ half.T
    return factors, total


@given(st.integers(0, 10**6), st.integers(1, 400), st.integers(1, 120))
def test_a_sum_of_elements_is_solved_as_lapack_solves_it(seed, size, count):
    random = np.random.default_rng(seed)
    elements = random.random((count, size)) < 1 / count
    elements[random.integers(count, size=size), np.arange(size)] = True
    factors, total = assembled(random, elements)
    right = random.standard_normal(size)
    factors.factorise(np.full(size, 0.5))
    np.testing.assert_allclose(factors.solve(right), np.linalg.solve(total + np.eye(size) / 2, right), atol=1e-9)


def test_an_indefinite_sum_is_refused():
    factors, _ = assembled(np.random.default_rng(0), np.ones((1, 6), dtype=bool))
    with pytest.raises(np.linalg.LinAlgError):
        factors.factorise(np.full(6, -0.01))


def test_a_chain_of_cells_has_no_fill():
    """Each of 200 cells shares 100 rows with the next. No front need hold more than one cell's."""
    from lasserre_opf.sdp.interior.multifrontal import Elimination

    chain = sp.csr_array(np.eye(200, 201, dtype=bool) | np.eye(200, 201, 1, dtype=bool))
    found = Elimination.of(chain, np.full(201, 100))
    assert found.sizes[200:].max() == 100


@given(st.integers(0, 10**6), st.integers(2, 8), st.integers(1, 70), st.booleans(), st.sampled_from([0, 1e-9, 1, 1e9]))
def test_jacobi_finds_lapacks_eigenvalues(seed, size, count, hermitian, scale):
    from lasserre_opf.sdp.interior.kernels.jacobi import decompose

    random = np.random.default_rng(seed)
    blocks = np.array([np.eye(size) + scale * random_matrix(random, size, hermitian) for _ in range(count)])
    values, vectors = decompose(blocks)
    np.testing.assert_allclose(np.sort(values), np.linalg.eigvalsh(blocks), atol=1e-13 * (1 + scale))
    rebuilt = (vectors * values[:, None, :]) @ vectors.conj().swapaxes(1, 2)
    np.testing.assert_allclose(rebuilt, blocks, atol=1e-13 * (1 + scale))


def test_nobody_waits_for_a_cold_cache(monkeypatch, tmp_path):
    started = []

    class Compiler:
        def __init__(self, command, **streams):
            started.append(command)

        poll = kill = wait = lambda self: None

    monkeypatch.setattr(loading, "_state", loading._State())
    monkeypatch.setattr(loading, "_stamp", lambda: tmp_path / "absent")
    monkeypatch.setattr(loading.subprocess, "Popen", Compiler)
    assert not loading.worthwhile(loading.WORTH_LOADING - 1)
    assert not started
    assert not loading.worthwhile(loading.WORTH_LOADING)
    assert not loading.worthwhile(loading.WORTH_LOADING)
    assert len(started) == 1
