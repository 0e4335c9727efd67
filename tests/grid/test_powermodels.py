"""PowerModels' JSON. `data/pair.json` is made up; the expected values are its per-unit numbers times 100 MVA."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from lasserre_opf import solve
from lasserre_opf.errors import InputError
from lasserre_opf.grid.interpret import interpret
from lasserre_opf.grid.load import load_case

PAIR = Path(__file__).parent / "data" / "pair.json"


@pytest.fixture
def edited(tmp_path):
    def load(old, new):
        assert old in PAIR.read_text()
        (tmp_path / "pair.json").write_text(PAIR.read_text().replace(old, new, 1))
        return interpret(load_case(tmp_path / "pair.json"))

    return load


def test_units_and_the_order_of_rows():
    case = load_case(PAIR)
    assert (case.bus[1, :6].tolist(), case.bus_names, case.notes) == ([4, 1, 75, 25, 0, 12.5], ("Dam", "City"), ())
    np.testing.assert_allclose(case.gencost[:, 3:], [[3, 0.01, 20, 5, 0], [2, 0, 0, 50, 2000]])
    degrees = math.degrees
    expected = [0.01, 0.1, 0.04, 50, 1.05, degrees(0.1), degrees(-0.5), degrees(0.5)]
    np.testing.assert_allclose(case.branch[0, [2, 3, 4, 5, 8, 9, 11, 12]], expected)
    assert case.gen[:, 3].tolist() == [100, math.inf]


def test_current_ratings_apply_alone_or_beside_those_in_mva(edited, tmp_path):
    (both,) = edited('"rate_a"', '"c_rating_a": 0.4, "rate_a"').branches
    assert (both.rate, both.current_rate) == (0.5, 0.4)
    (alone,) = edited('"rate_a"', '"c_rating_a"').branches
    assert (alone.rate, load_case(tmp_path / "pair.json").flow_limit) == (0.5, "current")


def test_a_file_in_mixed_units_is_read_as_it_stands(edited):
    network = edited('"per_unit": true', '"per_unit": false')
    assert (network.buses[1].demand, network.branches[0].angmax) == (0.0075 + 0.0025j, 0.5)
    assert network.generators[0].p_cost.coefficients == (5, 2000, 100)


def test_storage_that_is_switched_off_is_no_obstacle(edited):
    assert edited('"storage": {}', '"storage": {"1": {"status": 0}}') == interpret(load_case(PAIR))


def test_whole_numbers_may_have_a_point(edited):
    assert edited('"bus_i": 4', '"bus_i": 4.0').buses[1].number == 4


def test_a_dc_line_obeys_the_limits_of_both_ends():
    # pt = 0.01 - 0.8·pf ≥ -0.15 gives pf ≤ 0.2. The end at bus 1 draws -0.1 to 0.2 p.u. of reactive power.
    (line,) = interpret(load_case(PAIR)).dclines
    assert [line.pmin, line.pmax, line.loss0, *line.q_source] == pytest.approx([-0.1, 0.2, 0.01, -0.2, 0.1])
    assert line.cost.coefficients == (0, 1)


def test_case9_has_matpowers_optimum(tmp_path):
    powerio = pytest.importorskip("powerio")
    module = powerio.parse(load_case("case9").path)
    (tmp_path / "nine.json").write_text(powerio.emit(module, "powermodels-json").text)
    assert solve(tmp_path / "nine.json").upper_bound == pytest.approx(5296.69, abs=0.01)


def test_a_unit_that_only_draws_power_keeps_a_free_power_factor(edited):
    network = edited('"pmin": 0.0, "pmax": 2.0,\n          "qmin": -1.0', '"pmin": -1, "pmax": 0, "qmin": 0')
    assert (network.generators[0].q_per_p, network.generators[0].qmax) == (None, 1)


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ('"angmax": 0.5', '"angmax": 3.0', "PowerModels narrows them to 60: branch 1"),
        ('"pmax": 2.0', '"pmax": 2.0, "pc2": 1.0', "not applied, as in PowerModels' optimal power flow: gen 2"),
        ('"switch": {}', '"ne_branch": {"1": {}}', "optimal power flow: ne_branch"),
        (', "model": 1, "ncost": 2, "cost": [0.0, 0.0, 0.5, 2000.0]', "", "no cost for gencost rows 2"),
    ],
)
def test_what_is_left_out_is_noted(edited, old, new, note):
    assert note in edited(old, new).notes[0]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"storage": {}', '"storage": {"1": {}}', "not modelled: storage"),
        ('"pd": 0.75', '"pd": "0.75"', "load 1: a number is needed for pd"),
        ('"pmax": 2.0', '"pmax": NaN', "gen 2: pmax must be a number"),
        ('"load_bus": 4', '"load_bus": 3', "unknown bus 3"),
        ('"per_unit": true,', "", "per_unit must be true or false"),
        ('"per_unit": true,', '"per_unit": true', r"pair\.json:5: not valid JSON"),
        ('"name": "pair"', '"multinetwork": true', "several networks"),
        ('"name": "pair"', '"_class": "pandapowerNet"', "pandapower.from_json"),
        ('"ncost": 3', '"ncost": 2', "gen 2: ncost"),
    ],
)
def test_faults(edited, old, new, cause):
    with pytest.raises(InputError, match=cause):
        edited(old, new)


@pytest.mark.parametrize("content", [[], {"baseMVA": 100, "bus": [[1, 3]]}])
def test_other_json(tmp_path, content):
    (tmp_path / "other.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match="a PowerModels network"):
        load_case(tmp_path / "other.json")
