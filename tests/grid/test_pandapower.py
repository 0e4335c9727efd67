"""pandapower networks and exports. The expected costs are those of pandapower's own runopp."""

import runpy

import numpy as np
import pytest

from lasserre_opf import load_case, opf_model, solve
from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.interpret import interpret

pp = pytest.importorskip("pandapower")
to_ppc = pytest.importorskip("pandapower.converter.pypower").to_ppc


def feeder(costs=True):
    """Cheap power reaches a load through a cable that is too thin for all of it, at a voltage well above 1 p.u."""
    net = pp.create_empty_network(name="feeder")
    for index, name in ((7, "Substation"), (3, "Farm")):
        pp.create_bus(net, 10, name=name, index=index, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 7, 3, 1.5, 0.25, 0.12, 200, max_i_ka=0.15, max_loading_percent=90)
    pp.create_ext_grid(net, 7, vm_pu=1.07)
    pp.create_load(net, 3, 4, 0.6)
    pp.create_sgen(net, 3, 1, controllable=True, min_p_mw=0, max_p_mw=6, min_q_mvar=-1, max_q_mvar=1)
    if costs:
        pp.create_poly_cost(net, 0, "ext_grid", 15)
        pp.create_poly_cost(net, 0, "sgen", 70)
    return net


def dc_link(net, p_mw=0.5, ends=(7, 3)):
    limits = {f"{side}_q_{end}_mvar": q for side, q in (("min", -0.1), ("max", 0.2)) for end in ("from", "to")}
    return pp.create_dcline(net, *ends, p_mw, 4, 0.02, 1.07, 1.05, max_p_mw=0.8, **limits)


def transformer_behind_a_switch(net):
    joined, low = pp.create_bus(net, 10), pp.create_bus(net, 0.4)
    pp.create_switch(net, 3, joined, "b")
    pp.create_transformer(net, joined, low, "0.4 MVA 10/0.4 kV", tap_pos=1)
    net.trafo["shift_degree"] = 0.0  # runopp does not converge across the type's 150°
    pp.create_load(net, low, 0.3, 0.05)


def flexible_load(net):
    load = pp.create_load(net, 3, 0, controllable=True, min_p_mw=0, max_p_mw=1, min_q_mvar=0, max_q_mvar=2)
    pp.create_poly_cost(net, load, "load", -80)


ADDITIONS = {
    "nothing": lambda net: None,
    "DC line": dc_link,
    "DC line in reverse": lambda net: dc_link(net, -0.5, (3, 7)),
    "priced DC line": lambda net: pp.create_poly_cost(net, dc_link(net), "dcline", 9, 2, cp2_eur_per_mw2=-3),
    "DC line with a cost curve": lambda net: pp.create_pwl_cost(net, dc_link(net), "dcline", [[-1, 0, 9]]),
    "transformer": transformer_behind_a_switch,
    "flexible load": flexible_load,
}


def runopp_cost(net):
    pp.runopp(net, numba=False, init="pf", PDIPM_COSTTOL=1e-9, PDIPM_COMPTOL=1e-9)
    return net.res_cost


@pytest.mark.parametrize("addition", ADDITIONS)
def test_a_network_costs_what_runopp_finds(addition):
    net = feeder()
    net.ext_grid[["min_p_mw", "max_p_mw"]] = 0, 50
    ADDITIONS[addition](net)
    result = solve(net, order=1)
    assert result.lower_bound <= result.upper_bound == pytest.approx(runopp_cost(net), rel=1e-5)


def test_with_no_costs_or_limits_generation_is_minimised_and_that_is_said():
    net = feeder(costs=False)
    net.sgen["controllable"] = False
    del net.line["max_loading_percent"], net.bus["max_vm_pu"]
    result = solve(net)
    assert result.upper_bound == pytest.approx(runopp_cost(net), rel=1e-5)
    assert ["no costs" in result.notes[0], "a missing max_vm_pu is 2" in result.notes[1]] == [True, True]


