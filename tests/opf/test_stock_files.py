"""The one form of SDPA file that stock solvers get: small, a relaxation, and hardly weaker than the exact one."""

import json
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from lasserre_opf import check, export, opf_model, solve
from lasserre_opf.errors import InputError
from lasserre_opf.formulations.fixed_order import first_relaxation
from lasserre_opf.model.options import Formulation
from lasserre_opf.moments.built import BuiltRelaxation
from lasserre_opf.moments.expansion import expand
from lasserre_opf.proof.reading import Reading
from lasserre_opf.sdp.sdpa_format import read_sdpa, write_sdpa
from lasserre_opf.sdp.settings import Settings, parameter_files
from lasserre_opf.sdp.solution_format import read_solution
from tests.cli.program import need, run

CASE9MOD, WB5 = 3087.84, 946.58  # global optima, from Bukhsh et al.
COMMANDS = {
    "sdpa": "sdpa -ds F.dat-s -o F.out -p param.sdpa -numThreads 1",
    "csdp": "csdp F.dat-s F.out",
    "dsdp": "dsdp5 F.dat-s -save F.out -params param.dsdp",
}


def checked(solver, folder, **options):
    subprocess.run(COMMANDS[need(solver)].split(), cwd=folder, capture_output=True, check=False)
    return check(folder / "F.dat-s", folder / "F.out", **options)


def test_a_file_is_not_filled_by_elimination(tmp_path):
    """SDPA's time goes by the entries. With its links eliminated this file has 330,000."""
    sdp = read_sdpa(export("case14", tmp_path / "F.dat-s", order=2)["sdpa"]).sdp
    assert sdp.matrices.nnz < 170_000


def test_the_loosening_is_stated_and_is_what_the_file_has(tmp_path):
    files = export("case9mod", tmp_path / "F.dat-s", order=2)
    file, encoding = read_sdpa(files["sdpa"]), json.loads(files["manifest"].read_text())["encoding"]
    count = 2 * len(encoding["kept"])
    assert count > 0
    assert f"last {count} diagonal entries" in " ".join(file.comments)
    assert f"loosened by {encoding['loosening']!r}" in " ".join(file.comments)
    pairs = file.sdp.slack(np.random.default_rng(0).normal(size=len(file.sdp.cost)))[-count:]
    assert pairs[::2] + pairs[1::2] == pytest.approx(2 * encoding["loosening"], rel=1e-5)
    assert encoding["loosening"] > 0


def test_a_textbook_file_is_not_loosened(tmp_path):
    files = export("WB2", tmp_path / "F.dat-s", order=2, textbook=True)
    count = 2 * len(json.loads(files["manifest"].read_text())["encoding"]["kept"])
    file = read_sdpa(files["sdpa"])
    pairs = file.sdp.slack(np.ones(len(file.sdp.cost)))[-count:]
    assert count > 0
    assert (pairs[::2] == -pairs[1::2]).all()
    assert "loosened" not in " ".join(file.comments)


@pytest.mark.parametrize("solver", COMMANDS)
def test_each_stock_solver_proves_wb5_and_the_loosening_costs_little(solver, tmp_path):
    """With the links as exact equations there is no interior, and DSDP stops far from this optimum."""
    export("WB5", tmp_path / "F.dat-s", order=2, bundle=True)
    result = checked(solver, tmp_path, gap=1e-5)
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(WB5, abs=0.005))
    assert result.relaxation_value == pytest.approx(WB5, rel=1e-5)


def test_the_loosening_also_costs_little_of_an_optimum_as_small_as_the_losses(tmp_path):
    model = opf_model("case9", objective="losses")
    export(model, tmp_path / "F.dat-s", order=2, bundle=True)
    result = checked("csdp", tmp_path)
    assert result.relaxation_value == pytest.approx(result.upper_bound, rel=1e-5)


def test_links_may_repeat_each_other(tmp_path):
    planned = first_relaxation(opf_model("case9"), Formulation(1))
    once = planned.build(None)
    plan = replace(planned.plan, links=planned.plan.links * 2)
    twice = BuiltRelaxation(expand(planned.problem, plan, once.relaxation.choice.coordinates))
    encoding, sdp = twice.file
    assert len(encoding.kept) > len(once.file[0].kept)
    write_sdpa(sdp, tmp_path / "F.dat-s")
    subprocess.run(COMMANDS[need("csdp")].split(), cwd=tmp_path, capture_output=True, check=False)
    reading = Reading.of_file(encoding, sdp, read_solution(tmp_path / "F.out", sdp).solution)
    assert reading.certificate.bound == pytest.approx(5296.69, abs=0.05)  # MATPOWER's runopf


def test_solve_leaves_the_file_that_export_writes(tmp_path):
    left = solve("case9", order=1, out=tmp_path).files
    ours, exported = (read_sdpa(path).sdp for path in (left["sdpa"], export("case9", tmp_path / "F.dat-s")["sdpa"]))
    assert (ours.layout, len(ours.cost)) == (exported.layout, len(exported.cost))
    assert check(left["sdpa"], left["solution"]).status == "optimal"


def test_an_adaptive_export_closes_a_gap_that_order_1_leaves(tmp_path):
    printed = run("export", "case9mod", "--adaptive", "--bundle", "-o", tmp_path / "F.dat-s", "--json").json
    result = checked("sdpa", tmp_path)
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(CASE9MOD, abs=0.005))
    assert printed["notes"] == list(result.assumptions) == []


def test_an_adaptive_export_says_when_its_file_leaves_a_gap(tmp_path):
    with pytest.warns(UserWarning, match="no single relaxation closed the gap"):
        export("case9mod", tmp_path / "F.dat-s", order=1, adaptive=True)


def test_a_time_limit_needs_an_adaptive_export(tmp_path):
    with pytest.raises(InputError, match="go with --adaptive"):
        export("WB2", tmp_path / "F.dat-s", time_limit=5)


def test_a_bundle_replaces_the_parameter_files_of_an_earlier_release(tmp_path):
    for name, text in parameter_files(Settings()).items():
        (tmp_path / name).write_text(text)
    export("WB2", tmp_path / "F.dat-s", bundle=True)
    assert float((tmp_path / "param.sdpa").read_text().splitlines()[2].split()[0]) == 1
