import numpy as np
import pytest
import scipy.sparse as sp
from scipy.io import loadmat

from lasserre_opf.errors import InputError
from lasserre_opf.sdp.sedumi import write_sedumi


def test_cvxopt_solves_the_file_with_its_equality(tmp_path, hand):
    import cvxopt

    # With x1 = 4 the optimum is 5, at x2 = 1/4.
    write_sedumi(hand, tmp_path / "p.mat", sp.csr_array([[4.0, 1, 0]]), {"offset": 1000.0})
    file = loadmat(tmp_path / "p.mat")
    assert [file["K"][field][0, 0].tolist() for field in "fls"] == [[[1.0]], [[1.0]], [[2.0]]]
    assert file["offset"] == 1000
    at, c = (cvxopt.matrix(file[name].toarray().T.tolist()) for name in ("At", "c"))
    cones = {"l": 1, "q": [], "s": [2]}
    result = cvxopt.solvers.conelp(cvxopt.matrix((-file["b"]).T.tolist()), at[1:, :], c[1:], cones, at[:1, :], c[:1])
    assert np.ravel(result["x"]) == pytest.approx([4, 0.25], abs=1e-6)


def test_both_triangles_and_no_date(tmp_path, hand):
    write_sedumi(hand, tmp_path / "p.mat", None, {})
    file = loadmat(tmp_path / "p.mat")
    assert file["c"].toarray().ravel().tolist() == [-0.5, 0, 1, 1, 0]
    assert file["__header__"] == b"MATLAB 5.0 MAT-file, written by lasserre-opf"


@pytest.mark.parametrize("name", ["K", "two words"])
def test_bad_extra_name(tmp_path, hand, name):
    with pytest.raises(InputError, match="MATLAB variable"):
        write_sedumi(hand, tmp_path / "p.mat", None, {name: 1})
