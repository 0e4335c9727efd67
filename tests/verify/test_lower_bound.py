"""The independent verifier accepts what `--proof` writes, and nothing that is false."""

import ast
import copy
import gzip
import json
import re
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lasserre_opf import InputError, check, export, opf_model, solve, verify
from tests.cli.program import run, run_stock
from tests.networks import feeder, pypower_opf, random_mesh, random_network

CASES = sorted(path.stem for path in (Path(__file__).parents[2] / "cases").glob("*.m"))
CASE9MOD = 3087.85  # its optimum, 3087.84 by Bukhsh et al., rounded up


def derived(proof):
    return verify.examine(verify.read_proof(proof), len(json.dumps(proof))).lower


def assert_verifies(result, path):
    proof = verify.read(str(path))[0]
    assert verify.main(str(path)) == 0
    assert proof["lower_bound"] == pytest.approx(result.lower_bound, rel=1e-6, abs=1e-6)
    assert proof["upper_bound"] == pytest.approx(result.upper_bound, rel=1e-6, abs=1e-6)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    path = tmp_path_factory.mktemp("proof") / "proof.json"
    solve("case9mod", order=2, proof=path)
    return path


@pytest.fixture
def proof(written):
    return json.loads(written.read_text())


@pytest.fixture
def status(tmp_path):
    def of(proof):
        (tmp_path / "edited.json").write_text(json.dumps(proof))
        return verify.main(str(tmp_path / "edited.json"))

    return of


def test_it_runs_alone_in_an_isolated_python(written, tmp_path):
    files = export("WB2", tmp_path / "F.dat-s", bundle=True)
    done = subprocess.run(
        [sys.executable, "-I", "-S", files["verify.py"], written, "--gap", "1e-6"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert re.match(r"PROVED: no feasible point costs less than 3087\.8\d+ \$/h", done.stdout)
    assert all(
        word in done.stdout for word in ("assumes    nothing", "point      3087.84", "optimum    in [3087.84", "gap")
    )


def test_it_uses_the_standard_library_and_no_float_literal():
    text = Path(verify.__file__).read_text(encoding="utf-8")
    nodes = list(ast.walk(ast.parse(text)))
    modules = [n.module for n in nodes if isinstance(n, ast.ImportFrom)]
    modules += [alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names]
    assert {module.split(".")[0] for module in modules} <= sys.stdlib_module_names
    assert not [n for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, float | complex)]


@pytest.mark.parametrize("name", CASES)
def test_every_bundled_case_verifies(name, tmp_path):
    assert_verifies(solve(name, proof=tmp_path / "proof.json.gz"), tmp_path / "proof.json.gz")


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ({}, {"order": 1}),
        ({}, {"order": 3}),
        ({}, {"order": 2, "symmetry": "sign"}),
        ({}, {"order": 2, "symmetry": "none"}),
        ({}, {"order": 2, "sparsity": "dense", "solver": "cvxopt"}),
        ({"objective": "losses", "flow_limit": "current"}, {}),
        ({"objective": "plan", "plan": (150, 150), "flow_limit": "active"}, {"order": 2}),
    ],
)
def test_every_order_symmetry_and_objective_verifies(model, options, tmp_path):
    problem = opf_model("WB2" if options.get("order") == 3 else "LMBM3", **model)
    assert_verifies(solve(problem, **options, proof=tmp_path / "proof.json"), tmp_path / "proof.json")


@settings(max_examples=8)
@given(st.integers(0, 1000), st.integers(3, 5), st.sampled_from([None, 2]))
def test_networks_with_taps_shifters_and_shared_buses_verify_below_pypower(tmp_path_factory, seed, size, order):
    case, path = random_network(seed, size), tmp_path_factory.mktemp("random") / "proof.json"
    result = solve(case, order=order, proof=path)
    assert verify.main(str(path)) == 0
    if (answer := pypower_opf(case))["success"]:
        assert_verifies(result, path)
        assert derived(json.loads(path.read_text())) <= answer["f"] * (1 + 1e-7)


@pytest.mark.parametrize("case", [feeder(1e-9), random_mesh(5)], ids=["switches", "negative prices"])
def test_hard_numbers_verify(case, tmp_path):
    assert_verifies(
        solve(case, order=2, sparsity="star", symmetry="phase", proof=tmp_path / "proof.json"), tmp_path / "proof.json"
    )


def test_another_groups_solution_becomes_a_proof(tmp_path):
    export("LMBM3", tmp_path / "F.dat-s", order=2)
    result = check(tmp_path / "F.dat-s", run_stock("csdp", tmp_path), proof=tmp_path / "proof.json")
    assert_verifies(result, tmp_path / "proof.json")


def test_infeasibility_verifies_but_not_for_a_case_that_is_feasible(tmp_path, status, capsys):
    solve(opf_model("case9", changes=["bus[*].pd*=3"]), proof=tmp_path / "proof.json")
    proof = json.loads((tmp_path / "proof.json").read_text())
    assert status(proof) == 0
    assert "PROVED: no feasible point exists" in capsys.readouterr().out
    for row in proof["case"]["bus"]:
        row[2] /= 3
    assert status(proof) == 1


