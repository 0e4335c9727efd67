"""The kinds of limit. A kind's definition is all that prices, reliefs, conflicts and reports know of it.

To add a kind, subclass `LimitKind` with its `level`, and state its constraints with a `Subject` of that kind.
"""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lasserre_opf.grid.network import Network
from lasserre_opf.model.subjects import Element, Quantity, Side, Subject, subject_of
from lasserre_opf.polynomials.evaluation import PolynomialMap
from lasserre_opf.polynomials.problem import Constraint, Kind
from lasserre_opf.sdp.problem import Floats

POWER_UNITS = ("MW", "MVAr", "MVA")
ANGLE_STEP = 1e-4
"""Degrees, for the central difference that gives the slope of an angle limit's constraint."""


@dataclass(frozen=True, eq=False)
class State:
    """A point `x` of a model. Its `voltages`, and their `angles` in degrees with whole turns, follow the buses."""

    network: Network
    x: Floats
    voltages: NDArray[np.complex128]
    angles: Floats


@dataclass(frozen=True)
class LimitKind(Quantity):
    """A quantity that the case or the user limits, in `unit`. One with no unit has no price.

    The `weight` is what a relief pays for each unit by which it breaks the constraint, where a power counts in average
    loads. A limit with no weight never gives way.
    """

    unit: str | None = None
    weight: float | None = None

    def per_unit(self, network: Network) -> float:
        """One p.u., in `unit`."""
        return network.base_mva if self.unit in POWER_UNITS else 1.0

    def gain(self, state: State, constraint: Constraint) -> float:
        """The slack that the constraint gains when its limit gives way by one `unit`."""
        return 1 / self.per_unit(state.network)

    def priced_with(self, network: Network, subject: Subject) -> tuple[Subject, float] | None:
        """Another limit that says the same, if there is one, and how far this one moves for each unit of that."""
        return None

    def gives_way(self, subject: Subject) -> bool:
        return self.weight is not None and subject.side is not Side.FIXED

    def sides(self, subject: Subject) -> tuple[Side, ...]:
        """From where the constraint bounds the quantity: MIN, MAX or both."""
        if subject.side is Side.FIXED:
            return Side.MIN, Side.MAX
        return (Side.MIN,) if subject.side is Side.MIN else (Side.MAX,)

    def level(self, network: Network, subject: Subject) -> float:
        """The limit on the subject's side, MIN or MAX, in `unit`. A kind that gives way must say."""
        raise NotImplementedError(f"{subject} has a weight but no level")

    def value(self, state: State, constraint: Constraint) -> float:
        """The quantity, in `unit`. By default the constraint is taken to be linear in it."""
        subject = subject_of(constraint)
        side = self.sides(subject)[0]
        parts = PolynomialMap(constraint.polynomials)(state.x)
        slack = parts[0] - math.hypot(*parts[1:]) if constraint.kind is Kind.NORM else parts.prod()
        room = float(slack) / self.gain(state, constraint)
        level = self.level(state.network, subject.on(side))
        return level + room if side is Side.MIN else level - room

    def cell(self, subject: Subject) -> str | None:
        """Where the case holds the limit, as `--set` names it. If nowhere, a relief moves the constraint itself."""
        return None

    def relief_label(self, subject: Subject) -> tuple[str, str]:
        """The name and the unit under which a relief lists the limit."""
        return str(subject), self.unit or ""

    def group(self, subject: Subject) -> Subject:
        """In a conflict, the constraints of one group stand or fall together."""
        return subject

    def lifted(self, data: Any, subject: Subject) -> Any:
        """The network's record of the element without this limit. Needed if ranges or cuts are derived from it."""
        return data


def _element(subject: Subject) -> Element:
    assert subject.element is not None
    return subject.element


def _opened(low: float, high: float, side: Side, floor: float = -math.inf) -> tuple[float, float]:
    """The interval without its limit on this side; without both if they are one `FIXED` limit."""
    return low if side is Side.MAX else floor, high if side is Side.MIN else math.inf


@dataclass(frozen=True)
class _Voltage(LimitKind):
    def gain(self, state: State, constraint: Constraint) -> float:
        return 2 * self.value(state, constraint)  # d|V|² = 2|V| d|V|

    def gives_way(self, subject: Subject) -> bool:
        return True

    def level(self, network: Network, subject: Subject) -> float:
        bus = network.buses[_element(subject).place]
        return bus.vmin if subject.side is Side.MIN else bus.vmax

    def value(self, state: State, constraint: Constraint) -> float:
        return float(abs(state.voltages[_element(subject_of(constraint)).place]))

    def cell(self, subject: Subject) -> str:
        return f"bus[{_element(subject).buses[0]}].v{subject.side}"

    def lifted(self, data: Any, subject: Subject) -> Any:
        vmin, vmax = _opened(data.vmin, data.vmax, subject.side, floor=0.0)
        return replace(data, vmin=vmin, vmax=vmax)


