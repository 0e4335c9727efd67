"""Solutions of a case's power flow equations at its own set points: one by Newton's method, or all by homotopy."""

from __future__ import annotations

import cmath
import math
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg

from lasserre_opf.diagnosis.operating_point import operating_point
from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.columns import BusColumn, BusType, GenColumn
from lasserre_opf.grid.network import Generator
from lasserre_opf.model.model import Model, build_model
from lasserre_opf.model.options import ModelOptions
from lasserre_opf.model.subjects import P_BALANCE, Q_BALANCE, subject_of
from lasserre_opf.moments.basis import Complexes
from lasserre_opf.polynomials.evaluation import FEASIBILITY_TOLERANCE
from lasserre_opf.proof.evidence import Point
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.space.equations import FlowEquations, Row, flow_equations
from lasserre_opf.space.states import States

VERSION = 1
NEWTON_STEPS = 30
NEWTON_MISMATCH = 1e-9
"""p.u.; Newton's method stops below this."""
DEAD_VOLTAGE = 1e-9
"""p.u.; a smaller voltage is zero, and has no angle."""


@dataclass(frozen=True)
class FlowSolution:
    """Arrays follow the file's rows. `mismatch` is in p.u. Limits are not imposed: `broken` names those not met."""

    vm: tuple[float, ...]
    va_deg: tuple[float, ...]
    pg_mw: tuple[float, ...]
    qg_mvar: tuple[float, ...]
    losses_mw: float
    mismatch: float
    singular: bool
    broken: tuple[str, ...]


@dataclass(frozen=True)
class PowerFlow:
    """Real solutions, highest voltages first. The counts are those of `homotopy.Solutions`, and 0 after Newton."""

    case: Case
    method: str
    solutions: tuple[FlowSolution, ...]
    complex_solutions: int = 0
    unresolved: int = 0
    nonisolated: int = 0
    notes: tuple[str, ...] = ()

    @property
    def complete(self) -> bool:
        return self.method == "homotopy" and not (self.unresolved or self.nonisolated)

    def to_json(self) -> dict[str, Any]:
        facts = vars(self) | {"case": self.case.name, "solutions": [asdict(s) for s in self.solutions]}
        return {"version": VERSION, "complete": self.complete, "changes": self.case.changes, **facts}


@dataclass(frozen=True)
class SetPoints:
    """Bus types and set points as MATPOWER's runpf reads them."""

    slacks: tuple[int, ...]
    regulated: frozenset[int]
    settings: dict[Row, float]


def set_points(model: Model) -> SetPoints:
    case, network = model.case, model.network
    if network.dclines:
        cause = "the power flow does not model DC lines; switch them off with --set 'dcline[*].status=0'"
        raise case.row_error("dcline", network.dclines[0].row, cause)
    settings: dict[Row, float] = {}
    regulated: set[int] = set()
    for generator in network.generators:
        k, bus = generator.bus, network.buses[generator.bus]
        settings["p", k] = settings.get(("p", k), 0.0) + generator.pg
        settings["q", k] = settings.get(("q", k), 0.0) + generator.qg
        if bus.reference or case.bus[bus.row, BusColumn.BUS_TYPE] == BusType.PV:
            settings["v", k] = float(case.gen[generator.row, GenColumn.VG])
            if not 0 < settings["v", k] < math.inf:
                raise case.row_error("gen", generator.row, f"VG = {settings['v', k]:g} must be a positive voltage")
            regulated.add(k)
    slacks: list[int] = []
    for island in sorted({bus.island for bus in network.buses}):
        members = [k for k, bus in enumerate(network.buses) if bus.island == island]
        if not (able := [k for k in members if k in regulated]):
            cause = "no generator at a PV or reference bus feeds this bus, so its island has no slack"
            raise case.row_error("bus", network.buses[members[0]].row, cause)
        chosen = [k for k in able if network.buses[k].reference] or able[:1]
        for k in chosen:
            held = cmath.rect(settings["v", k], math.radians(network.buses[k].va - network.buses[chosen[0]].va))
            settings["vd", k], settings["vq", k] = held.real, held.imag
        slacks += chosen
    return SetPoints(tuple(slacks), frozenset(regulated), settings)


def power_flow(
    case: Case, *, every: bool = False, dead_buses: bool = True, seed: int = 0, time_limit: float = 600.0
) -> PowerFlow:
    """With `every`, all isolated real solutions; without `dead_buses`, only those with V ≠ 0 at idle buses."""
    if not time_limit > 0:
        raise InputError(f"the time limit must be a positive number of seconds, not {time_limit:g}")
    model = build_model(case, ModelOptions(objective="losses"))
    given, notes = set_points(model), model.network.notes
    equations = flow_equations(model, given.slacks, given.regulated, zero_current=every and not dead_buses)
    target = equations.parameters(given.settings)
    if not every:
        attempts = (_newton(equations, target, start) for start in _starts(model, given))
        x = next((x[None] for x in attempts if x is not None), np.zeros((0, len(target))))
        return PowerFlow(case, "newton", _solutions(model, given, equations, x, [False] * len(x)), notes=notes)

    from lasserre_opf.space.homotopy import prepare

    found = prepare(equations.system, target, seed=seed, time_limit=time_limit).solve()
    if not dead_buses:
        notes += ("solutions with V = 0 at a bus that has neither load nor generation are left out",)
    solutions = _solutions(model, given, equations, found.real, found.singular.tolist())
    return PowerFlow(case, "homotopy", solutions, found.count, found.unresolved, found.nonisolated, notes)