def test_a_raised_claim_is_rejected(proof, status):
    assert status(proof) == 0
    assert status(proof | {"lower_bound": CASE9MOD}) == 1
    assert status(proof | {"infeasible": True}) == 1


@pytest.mark.parametrize(
    ("table", "row", "column", "value"), [("bus", 4, 2, 50.0), ("gen", 1, 4, -300.0), ("bus", 8, 12, 0.5)]
)
def test_a_changed_load_or_limit_is_rejected(proof, status, table, row, column, value):
    proof["case"][table][row][column] = value
    assert status(proof) == 1


def test_a_forged_cut_is_rejected(proof, status, capsys):
    forged = {
        "constraint": "branch 1 (1-4) low voltage cut",
        "cell": None,
        "words": [[]],
        "scale": 1,
        "re": [[1]],
        "im": [],
    }
    proof["certificate"]["squares"].append(forged)  # that branch has no angle limits to derive it from
    assert status(proof) == 1
    assert "no rule gives" in capsys.readouterr().out


def test_an_equation_or_a_negative_scale_cannot_stand_as_a_square(proof, status):
    original = copy.deepcopy(proof)
    proof["certificate"]["equations"].append({"constraint": "generator 1 P max", "cell": None, "multiplier": 1e3})
    assert status(proof) == 1
    original["certificate"]["squares"][0]["scale"] *= -1
    assert status(original) == 2


def test_a_radius_cannot_be_shrunk(proof, status):
    """Radii are derived, never read. The only ways to a smaller one are through the frames and the assumptions."""
    proof["certificate"]["squares"] = proof["certificate"]["squares"][::2]
    assert status(proof) == 1
    assert status(proof | {"assumed": {"voltage": 1e-9, "power": 1e-9}}) == 2
    for cell in proof["certificate"]["cells"]:
        cell["steps"] = [step * 2**30 for step in cell["steps"]]
    assert status(proof) == 1


def test_an_assumed_radius_is_printed(tmp_path, status, capsys):
    solve(opf_model("WB2", changes=["bus[*].vmax=Inf"], objective="plan", plan=(500,)), proof=tmp_path / "proof.json")
    status(json.loads((tmp_path / "proof.json").read_text()))
    assert re.search(r"under assumptions.*assumes +\|V\| <= ", capsys.readouterr().out, re.DOTALL)


def test_a_false_link_is_rejected(proof, status):
    cells, link = proof["certificate"]["cells"], proof["certificate"]["links"][0]
    link["cells"][1] = next(
        k for k, c in enumerate(cells) if not set(link["frame"]["variables"]) <= set(c["variables"])
    )
    assert status(proof) == 1


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.sampled_from([1e-9, 1e-5, 1e-2, 10.0]))
def test_damage_never_yields_a_bound_above_the_optimum(written, seed, size):
    proof, rng = json.loads(written.read_text()), np.random.default_rng(seed)
    certificate = proof["certificate"]
    for term in rng.choice(certificate["squares"], 6):
        term["re"] = (np.array(term["re"]) * (1 + size * rng.normal(size=np.shape(term["re"])))).tolist()
    rng.choice(certificate["links"])["multiplier"][0][1] += size * rng.normal()
    assert derived(proof) < Fraction(CASE9MOD)


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"[]",
        b"{",
        b"[" * 100_000,
        b'{"format": "lasserre-opf proof", "version": 1}',
        b"\x1f\x8b\x08 broken",
        b"\xff\xfe",
    ],
    ids=lambda data: repr(data[:12]),
)
def test_a_malformed_file_is_refused(data, tmp_path):
    (tmp_path / "proof.json").write_bytes(data)
    assert "proof.json" in run("verify", tmp_path / "proof.json").refusal


def test_an_oversized_proof_is_refused(proof, status, tmp_path, monkeypatch, capsys):
    proof["certificate"]["squares"][0] |= {"words": [[]] * 20_000, "re": [[1]] * 20_000, "im": []}
    assert status(proof) == 2
    monkeypatch.setattr(verify, "LARGEST_FILE", 1000)
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b" " * 10**6))
    assert verify.main(str(tmp_path / "bomb.gz")) == 2
    assert capsys.readouterr().err.count("it is oversized") == 2


def test_the_command_compares_the_case(written):
    assert run("verify", written, "--case", "case9mod").code == 0
    assert run("verify", written, "--case", "case9").code == 1
    assert run("verify", written, "--case", "case9mod", "--set", "bus[5].pd=55").code == 1


def test_what_the_verifier_does_not_model_is_refused_before_the_work(tmp_path, monkeypatch):
    monkeypatch.setattr("lasserre_opf.opf.solve.searched", None)
    with pytest.raises(InputError, match="voltage differences"):
        solve(opf_model("case9", voltage_difference=0.5), proof=tmp_path / "proof.json")
