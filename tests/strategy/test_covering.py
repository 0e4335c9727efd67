"""What large networks get, on a lattice that is small enough for PYPOWER and for the exact relaxation."""

import itertools

import numpy as np
import pytest

from lasserre_opf import check, opf_model, solve
from lasserre_opf.errors import TooLargeError
from lasserre_opf.formulations.bus_cover import CellSize
from lasserre_opf.strategy import adaptive, covering, pacing
from lasserre_opf.strategy.defects import BranchMoments, branch_prices
from lasserre_opf.strategy.rounds import new_evidence, try_plain_starts
from tests.cli.program import run
from tests.networks import branch, bus, gen, network, polynomial, pypower_opf

SIDE = 6


def lattice(rate=90):
    """Cheap power on one side and dear power on the other, with lines that congest between them."""
    u, numbers = np.random.default_rng(1).uniform, np.arange(SIDE**2).reshape(SIDE, SIDE) + 1
    units = {1: 10, 3: 12, 18: 25, 31: 40, 36: 45}
    buses = [bus(k, 3 if k == 1 else 2 if k in units else 1, u(5, 20), u(0, 5)) for k in range(1, SIDE**2 + 1)]
    pairs = [pair for line in (*numbers, *numbers.T) for pair in itertools.pairwise(line)]
    branches = [branch(a, b, u(0.0002, 0.002), u(0.02, 0.1), 0.02, rate, angles=(-30, 30)) for a, b in pairs]
    return network(buses, [gen(k, 400) for k in units], branches, [polynomial(0.01, c, 0) for c in units.values()])


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(covering, "SECONDS_PER_CHORDAL_COST", 1.0)
    monkeypatch.setattr(covering, "FIRST_SIZE", CellSize(2, 1))
    monkeypatch.setattr(covering, "WATCHING_BUSES", 0)
    monkeypatch.setattr(adaptive, "FIRST_STARS", 2)


@pytest.mark.usefixtures("as_if_large")
def test_a_growing_cover_raises_the_bound_to_pypowers_cost_and_its_files_hold(tmp_path):
    case = lattice(45)
    result = solve(case, gap=0.0025, out=tmp_path, proof=tmp_path / "proof.json")
    bounds = [rung.lower_bound for rung in result.rungs]
    assert "cells of up to" in result.rungs[0].formulation
    assert bounds[0] < 0.999 * bounds[-1]
    assert bounds == sorted(bounds)
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(pypower_opf(case)["f"], rel=1e-5))
    assert result._reading.encoding.relaxation.plan.omitted
    assert check(result.files["sdpa"], result.files["solution"]).lower_bound == pytest.approx(bounds[-1], rel=1e-5)
    assert run("verify", tmp_path / "proof.json").code == 0


@pytest.mark.usefixtures("as_if_large")
def test_the_cheapest_cover_goes_first_when_time_is_short(monkeypatch):
    monkeypatch.setattr(pacing, "RISKY_SHARE", 0.0)
    first, second = solve(lattice(45), time_limit=600, gap=0.01).rungs[:2]
    assert "cells of up to 2 buses" in first.formulation
    assert first.lower_bound < second.lower_bound


def test_no_round_begins_that_cannot_end(monkeypatch):
    monkeypatch.setattr("lasserre_opf.strategy.rounds.PASS_SECONDS_PER_BRANCH", 5.0)
    result = solve(lattice(), time_limit=600)
    assert (result.status, result.rungs, result.stopped) == ("failed", (), "time limit")
    assert result.solutions
    assert any("--time-limit of about 3,6" in note for note in result.notes)


def test_a_network_is_not_refused_while_a_cover_fits_in_memory(monkeypatch):
    def require_memory(size, solver, advice):
        if size.largest_block > 4:
            raise TooLargeError(advice)

    monkeypatch.setattr("lasserre_opf.strategy.rounds.require_memory", require_memory)
    result = solve(lattice())
    assert result.lower_bound == pytest.approx(pypower_opf(lattice())["f"], rel=0.2)
    with pytest.raises(TooLargeError, match=r"^no --order"):
        solve(lattice(), order=1)


def test_a_defects_price_is_the_nodal_prices_times_the_admittances():
    """With no limit binding, the Lagrangian has Re(c·V_f·conj(V_t)) with c = conj(μ_f·y_ft) + μ_t·y_tf."""
    model, theirs = opf_model(lattice(0)), pypower_opf(lattice(0))
    evidence, nodal = new_evidence(model, 1e-4), 100 * (theirs["bus"][:, 13] + 1j * theirs["bus"][:, 14])
    try_plain_starts(model, evidence)
    wanted = [abs(np.conj(nodal[b.source] * b.yft) + nodal[b.target] * b.ytf) for b in model.network.branches]
    assert branch_prices(model, evidence) == pytest.approx(wanted, rel=1e-3)


def test_loadings_at_a_point_are_pypowers():
    model, theirs = opf_model(lattice()), pypower_opf(lattice())
    sizes, angles = theirs["bus"][:, 7], np.radians(theirs["bus"][:, 8])
    moments = BranchMoments.at(model, (sizes * np.exp(1j * angles)).view(float))
    flows, ends = theirs["branch"][:, 13:17], theirs["branch"][:, :2].astype(int) - 1
    powers = np.hypot(flows[:, ::2], flows[:, 1::2]) / np.minimum(sizes[ends], 1.0)
    assert moments.flow_loadings == pytest.approx(powers.max(axis=1) / 90, abs=1e-6)
    assert moments.angle_loadings == pytest.approx(abs(np.degrees(np.diff(angles[ends])[:, 0])) / 30, abs=1e-6)
    assert moments.defects == pytest.approx(0, abs=1e-12)
