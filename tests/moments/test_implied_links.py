import numpy as np
import pytest

from lasserre_opf import opf_model
from lasserre_opf.formulations.bus_cover import BoundedCells, CellSize
from lasserre_opf.formulations.local_order import LocalOrders
from lasserre_opf.formulations.variants import Variant
from lasserre_opf.moments.implied_links import implied_link_rows
from lasserre_opf.moments.symmetry import Symmetry
from tests.strategy.test_covering import lattice


@pytest.mark.parametrize(("seed", "stars"), [(0, ()), (1, ()), (2, (8, 15)), (3, (0, 20, 21))])
def test_the_rows_that_are_left_out_are_sums_of_the_others(seed, stars):
    model, random = opf_model(lattice()), np.random.default_rng(seed)
    strengths = {(branch.source, branch.target): random.uniform(1, 9) for branch in model.network.branches}
    bounded = BoundedCells(strengths, [CellSize(3, 2)] * len(model.network.buses))
    local = LocalOrders(model, Variant(), Symmetry.PHASE, bounded=bounded).with_stars(stars, 2)
    relaxation = local.plan().build().relaxation
    links, implied = relaxation.equation_rows(links_only=True), implied_link_rows(relaxation)
    others, wanted = (relaxation.shifts[rows].toarray().T for rows in (np.setdiff1d(links, implied), implied))
    assert len(implied) > 5
    np.testing.assert_allclose(others @ np.linalg.lstsq(others, wanted, rcond=1e-10)[0], wanted, atol=1e-8)