@dataclass(frozen=True)
class _GeneratorP(LimitKind):
    def level(self, network: Network, subject: Subject) -> float:
        generator = network.generators[_element(subject).place]
        return (generator.pmin if subject.side is Side.MIN else generator.pmax) * network.base_mva

    def cell(self, subject: Subject) -> str:
        return f"gen[{_element(subject).row + 1}].p{subject.side}"

    def lifted(self, data: Any, subject: Subject) -> Any:
        pmin, pmax = _opened(data.pmin, data.pmax, subject.side)
        return replace(data, pmin=pmin, pmax=pmax)


@dataclass(frozen=True)
class _GeneratorQ(LimitKind):
    def priced_with(self, network: Network, subject: Subject) -> tuple[Subject, float] | None:
        """A dispatchable load keeps Q = k·P, so each limit on Q repeats one on P."""
        ratio = network.generators[_element(subject).place].q_per_p
        if not ratio:
            return None
        side = subject.side if ratio > 0 else subject.side.opposite
        return Subject(subject.element, GENERATOR_P, side), abs(ratio)

    def level(self, network: Network, subject: Subject) -> float:
        generator = network.generators[_element(subject).place]
        return (generator.qmin if subject.side is Side.MIN else generator.qmax) * network.base_mva

    def cell(self, subject: Subject) -> str:
        return f"gen[{_element(subject).row + 1}].q{subject.side}"

    def lifted(self, data: Any, subject: Subject) -> Any:
        qmin, qmax = _opened(data.qmin, data.qmax, subject.side)
        return replace(data, qmin=qmin, qmax=qmax)


@dataclass(frozen=True)
class _DcLineP(LimitKind):
    """The power fed in at the from end is minus the flow. The to end's limits only follow from the from end's."""

    def priced_with(self, network: Network, subject: Subject) -> tuple[Subject, float] | None:
        if subject.part == "from":
            return None
        delivered = 1 - network.dclines[_element(subject).place].loss1
        return Subject(subject.element, self, subject.side.opposite, "from"), delivered

    def lifted(self, data: Any, subject: Subject) -> Any:
        if subject.part == "to":
            return data
        low, high = _opened(-data.pmax, -data.pmin, subject.side)
        return replace(data, pmin=-high, pmax=-low)


@dataclass(frozen=True)
class _DcLineQ(LimitKind):
    def lifted(self, data: Any, subject: Subject) -> Any:
        if subject.part == "from":
            return replace(data, q_source=_opened(data.q_source[0], data.q_source[1], subject.side))
        return replace(data, q_target=_opened(data.q_target[0], data.q_target[1], subject.side))


@dataclass(frozen=True)
class FlowLimit(LimitKind):
    """What rateA limits at both ends: "apparent" or "active" power, or the "current" in MVA at 1 p.u."""

    measure: str = "apparent"

    def size(self, power: complex, voltage: complex) -> float:
        """Of what enters one end, in the unit of `power`."""
        if self.measure == "active":
            return abs(power.real)
        return abs(power) / abs(voltage) if self.measure == "current" and voltage else abs(power)

    def sides(self, subject: Subject) -> tuple[Side, ...]:
        return (Side.MAX,)

    def level(self, network: Network, subject: Subject) -> float:
        return network.branches[_element(subject).place].rate * network.base_mva

    def value(self, state: State, constraint: Constraint) -> float:
        """At the fuller end."""
        branch = state.network.branches[_element(subject_of(constraint)).place]
        source, target = complex(state.voltages[branch.source]), complex(state.voltages[branch.target])
        at_source = self.size(source * (branch.yff * source + branch.yft * target).conjugate(), source)
        at_target = self.size(target * (branch.ytf * source + branch.ytt * target).conjugate(), target)
        return max(at_source, at_target) * state.network.base_mva

    def cell(self, subject: Subject) -> str:
        return f"branch[{_element(subject).row + 1}].rateA"

    def relief_label(self, subject: Subject) -> tuple[str, str]:
        return str(subject.element), self.unit or ""

    def group(self, subject: Subject) -> Subject:
        return Subject(subject.element, self)

    def lifted(self, data: Any, subject: Subject) -> Any:
        return replace(data, rate=math.inf)


@dataclass(frozen=True)
class _CurrentLimit(FlowLimit):
    """A limit on the current that a branch has besides rateA."""

    def level(self, network: Network, subject: Subject) -> float:
        return network.branches[_element(subject).place].current_rate * network.base_mva

    def cell(self, subject: Subject) -> str:
        return f"branch_current[{_element(subject).row + 1}].rate"

    def relief_label(self, subject: Subject) -> tuple[str, str]:
        return f"{subject.element} current limit", "MVA"

    def lifted(self, data: Any, subject: Subject) -> Any:
        return replace(data, current_rate=math.inf)