def _starts(model: Model, given: SetPoints) -> list[Complexes]:
    """The file's operating point, then a flat start, each with the generators' set voltages."""
    buses = model.network.buses
    origins = {buses[k].island: buses[k].va for k in reversed(given.slacks)}
    saved = [(bus.vm if bus.vm > 0 else 1.0, math.radians(bus.va - origins[bus.island])) for bus in buses]
    return [
        np.array([cmath.rect(given.settings.get(("v", k), vm), va) for k, (vm, va) in enumerate(polar)])
        for polar in (saved, [(1.0, 0.0)] * len(buses))
    ]


def _mismatch(equations: FlowEquations, target: Floats, x: Floats) -> tuple[Floats, sp.csc_array]:
    """f(x) - target, and its Jacobian."""
    table, padded, size = np.array(equations.terms), np.append(x, 1.0), len(x)
    (row, a, b), value = table[:, :3].astype(int).T, table[:, 3]
    entries = (np.r_[value * padded[b], value * padded[a]], (np.r_[row, row], np.r_[a, b] % (size + 1)))
    jacobian = sp.csc_array(entries, shape=(size, size + 1))[:, :size]
    return np.bincount(row, value * padded[a] * padded[b], size) - target, jacobian


def _newton(equations: FlowEquations, target: Floats, voltages: Complexes) -> Floats | None:
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", scipy.sparse.linalg.MatrixRankWarning)
        for _ in range(NEWTON_STEPS):
            x = voltages.view(np.float64)[list(equations.columns)]
            mismatch, jacobian = _mismatch(equations, target, x)
            if not np.isfinite(mismatch).all():
                break
            if abs(mismatch).max() <= NEWTON_MISMATCH:
                return x
            # The step is taken in magnitude and angle, which converges from further away.
            change = equations.voltages(scipy.sparse.linalg.spsolve(jacobian, -mismatch)[None])[0] / voltages
            voltages = voltages * (1 + change.real) * np.exp(1j * change.imag)
    return None


def _solutions(
    model: Model, given: SetPoints, equations: FlowEquations, unknowns: Floats, singular: Sequence[bool]
) -> tuple[FlowSolution, ...]:
    states, target, solutions = States(model), equations.parameters(given.settings), []
    voltages = equations.voltages(unknowns)
    voltages[abs(voltages) < DEAD_VOLTAGE] = 0
    points = states.complete(voltages, _dispatch(model, given, states.supply(voltages))) + 0.0  # -0 has angle 180°
    for x, own, multiple in zip(points, unknowns, singular, strict=True):
        mismatch = float(abs(_mismatch(equations, target, own)[0]).max())
        point = operating_point(model, states.evaluator, Point(x, states.evaluator.cost(x), mismatch), False)
        slacks = zip(states.evaluator.constraints, states.evaluator.slacks(x), strict=True)
        # A fixed output enters the balance as a constant, so its breach shows twice.
        breached = (c for c, slack in slacks if slack < -FEASIBILITY_TOLERANCE)
        broken = tuple(c.name for c in breached if subject_of(c).quantity not in (P_BALANCE, Q_BALANCE))
        losses = sum(point.pg_mw) - model.network.base_mva * sum(bus.demand.real for bus in model.network.buses)
        arrays = (point.vm, point.va_deg, point.pg_mw, point.qg_mvar)
        solutions.append(FlowSolution(*arrays, losses, mismatch, multiple, broken))
    return tuple(sorted(solutions, key=lambda solution: (-round(sum(solution.vm), 6), round(solution.losses_mw, 6))))


def _dispatch(model: Model, given: SetPoints, supply: Complexes) -> Complexes:
    """As MATPOWER: a slack's first generator takes up the active power, and reactive power is shared by range."""
    generators = model.network.generators
    powers = np.tile(np.array([complex(g.pg, g.qg) for g in generators]), (len(supply), 1))
    at_bus: dict[int, dict[int, Generator]] = {bus: {} for bus in given.regulated}
    for index, generator in enumerate(generators):
        at_bus.get(generator.bus, {})[index] = generator
    for bus, members in at_bus.items():
        low, high = np.array([(g.qmin, g.qmax) for g in members.values()]).T
        if not 0 < (high - low).sum() < math.inf:
            low, high = np.zeros(len(low)), np.ones(len(low))
        share = (supply[:, [bus]].imag - low.sum()) / (high - low).sum()
        powers.imag[:, list(members)] = low + share * (high - low)
        if bus in given.slacks:
            powers.real[:, next(iter(members))] += supply[:, bus].real - given.settings["p", bus]
    return powers
