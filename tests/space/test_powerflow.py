import shutil

import numpy as np
import pytest
from pypower.api import ppoption, runpf

from lasserre_opf.errors import InputError
from lasserre_opf.grid.load import load_case
from lasserre_opf.space.controls import choose_controls
from lasserre_opf.space.homotopy import prepare
from lasserre_opf.space.powerflow import power_flow
from tests.networks import random_network
from tests.space.homotopy import equations, phc
from tests.space.homotopy.test_power_flow import assert_same_points, two_bus
from tests.space.networks import as_pypower, model_of


def rectangular(flow):
    """The real parts of the voltages, then the imaginary parts but for the first bus's."""
    phasors = [np.array(s.vm) * np.exp(1j * np.radians(s.va_deg)) for s in flow.solutions]
    return [np.r_[v.real, v.imag[1:]] for v in phasors]


@pytest.mark.parametrize(("demand", "count"), [(350, 2), (100, 2), (600, 0)])
def test_two_buses_match_the_closed_form(demand, count):
    flow = power_flow(load_case("WB2").with_changes([f"bus[2].pd={demand}"]), every=True)
    assert (flow.complete, len(flow.solutions)) == (True, count)
    assert_same_points(rectangular(flow), two_bus(0.964, -demand / 100 + 3.5j))


@pytest.mark.skipif(not shutil.which("phc"), reason="needs PHCpack")
@pytest.mark.parametrize(
    ("name", "changes", "targets"),
    [
        ("WB3", [], {}),
        ("MJH3", ["gen[2].pg=32.4"], {"p1": 0.024, "v1": 1.69}),
        ("WB5", ["gen[2].pg=221"], {"p4": 2.21}),
    ],
)
def test_real_solutions_equal_those_of_phcpack(name, changes, targets):
    """PHCpack gets equations that are written from the admittance matrix, and not from the model."""
    written = equations.power_flow(name)
    theirs = phc.solve(written.system, written.at(**targets))
    flow = power_flow(load_case(name).with_changes(["gen[1].vg=1", *changes]), every=True)
    assert flow.complete
    assert len(flow.solutions) >= 2
    assert_same_points(rectangular(flow), theirs[abs(theirs.imag).max(axis=1) < 1e-8].real)


@pytest.mark.parametrize(
    ("source", "every"), [("case14", False), (random_network(1, 4), True), (random_network(2, 9), False)]
)
def test_the_first_solution_is_pypowers(source, every):
    case = load_case(source)
    theirs, converged = runpf(as_pypower(case), ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10))
    ours = power_flow(case, every=every).solutions[0]
    assert converged
    assert np.column_stack([ours.vm, ours.va_deg]) == pytest.approx(theirs["bus"][:, 7:9], abs=1e-6)
    assert np.column_stack([ours.pg_mw, ours.qg_mvar]) == pytest.approx(theirs["gen"][:, 1:3], abs=1e-5)


def test_a_continuum_is_never_called_complete():
    """With V = 0 at bus 2, the idle generator beyond it may have any angle."""
    changes = ["bus[*].pd=0", "bus[*].qd=0", "branch[*].r=0", "branch[*].b=0", "gen[*].pg=0", "gen[*].vg=1"]
    changes += ["branch[1-3].status=0", "gen[2].status=0", "bus[2].type=1"]
    flow = power_flow(load_case("LMBM3").with_changes(changes), every=True)
    assert flow.nonisolated
    assert not flow.complete


def test_a_remote_ill_conditioned_root_is_not_taken_for_a_continuum():
    """One conjugate pair has voltages of some 7,000 p.u. here. Any other point nearby has as many solutions."""
    controls = choose_controls(model_of("case9mod"))
    family = prepare(controls.equations.system, controls.fixed, controls.varying)
    found = family.solve(controls.parameters(np.array([[0.1, 1.7, 0.996, 0.948, 1.004]]))[0])
    assert (found.complete, found.count) == (True, family.paths)


def test_a_set_voltage_of_zero_is_refused():
    with pytest.raises(InputError, match="VG = 0"):
        power_flow(load_case("WB2").with_changes(["gen[1].vg=0"]))
