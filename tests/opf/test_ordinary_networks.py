"""Networks like users': short lines, one R/X ratio, closed switches and negative prices. PYPOWER is the judge."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from lasserre_opf import check, export, opf_model, solve
from lasserre_opf.sdp.sdpa_format import read_sdpa
from lasserre_opf.storage.manifest import read_manifest
from tests.cli.program import run_stock
from tests.networks import feeder, feeder_cost, pypower_opf, random_mesh


def pypower_point(answer):
    voltages = answer["bus"][:, 7] * np.exp(1j * np.radians(answer["bus"][:, 8]))
    return np.r_[voltages.view(float), answer["gen"][:, 1:3].ravel() / answer["baseMVA"]]


@settings(max_examples=16)
@given(st.integers(0, 10_000), st.sampled_from([{}, {}, {"symmetry": "sign"}, {"sparsity": "clique"}]))
def test_an_exported_file_holds_at_pypowers_optimum(tmp_path_factory, seed, options):
    case, path = random_mesh(seed), tmp_path_factory.mktemp("mesh") / "F.dat-s"
    answer = pypower_opf(case)
    assume(answer["success"])
    files, sdp = export(case, path, order=2, **options), read_sdpa(path).sdp
    exported = read_manifest(files["manifest"], sdp, path)
    encoding, point = exported.encoding, exported.planned.split.extended(pypower_point(answer))
    x = encoding.relaxation.moments_at(point)[encoding.free]
    blocks = (sdp.layout.unpack(sdp.slack(x), block) for block in range(len(sdp.layout.sizes)))
    assert min((np.linalg.eigvalsh(block) if block.ndim == 2 else block).min() for block in blocks) > -1e-4
    assert encoding.value(sdp.cost @ x) == pytest.approx(answer["f"], rel=1e-6)


@pytest.mark.parametrize("seed", [0, 1, 2, 11])
def test_a_mesh_is_proved_at_order_two_by_solve_and_by_csdp(seed, tmp_path):
    case = random_mesh(seed)
    export(case, tmp_path / "F.dat-s", order=2)
    for result in (solve(case, order=2), check(tmp_path / "F.dat-s", run_stock("csdp", tmp_path))):
        assert result.status == "optimal"
        assert result.lower_bound <= pypower_opf(case)["f"] + 1e-6 * abs(result.upper_bound)


@pytest.mark.parametrize("order", [None, 2])
@pytest.mark.parametrize("switch", [1e-4, 1e-7, 1e-9])
def test_closed_switches_cost_no_accuracy(switch, order):
    result = solve(case := feeder(switch), order=order)
    assert result.upper_bound == pytest.approx(feeder_cost(case), rel=1e-7)
    assert result.gap < 1e-6


@pytest.mark.parametrize(
    ("name", "order", "optimum"),
    [("mesh", 2, 9632.65), ("switches", None, 55.3808), ("negative_prices", None, -38975.32)],  # MATPOWER
)
def test_the_cases_that_plain_coordinates_get_wrong(shared, name, order, optimum):
    result = solve(shared / "faults" / f"{name}.m", order=order)
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(optimum, rel=1e-6))


def test_the_certificate_loses_under_a_millionth_of_the_cost():
    result = solve("case9mod", order=2)
    assert abs(result.relaxation_value - result.lower_bound) < 1e-6 * result.upper_bound


def test_when_order_two_cannot_finish_there_is_a_point_and_an_order_one_bound(monkeypatch):
    from lasserre_opf.moments import size

    monkeypatch.setattr(size, "SECONDS_PER_BLOCK_ENTRY", 1e3)  # as on a very slow machine
    result = solve(opf_model("case9mod"), order=2, time_limit=60)
    assert (result.status, result.order, result.stopped) == ("bound", 1, "time limit")
    assert result.lower_bound < 3087.8 < result.upper_bound  # its optimum is 3087.84 (Bukhsh et al.)
