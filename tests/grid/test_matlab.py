"""The MATLAB subset. octave_results.json holds the value of `x` that GNU Octave 7.3 gives after each snippet."""

import json
from pathlib import Path

import numpy as np
import pytest

from lasserre_opf.errors import InputError
from lasserre_opf.grid.load import load_case
from lasserre_opf.grid.matlab.program import Program

OCTAVE = json.loads(Path(__file__).with_name("octave_results.json").read_text())


def value_of_x(code):
    program = Program(loadcase=None)
    file = program.file(Path("snippet.m"), code + "\n")
    return program.run(file, file.main, {})["x"]


@pytest.mark.parametrize(("code", "expected"), OCTAVE)
def test_agrees_with_octave(code, expected):
    np.testing.assert_allclose(value_of_x(code).astype(float), np.array(expected, float), rtol=1e-14, strict=True)


def test_a_long_sum_is_not_deep_nesting():
    assert value_of_x("x = " + " + ".join(map(str, range(1, 1001)))) == 500500


@pytest.mark.parametrize(
    ("statements", "line", "cause"),
    [
        ("mpc = scale_load(2, mpc);", 18, "`scale_load` is not a variable, a supported function"),
        ("tweak_everything", 18, "tweak_everything"),
        ("k = rand;\nmpc.bus(:, 3) = k * 2;", 18, "`rand`"),
        ("k = rand;\nif k > 0\nmpc.baseMVA = 1;\nend", 18, "`rand`"),
        ("mpc.bus(rand, 3) = 1;", 18, "`rand`"),
        ("mpc(1).baseMVA = 10;", 18, "struct arrays"),
        ("\nunused = evalc('mpc.baseMVA = 1');", 19, "`evalc` is not supported"),
        ("system('touch owned');", 18, "`system`"),
        ("load other.mat", 18, "syntax error"),
        ("switch 1\ncase 1\nend", 18, "`switch`"),
        ("mpc.bus(1, 3) = sqrt(-1);", 18, "complex"),
        ("mpc.bus(1, 3) = (-8)^(1/3);", 18, "complex"),
        ("mpc.bus(1, 3) = 2j;", 18, "complex"),
        ("mpc.bus(:, 3) = 1 / mpc.bus(:, 3);", 18, "is ./ meant"),
        ("mpc.bus(0, 3) = 1;", 18, "index 0 is not a positive whole number"),
        ("x = mpc.bus(4, 1);", 18, "index 4 is over the size, which is 3"),
        ("mpc.bus(:, 3) = [1 2];", 18, "1-by-2 matrix into 3-by-1"),
        ("mpc.bus(1, 3) = [];", 18, "whole rows or whole columns"),
        ("x = mpc.Bus;", 18, "no field Bus"),
        ("mpc.bus(:, PD) = 0;", 18, "`PD`"),
        ("x = [1 2 3\n4 5\n6 7 8];", 19, "2 values where other rows of the matrix have 3"),
        ("x = [1 2\n4 5 1+1\n6 7 8];", 18, "2 values where other rows of the matrix have 3"),
        ("x = [1,, 2];", 18, "unexpected ','"),
        ("x = [1.2.3];", 18, "unexpected '.3'"),
        ("x = [1 \u22122];", 18, "minus sign"),
        ("x = [1 2;\n3 4;\n", 18, "never closed"),
        ("x = [1 2;\ny = 3;", 19, "inside the [ that opens on line 18"),
        ("x = 'abc;", 18, "not closed"),
        ("%{\nmpc.baseMVA = 1;", 18, "block comment is never closed"),
        ("if 1\n", 20, "`end` is missing"),
        ("if NaN, end", 18, "neither true nor false"),
        ("Inf = 5;", 18, "cannot be redefined"),
        ("break", 18, "outside a loop"),
        ("error('edit me first');", 18, "edit me first"),
        ("assert(mpc.baseMVA == 1);", 18, "assertion"),
        ("mpc.version = '3';", None, "version"),
        ("mpc.bus = 'none';", None, "bus must be a matrix of numbers"),
        ("mpc.bus(:, 13) = [];", 5, "it lacks VMIN"),
        ("mpc.baseMVA = 0;", 18, "baseMVA"),
        ("mpc = rmfield(mpc, 'gen');", None, "has no gen"),
    ],
)
def test_refusals_name_the_line_and_cause(tiny, statements, line, cause):
    with pytest.raises(InputError) as refusal:
        tiny(statements)
    assert cause in refusal.value.cause
    assert (refusal.value.path.name, refusal.value.line) == ("tiny.m", line)


@pytest.mark.parametrize(
    "statements",
    [
        "mpc.saved = datestr(now); f = @(x) x + 1;",
        "mpc.names = cellfun(@num2str, num2cell(1:3), 'UniformOutput', false);",
        "mpc.owner(2).name = 'x'; mpc.groups = {{1}, {2}};",
        "clc; close all; format long\nwarning off\nfprintf('%s\\n', mfilename);",
        "if 0, mpc = scale_load(2, mpc); end",
        "mpc.bus\nend\n",
        "return\nmpc.baseMVA = 1;",
        "mpc = toggle_dcline(loadcase(mpc), 'on');",
    ],
)
def test_what_cannot_change_the_data_is_no_reason_to_refuse(tiny, statements):
    assert tiny(statements).to_json() | {"notes": []} == tiny().to_json()


def test_ohms_and_kilowatts_are_converted(tiny):
    case = tiny(
        """define_constants
        ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);
        mpc.branch(:, [BR_R, BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
        mpc = kilowatts(mpc);
        function c = kilowatts(c)
        c.bus(:, 3:4) = c.bus(:, 3:4) / 1e3;
        """
    )
    np.testing.assert_allclose(case.branch[:, 3], [0.1 / 529, 0.2 / 529])
    np.testing.assert_allclose(case.bus[:, 2], [0, 0.05, 0.08])


@pytest.mark.parametrize("call", ["tiny", "tiny()", "loadcase('tiny')", "loadcase('tiny.m')", "loadcase(tiny)"])
def test_a_case_builds_on_another_and_rows_remember_their_lines(tiny, tmp_path, call):
    tiny()
    (tmp_path / "halve.m").write_text("mpc.bus(:, 3) = mpc.bus(:, 3) / 2;")
    (tmp_path / "more.m").write_text(
        f"function mpc = more\nmpc = {call};\nmpc.bus(1, :) = [];\nmpc.bus = [mpc.bus; 7 mpc.bus(1, 2:end)];\nhalve\n"
    )
    case = load_case(tmp_path / "more.m")
    assert case.bus[:, [0, 2]].tolist() == [[20, 25], [5, 40], [7, 25]]
    assert [(path.name, line) for path, line in case.places["bus"]] == [("tiny.m", 6), ("tiny.m", 7), ("more.m", 4)]


def test_only_files_beside_the_case_can_be_loaded(tiny, tmp_path):
    tiny()
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / "up.m").write_text("function mpc = up\nmpc = loadcase('../tiny');")
    with pytest.raises(InputError, match=r"up\.m:2: cannot load '\.\./tiny'"):
        load_case(tmp_path / "inner" / "up.m")


def test_a_loop_over_ten_thousand_buses_is_within_the_limits():
    loop = "for k = 1:size(m.bus, 1), if m.bus(k, 3) > 0, m.bus(k, 3) = k; m.bus(k, 4) = m.bus(k, 3) * 2; end, end"
    assert value_of_x(f"m.bus = ones(1e4, 13); {loop}, x = sum(m.bus(:, 4));") == 10_000 * 10_001
