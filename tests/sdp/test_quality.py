import numpy as np
import pytest
import scipy.sparse as sp

from lasserre_opf.sdp.problem import Layout, Sdp, Solution
from lasserre_opf.sdp.quality import Status, assess


def point(x, dual):
    return Solution(np.array(x, dtype=float), np.array(dual, dtype=float))


def inequalities(cost, rows):
    """Each row (b, a...) says a·x ≥ b."""
    return Sdp(Layout((-len(rows),)), np.array(cost, dtype=float), sp.csc_array(np.array(rows, dtype=float)))


def test_the_optimum_by_hand(hand):
    quality = assess(hand, point([2, 0.5], [1, -2, 4, 0]), ranks=True)
    assert (quality.status, quality.primal_objective, quality.dual_objective) == (Status.SOLVED, 4, 4)
    assert quality.error < 1e-15
    assert (quality.primal_ranks, quality.dual_ranks) == ((1, 1), (1, 0))


def test_dimacs_errors_by_hand(hand):
    # X = [[0, 1], [1, 0]] ⊕ [-0.5] has λ_min = -1, and Y = [[1, 3], [3, 1]] ⊕ [4] has -2.
    # F_i • Y - c_i = (4, -3), F_0 • Y = -6 + 2 and X • Y = 6 - 2.
    quality = assess(hand, point([0, 0], [1, 3, 1, 4]))
    assert quality.dimacs == pytest.approx([5 / 5, 2 / 5, 0, 1 / 2, 4 / 5, 4 / 5])
    assert quality.status == Status.FAILED


@pytest.mark.parametrize(("shift", "status"), [(1e-4, "inaccurate"), (np.nan, "failed"), (1e308, "failed")])
def test_a_moved_optimum(hand, shift, status):
    assert assess(hand, point([2 + shift, 0.5 + shift], [1, -2, 4, 0])).status == status


def test_only_true_rays_show_infeasibility():
    clash = inequalities([1], [[1, 1], [0, -1]])  # x ≥ 1 and x ≤ 0
    assert assess(clash, point([0], [1, 1])).status == Status.PRIMAL_INFEASIBLE
    assert assess(clash, point([0], [1e6 + 1, 1e6])).status == Status.PRIMAL_INFEASIBLE
    assert assess(clash, point([0], [1, 0])).status == Status.FAILED
    interval = inequalities([1], [[1, 1], [-2, -1]])  # 1 ≤ x ≤ 2
    for dual in ([1, 1], [-1, -1], [1e9, 0], [0, 0]):
        assert assess(interval, point([0], dual)).status == Status.FAILED
    assert assess(inequalities([-1], [[1, 1]]), point([5], [0])).status == Status.DUAL_INFEASIBLE
    assert assess(interval, point([-1e12], [0, 0])).status == Status.FAILED


def test_small_coefficients_do_not_pass_for_a_ray():
    assert assess(inequalities([1], [[1, 1e-12]]), point([0], [1])).status == Status.FAILED


def test_ranks_of_interleaved_block_sizes():
    sizes, ranks = (3, -2, 4, 3, 1, 4, -2), (2, 2, 1, 3, 0, 3, 1)
    random, parts = np.random.default_rng(1), []
    for size, rank in zip(sizes, ranks, strict=True):
        factor = random.normal(size=(abs(size), rank))
        parts.append(np.arange(-size) < rank if size < 0 else (factor @ factor.T)[np.triu_indices(size)])
    packed = np.concatenate(parts)
    sdp = Sdp(Layout(sizes), np.ones(1), sp.csc_array(np.column_stack([0 * packed, packed])))
    quality = assess(sdp, point([1], packed), ranks=True)
    assert quality.primal_ranks == quality.dual_ranks == ranks
