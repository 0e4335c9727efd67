import gzip
import re
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from lasserre_opf.errors import InputError
from lasserre_opf.sdp.problem import Solution
from lasserre_opf.sdp.quality import Status, assess
from lasserre_opf.sdp.run import Settings, parameter_files
from lasserre_opf.sdp.sdpa_format import read_sdpa, write_sdpa
from lasserre_opf.sdp.solution_format import read_solution, write_solution

X, Y = [2, 0.5], [1, -2, 4, 0]
COMMANDS = {
    "sdpa": ["sdpa", "p.dat-s", "out"],
    "csdp": ["csdp", "p.dat-s", "out"],
    "dsdp": ["dsdp5", "p.dat-s", "-save", "out"],
}


@pytest.fixture
def stock(tmp_path, need):
    """Run a program as another group would: in a folder with only the problem and any parameter files given."""

    def run(name, sdp, comments=(), parameters=None):
        folder = tmp_path / need(name)
        folder.mkdir(exist_ok=True)
        write_sdpa(sdp, folder / "p.dat-s", comments)
        for file, text in (parameters or {}).items():
            (folder / file).write_text(text)
        (folder / "log").write_bytes(subprocess.run(COMMANDS[name], cwd=folder, capture_output=True, timeout=60).stdout)
        return folder / "out"

    return run


@pytest.fixture(params=[*COMMANDS, "own"])
def output(request, stock, hand, tmp_path):
    if request.param in COMMANDS:
        return stock(request.param, hand)
    write_solution(hand, Solution(np.array(X) + 1e-9, np.array(Y) + 1e-9), tmp_path / "own")
    return tmp_path / "own"


@pytest.mark.parametrize(("name", "digits"), [("sdpa", 4), ("csdp", 19), ("dsdp", 23)])
def test_programs_with_default_parameters(stock, hand, name, digits):
    comments = ["x" * 5000, "line\n3\nxVec = {9, 9} NaN phase.value = pdINF %s%n", "é" * 300]
    file = read_solution(stock(name, hand, comments), hand)
    assert (file.format, file.digits) == (name.upper(), digits)
    assert file.solution.x == pytest.approx(X, abs=2e-3)
    assert file.solution.dual == pytest.approx(Y, abs=2e-3)
    if name == "sdpa":
        assert "xPrint and YPrint" in file.advice
        assert (file.claim, file.iterations > 5) == ("pdOPT", True)
    else:
        assert file.advice is None


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.parametrize("problem", ["truss1", "control1", "theta1", "mcp100", "hinf1", "infp1", "infd1"])
def test_true_output_is_never_taken_for_truncated_or_foreign(stock, shared, name, problem):
    sdp = read_sdpa(shared / "sdplib" / f"{problem}.dat-s").sdp
    status = assess(sdp, read_solution(stock(name, sdp), sdp).solution).status
    assert ("infeasible" in status) == problem.startswith("inf") or status == Status.FAILED


def test_our_parameter_file_gives_all_digits(stock, hand):
    file = read_solution(stock("sdpa", hand, parameters=parameter_files(Settings())), hand)
    assert (file.digits, file.advice) == (17, None)
    assert assess(hand, file.solution).status == Status.SOLVED


def test_long_numbers_of_the_multiple_precision_variants(stock, hand):
    path = stock("sdpa", hand)
    expected = read_solution(path, hand).solution
    text = re.sub(r"([-+]\d\.\d{3})e", r"\g<1>" + "0" * 59 + "1e", path.read_text())
    path.write_text(text.replace("SDPA start", "SDPA-GMP start"))
    file = read_solution(path, hand)
    assert (file.digits, file.advice, file.solution.dual.tolist()) == (64, None, expected.dual.tolist())


def test_parameters_stand_in_the_order_that_each_high_precision_version_reads():
    # Parameter::readFile takes ten numbers in SDPA-DD and -QD; SDPA-GMP goes on to its bits and four formats.
    files = parameter_files(Settings())
    dd, gmp = ([line.split()[0] for line in files[f"param.sdpa-{name}"].splitlines()] for name in ("dd", "gmp"))
    assert list(map(float, dd)) == [200, 1e-16, 1e4, 2, -1e30, 1e30, 0.1, 0.3, 0.9, 1e-16]
    assert gmp == [*dd, "200", "%+.40Fe", "NOPRINT", "%+.40Fe", "%+.40Fe"]


