"""pandapower's `res_` tables, read as a point and written from ours, against its own `runopp`."""

import copy

import numpy as np
import pytest

from lasserre_opf import InputError, opf_model, solve

pp = pytest.importorskip("pandapower")


def varied_network():
    """With a star point, an open end, joined buses, an extended ward, a DC line, and gaps in its indices."""
    net = pp.create_empty_network(sn_mva=100)
    limits = {"min_vm_pu": 0.9, "max_vm_pu": 1.1}
    for index, kv in ((3, 110), (5, 110), (6, 110), (7, 110), (9, 20), (12, 10), (13, 110)):
        pp.create_bus(net, kv, index=index, in_service=index != 13, **limits)
    pp.create_ext_grid(net, 3, min_p_mw=0, max_p_mw=200, min_q_mvar=-100, max_q_mvar=100)
    kind = "149-AL1/24-ST1A 110.0"
    for ends, on in (((3, 5), False), ((3, 5), True), ((5, 6), True), ((3, 6), True), ((3, 7), True)):
        pp.create_line(net, *ends, 30, kind, max_loading_percent=100, in_service=on)
    pp.create_switch(net, 7, 4, "l", closed=False)
    pp.create_switch(net, 6, 7, "b")
    pp.create_transformer3w(net, 5, 9, 12, "63/25/38 MVA 110/20/10 kV", max_loading_percent=100)
    pp.create_xward(net, 6, 2, 1, 1, 1, 5, 60, 1.0)
    pp.create_load(net, 7, 40, 10)
    pp.create_load(net, 9, 15, 4)
    pp.create_shunt(net, 5, -2)
    q_limits = {"min_q_mvar": -5, "max_q_mvar": 5, "controllable": True}
    units = {
        "ext_grid": (0, 20),
        "gen": (pp.create_gen(net, 6, 5, min_p_mw=0, max_p_mw=30, index=4, **q_limits), 15),
        "sgen": (pp.create_sgen(net, 12, 5, min_p_mw=0, max_p_mw=8, **q_limits), 5),
        "load": (pp.create_load(net, 5, 5, min_p_mw=1, max_p_mw=6, **q_limits), -30),
    }
    for element, (index, price) in units.items():
        pp.create_poly_cost(net, index, element, price)
    ends = {f"{side}_q_{end}_mvar": q for side, q in (("min", -1), ("max", 2)) for end in ("from", "to")}
    pp.create_dcline(net, 3, 5, 5, 2.0, 0.0, 1, 1, max_p_mw=10, **ends)
    return net


@pytest.fixture(scope="module")
def graded():
    """runopp's solution, and our result that grades it."""
    net = varied_network()
    pp.runopp(net, calculate_voltage_angles=True, numba=False, PDIPM_COSTTOL=1e-10, PDIPM_COMPTOL=1e-9)
    return net, solve(net, point=net)


def test_runopps_results_are_a_feasible_point_at_its_cost(graded):
    net, result = graded
    assert (result.given.feasible, result.given.cost) == (True, pytest.approx(net.res_cost))
    assert result.given.gap < 1e-4


def test_our_point_fills_the_tables_as_runopp_does(graded):
    theirs, ours = graded[0], varied_network()
    graded[1].to_pandapower(ours)
    assert (ours.OPF_converged, ours.res_cost) == (True, pytest.approx(theirs.res_cost, rel=1e-6))
    for name in ("bus", "ext_grid", "gen", "sgen", "load", "shunt", "xward", "line", "trafo3w", "dcline", "switch"):
        found, expected = ours[f"res_{name}"], theirs[f"res_{name}"]
        assert found.index.tolist() == expected.index.tolist(), name
        np.testing.assert_allclose(
            found[expected.columns].astype(float), expected.astype(float), atol=0.02, err_msg=name
        )
    assert solve(ours, point=ours).given.violation < 1e-7


def test_a_network_without_results_is_no_point():
    with pytest.raises(InputError, match="call runopp"):
        solve(varied_network(), point=varied_network())


def test_results_go_only_into_the_network_that_was_solved(graded):
    other = copy.deepcopy(graded[0])
    other.load.loc[0, "p_mw"] = 41
    with pytest.raises(InputError, match="other loads"):
        graded[1].to_pandapower(other)
    with pytest.raises(InputError, match="other elements"):
        solve(opf_model("WB2")).to_pandapower(other)
    assert other.res_bus.equals(graded[0].res_bus)


def test_runopps_misreading_of_a_dc_lines_loss_shows_as_a_violation():
    net = varied_network()
    net.dcline["loss_mw"] = 0.01
    pp.runopp(net, calculate_voltage_angles=True, numba=False)
    result = solve(net, point=net)
    assert (result.given.worst, result.given.violation) == ("bus 5 P balance", pytest.approx(0.0099 / 1.02, abs=1e-5))
    assert any("multiplies it by sn_mva" in note for note in result.notes)
