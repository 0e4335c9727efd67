"""PSS/E RAW files. `data/plant.raw` is made up, and holds one of each kind of equipment that is modelled."""

import re
from pathlib import Path

import numpy as np
import pytest

from lasserre_opf.errors import InputError
from lasserre_opf.grid.interpret import interpret
from lasserre_opf.grid.load import load_case

PLANT = (Path(__file__).parent / "data" / "plant.raw").read_text()
CONVERTER = "1,25,15,0,0,230,1,1,1.5,0.51,0.00625,0,0,0,'1',0"


@pytest.fixture
def read(tmp_path):
    def load(text=PLANT, encoding="utf-8"):
        (tmp_path / "plant.RAW").write_bytes(text.encode(encoding))
        return load_case(tmp_path / "plant.RAW")

    return load


def with_records(section, records):
    return PLANT.replace(f"BEGIN {section} DATA\n", f"BEGIN {section} DATA\n{records}\n")


def admittance_matrix(network):
    matrix = np.diag([bus.shunt for bus in network.buses])
    for line in network.branches:
        ends = [line.source, line.target]
        matrix[np.ix_(ends, ends)] += [[line.yff, line.yft], [line.ytf, line.ytt]]
    return matrix


def test_the_admittances_are_those_of_the_circuit(read):
    # Shunts at the buses: magnetising at 1; half the charging, with GI + jBI and GJ + jBJ, at 2 and 3; capacitors.
    expected = np.diag([0.002 - 0.01j, 0.05j + 0.001 - 0.05j, 0.05j + 0.02j + 0.005 + 0.12j, 0.05j, 0, 0])
    # The step-up's impedance is on 200 MVA. The star's three are those of MATPOWER's psse2mpc.
    series = [(1, 2, 0.01 + 0.08j, 1), (0, 1, (0.004 + 0.12j) / 2, 0.97), (2, 5, 0.002 + 0.06j, 1.02)]
    series += [(3, 5, 0.001 + 0.04j, 1), (4, 5, 0.003 + 0.1j, 0.99 * np.exp(1j * np.pi / 6))]
    for near, far, impedance, ratio in series:
        drop = np.eye(6)[near] / ratio - np.eye(6)[far]
        expected += np.outer(drop.conj(), drop) / impedance
    np.testing.assert_allclose(admittance_matrix(interpret(read())), expected, atol=1e-12)


def test_loads_limits_names_and_notes(read):
    case = read()
    assert case.bus[:, 2].tolist() == [0, 0, 60, 40, 8, 0]  # the load of 500 MW is switched off
    assert case.bus[0, 11:].tolist() == [1.06, 0.94]
    assert case.gen[:, [3, 4, 8, 9]].tolist() == [[80, -60, 180, 10], [25, -15, 30, 0]]
    assert case.branch[:, 5].tolist() == [0, 0, 200, 90, 80, 20]  # The file rates lines by current.
    assert case.branch_current[:, 0].tolist() == [150, 150, 0, 0, 0, 0]
    assert (case.gencost, case.bus_names[2], case.place("gen", 1)[1]) == (None, "TOWN", 19)
    assert "hold no costs: minimise the losses with --objective losses" in case.notes[0]


def test_a_star_given_on_the_windings_own_base_with_one_winding_off(read):
    text = PLANT.replace("3,4,5,'1 ',1,1,1", "3,4,5,'1 ',1,2,1").replace("'THREE WAY   ',1", "'THREE WAY   ',2")
    case = read(text.replace("0.003,0.10,100.0", "0.0015,0.05,50.0"))
    np.testing.assert_allclose(case.branch[3:, [3, 10]], [[0.06, 1], [0.04, 0], [0.1, 1]])


@pytest.mark.parametrize(
    ("pattern", "replacement", "encoding"),
    [(r"(?m)^0 /.*", "0", "utf-8"), (r", BEGIN.*", "", "utf-8"), ("\n", "\r\n", "utf-16"), ("made up", "é", "cp1252")],
)
def test_sections_with_no_comments_and_other_encodings(read, pattern, replacement, encoding):
    np.testing.assert_equal(read(re.sub(pattern, replacement, PLANT), encoding).tables, read().tables)


@pytest.mark.parametrize("revision", ["psse34", "psse35"])
def test_later_revisions(read, revision):
    powerio = pytest.importorskip("powerio")
    text = powerio.emit(powerio.parse(PLANT.encode(), format="psse", name="p"), revision).text
    later, case = read(text), read()
    np.testing.assert_allclose(admittance_matrix(interpret(later)), admittance_matrix(interpret(case)), atol=1e-9)
    assert (later.gen.tolist(), later.notes) == (case.gen.tolist(), case.notes)


def test_matpowers_export_of_case9(matpower):
    case = load_case(matpower / "lib" / "t" / "t_case9_save2psse.raw")
    assert (case.bus[:, 2].sum(), case.dcline[:, 9:11].tolist()) == (315, [[4, 4], [3, 3]])


