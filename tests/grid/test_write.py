from dataclasses import replace

import numpy as np
import pytest
from pypower.api import case14, ppoption, runpf

from lasserre_opf.errors import InputError
from lasserre_opf.grid.interpret import interpret
from lasserre_opf.grid.load import load_case
from lasserre_opf.grid.write import with_operating_point, write_case


@pytest.mark.parametrize(
    "statements",
    [
        "mpc.gen(1, 2:7) = [1/3 5e-324 Inf -Inf 1e300 NaN];",
        "mpc.dcline = (1:17) / 7; mpc.dclinecost = [2 0 0 1 pi];",
        "mpc.branch = []; mpc.gencost = [];",
    ],
)
def test_a_written_case_reads_back_exactly(tiny, tmp_path, statements):
    case = tiny(statements)
    write_case(case, tmp_path / "out.m")
    np.testing.assert_equal(load_case(tmp_path / "out.m").tables, case.tables)


@pytest.mark.parametrize(("stem", "name"), [("my case-1", "my_case_1"), ("9bus", "case_9bus"), ("end", "case_end")])
def test_the_name_is_valid_and_the_comment_stays_a_comment(tiny, tmp_path, stem, name):
    path = tmp_path / f"{stem}.m"
    write_case(tiny(), path, "a\nreturn\rreturn\u2028return\0\n{\n%{")
    lines = path.read_text().splitlines()
    assert lines[:7] == [f"function mpc = {name}", "% a", "% return", "% return", "% return", "% {", "% %{"]
    assert len(load_case(path).bus) == 3


def test_names_dc_lines_and_results_reach_matpower_and_read_back(tiny, tmp_path):
    names = ("St. Mary's", "50% '}; x", "Zürich\n2")
    case = replace(tiny("mpc.dcline = [10 5 1 0 0 0 0 1 1 0 99 -9 9 -9 9 2 0.1];"), bus_names=names)
    write_case(case.with_changes(["bus[*].pd*=2"]), tmp_path / "out.m", results={"success": 1, "f": 2.5})
    lines = (tmp_path / "out.m").read_text(encoding="utf-8").splitlines()
    assert lines[1] == "% Changed since it was read: bus[*].pd*=2"
    assert lines[-1] == "mpc = toggle_dcline(mpc, 'on');"
    assert {"mpc.success = 1;", "mpc.f = 2.5;"} < set(lines)
    again = load_case(tmp_path / "out.m")
    assert (again.bus_names, again.notes) == ((*names[:2], "Zürich 2"), ())


def test_fields_that_would_be_lost_stop_the_writing(tiny, tmp_path):
    with pytest.raises(InputError, match="without its fields A"):
        write_case(tiny("mpc.A = 1;"), tmp_path / "out.m")
    assert not (tmp_path / "out.m").exists()


def test_flows_match_pypowers_power_flow():
    ppc = case14()
    ppc["branch"][7, 9], ppc["branch"][4, 10], ppc["gen"][2, 7] = 5, 0, 0
    result, converged = runpf(ppc, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    case, prices = load_case(ppc), np.arange(28).reshape(14, 2)
    solved = with_operating_point(case, interpret(case), *result["bus"].T[7:9], *result["gen"].T[1:3], prices=prices)
    np.testing.assert_allclose(solved.branch, result["branch"], atol=1e-9)
    np.testing.assert_allclose(solved.gen, result["gen"], atol=1e-9)
    np.testing.assert_array_equal(solved.bus[:, :15], np.hstack([result["bus"], prices]))


def test_dc_flows_stale_results_and_a_chosen_reference(tiny):
    case = tiny(
        "mpc.bus(1, 2) = 2; mpc.bus(:, 14:17) = 9; mpc.gen(1, 8) = 0;"
        "mpc.dcline = [10 5 1 0 0 0 0 1 1 0 99 -9 9 -9 9 2 0.1];"
    )
    solved = with_operating_point(case, interpret(case), [1.01, 1.02, 1.03], [1, 0, 2], [5, 6], [7, 8], [[50, 3, 4]])
    assert solved.dcline[0, 3:9].tolist() == [50, 43, 3, 4, 1.01, 1.03]
    assert solved.gen[:, [1, 2, 5]].tolist() == [[0, 0, 1], [6, 8, 1.02]]
    assert (solved.bus.shape, solved.bus[:, 1].tolist()) == ((3, 13), [2, 3, 1])
    with pytest.raises(InputError, match="vm has the shape"):
        with_operating_point(case, interpret(case), [1], [0, 0, 0], [5, 6], [7, 8])
