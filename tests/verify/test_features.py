"""Proofs cover what `solve` and `margin` model."""

import json
import math

import pytest

from lasserre_opf import InputError, margin, opf_model, solve
from tests.cli.program import run
from tests.networks import branch, bus, gen, network, piecewise, polynomial


def dc_line(source, target, pmin, pmax, loss0=0.0, loss1=0.0):
    return [source, target, 1, 0, 0, 0, 0, 1, 1, pmin, pmax, -50, 50, -50, 50, loss0, loss1]


def proved(path):
    done = run("verify", path, "--gap", "2e-4")
    assert done.code == 0, done.out + done.err
    proof = json.loads(path.read_text())
    return proof["lower_bound"], proof["upper_bound"]


@pytest.mark.parametrize(
    ("line", "price", "cost"),
    [
        (dc_line(1, 2, 0, 40, 1, 0.05), None, 10 * 40 + 30 * (100 - 37)),
        (dc_line(2, 1, -40, 40, 1, 0.05), None, 10 * 40 + 30 * (100 - 39 / 0.95)),  # the limit is at the to end
        (dc_line(1, 2, 20, 20, 1, 0.05), None, 10 * 20 + 30 * (100 - 18)),
        (dc_line(1, 2, 0, 0), None, 30 * 100),
        (dc_line(1, 2, 0, 40), polynomial(0.5, 0, 0), 10 * 20 + 0.5 * 20**2 + 30 * 80),
        (dc_line(1, 2, 0, 40), piecewise((0, 0), (15, 30), (40, 1030)), 10 * 15 + 30 + 30 * 85),
    ],
)
def test_a_dc_line_between_two_islands(tmp_path, line, price, cost):
    """Power costs 10 $/MWh at bus 1, and 30 at bus 2, which has 100 MW of load. The AC branches have no losses."""
    case = network(
        [bus(1, 3), bus(2, 3), bus(3, pd=100), bus(4)],
        [gen(1, pmin=-10), gen(2)],
        [branch(2, 3, r=0), branch(1, 4, r=0)],
        [polynomial(10, 0), polynomial(30, 0)],
        dcline=[line],
        **({"dclinecost": [price]} if price else {}),
    )
    solve(case, proof=tmp_path / "proof.json")
    lower, upper = proved(tmp_path / "proof.json")
    assert lower <= cost <= upper


def test_a_limit_on_current_beside_the_rating(tmp_path):
    """With both voltages at 1 p.u., a current of 0.5 p.u. in a reactance x carries 0.5·sqrt(1 - (0.5·x/2)²) p.u."""
    case = network(
        [bus(1, 3, vmin=1, vmax=1), bus(2, 2, pd=100, vmin=1, vmax=1)],
        [gen(1), gen(2)],
        [branch(1, 2, r=0, x=0.4, rate=80)],
        [polynomial(10, 0), polynomial(30, 0)],
        branch_current=[[50]],
    )
    solve(case, proof=tmp_path / "proof.json")
    lower, upper = proved(tmp_path / "proof.json")
    assert lower <= 3000 - 20 * 50 * math.sqrt(1 - 0.1**2) <= upper


def test_a_dispatchable_load_and_reactive_costs(tmp_path):
    """The load is worth more than the power costs, so it takes all its 40 MW, and with them 20 MVAr."""
    costs = [piecewise((0, 0), (30, 300), (300, 5700)), polynomial(50, 0), polynomial(0.1, 0, 0), polynomial(0)]
    units = [gen(1), gen(1, pmax=0, pmin=-40, qmax=0, qmin=-20)]
    solve(network([bus(1, 3), bus(2)], units, [branch(1, 2, r=0, x=1000)], costs), proof=tmp_path / "proof.json")
    assert proved(tmp_path / "proof.json") == pytest.approx([500 - 2000 + 0.1 * 20**2] * 2, rel=1e-4)


def collapsing(**limits):
    """A reactance x delivers at most V²/2x at unity power factor: 500 MW, or five times the load."""
    buses = [bus(1, 3, vmin=0.9, vmax=1), bus(2, pd=100, vmin=0.3)]
    return network(buses, [gen(1, **({"pmax": 900, "qmax": 900} | limits))], [branch(1, 2, r=0)], [polynomial(1, 0)])


@pytest.mark.parametrize(("limits", "factor"), [({"pmax": 250}, 2.5), ({}, 5)])
@pytest.mark.parametrize("order", [None, 2])
def test_a_margin_is_proved_on_both_sides(tmp_path, limits, factor, order):
    found = margin(collapsing(**limits), order=order, proof=tmp_path / "proof.json")
    assert found.to_json()["files"] == {"proof": str(tmp_path / "proof.json")}
    lower, upper = proved(tmp_path / "proof.json")
    assert -upper <= factor <= -lower


def test_the_margin_command_writes_a_proof_about_its_buses(tmp_path, verified):
    assert str(tmp_path / "p.json") in run("margin", "case9", "--buses", "5,7", "--proof", tmp_path / "p.json").out
    proof = json.loads((tmp_path / "p.json").read_text())
    shown = verified(proof, "--case", "case9", "--buses", "5,7")
    assert (shown.code, "load factor above" in shown.out, '"buses": [5, 7]' in shown.out) == (0, True, True)
    assert verified(proof | {"options": proof["options"] | {"buses": [5]}}).code == 1
    assert verified(proof | {"options": proof["options"] | {"buses": [5, 7, 7]}}).refusal


def test_a_margin_that_cannot_be_proved_is_refused_before_the_work(tmp_path):
    with pytest.raises(InputError, match="voltage differences"):
        margin(opf_model("case9", voltage_difference=0.5), proof=tmp_path / "proof.json")
