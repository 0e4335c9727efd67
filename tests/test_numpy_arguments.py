"""NumPy's numbers, as a loop over an array gives them, mean what Python's do."""

import json

import numpy as np
import pytest
from sympy import Symbol

from lasserre_opf import InputError, export, margin, minimize, opf_model, solve


def test_solve_and_its_files(tmp_path):
    model = opf_model("WB2", voltage_difference=np.float32(2), angle_limits=np.True_)
    numbers = {"gap": np.float32(1e-3), "time_limit": np.int32(100), "threads": np.int64(1), "ball": np.False_}
    result = solve(model, order=np.int64(1), reactive_penalty=np.float32(0.5), out=tmp_path, **numbers)
    assert json.loads(json.dumps(result.to_json()))["order"] == 1
    assert result.lower_bound == pytest.approx(877.78, abs=0.01)  # Bukhsh et al.


def test_export(tmp_path):
    ours = export("WB2", tmp_path / "a.dat-s", order=np.uint8(2), sparsity="minimal", subset_limit=np.array(12))
    plain = export("WB2", tmp_path / "b.dat-s", order=2, sparsity="minimal", subset_limit=12)
    assert ours["sdpa"].read_text() == plain["sdpa"].read_text()


@pytest.mark.parametrize(
    "buses", [np.array([2]), [np.int64(2)], iter(np.array([2]))], ids=["array", "list", "iterator"]
)
def test_margin(buses):
    result = margin("WB2", buses=buses, order=np.int64(1))
    assert json.loads(json.dumps(result.to_json()))["buses"] == [2]


def test_minimize():
    result = minimize((Symbol("x") - 1) ** 2 + 2, order=np.int64(1), radius=np.float32(5))
    assert result.lower_bound == pytest.approx(2, abs=1e-4)


def test_a_fraction_is_still_no_order():
    with pytest.raises(InputError, match="whole number"):
        solve("WB2", order=np.float64(1.5))