def test_a_dc_line_keeps_its_schedule_and_its_losses(read):
    # 20 MW at 200 kV is 100 A, which loses 0.05 MW in 5 ohms.
    case = read(with_records("TWO-TERMINAL DC", f"'D',1,5.0,20,200,0,0,0,I,0,20,1\n2,{CONVERTER}\n3,{CONVERTER}"))
    assert case.dcline[0, [9, 10, 15]] == pytest.approx([20, 20, 0.05], abs=1e-3)


def test_admittance_load_becomes_a_shunt(read):
    case = read(PLANT.replace("8.0,2.0,0.0,0.0,0.0,0.0", "8.0,2.0,1.0,0.5,3.0,-4.0"))
    assert case.bus[4, 2:6].tolist() == [9, 2.5, 3, -4]  # a negative YQ is inductive
    assert "its power at 1 p.u., at buses 5" in "\n".join(case.notes)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (PLANT.replace("40.0,0.0,0.25,0.0,0.0", "40.0,0.0,0.25,0.0,0.1"), "RT and XT are left out, in gen rows 2"),
        (PLANT.replace("200.0,200.0,0,0", "200.0,200.0,1,2"), "automatic control on 1"),
        (PLANT.replace("90.0,90.0,0,0", "90.0,90.0,1,4"), "automatic control on 1"),
        (with_records("IMPEDANCE CORRECTION", "1,0.9,1.1,1.1,0.9").replace("33,0", "33,1", 1), "are not applied"),
        (PLANT.replace("0.01,0.08,0.1", "0.0,0.0,0.1"), "join buses, with no rating: 3 to 2"),
        (PLANT.replace("0.01,0.08,0.1", "0.0,0.0,0.1"), "between joined buses are not applied: 2-3"),
        (with_records("AREA", "1,1,50.0"), "interchange is not held, of areas 1"),
        (with_records("LOAD", "3,'1',1,1,1,5"), "identifier of an earlier one are added to it, on lines 11"),
        (with_records("FIXED SHUNT", "2,'1',1,0,5,7"), "beyond those of revision 33 are ignored, on lines 15"),
        (PLANT.replace(",1.06,0.94,1.1,0.9", ""), "is PSS/E's 0.9 or 1.1 p.u., at buses 1"),
        (PLANT.replace("115.0,2", "115.0,1"), "load buses (type 1) are out of service, in gen rows 2"),
        (PLANT.replace("0.97,0.0", "0.97,21.0"), "NOMV does not rescale the impedance"),
    ],
    ids=range(12),
)
def test_what_is_simplified_is_noted(read, text, note):
    assert note in "\n".join(interpret(read(text)).notes)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (with_records("FACTS DEVICE", "'F',3,0,1,0,0,1.0,50"), 44, "not modelled: FACTS DEVICE DATA"),
        (
            re.sub(r"(?m)^0 /.*", "0", with_records("VSC DC LINE", "'V',1,0.7\n2,1\n3,2")),
            36,
            "not modelled: VSC DC LINE",
        ),
        (PLANT[: PLANT.index("0 / END OF BRANCH")], 22, "cut short: it ends in the BRANCH data"),
        (PLANT.replace("60.0,20.0", "6o.0,20.0"), 10, '"6o.0" is not a finite number'),
        (PLANT.replace(",30.0,0.0,1,1.0", ""), 19, "no PT or PB"),
        (PLANT.replace("180.0,10.0", "5.0,10.0"), 18, "PMIN = 10 exceeds PMAX = 5"),
        (PLANT.replace("100.0, 33", "100.0, 28"), 1, "this file states 28"),
        (PLANT.replace("100.0, 33", "100.0, 30"), 14, "revision 30 has no FIXED SHUNT data here"),
        (PLANT.replace("100.0, 33", "100.0, 34"), 21, "in revision 34 a quoted NAME follows B"),
        (PLANT.replace("100.0, 33, 0, 1, 60.0", "100.0"), 1, "states no revision"),
        (PLANT.replace("'TOWN        '", "'TOWN"), 6, "is not closed"),
        (PLANT.replace("4,'1 ',1,1,1,40", "9,'1 ',1,1,1,40"), 12, "unknown bus: I = 9"),
        (PLANT.replace("5,'VILLAGE", "4,'VILLAGE"), 8, "duplicate bus number 4, which line 7"),
        (PLANT.replace("0.01,0.08,0.1", "0.01,,0.1"), 21, "X is missing"),
        (PLANT.replace("0.01,0.08,", "0,0,").replace("1.08,0.92", "0.89,0.8"), 6, "the limits of both"),
        (PLANT.replace("30.0,0.0,1,1.0", "30.0,0.0,1,1.0,,,,,,,2,0"), 19, "WPF is 0"),
        (PLANT.replace("1.0,0.0\n3,4,5", "3,4,5").replace("3,4,5,'1 ',1,1,1", "0 /"), 24, "cut short after 3"),
        ("1" + PLANT[1:], 1, "changes to another case"),
        ("", 1, "not a PSS/E RAW file"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_faults_name_line_and_cause(read, text, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        interpret(read(text))
    assert (caught.value.path.name, caught.value.line) == ("plant.RAW", line)
