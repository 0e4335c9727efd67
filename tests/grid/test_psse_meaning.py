"""What the fields of a RAW file mean, on two or three buses.

Losses are MATPOWER's, from `runopf` on the same network written as a MATPOWER case, unless a test derives them.
"""

import cmath
import math

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lasserre_opf import load_case, opf_model, solve, verify, write_case
from lasserre_opf.errors import InputError
from lasserre_opf.grid.importers.psse.layouts import section_order
from lasserre_opf.grid.interpret import interpret
from tests.grid.test_psse import PLANT, admittance_matrix

TWO_BUSES = {
    "BUS": "1,'A',110,3\n2,'B',110,1",
    "LOAD": "2,'1',1,1,1,80,20",
    "GENERATOR": "1,'1',0,0,200,-200,1,0,100,0,1,0,0,1,1,100,300,0",
    "BRANCH": "1,2,'1',0.02,0.1",
}
LINE_34 = "1,2,'1',0.02,0.1,0,'L'"


@pytest.fixture
def raw(tmp_path):
    """The two buses, with some sections replaced. An underscore in a keyword stands for a space."""

    def read(header="33", **changed):
        sections = TWO_BUSES | {name.replace("_", " "): text for name, text in changed.items()}
        lines = [f"0, 100, {header}", "", ""]
        for section in section_order(int(header[:2])):
            lines += [*sections.get(section, "").splitlines(), "0"]
        (tmp_path / "small.raw").write_text("\n".join([*lines, "Q"]))
        return load_case(tmp_path / "small.raw")

    return read


def losses(case):
    result = solve(opf_model(case, objective="losses"))
    assert result.status == "optimal"
    return pytest.approx(result.upper_bound, abs=1e-5)  # MATPOWER stops some 1e-6 MW above the optimum.


def second_unit(low, high, mode, factor):
    record = f"2,'1',{high},0,100,-100,1,0,100,0,1,0,0,1,1,100,{high},{low},1,1,,,,,,,{mode},{factor}"
    return f"{TWO_BUSES['GENERATOR']}\n{record}"


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("merged_limits", 1.360001),
        ("gen_at_load_bus", 1.201679),
        ("wind_power_factor", 0.743530),
        ("blank_q_limits", 1.201679),
        ("current_ratings", 1.201680),
        ("zero_star_leg", 0.237484),
        ("section_comment", 1.201679),
        ("facts_off", 1.201679),
    ],
)
def test_the_shared_files(shared, name, expected):
    assert losses(load_case(shared / "faults" / "imports" / f"{name}.raw")) == expected


def test_joined_buses_keep_the_narrowest_limits_and_all_their_equipment(raw):
    buses = f"{TWO_BUSES['BUS']}\n3,'C',110,1,1,1,1,1,0,1.0,0.95"
    case = raw("34", BUS=buses, LOAD="3,'1',1,1,1,80,20", BRANCH=LINE_34, SYSTEM_SWITCHING_DEVICE="2,3,'1',0.0001")
    assert (case.bus[:, 0].tolist(), losses(case)) == ([1, 2], 1.360001)


def test_a_switch_with_a_rating_keeps_it_and_an_open_one_joins_nothing(raw):
    case = raw("34", BRANCH="", SYSTEM_SWITCHING_DEVICE=f"1,2,'1',0.0001,70\n1,2,'2',0.0001{',0' * 12},0")
    assert case.branch[:, :6].tolist() == [[1, 2, 0, 0.0001, 0, 70]]


def test_blank_fields_take_psses_defaults(raw):
    case = raw(GENERATOR="1,,,,,,,,,,,,,,,,300,0", LOAD="2,,,,,80,20")
    assert case.gen[0].tolist() == [1, 0, 0, 9999, -9999, 1, 100, 1, 300, 0]
    assert losses(case) == 1.201679


def test_distributed_generation_lowers_a_load_only_when_it_is_on(raw):
    case = raw("34", BRANCH=LINE_34, LOAD="2,'1',1,1,1,80,20,,,,,,,,30,5,1\n1,'1',1,1,1,8,2,,,,,,,,30,5,0")
    assert case.bus[:, 2:4].tolist() == [[8, 2], [50, 15]]


def test_current_ratings_apply_and_survive_writing(raw, tmp_path):
    case = raw("33, 0, 1", BRANCH="1,2,'1',0.02,0.1,0,82")  # The load alone takes 82.5 MVA.
    write_case(case, tmp_path / "written.m")
    assert losses(load_case(tmp_path / "written.m")) == 1.201680


