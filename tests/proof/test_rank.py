import numpy as np
import pytest

from lasserre_opf.proof.rank import RankRule


@pytest.mark.parametrize(
    ("eigenvalues", "rank"),
    [([1, 1e-6], 1), ([1, 1e-4], 2), ([1, 1e-4, -5e-5], 1), ([1, 0.5, -0.3], 3), ([0, 0], 0)],
)
def test_noise_hides_small_eigenvalues_but_not_large_ones(eigenvalues, rank):
    assert RankRule().rank(np.array(eigenvalues, dtype=float)) == rank
