"""Export, the real solvers with no help from us, and check."""

import gzip
import json
import re
import shutil
import subprocess
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat

from lasserre_opf import export
from lasserre_opf._files import data_folder
from lasserre_opf.grid.load import load_case
from lasserre_opf.sdp.sdpa_format import read_sdpa
from lasserre_opf.storage.manifest import read_manifest
from tests.cli.program import need, run, run_fresh, run_stock

CASE9MOD, WB5 = 3087.84, 946.58  # global optima, from Bukhsh et al.
# WB2 is cheapest with |V2| at its limit of 1.05: the load, plus r·|S|²/|V2|², in MW at 2 $/MWh.
WB2_MW = 100 * (3.5 + 0.04 * 2 * 3.5**2 / 1.05**2)
WB2 = 2 * WB2_MW
WB2_TEXT = (data_folder("cases") / "WB2.m").read_text()


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    folders = {}

    def folder(case):
        if case not in folders:
            folders[case] = tmp_path_factory.mktemp(case)
            export(case, folders[case] / "F.dat-s", order=2)
        return folders[case]

    return folder


@pytest.fixture
def here(exports, tmp_path, monkeypatch):
    """The working folder, with WB2's F.dat-s and F.json."""
    shutil.copytree(exports("WB2"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def round_trip(source, solver, tmp_path):
    """The other group gets the SDPA file alone. The check runs in a third folder, in a fresh process."""
    theirs, ours = tmp_path / "theirs", shutil.copytree(source, tmp_path / "ours")
    theirs.mkdir()
    shutil.copy(source / "F.dat-s", theirs)
    shutil.copy(run_stock(solver, theirs), ours / "answer")
    return run_fresh("check", "F.dat-s", "answer", "--json", cwd=ours).json


@pytest.mark.parametrize("solver", ["sdpa", "csdp", "dsdp"])
def test_round_trip_of_case9mod(solver, exports, tmp_path):
    result = round_trip(exports("case9mod"), solver, tmp_path)
    assert result["upper_bound"] == pytest.approx(CASE9MOD, abs=0.005)
    assert result["solutions"][0]["pg_mw"] == pytest.approx([10, 125.4, 57.0], abs=0.05)
    assert result["lower_bound"] < CASE9MOD + 0.005
    assert result["rungs"][0]["solver"] == solver.upper()
    if solver == "sdpa":
        assert result["status"] == "bound"
        assert "only 4 digits" in result["notes"][0]
        assert "xPrint and YPrint" in result["notes"][0]
    else:
        assert (result["status"], result["rank_one"], result["notes"]) == ("optimal", True, [])
        assert result["lower_bound"] == pytest.approx(CASE9MOD, rel=1e-4)


@pytest.mark.parametrize("solver", ["sdpa", "csdp", "dsdp"])
def test_the_certificate_on_wb5_holds_however_the_solver_fares(solver, exports, tmp_path):
    """With default parameters. The certificate is taken before any checked point could cap it."""
    shutil.copytree(exports("WB5"), tmp_path, dirs_exist_ok=True)
    result = run("check", tmp_path / "F.dat-s", run_stock(solver, tmp_path), "--json").json
    assert result["rungs"][0]["lower_bound"] < WB5 + 0.005
    assert result["upper_bound"] == pytest.approx(WB5, abs=0.005)
    assert result["lower_bound"] == pytest.approx(WB5, rel=1e-2 if solver == "sdpa" else 1e-4)


def test_check_gives_what_solve_gave(tmp_path):
    solved = run("solve", "WB2", "--order", "2", "--solver", need("csdp"), "--out", tmp_path, "--json").json
    checked = run("check", solved["files"]["sdpa"], solved["files"]["solution"], "--json").json
    assert solved["status"] == checked["status"] == "optimal"
    for key in ("relaxation_value", "lower_bound", "upper_bound"):
        assert checked[key] == pytest.approx(solved[key], rel=1e-9)
    assert checked["solutions"][0]["vm"][1] == pytest.approx(1.05)


def test_a_tiny_coefficient_and_a_constant_survive(tmp_path):
    case = tmp_path / "tiny.m"
    case.write_text(WB2_TEXT.replace("3\t0\t2\t0;", "3\t1e-8\t2\t1000;"))
    export(case, tmp_path / "F.dat-s", order=2)
    case.unlink()
    expected = pytest.approx(1e-8 * WB2_MW**2 + WB2 + 1000, abs=5e-5)  # the first term is 2e-3
    result = run("check", tmp_path / "F.dat-s", run_stock("csdp", tmp_path), "--json").json
    assert [result[key] for key in ("relaxation_value", "lower_bound", "upper_bound")] == [expected] * 3

    # The header alone converts the solver's objective.
    lines = (tmp_path / "F.dat-s").read_text().splitlines()
    scale, offset = re.search(
        r"objective in \$/h is (\S+) times \(objective of this file\) \+ (\S+)", lines[3]
    ).groups()
    cost = np.array([line for line in lines if line[0] != "*"][3].split(), dtype=float)
    assert float(scale) * cost @ np.loadtxt(tmp_path / "csdp.out", max_rows=1) + float(offset) == expected


def test_the_file_is_plain_sdpa(exports):
    lines = (exports("case9mod") / "F.dat-s").read_text(encoding="ascii").splitlines()
    assert lines[1] == "* case: case9mod"
    assert lines[2].startswith("* formulation: order 2")
    variables, _, _, _, *entries = (line.split() for line in lines if line[0] != "*")
    assert max(Counter(tuple(entry[:4]) for entry in entries).values()) == 1
    assert {int(entry[0]) for entry in entries} == set(range(int(variables[0]) + 1))
    assert all(int(row) <= int(column) for _, _, row, column, _ in entries)
    assert all(re.fullmatch(r"-?[1-9](\.\d{16}e[-+]\d+)?", entry[4]) for entry in entries)


def test_sdpa_python_imports_and_solves_the_file(here):
    script = (
        "import sdpap; A, b, c, K, J = sdpap.importsdpa('F.dat-s');"
        "info = sdpap.solve(A, b, c, K, J, {'print': 'no'})[2]; print(info['primalObj'])"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    encoding = json.loads((here / "F.json").read_text())["encoding"]
    value = encoding["objective_offset"] - encoding["objective_scale"] * float(done.stdout.split()[-1])
    assert value == pytest.approx(WB2, rel=1e-5)


def test_every_run_writes_the_same_bytes(tmp_path):
    script = (
        "from lasserre_opf import export\n"
        "export('case9mod', 'F.dat-s.gz', order=2, bundle=True, sos=True); export('WB5', 'F.mat', order=2)"
    )
    contents = []
    for seed in "12":
        (folder := tmp_path / seed).mkdir()
        subprocess.run(["env", f"PYTHONHASHSEED={seed}", sys.executable, "-c", script], cwd=folder, check=True)
        contents.append({path.name: path.read_bytes() for path in folder.iterdir()})
    assert len(contents[0]) == 12
    assert contents[0] == contents[1]


@pytest.mark.parametrize(("name", "solver"), [("F.dat-s", "sdpa"), ("F.dat-s", "dsdp"), ("-a b;c.dat-s.gz", "csdp")])
def test_the_bundles_commands_run_and_keep_every_digit(name, solver, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = run("export", "WB2", "--order", "2", "-o", tmp_path / name, "--bundle", "--json").json["files"]
    with open(files["note"]) as note:
        commands = re.findall(rf"(?m)^  ((?:gunzip|{need(solver)}).*)", note.read())
    assert len(commands) == 1 + name.endswith(".gz")
    for command in commands:
        subprocess.run(["sh", "-c", command], capture_output=True, check=False)
    (answer,) = tmp_path.glob("*.out")
    result = run("check", files["sdpa"], answer, "--json").json
    assert (result["status"], result["notes"]) == ("optimal", [])
    assert result["lower_bound"] == pytest.approx(WB2, rel=1e-5)


def test_a_long_hostile_name_stays_in_the_comments(here):
    export(replace(load_case("WB2"), name="é\n3 = mDIM\r\x00" * 100), "F.dat-s", order=2)
    assert "mDIM" in (here / "F.dat-s").read_text(encoding="ascii")
    for solver in ("sdpa", "csdp", "dsdp"):
        assert run("check", "F.dat-s", run_stock(solver, here), "--json").json["upper_bound"] == pytest.approx(WB2)


@pytest.mark.parametrize(
    "resave",
    [
        pytest.param(lambda data: data.replace(b"\n", b"\r\n"), id="crlf"),
        pytest.param(lambda data: data.replace(b"\n", b"\r"), id="cr"),
        pytest.param(lambda data: data.replace(b"\n", b"\r\n").decode().encode("utf-16"), id="utf16"),
        pytest.param(lambda data: b"\xef\xbb\xbf" + data, id="bom"),
    ],
)
def test_files_saved_again_on_another_system(resave, here):
    for path in (run_stock("csdp", here), here / "F.dat-s", here / "F.json"):
        path.write_bytes(resave(path.read_bytes()))
    result = run("check", "F.dat-s", "csdp.out", "--json").json
    assert (result["status"], result["lower_bound"]) == ("optimal", pytest.approx(WB2, rel=1e-6))


def test_gzip_by_extension(here):
    export("WB2", "G.dat-s.gz", order=2)
    assert gzip.decompress((here / "G.dat-s.gz").read_bytes()) == (here / "F.dat-s").read_bytes()
    (here / "answer").write_bytes(gzip.compress(run_stock("csdp", here).read_bytes()))
    result = run("check", "G.dat-s.gz", "answer", "--json").json
    assert (result["status"], result["files"]["manifest"]) == ("optimal", "G.json")


def test_the_status_line_is_not_trusted(here):
    answer = run_stock("sdpa", here)
    answer.write_text(re.sub(r"phase\.value.*", "phase.value = pINF_dFEAS", answer.read_text()))
    result = run("check", "F.dat-s", answer, "--json").json
    assert result["rungs"][0]["outcome"] == "pINF_dFEAS"
    assert result["lower_bound"] == pytest.approx(WB2, rel=1e-2)


def test_a_proof_of_infeasibility_comes_back(here):
    run("export", "WB2", "--set", "bus[2].pd=700", "-o", "F.dat-s")  # the generator has 600 MW
    result = run("check", "F.dat-s", run_stock("csdp", here), "--json").json
    assert (result["status"], result["solutions"], result["lower_bound"]) == ("infeasible", [], None)


def test_noprint(here):
    export("WB2", "F.dat-s", order=2, bundle=True)
    (here / "silent").write_text((here / "param.sdpa").read_text().replace("%+.16e\tYPrint", "NOPRINT\tYPrint"))
    subprocess.run([need("sdpa"), "-ds", "F.dat-s", "-o", "answer", "-p", "silent"], capture_output=True, check=True)
    assert re.search(r"answer:\d+: yMat was not printed \(NOPRINT\).*YPrint", run("check", "F.dat-s", "answer").refusal)


@pytest.mark.parametrize("solver", ["sdpa", "csdp", "dsdp"])
def test_each_fault_of_a_solution_has_its_own_message(solver, here):
    text = run_stock(solver, here).read_text()
    last = list(re.finditer(r"[-+]?\d\.\d{3,}e[-+]\d+", text))[-1]
    (here / "cut").write_text(text[: last.start() - 200])
    assert re.search(r"cut:\d+: the file is truncated", run("check", "F.dat-s", "cut").refusal)
    (here / "broken").write_text(text[: last.start()] + "-nan" + text[last.end() :])
    line = text.count("\n", 0, last.start()) + 1
    assert f"broken:{line}: the solution holds NaN" in run("check", "F.dat-s", "broken").refusal
    for other in (["--order", "1"], ["--order", "2", "--set", "bus[2].pd=300"]):  # other sizes, then the same
        run("export", "WB2", *other, "-o", "G.dat-s")
        assert "a solution to another problem" in run("check", "G.dat-s", f"{solver}.out").refusal


def test_with_no_manifest_the_sdp_speaks_for_itself(here):
    (here / "H.dat-s").write_text("2\n1\n2\n1 4\n0 1 1 2 -1\n1 1 1 1 1\n2 1 2 2 1\n")  # min x + 4y with x·y ≥ 1
    subprocess.run([need("csdp"), "H.dat-s", "answer"], capture_output=True, check=True)
    result = run("check", "H.dat-s", "answer", "--json").json
    assert (result["status"], result["primal_ranks"], result["dual_ranks"]) == ("solved", [1], [1])
    assert (result["primal_objective"], result["dual_objective"]) == pytest.approx((4, 4))
    assert (result["lower_bound"], result["notes"], len(result["dimacs"])) == (None, [], 6)
    assert "rank of X 1, rank of Y 1" in run("check", "H.dat-s", "answer").out
    assert "manifest" in run("check", "H.dat-s", "answer", "--html", "page").refusal
    (here / "H.json").write_text('{"from": "another program"}')
    assert "H.json is not a manifest" in run("check", "H.dat-s", "answer").out


def test_a_manifest_left_behind_is_asked_for(here):
    answer = run_stock("csdp", here)
    (here / "F.json").rename("elsewhere")
    assert "put F.json beside this file" in run("check", "F.dat-s", answer).out
    assert run("check", "F.dat-s", answer, "--manifest", "elsewhere", "--json").json["status"] == "optimal"
    assert "F.json: there is no such manifest" in run("check", "F.dat-s", answer, "--manifest", "F.json").refusal


def test_sedumi_file_keeps_its_equalities_and_solves_to_the_optimum(tmp_path):
    import cvxopt

    run("export", "WB2", "--set", "bus[2].vmax=1.022", "-o", tmp_path / "F.mat")
    file = loadmat(tmp_path / "F.mat")
    free, linear, sizes = (file["K"][field][0, 0].ravel().astype(int).tolist() for field in "fls")
    at, c, (f,) = *(cvxopt.matrix(file[name].toarray().T.tolist()) for name in ("At", "c")), free
    assert f >= 2  # the power balance of the load
    cones, b = {"l": linear[0], "q": [], "s": sizes}, file["b"]
    found = cvxopt.solvers.conelp(cvxopt.matrix((-b).T.tolist()), at[f:, :], c[f:], cones, at[:f, :], c[:f])
    value = file["objective_scale"] * (b.T @ np.array(found["x"])) + file["objective_offset"]
    assert value.item() == pytest.approx(888.08, abs=0.01)  # Josz et al., Table I


@pytest.mark.parametrize("symmetry", ["sign", "phase"])
def test_the_gram_matrices_prove_the_bound(symmetry, here):
    """On the power flow solutions, cost - bound = Σ constraint·(m' G m), where m are the labelled monomials."""
    run("export", "WB2", "--order", "2", "--symmetry", symmetry, "-o", "F.dat-s", "--sos")
    assert run("check", "F.dat-s", run_stock("csdp", here), "--sos", "gram.json").code == 0
    labels, blocks = (json.loads((here / name).read_text())["blocks"] for name in ("F.sos.json", "gram.json"))
    assert labels == [{key: value for key, value in block.items() if key != "gram"} for block in blocks]
    assert all(np.linalg.eigvalsh(block["gram"])[0] > -1e-9 for block in blocks)
    problem = read_manifest(here / "F.json", read_sdpa("F.dat-s").sdp, here).encoding.relaxation.problem

    def factor(name, point):
        if name is None:
            return 1.0
        constraint = next(c for c in problem.constraints if c.name == name)
        values = np.array([point[variable.name] for variable in problem.variables])
        parts = [sum(float(a) * values[list(m)].prod() for m, a in p.terms.items()) for p in constraint.polynomials]
        return parts[0] ** 2 - parts[1] ** 2 - parts[2] ** 2 if constraint.kind == "norm" else np.prod(parts)

    for magnitude in (0.9, 1.0, 1.05, 1.1):
        current = np.conj((3.5 - 3.5j) / magnitude)
        v1 = magnitude + (0.04 + 0.2j) * current
        v2, power = magnitude * abs(v1) / v1, v1 * np.conj(current)
        totals = []
        for turn in np.exp(2j * np.pi * np.arange(5) / 5) if symmetry == "phase" else [1 + 0j]:
            point = {"Pg1": power.real, "Qg1": power.imag}
            for bus, v in enumerate((abs(v1) * turn, v2 * turn), 1):
                point |= {f"Vd{bus}": v.real, f"Vq{bus}": v.imag, f"V{bus}": v, f"conj(V{bus})": v.conjugate()}
            rows = [np.array([monomial_value(text, point) for text in block["monomials"]]) for block in blocks]
            pairs = zip(blocks, rows, strict=True)
            totals.append(sum(factor(block["constraint"], point) * (m @ block["gram"] @ m) for block, m in pairs))
        assert np.mean(totals) == pytest.approx(200 * power.real - WB2, abs=1e-3)


def monomial_value(text, point):
    factors = re.findall(r"(conj\(\w+\)|[A-Z]\w+)(?:\*\*(\d))?", text)
    value = np.prod([point[name] ** int(power or 1) for name, power in factors])
    return value.imag if text.startswith("im(") else value.real


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["export", "WB2", "-o", "G.json"], "the manifest takes the ending .json"),
        (["export", "WB2", "-o", "new/"], "this is a folder"),
        (["export", "WB2", "-o", "notes.dat-s"], "notes.json: the manifest would replace this file"),
        (["export", "WB2", "-o", "G.dat-s", "--bundle"], "param.csdp: the bundle would replace"),
        (["export", "WB2", "-o", "param.sdpa", "--bundle"], "a parameter file of this name"),
        (["export", "WB2", "-o", "G.mat", "--sos"], "not a .mat file"),
        (["export", "WB2", "-o", "G.mat.gz"], "leave out .gz"),
        (["export", "own.m", "-o", "own.m"], "the case file itself"),
        (["check", "notes.json", "F.dat-s"], "give the problem first"),
        (["check", "F.dat-s", "absent"], "absent: cannot read"),
        (["check", "F.dat-s", "notes.json", "--html", "F.json"], "F.json: the command also uses this file"),
    ],
)
def test_bad_input_changes_no_file(arguments, message, here):
    for name, text in {"notes.json": "{}", "param.csdp": "maxiter=7", "own.m": WB2_TEXT}.items():
        (here / name).write_text(text)
    before = {path: path.read_bytes() for path in here.iterdir()}
    assert message in run(*arguments).refusal
    assert {path: path.read_bytes() for path in here.iterdir()} == before


def test_the_report_never_replaces_the_case(here):
    (here / "own.m").write_text(WB2_TEXT)
    done = run("solve", "own.m", "--order", "1", "--html", "own.m")
    assert "own.m: the command also uses this file" in done.refusal
    assert (here / "own.m").read_text() == WB2_TEXT


def test_an_answer_in_sedumis_format_comes_back_through_check(here):
    import cvxopt
    from scipy.io import savemat

    run("export", "case9", "--order", "2", "-o", "F.mat")
    file = loadmat("F.mat")
    (f,), linear, sizes = (file["K"][field][0, 0].ravel().astype(int).tolist() for field in "fls")
    at, c = (cvxopt.matrix(file[name].toarray().T.tolist()) for name in ("At", "c"))
    cost, cones = cvxopt.matrix((-file["b"]).T.tolist()), {"l": linear[0], "q": [], "s": sizes}
    found = cvxopt.solvers.conelp(cost, at[f:, :], c[f:], cones, at[:f, :], c[:f], options={"show_progress": False})
    savemat("answer.mat", {"x": np.vstack([found["y"], found["z"]]), "y": np.array(found["x"])})
    answer = run("check", "F.mat", "answer.mat", "--json").json
    assert (answer["status"], answer["upper_bound"]) == ("optimal", pytest.approx(5296.69, abs=0.01))  # MATPOWER
    assert f > 0