def test_buses_keep_their_numbers_and_names_and_the_network_is_untouched():
    net = feeder()
    transformer_behind_a_switch(net)
    before = pp.to_json(net)
    case = load_case(net)
    assert dict(zip(case.bus[:, 0], case.bus_names, strict=True)) == {7: "Substation", 3: "Farm", 9: ""}
    assert (case.name, case.gen[0, 8], case.notes[1]) == (
        "feeder",
        np.inf,
        "closed switches join these buses to others: 8 to 3",
    )
    assert pp.to_json(net) == before


def test_the_kind_of_rating_survives_json_and_yields_to_an_option():
    case = Case.from_json(load_case(feeder()).to_json())
    assert opf_model(case).options.flow_limit == "current"
    assert opf_model(case, flow_limit="apparent").options.flow_limit == "apparent"


def test_what_is_left_out_is_named():
    net = feeder()
    island = pp.create_bus(net, 10, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_load(net, island, 1)
    dc_link(net, ends=(3, island))
    net.load.loc[0, "const_z_p_percent"] = 30
    pp.create_asymmetric_load(net, 3, 0.1)
    notes = "\n".join(load_case(net).notes)
    for text in ("as in runopp: 8", "dcline 0 is left out", "const_z", "asymmetric_load is left out: 0"):
        assert text in notes


def test_the_cost_of_a_unit_that_is_off_is_charged_to_no_other():
    net = feeder()
    pp.create_sgen(net, 3, 1, controllable=True, min_p_mw=0, max_p_mw=6, min_q_mvar=-1, max_q_mvar=1)
    pp.create_poly_cost(net, 1, "sgen", 40)
    net.sgen.loc[0, "in_service"] = False
    net["poly_cost"] = net.poly_cost.iloc[::-1]
    case = load_case(net)
    assert case.gencost[:, 4].tolist() == [15, 40]
    assert "not controllable: sgen 0" in case.notes[1]


def test_equipment_that_is_not_modelled_is_refused():
    net = feeder()
    pp.create_svc(net, 3, 1, -10, 1.0, 145)
    with pytest.raises(InputError, match="not modelled: svc"):
        interpret(load_case(net))


@pytest.mark.parametrize(("fault", "cause"), [("grid", "pandapower network cannot be"), ("costs", "multiple costs")])
def test_a_network_that_runopp_cannot_take(fault, cause):
    net = feeder()
    if fault == "grid":
        net.ext_grid["in_service"] = False
    else:
        pp.create_poly_cost(net, 0, "sgen", 5, check=False)
    with pytest.raises(InputError, match=cause):
        load_case(net)


def test_an_export_has_current_limits_and_says_so():
    result = solve(to_ppc(feeder(), init="flat", mode="opf"))
    assert result.upper_bound == pytest.approx(runopp_cost(feeder()), rel=1e-5)
    assert "limit the current" in result.notes[0]


def test_the_placeholders_of_a_power_flow_export_are_named():
    net = feeder(costs=False)
    del net.line["max_loading_percent"]
    notes = load_case(to_ppc(net, init="flat")).notes
    assert notes[-1].endswith("QMIN = QMAX = 0 in gen rows 1; RATE_A = 100 in branch rows 1")


def test_an_export_lacks_the_dc_lines():
    dc_link(net := feeder())
    with pytest.raises(InputError, match="not their buses or limits: pass the pandapower network itself"):
        load_case(to_ppc(net, init="flat", mode="opf"))


def pair():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 2.0, 0.2, 0.1, 0.0, 0.4)
    return net


@pytest.mark.parametrize(("name", "expected"), [("fixed_sgen_over_limit", 150.5035), ("load_pwl_cost", -59.7992)])
def test_the_shared_networks(shared, name, expected):
    result = solve(runpy.run_path(shared / "faults" / "imports" / f"{name}.py")["net"])
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(expected, rel=2e-6))


