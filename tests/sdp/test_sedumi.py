import numpy as np
import pytest
import scipy.sparse as sp
from scipy.io import loadmat, savemat

from lasserre_opf.errors import InputError
from lasserre_opf.sdp.problem import Layout, Sdp
from lasserre_opf.sdp.sedumi import read_sedumi, read_sedumi_solution, write_sedumi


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
    # X·Y = 0 and Y22 = 4 give Y = [[1/4, -1], [-1, 4]], which leaves 1 - Y11 to the multiplier.
    savemat(tmp_path / "a.mat", {"x": np.vstack([result["y"], result["z"]]), "y": np.array(result["x"])})
    solution, multipliers = read_sedumi_solution(tmp_path / "a.mat", hand, 1)
    assert [*solution.x, *solution.dual, *multipliers] == pytest.approx([4, 0.25, 0.25, -1, 4, 0, 0.75], abs=1e-3)


def test_both_triangles_and_no_date(tmp_path, hand):
    write_sedumi(hand, tmp_path / "p.mat", None, {})
    file = loadmat(tmp_path / "p.mat")
    assert file["c"].toarray().ravel().tolist() == [-0.5, 0, 1, 1, 0]
    assert file["__header__"] == b"MATLAB 5.0 MAT-file, written by lasserre-opf"


@pytest.mark.parametrize("name", ["K", "two words"])
def test_bad_extra_name(tmp_path, hand, name):
    with pytest.raises(InputError, match="MATLAB variable"):
        write_sedumi(hand, tmp_path / "p.mat", None, {name: 1})


def random_problem(*sizes):
    layout, generator = Layout(sizes), np.random.default_rng(0)
    return Sdp(layout, generator.normal(size=2), sp.csc_array(generator.normal(size=(layout.length, 3))))


def cells(*matrices):
    array = np.empty((len(matrices), 1), dtype=object)
    for k, matrix in enumerate(matrices):
        array[k, 0] = matrix
    return array


@pytest.mark.parametrize(("sizes", "equations"), [((-2, 3, 1, 2, -1), [[1 / 3, 0, 2]]), ((2,), []), ((-3,), [])])
def test_a_problem_reads_back_exactly(tmp_path, sizes, equations):
    sdp = random_problem(*sizes)
    write_sedumi(sdp, tmp_path / "p.mat", sp.csr_array(equations) if equations else None)
    back, rows = read_sedumi(tmp_path / "p.mat")
    assert (back.layout, back.cost.tolist(), rows.toarray().tolist()) == (sdp.layout, sdp.cost.tolist(), equations)
    assert back.matrices.toarray().tolist() == sdp.matrices.toarray().tolist()


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        ({"K": 1}, r"it has no K\.f"),
        ({"K": {"f": 0, "l": 1, "s": 1e18}}, "do not describe the 5 rows"),
        ({"block_sizes": [[2, -2]]}, "different blocks"),
        ({"c": np.arange(5.0)[:, None]}, "not symmetric"),
        ({"b": np.ones((3, 1))}, "columns of 2 and 5 numbers"),
    ],
)
def test_an_edited_problem(tmp_path, hand, edit, cause):
    write_sedumi(hand, path := tmp_path / "p.mat")
    savemat(path, {name: value for name, value in loadmat(path).items() if name[0] != "_"} | edit)
    with pytest.raises(InputError, match=cause):
        read_sedumi(path)


@pytest.mark.parametrize("merged", [True, False])
def test_sdpt3s_cells_put_large_blocks_before_the_small_ones(tmp_path, merged):
    sdp = random_problem(2, -2, 51, 3, 1)
    dual = np.arange(1.0, sdp.layout.length + 1)
    two, diagonal, large, three, one = (sdp.layout.unpack(dual, block) for block in range(5))
    blocks = (large, sp.csc_array(sp.block_diag([two, three]))) if merged else (two, large, three)
    scalars = np.append(diagonal, one)[:, None]
    savemat(tmp_path / "a.mat", {"X": cells(np.array([[7.0], [-8]]), scalars, *blocks), "y": [[5], [6]], "info": "ok"})
    solution, multipliers = read_sedumi_solution(tmp_path / "a.mat", sdp, 2)
    assert (solution.x.tolist(), solution.dual.tolist(), multipliers.tolist()) == ([5, 6], dual.tolist(), [7, -8])


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"x": np.ones(5)}, "not a whole answer: save SeDuMi's x and y"),
        ({"At": 1}, "the problem, with no answer"),
        ({"x": np.ones(6), "y": [1, 2]}, "another problem: x is 1 by 6 where this problem has 5"),
        ({"X": cells(np.eye(3)), "y": [1, 2]}, "another problem: the cells of X"),
        ({"z": np.ones(5), "y": [1, np.nan]}, "NaN or infinity"),
        ({"x": [], "y": []}, "y is empty"),
        (b"# Created by Octave", "-v7"),
    ],
)
def test_answers_that_are_none(tmp_path, hand, variables, cause):
    path = tmp_path / "a.mat"
    path.write_bytes(variables) if isinstance(variables, bytes) else savemat(path, variables)
    with pytest.raises(InputError, match=cause):
        read_sedumi_solution(path, hand, 0)
