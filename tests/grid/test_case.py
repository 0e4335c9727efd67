"""Changing a case, and its form in JSON."""

import json
import re

import numpy as np
import pytest

from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case


@pytest.mark.parametrize(
    ("change", "statement"),
    [
        ("bus[5].vmax=1.022", "mpc.bus(3, 12) = 1.022"),
        (" mpc.BUS[ 20 ].Pd = -2e1 ", "mpc.bus(2, 3) = -20"),
        ("bus[*].pd*=0.5", "mpc.bus(:, 3) = [0 25 40]"),
        ("bus[:].baseKV=1", "mpc.bus(:, 10) = 1"),
        ("gen[2].QMAX=Inf", "mpc.gen(2, 4) = Inf"),
        ("gen[bus=20].status=0", "mpc.gen(2, 8) = 0"),
        ("gen[1].pc2=50", "mpc.gen(1, 12) = 50"),
        ("branch[5-20].rateA=28.35", "mpc.branch(2, 6) = 28.35"),
        ("branch[20-5].rate_a=28.35", "mpc.branch(2, 6) = 28.35"),
        ("branch[1].x *= 2", "mpc.branch(1, 4) = 0.2"),
        ("branch[1].ratio=1.1", "mpc.branch(1, 9) = 1.1"),
        ("gencost[*].c1=7", "mpc.gencost(1, 6) = 7; mpc.gencost(2, 5) = 7"),
        ("gencost[bus=20].c2=4", "mpc.gencost(2, 4:7) = [3 4 30 0]"),
        ("gencost[1].c3=4", "mpc.gencost(1, 4:8) = [4 4 0.1 20 5]"),
        ("baseMVA=10", "mpc.baseMVA = 10"),
        ("base_mva*=2", "mpc.baseMVA = 200"),
    ],
)
def test_a_change_equals_its_matlab_statement(tiny, change, statement):
    case = tiny()
    before = case.to_json()
    assert case.with_changes([change]).to_json() == tiny(statement).to_json() | {"changes": [change]}
    assert case.to_json() == before


def test_changes_to_curves_and_dc_lines(tiny):
    case = tiny("mpc.gencost(1, 1:8) = [1 0 0 2 0 0 9 90]; mpc.dcline = [10 5 ones(1, 15)];")
    case = case.with_changes(["gencost[1].y2=80", "gencost[1].x2*=2", "dcline[5-10].pmax=70"])
    assert (case.gencost[0, 6:].tolist(), case.dcline[0, 10]) == ([18, 80], 70)


def test_setting_one_omitted_angle_limit_leaves_the_other_open(tiny):
    case = tiny("mpc.branch(:, 12:13) = [];").with_changes(["branch[1].angmin=-30"])
    assert case.branch[:, 11:].tolist() == [[-30, 360], [-360, 360]]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("vmax=1", "write TABLE[ROW].COLUMN=VALUE"),
        ("bus[1].vmax=1", "there is no bus[1]; the case has 10, 20, 5"),
        ("bus[5].voltage=1", "it has bus_i, bus_type, pd"),
        ("bus[5].vmax=1,05", "'1,05' is not a number"),
        ("bus[5].vmax=1 05", "is not a number"),
        ("bus[5].vmax=nan", "is not a number"),
        ("line[1].r=1", "it has bus, gen, branch, gencost"),
        ("gen[0].pmax=1", "gen has rows 1 to 2"),
        ("gen[bus=5].pmax=1", "the case has them at 10, 20"),
        ("branch[10-5].r=1", "the case has 10-20, 20-5, 20-10"),
        ("branch[10-20].r=1", "it matches rows 1, 3; name one, as in branch[1]"),
        ("branch[bus=5].r=1", "branch[3-2]"),
        ("gencost[1].x1=1", "row 1 has model 2"),
        ("baseMVA=-1", "must be positive"),
    ],
)
def test_a_bad_change_says_what_is_valid(tiny, change, cause):
    case = tiny("mpc.branch(3, :) = [20 10 mpc.branch(1, 3:end)];")
    with pytest.raises(InputError, match=f"cannot set {re.escape(repr(change))}: .*{re.escape(cause)}"):
        case.with_changes([change])


def test_json_carries_changes_and_names_only_where_there_are_some(tiny):
    assert not {"changes", "bus_names"} & set(tiny().to_json())
    case = tiny("mpc.bus_name = {'A'; 'B'; 'C'};").with_changes(["bus[*].pd*=0.5"])
    back = Case.from_json(json.loads(json.dumps(case.to_json())))
    assert (back.changes, back.bus_names, back.bus[1, 2]) == (("bus[*].pd*=0.5",), ("A", "B", "C"), 25)


def test_json_is_strict_and_lossless(tiny):
    case = tiny("mpc.gen(1, 4:7) = [Inf -Inf 1/3 NaN]; mpc.dcline = ones(1, 17); mpc.A = 1; mpc.extra = 1;")
    data = json.loads(json.dumps(case.to_json(), allow_nan=False))
    assert data["gen"][0][3:7] == ["Inf", "-Inf", 1 / 3, "NaN"]
    back = Case.from_json(data)
    assert (back.name, back.base_mva, back.unmodelled, back.notes) == ("tiny", 100, ("A",), case.notes)
    np.testing.assert_equal(back.tables, case.tables)


@pytest.mark.parametrize(
    "fault",
    [
        {"bus": None},
        {"bus": [[1, 2], [3]]},
        {"bus": [[1, 2]]},
        {"gen": [["1"] * 10]},
        {"gen": [[None] * 10]},
        {"gen": [[10**400] * 10]},
        {"branch": 5},
        {"baseMVA": True},
        {"baseMVA": "Inf"},
        {"name": 1},
        {"notes": "text"},
        {"changes": [1]},
        {"bus_names": ["one name for three buses"]},
    ],
)
def test_damaged_json_is_refused(tiny, fault):
    with pytest.raises(InputError, match=next(iter(fault))):
        Case.from_json(tiny().to_json() | fault)