@dataclass(frozen=True)
class _AngleDifference(LimitKind):
    def gain(self, state: State, constraint: Constraint) -> float:
        """Where an angle limit binds, moving the limit does as much as turning the voltage at one end."""
        bus = state.network.branches[_element(subject_of(constraint)).place].source
        polynomials, slacks = PolynomialMap(constraint.polynomials), []
        for step in (ANGLE_STEP, -ANGLE_STEP):
            x, turned = state.x.copy(), state.voltages[bus] * cmath.exp(1j * math.radians(step))
            x[2 * bus : 2 * bus + 2] = turned.real, turned.imag
            slacks.append(float(polynomials(x).prod()))
        return abs(slacks[0] - slacks[1]) / (2 * ANGLE_STEP)

    def gives_way(self, subject: Subject) -> bool:
        return subject.side in (Side.MIN, Side.MAX)

    def sides(self, subject: Subject) -> tuple[Side, ...]:
        """A window wider than 180° is one constraint."""
        return (Side.MIN, Side.MAX) if subject.side is Side.WHOLE else super().sides(subject)

    def level(self, network: Network, subject: Subject) -> float:
        branch = network.branches[_element(subject).place]
        return branch.angmin if subject.side is Side.MIN else branch.angmax

    def value(self, state: State, constraint: Constraint) -> float:
        branch = state.network.branches[_element(subject_of(constraint)).place]
        return float(state.angles[branch.source] - state.angles[branch.target])

    def cell(self, subject: Subject) -> str:
        return f"branch[{_element(subject).row + 1}].ang{subject.side}"

    def relief_label(self, subject: Subject) -> tuple[str, str]:
        return str(subject), "degrees"

    def group(self, subject: Subject) -> Subject:
        return Subject(subject.element, self)

    def lifted(self, data: Any, subject: Subject) -> Any:
        return replace(data, angmin=-math.inf, angmax=math.inf)


@dataclass(frozen=True)
class OwnLimit(LimitKind):
    """A user's constraint, whose polynomial is `scale`·(left side - right side).

    Its level is the right side's `constant`. Its small weight makes it give way before the network's limits do.
    """

    unit: str | None = "unit"
    weight: float | None = 0.01
    scale: float = 1.0
    constant: float = 0.0
    equation: bool = False

    def gain(self, state: State, constraint: Constraint) -> float:
        return abs(self.scale)

    def sides(self, subject: Subject) -> tuple[Side, ...]:
        if self.equation:
            return Side.MIN, Side.MAX
        return (Side.MIN,) if self.scale > 0 else (Side.MAX,)

    def level(self, network: Network, subject: Subject) -> float:
        return self.constant

    def relief_label(self, subject: Subject) -> tuple[str, str]:
        return self.words, ""


# With these weights, 0.01 p.u. of voltage or 2 degrees counts as a tenth of an average load.
VOLTAGE = _Voltage("voltage", "p.u.", weight=5.0)
ANGLE_DIFFERENCE = _AngleDifference("angle", "degree", weight=3.0)
GENERATOR_P = _GeneratorP("P", "MW", weight=1.0)
GENERATOR_Q = _GeneratorQ("Q", "MVAr", weight=1.0)
FLOWS = {
    "apparent": FlowLimit("{} end", "MVA", weight=1.0, measure="apparent"),
    "active": FlowLimit("{} end", "MW", weight=1.0, measure="active"),
    "current": FlowLimit("{} end", "MVA", weight=1.0, measure="current"),
}
CURRENT_LIMIT = _CurrentLimit("{} end current limit", "MVA", weight=1.0, measure="current")
CAPABILITY = LimitKind("capability {}", "MVA")
VOLTAGE_DIFFERENCE = LimitKind("voltage difference", "p.u.")
DC_LINE_P = _DcLineP("{} P", "MW")
DC_LINE_Q = _DcLineQ("{} Q", "MVAr")
REFERENCE_ANGLE = LimitKind("angle")
POWER_FACTOR = LimitKind("power factor")


def limit_kind(constraint: Constraint) -> LimitKind | None:
    """None for an equation of the network, a definition, or what only follows from limits."""
    subject = constraint.subject
    if not isinstance(subject, Subject) or subject.side in (Side.RANGE, Side.DIRECTION):
        return None
    return subject.quantity if isinstance(subject.quantity, LimitKind) else None


class Limit(NamedTuple):
    """A constraint that is a limit."""

    constraint: Constraint
    subject: Subject
    kind: LimitKind
