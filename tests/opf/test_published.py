"""Published results. Each test names its source."""

import pytest

from lasserre_opf import export, opf_model, solve
from lasserre_opf.sdp.sdpa_format import read_sdpa


def test_case9mod_of_bukhsh_et_al():
    first, second = solve("case9mod", order=1), solve("case9mod", order=2)
    assert (first.status, first.rank_one, first.flat) == ("bound", False, False)
    assert (first.relaxation_value, first.lower_bound) == pytest.approx((2753.04, 2753.04), abs=0.01)
    assert (second.status, second.rank_one, second.flat, second.order) == ("optimal", True, True, 2)
    assert (second.lower_bound, second.upper_bound) == pytest.approx((3087.84, 3087.84), abs=0.01)
    assert second.solutions[0].pg_mw == pytest.approx((10, 125.4, 57.0), abs=0.05)


@pytest.mark.parametrize(
    ("name", "order", "first", "best"),
    [("case9mod", 2, 2753.04, 3087.84), ("case22loop", 1, 4538.80, 4538.80), ("case30loop", 1, 2863.06, 2863.06)],
)
def test_the_archives_own_files(shared, name, order, first, best):
    path = shared / "cases" / "published" / f"{name}.m"
    assert solve(path, order=1).lower_bound == pytest.approx(first, abs=0.01)
    result = solve(path, order=order)
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(best, abs=0.01))


@pytest.mark.parametrize(
    ("case", "change", "first", "best"),
    [
        ("WB2", "bus[2].vmax=0.983", 903.12, 905.73),
        ("WB2", "bus[2].vmax=1.022", 888.08, 905.73),
        ("WB2", "bus[2].vmax=1.035", 882.97, 882.97),
        ("LMBM3", "branch[3-2].rateA=28.35", 6307.97, 10294.88),
        ("LMBM3", "branch[3-2].rateA=47.99", 5819.02, 5882.67),
        ("WB5", "gen[bus=5].qmin=-20.51", 954.82, 1146.48),
        ("WB5", "gen[bus=5].qmin=30.94", 1005.13, 1430.54),
    ],
)
def test_josz_tables(case, change, first, best):
    model = opf_model(case, changes=[change])
    assert solve(model, order=1).lower_bound == pytest.approx(first, abs=0.02)
    result = solve(model, order=2)
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(best, abs=0.02))


def test_josz_formulation_with_the_reference_at_the_last_bus():
    model = opf_model("WB2", changes=["bus[2].vmax=1.022", "bus[1].type=2", "bus[2].type=3"])
    bounds = [solve(model, order=n, textbook=True, linear_reference=True, ball=True).lower_bound for n in (1, 2, 3)]
    assert bounds[::2] == pytest.approx([861.51, 905.73], abs=0.02)
    # At order 2 they print 901.38, about where CSDP stalls. The certified bound of that relaxation is higher.
    assert 901.38 <= bounds[1] <= 905.735


def test_josz_generation_plan():
    result = solve(opf_model("LMBM3", changes=["branch[3-2].rateA=50"], objective="plan", plan=(170, 150)))
    assert result.status == "optimal"
    assert result.solutions[0].pg_mw[:2] == pytest.approx((169.21, 149.19), abs=0.01)


@pytest.mark.parametrize(
    ("case", "order", "cost", "pg_mw"),
    [
        ("WB3", 1, 417.25, None),
        ("WB5", 2, 946.58, (181, 221)),
        ("MJH3", 2, 16086.4, (537.2, 32.4)),
        ("MBH3", 2, 568.66, (568.66, 0)),
        ("MLD3", 2, 235.22, None),
        ("LH5", 2, 2 * 512.45 + 1204.55, (512.45, 1204.55)),
        ("case9", 1, 5296.69, None),  # MATPOWER's runopf
        ("case14", 1, 8081.53, None),
    ],
)
def test_bundled_optima(case, order, cost, pg_mw):
    result = solve(case, order=order)
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(cost, abs=0.01))
    if pg_mw:
        assert result.solutions[0].pg_mw[:2] == pytest.approx(pg_mw, abs=0.5 if case == "WB5" else 0.05)


def test_first_order_gaps_of_molzahn_et_al():
    assert solve("MJH3", order=1).relaxed["pg_mw"] == pytest.approx((650, 35), abs=0.05)
    assert solve("MJH3", order=2, textbook=True).relaxed["pg_mw"] == pytest.approx((537.2, 32.4), abs=0.05)
    assert solve("MBH3", order=1).gap == pytest.approx(0.22, abs=0.005)
    assert solve("MLD3", order=1).lower_bound == pytest.approx(234.65, abs=0.005)


def test_the_textbook_relaxation_has_the_papers_size(tmp_path):
    sdp = read_sdpa(export("case9mod", tmp_path / "t.dat-s", order=2, textbook=True)["sdpa"]).sdp
    assert (max(sdp.layout.sizes), len(sdp.cost)) == (171, 5984)  # C(19, 2), and C(21, 4) - 1
