"""Files that users may have kept. They are never regenerated: a later version of a format gets a folder of its own."""

from pathlib import Path

import pytest

from lasserre_opf import check

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("v1/textbook", 905.73),  # WB2, LMBM3 and WB5 from the tables of Josz et al.
        ("v1/star", 10294.88),
        ("v1/adaptive", 1146.48),
        ("v1/minimal", 417.25),  # WB3
        ("v1/added", 5296.69),  # case9 by MATPOWER, with a constraint that does not bind
    ],
)
def test_a_stored_manifest_and_solution_still_prove_their_optimum(name, optimum):
    result = check(STORED / f"{name}.dat-s.gz", STORED / f"{name}.sol.gz")
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(optimum, abs=0.01))