@pytest.mark.parametrize(("low", "mode"), [(30, 2), (0, 2), (30, 3), (0, 3), (-9999, 2)])
def test_a_power_factor_limits_a_wind_machine(raw, low, mode):
    case = raw(BUS="1,'A',110,3\n2,'B',110,2", LOAD="2,'1',1,1,1,80,50", GENERATOR=second_unit(low, 30, mode, 0.95))
    assert losses(case) == 0.743530


@pytest.mark.parametrize(("low", "high"), [(0, 30), (-30, 30), (-30, 0), (-30, -10)])
def test_a_fixed_power_factor_has_the_sign_of_wpf(raw, low, high):
    unit = interpret(raw(BUS="1,'A',110,3\n2,'B',110,2", GENERATOR=second_unit(low, high, 3, -0.8))).generators[1]
    assert (unit.q_per_p, unit.qmin, unit.qmax) == pytest.approx((-0.75, -0.0075 * high, -0.0075 * low))


@pytest.mark.parametrize(("low", "high", "power"), [(0, 30, 0.2), (-30, -5, -0.2)])
def test_reactive_limits_follow_the_active_power(raw, low, high, power):
    unit = interpret(raw(BUS="1,'A',110,3\n2,'B',110,2", GENERATOR=second_unit(low, high, 2, 0.8))).generators[1]
    assert sorted((c - a * power) / b for a, b, c in unit.capability) == pytest.approx([-0.15, 0.15])


def circuit_matrix(size, legs):
    """Each leg is an impedance between the voltages V/ratio of two buses."""
    matrix = np.zeros((size, size), complex)
    for (near, near_ratio), (far, far_ratio), impedance in legs:
        drop = np.eye(size)[near] / near_ratio - np.eye(size)[far] / far_ratio
        matrix += np.outer(drop.conj(), drop) / impedance
    return matrix


@pytest.mark.parametrize(
    "record",
    [
        "1,2,0,'1',1,1,1,0.003,-0.004\n0.012,0.016\n1.05,0,30\n0.95",
        "1,2,0,'1',2,2,1,0.003,-0.004\n0.006,0.008,50\n115.5,0,30\n19",
        "1,2,0,'1',3,3,2,330750,0.011025\n300000,0.01,50\n1,115.5,30\n0.76,25",
    ],
)
def test_one_transformer_in_each_kind_of_unit(raw, record):
    expected = circuit_matrix(2, [((0, cmath.rect(1.05, math.pi / 6)), (1, 0.95), 0.012 + 0.016j)])
    expected[0, 0] += 0.003 - 0.004j
    case = raw(BUS="1,'A',110,3\n2,'B',20,1", BRANCH="", TRANSFORMER=record)
    np.testing.assert_allclose(admittance_matrix(interpret(case)), expected, atol=1e-12)


def test_a_leg_of_zero_impedance_is_the_star_point(raw):
    # 0.1 + 0.2 - 0.3 is not quite 0 in floating point.
    record = "1,2,3,'1'\n0,0.1,,0,0.2,,0,0.3\n1.02\n0.96,0,-30\n1.04,0,10"
    case = raw(BUS=f"{TWO_BUSES['BUS']}\n3,'C',20,1", BRANCH="", TRANSFORMER=record)
    star = (1, cmath.rect(0.96, -math.pi / 6))
    expected = circuit_matrix(3, [((0, 1.02), star, 0.1j), ((2, cmath.rect(1.04, math.pi / 18)), star, 0.2j)])
    np.testing.assert_allclose(admittance_matrix(interpret(case)), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("schedule", "drawn"),
    [("1,5,100,200,0,5", 100), ("1,5,-100,200", 101.25), ("2,5,500,200", 101.25), ("2,5,500,200,0,5", 100)],
)
def test_each_kind_of_dc_schedule(raw, schedule, drawn):
    # 500 A lose 1.25 MW in 5 ohms. RCOMP says where the line is at 200 kV: 0 at the inverter, 5 at the rectifier.
    case = raw(**{"TWO-TERMINAL DC": f"'D',{schedule}\n1,1\n2,1"})
    assert case.dcline[0, [9, 10, 15]] == pytest.approx([drawn, drawn, 1.25])


