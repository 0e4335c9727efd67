"""The trees that `solve` grows become proofs."""

import cmath
import json
import math
from dataclasses import replace
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lasserre_opf import load_case, margin, opf_model, solve, verify
from lasserre_opf.model.phasor import voltage
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.storage import proof_file
from lasserre_opf.storage.proof_tree import split_terms
from tests.cli.program import run
from tests.networks import piecewise, pypower_opf
from tests.small_networks import small_network


def stepped_wb5():
    """Its optimum is 1088.333 $/h by SCIP, and order 2 alone leaves a gap."""
    costs = [piecewise((0, 0), (200, 800), (5000, 39200)), piecewise((0, 0), (150, 150), (5000, 14700))]
    return replace(load_case("WB5"), gencost=costs)


def test_a_tree_proves_the_optimum_that_scip_finds(tmp_path):
    assert solve(stepped_wb5(), proof=tmp_path / "proof.json").nodes > 1
    proof = json.loads((tmp_path / "proof.json").read_text())
    assert run("verify", tmp_path / "proof.json", "--gap", "1e-4").code == 0
    assert proof["lower_bound"] < 1088.334
    assert proof["upper_bound"] == pytest.approx(1088.333, abs=1e-3)


def test_sides_that_prices_close_lose_nothing_of_the_bound(tmp_path):
    result = solve(small_network(26), proof=tmp_path / "proof.json")
    text = (tmp_path / "proof.json").read_text()
    assert '"trims"' in text
    assert run("verify", tmp_path / "proof.json", "--gap", "1e-4").code == 0
    assert json.loads(text)["lower_bound"] == pytest.approx(result.lower_bound, rel=1e-9)
    assert result.lower_bound < pypower_opf(small_network(26))["f"]


def test_a_margin_that_needs_branching(shared, tmp_path):
    margin(shared / "faults/gaps/margin_four.m", proof=tmp_path / "proof.json")
    assert run("verify", tmp_path / "proof.json", "--gap", "1e-4").code == 0
    assert json.loads((tmp_path / "proof.json").read_text())["upper_bound"] == pytest.approx(-1.06448, abs=1e-5)  # SCIP


@pytest.mark.parametrize(
    ("owner", "limit", "note"), [(proof_file, "LARGEST_TREE", "only part"), (verify, "DEEPEST_TREE", "leaves out")]
)
def test_a_tree_that_does_not_fit_gives_a_weaker_proof_and_says_so(tmp_path, monkeypatch, owner, limit, note):
    monkeypatch.setattr(owner, limit, 0)
    result = solve(stepped_wb5(), proof=tmp_path / "proof.json")
    assert all(words in " ".join(result.notes) for words in (note, "the proof claims only"))
    assert run("verify", tmp_path / "proof.json").code == 0
    assert run("verify", tmp_path / "proof.json", "--gap", "1e-4").code == 1


PROBLEM = opf_model("WB2").problem
PHASORS = st.complex_numbers(max_magnitude=2)


@given(PHASORS, PHASORS, PHASORS, st.floats(-2, 2))
def test_a_split_keeps_its_value_when_it_is_written_in_phasors(first, second, factor, power):
    names = SimpleNamespace(variables={0: "V1", 2: "V2", 4: "Pg1"})
    split = (voltage(0) * voltage(1).conj() * factor).im - voltage(1).abs2() * Polynomial.variable(4) + 0.5
    values, found = {"V1": first, "V2": second, "Pg1": power}, 0
    for plain, conjugated, re, im in split_terms(names, PROBLEM, split):
        assert len([name for name in plain if name != "Pg1"]) == len(conjugated)
        found += complex(re, im) * math.prod(
            [*(values[v] for v in plain), *(values[v].conjugate() for v in conjugated)]
        )
    assert cmath.isclose(
        found, (first * second.conjugate() * factor).imag - abs(second) ** 2 * power + 0.5, abs_tol=1e-9
    )
