"""Files that users may have kept. They are never regenerated: a later version of a format gets a folder of its own."""

from pathlib import Path

import pytest

from lasserre_opf import check, verify
from tests.networks import feeder, feeder_cost

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("v1/textbook", 905.73),  # WB2, LMBM3 and WB5 from the tables of Josz et al.
        ("v1/star", 10294.88),
        ("v1/adaptive", 1146.48),
        ("v1/minimal", 417.25),  # WB3
        ("v1/added", 5296.69),  # case9 by MATPOWER, with a constraint that does not bind
        ("v2/star", 10294.88),
        ("v2/adaptive", 10294.88),
        ("v2/textbook", 905.73),
        ("v3/links", 5296.69),
        ("v3/added", 5296.69),
        ("v3/star", 10294.88),
    ],
)
def test_a_stored_manifest_and_solution_still_prove_their_optimum(name, optimum):
    result = check(STORED / f"{name}.dat-s.gz", STORED / f"{name}.sol.gz")
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(optimum, abs=0.01))


def test_a_version_1_file_with_short_lines_still_opens():
    result = check(STORED / "v1/short_lines.dat-s.gz", STORED / "v1/short_lines.sol.gz")
    assert (result.status, result.upper_bound) == (
        "optimal",
        pytest.approx(feeder_cost(feeder(1e-4, 4)), rel=1e-6),
    )


def test_a_stored_proof_still_verifies(capsys):
    assert verify.main(str(STORED / "v2/star.proof.json.gz")) == 0
    assert "PROVED: no feasible point costs less than 10294." in capsys.readouterr().out