def test_sdpa_gmp_given_plain_sdpas_parameters(stock, hand):
    # Its output repeats a precision, and %e prints whatever a register holds in place of each number.
    path = stock("sdpa", hand, parameters=parameter_files(Settings()))
    head, tail = path.read_text().split("xVec")
    head = head.replace("xPrint", "precision    =    200\nxPrint")
    path.write_text(head + "xVec" + re.sub(r"[-+]\d\.\d+e[-+]\d+", "+6.9533558074595144e-310", tail))
    with pytest.raises(InputError, match=r"SDPA-GMP ran with plain SDPA's parameters.*-p param\.sdpa-gmp"):
        read_solution(path, hand)


def test_plain_sdpa_given_sdpa_gmps_parameters(stock, hand):
    path = stock("sdpa", hand, parameters={"param.sdpa": parameter_files(Settings())["param.sdpa-gmp"]})
    with pytest.raises(InputError, match="plain SDPA is given SDPA-GMP's parameters"):
        read_solution(path, hand)


def test_csdps_file_without_its_slack(stock, hand):
    path = stock("csdp", hand)
    path.write_text(re.sub(r"(?m)^1 \d \d \d .*\n", "", path.read_text()))
    solution = read_solution(path, hand).solution
    assert [*solution.x, *solution.dual] == pytest.approx(X + Y, abs=2e-3)


def test_x_and_y_alone_may_leave_out_zeros_but_not_be_cut(tmp_path, hand):
    lines = ["2 0.5\n", "2 1 1 1 1\n", "2 1 1 2 -2\n", "2 1 2 2 4\n"]
    (path := tmp_path / "s").write_text("".join(lines))
    assert read_solution(path, hand).solution.dual.tolist() == Y
    for count in (1, 2, 3):
        path.write_text("".join(lines[:count]))
        with pytest.raises(InputError, match="truncated"):
            read_solution(path, hand)


@pytest.mark.parametrize("slack", ["", "1 1 1 1 2.0001\n1 1 1 2 1\n1 1 2 2 0.4999\n1 2 1 1 1.5001\n"])
@pytest.mark.parametrize("ending", ["", "\n", "\n2 2 1 1 0", "\n2 2 1 1 0.0\n"])
def test_a_first_order_solvers_answer_ends_in_exact_zeros(tmp_path, hand, slack, ending):
    # SCS stops at about 1e-4, and its projection onto the cone makes the multiplier of a slack limit exactly 0.
    (path := tmp_path / "s").write_text(
        f"2.0001 0.4999\n{slack}2 1 1 1 1.0002\n2 1 1 2 -2.0001\n2 1 2 2 3.9997{ending}"
    )
    assert read_solution(path, hand).solution.dual.tolist() == [1.0002, -2.0001, 3.9997, 0]


@pytest.mark.parametrize("phase", ["pFEAS", "noINFO", "pdINF"])
def test_a_failed_sdpa_run_states_the_objective_of_an_earlier_iterate(stock, hand, phase):
    path = stock("sdpa", hand)
    path.write_text(re.sub(r"objValDual   = \S+", "objValDual   = +4.3e+00", path.read_text().replace("pdOPT", phase)))
    file = read_solution(path, hand)
    assert file.solution.dual == pytest.approx(Y, abs=2e-3)
    assert "SDPA's run broke down" in file.notes[-1]


def test_a_matlab_answer_to_an_sdpa_file_is_sent_to_the_mat_export(tmp_path, hand):
    savemat(path := tmp_path / "answer.mat", {"x": Y, "y": X})
    with pytest.raises(InputError, match=r"export CASE -o F\.mat"):
        read_solution(path, hand)