def test_the_matrices_are_those_that_runopp_solves():
    net = feeder()
    transformer_behind_a_switch(net)
    flexible_load(net)
    pp.create_sgen(
        net, 3, 3, 0.9, min_p_mw=0, max_p_mw=1, min_q_mvar=0, max_q_mvar=0.2, scaling=0.5, controllable=False
    )
    far, cut_off = pp.create_buses(net, 2, 10, min_vm_pu=0.8, max_vm_pu=1.2)
    pp.create_impedance(net, 3, far, 0.01, 0.02, 5)
    limits = {"min_p_mw": -1, "max_p_mw": 1, "min_q_mvar": -1, "max_q_mvar": 1}
    pp.create_gen(net, far, 0.2, min_vm_pu=0.95, max_vm_pu=1.15, **limits)
    pp.create_poly_cost(net, pp.create_storage(net, far, 0, 4, controllable=True, **limits), "storage", -20, 3, 0.5)
    pp.create_shunt(net, far, 0.1, step=2, max_step=3)
    pp.create_ward(net, far, 0.1, 0.1, 0.1, 0.1)
    pp.create_switch(net, far, cut_off, "b", z_ohm=0.5)
    pp.create_switch(net, far, pp.create_line_from_parameters(net, 3, far, 1, 0.2, 0.1, 200, 0.2), "l", closed=False)
    net.bus.loc[8, ["min_vm_pu", "max_vm_pu"]] = 0.9, 1.1
    case = load_case(net)
    runopp_cost(net)
    theirs = net._ppc_opf
    np.testing.assert_allclose(case.bus[:, [2, 3, 4, 5, 11, 12]], theirs["bus"][:, [2, 3, 4, 5, 11, 12]])
    np.testing.assert_allclose(case.gen[:, [3, 4, 8, 9]].clip(-1e9, 1e9), theirs["gen"][:, [3, 4, 8, 9]])
    np.testing.assert_allclose(case.branch[:, 2:11], np.nan_to_num(theirs["branch"][:, 2:11].real))
    np.testing.assert_allclose(case.gencost[:, 4:6], theirs["gencost"][:, 4:6])
    notes = "\n".join(case.notes)
    for text in ("p_mw of an sgen", "q_mvar of an sgen", "stored energy", "each impedance", "at an open switch"):
        assert text in notes


def test_a_load_takes_power_as_far_as_its_benefit_exceeds_the_price():
    net = pair()
    pp.create_load(net, 1, 2.0, controllable=True, min_p_mw=0, max_p_mw=4, min_q_mvar=0, max_q_mvar=0)
    pp.create_poly_cost(net, 0, "ext_grid", 50, cp0_eur=9)
    pp.create_pwl_cost(net, 0, "load", [[0, 2, -80], [2, 4, -30]])
    result = solve(net)
    pp.runpp(net, numba=False)  # with the load at 2 MW
    assert result.upper_bound == pytest.approx(50 * net.res_ext_grid.p_mw[0] - 160, rel=1e-6)
    assert "cp0_eur of poly_cost is left out" in "\n".join(result.notes)


def test_with_no_costs_a_dc_line_counts_as_two_generators():
    dc_link(net := feeder(costs=False))
    assert solve(net).upper_bound == pytest.approx(runopp_cost(net), rel=1e-5)


def test_joined_buses_and_their_generators_keep_every_voltage_limit():
    net = pair()
    pp.create_switch(net, 1, joined := pp.create_bus(net, 20.0, min_vm_pu=0.95, max_vm_pu=1.2), "b")
    limits = {"p_mw": 0, "min_p_mw": 0, "max_p_mw": 1, "min_q_mvar": 0, "max_q_mvar": 1}
    pp.create_gen(net, joined, max_vm_pu=1.04, **limits)
    pp.create_gen(net, joined, max_vm_pu=1.08, **limits)
    case = load_case(net)
    assert case.bus[1, 11:].tolist() == [1.04, 0.95]


def test_an_external_grid_holds_its_own_voltage_whatever_its_index():
    net = pair()
    pp.create_ext_grid(net, 1, vm_pu=1.02, controllable=False)
    net.ext_grid.index = [1, 0]
    pp.create_poly_cost(net, 0, "ext_grid", 7)
    case = load_case(net)
    assert (case.bus[:, 11].round(6).tolist(), case.gencost[:, 4].tolist()) == ([1, 1.02], [0, 7])
    assert case.notes[-1].endswith("these external grids do not: 0")