@pytest.mark.parametrize(
    ("section", "record"),
    [
        ("FACTS DEVICE", "'F',2,0,{}"),
        ("VSC DC LINE", "'V',{},0.7\n1,1\n2,2"),
        ("MULTI-TERMINAL DC", "'M',2,2,1,{}\n1,4\n2,4\n1,1\n2,2\n1,2"),
        ("GNE", "'G','MODEL',1,2,1,1,0\n{},1,2\n0.5\n0"),
        ("INDUCTION MACHINE", "2,'1',{}"),
    ],
)
def test_equipment_is_refused_only_in_service(raw, section, record):
    assert interpret(raw(**{section: record.format(0)})).buses == interpret(raw()).buses
    with pytest.raises(InputError, match=f"not modelled: {section} DATA"):
        interpret(raw(**{section: f"{record.format(0)}\n{record.format(1)}"}))


@pytest.mark.parametrize(
    ("revision", "bus", "shunts"),
    [
        ("29", "2,'B',110,1,1,4,1,1", {"SWITCHED SHUNT": "2,1,1.05,0.95,0,' ',6,1,6"}),
        ("30", "2,'B',110,1,1,4,1,1", {"SWITCHED SHUNT": "2,1,1.05,0.95,0,100,' ',6,1,6"}),
        ("30", "2,'B',110,1,1,4,1,1", {"SWITCHED SHUNT": "2,1,1.05,0.95,0,' ',6,1,6"}),
        ("31", "2,'B',110,1,1,1", {"FIXED SHUNT": "2,'1',1,1,4", "SWITCHED SHUNT": "2,1,1.05,0.95,0,100,' ',6,1,6"}),
        ("32", "2,'B',110,1", {"FIXED SHUNT": "2,,,1,4", "SWITCHED SHUNT": "2,1,0,1,1,1,0,100,' ',6\n1,1,0,0,,,,,,9"}),
    ],
)
def test_each_early_revision_has_its_shunts_elsewhere(raw, revision, bus, shunts):
    assert raw(revision, BUS=f"1,'A',110,3\n{bus}", **shunts).bus[:, 4:6].tolist() == [[0, 0], [1, 10]]


@pytest.mark.parametrize("name", ["t_psse_case2", "t_psse_case3"])
def test_revisions_29_and_30_as_matpower_converts_them(matpower, name):
    ours, theirs = (load_case(matpower / "lib" / "t" / f"{name}.{ending}") for ending in ("raw", "m"))
    np.testing.assert_allclose(ours.gen, theirs.gen[:, :10])
    np.testing.assert_allclose(ours.branch[:, 2:8], theirs.branch[:, 2:8], atol=1e-8)
    np.testing.assert_allclose(ours.branch[:, 8], np.where(theirs.branch[:, 8], theirs.branch[:, 8], 1))
    np.testing.assert_allclose(ours.bus[:, [1, 7, 8, 9]], theirs.bus[:, [1, 7, 8, 9]])


@settings(
    derandomize=True, deadline=None, max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
@given(st.data())
def test_a_damaged_field_is_read_or_refused_with_a_message(tmp_path, data):
    fields = PLANT.split(",")
    for _ in range(2):
        wrong = st.sampled_from(["", "0", "-1", "2", "3", "0.5", "1e-320", "1e49", "'", "x", "/", "\n", "\n0\n"])
        fields[data.draw(st.integers(0, len(fields) - 1))] = data.draw(wrong)
    (path := tmp_path / "damaged.raw").write_text(",".join(fields))
    try:
        outcome = interpret(load_case(path)).name
    except InputError as error:
        outcome = error.path.stem
    assert outcome == "damaged"


def test_a_line_rated_by_current_and_a_transformer_by_mva_each_keep_their_kind(raw):
    # The load takes 82.5 MVA, and with both voltages near 1.1 p.u. its current is about 78 MVA at 1 p.u.
    def status(line, transformer):
        buses, record = f"{TWO_BUSES['BUS']}\n3,'C',110,1", f"1,3,0,'1'\n0,0.01\n1,0,0,{transformer}\n1"
        case = raw("33, 0, 1", BUS=buses, BRANCH=f"3,2,'1',0.02,0.1,0,{line}", TRANSFORMER=record)
        return solve(opf_model(case, objective="losses")).status

    assert [status(80, 90), status(75, 90), status(80, 82)] == ["optimal", "infeasible", "infeasible"]


def test_the_optimum_of_a_file_with_both_kinds_of_rating_is_verified(tmp_path):
    (tmp_path / "plant.raw").write_text(PLANT.replace("0.1,150.0", "0.1,85.0", 1))
    result = solve(opf_model(tmp_path / "plant.raw", objective="losses"), out=tmp_path, proof=tmp_path / "proof.json")
    assert (result.status, verify.main(str(tmp_path / "proof.json"))) == ("optimal", 0)