def test_the_manuals_script_for_mosek_with_another_solver_of_picos(hand, hand_file, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/solvers.md").read_text()
    script = re.search(r"## MOSEK.*?```python\n(.*?)```", page, re.DOTALL)[1]
    monkeypatch.chdir(hand_file.parent)
    hand_file.rename("F.dat-s")
    exec(script.replace('"mosek"', '"cvxopt"'), {})
    solution = read_solution("F.sol", hand).solution
    assert [*solution.x, *solution.dual] == pytest.approx(X + Y, abs=2e-3)


@pytest.mark.parametrize(("label", "section"), [("xPrint", "xVec"), ("YPrint", "yMat")])
def test_noprint(stock, hand, label, section):
    text = parameter_files(Settings())["param.sdpa"].replace(f"%+.16e\t{label}", "NOPRINT\t")
    with pytest.raises(InputError, match=rf"{section} was not printed \(NOPRINT\)"):
        read_solution(stock("sdpa", hand, parameters={"param.sdpa": text}), hand)


@pytest.mark.parametrize("name", COMMANDS)
def test_log_or_problem_in_place_of_the_solution(stock, hand, name):
    path = stock(name, hand)
    with pytest.raises(InputError, match=r"'s log"):
        read_solution(path.with_name("log"), hand)
    with pytest.raises(InputError, match="problem, not a solution"):
        read_solution(path.with_name("p.dat-s"), hand)


def test_resaved_on_windows_and_zipped(output, hand):
    expected = read_solution(output, hand).solution
    output.write_bytes(gzip.compress(output.read_text().rstrip().replace("\n", "\r\n").encode("utf-16")))
    found = read_solution(output, hand).solution
    assert (found.x.tolist(), found.dual.tolist()) == (expected.x.tolist(), expected.dual.tolist())


def test_every_cut_is_reported_or_loses_nothing(output, hand):
    data, whole = output.read_bytes(), read_solution(output, hand).solution
    causes = []
    for end in [*range(60, len(data), 13), *(found.end() for found in re.finditer(b"\n", data))]:
        output.write_bytes(data[:end])
        try:
            file = read_solution(output, hand)
            assert file.doubt or file.solution.dual.tolist() == whole.dual.tolist()
            assert file.solution.dual == pytest.approx(whole.dual, abs=1e-6)
        except InputError as error:
            causes.append(error.cause)
    assert {cause.partition(":")[0] for cause in causes} == {"the file is truncated"}


@pytest.mark.parametrize("word", ["nan", "-nan(ind)", "+inf", "-1.#IND00e+000", "1e999"])
def test_nan(output, hand, word):
    text = output.read_text()
    last = list(re.finditer(r"[-+]?\d\.\d+e[-+]\d+", text))[-1]
    output.write_text(text[: last.start()] + word + text[last.end() :])
    with pytest.raises(InputError, match="NaN or infinity") as caught:
        read_solution(output, hand)
    assert caught.value.line == text.count("\n", 0, last.start()) + 1


@pytest.mark.parametrize(
    "change",
    [("1 4", "1 5"), ("1 2 -1", "1 2 -3"), ("2\n2\n2 -1\n1 4", "3\n2\n2 -1\n1 4 1"), ("\n2 -1", "\n2 -2")],
    ids=["cost", "constant", "variables", "blocks"],
)
def test_solution_to_another_problem(output, hand_file, change):
    hand_file.write_text(hand_file.read_text().replace(*change))
    with pytest.raises(InputError, match="solution to another problem"):
        read_solution(output, read_sdpa(hand_file).sdp)


def test_own_format_is_exact_and_versioned(tmp_path, hand):
    path, solution = tmp_path / "s", Solution(np.array([1 / 3, 1e-8]), np.array([1000, -2, np.pi, 0]))
    write_solution(hand, solution, path, solver="a 1", claim="two\nx\nlines", iterations=0)
    file = read_solution(path, hand)
    assert (file.solution.x.tolist(), file.solution.dual.tolist()) == ([1 / 3, 1e-8], [1000, -2, np.pi, 0])
    assert (file.format, file.solver, file.claim, file.iterations) == ("lasserre-opf", "a 1", "two x lines", 0)
    with pytest.raises(InputError, match="checksum"):
        read_solution(path, replace(hand, cost=hand.cost + 1e-15))
    path.write_text(path.read_text().replace("solution 1", "solution 2"))
    with pytest.raises(InputError, match="upgrade"):
        read_solution(path, hand)


PIECES = [b"", b"\n", b"}", b"{", b"9", b"e+307", b"-", b"xVec = ", b"yMat", b"\xff"]


@settings(max_examples=120, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.integers(0, 500), st.integers(0, 30), st.sampled_from(PIECES) | st.binary()), max_size=3))
def test_damaged_files_are_refused_or_have_the_right_shape(output, hand, edits):
    data = bytearray(output.read_bytes())
    for back, length, piece in edits:
        start = max(0, len(data) - back)
        data[start : start + length] = piece
    output.with_name("damaged").write_bytes(data)
    try:
        solution = read_solution(output.with_name("damaged"), hand).solution
    except InputError:
        return
    assert np.isfinite(solution.x).sum() == 2
    assert np.isfinite(solution.dual).sum() == 4
    assert assess(hand, solution).error >= 0
