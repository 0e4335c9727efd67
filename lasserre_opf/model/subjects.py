"""What a constraint of the model is about: an element of the network, a quantity and a side.

A constraint's name, such as "generator 2 Q max", is derived from these for people and for files. Code asks the subject.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from lasserre_opf.grid.network import Network
from lasserre_opf.polynomials.problem import Constraint


class ElementType(StrEnum):
    BUS = "bus"
    GENERATOR = "generator"
    BRANCH = "branch"
    DC_LINE = "DC line"


class Element(NamedTuple):
    """`place` counts the network's elements of this type, and `row` the rows of the case's table, both from 0.

    `buses` are the numbers of the buses at which it stands.
    """

    type: ElementType
    place: int
    row: int
    buses: tuple[int, ...]

    def __str__(self) -> str:
        if self.type is ElementType.BUS:
            return f"bus {self.buses[0]}"
        if self.type is ElementType.BRANCH:
            return f"branch {self.row + 1} ({self.buses[0]}-{self.buses[1]})"
        return f"{self.type} {self.row + 1}"


def bus_element(network: Network, place: int) -> Element:
    bus = network.buses[place]
    return Element(ElementType.BUS, place, bus.row, (bus.number,))


def generator_element(network: Network, place: int) -> Element:
    generator = network.generators[place]
    return Element(ElementType.GENERATOR, place, generator.row, (network.buses[generator.bus].number,))


def branch_element(network: Network, place: int) -> Element:
    branch = network.branches[place]
    ends = (network.buses[branch.source].number, network.buses[branch.target].number)
    return Element(ElementType.BRANCH, place, branch.row, ends)


def dc_line_element(network: Network, place: int) -> Element:
    line = network.dclines[place]
    ends = (network.buses[line.source].number, network.buses[line.target].number)
    return Element(ElementType.DC_LINE, place, line.row, ends)


class Side(StrEnum):
    """Which bound on its quantity a constraint states. The value ends the constraint's name."""

    WHOLE = ""
    """The only constraint on the quantity, such as a balance or a limit on a magnitude."""
    MIN = "min"
    MAX = "max"
    FIXED = "fixed"
    """An equation, for two limits that are equal."""
    RANGE = "range"
    """The product (value - min)·(max - value) ≥ 0, which follows from the two limits."""
    DIRECTION = "side"
    """Tells a fixed angle from its opposite, which meets the same equation."""

    @property
    def opposite(self) -> Side:
        return {Side.MIN: Side.MAX, Side.MAX: Side.MIN}.get(self, self)


@dataclass(frozen=True)
class Quantity:
    """`words` name it, with {} where the subject's `part` goes. One that the user limits is a `LimitKind`."""

    words: str


ENDS = ("from", "to")
P_BALANCE = Quantity("P balance")
Q_BALANCE = Quantity("Q balance")
BUS_CURRENT = Quantity("current")
DC_LOSSES = Quantity("losses")


class Subject(NamedTuple):
    """`part` tells several of one element apart: a branch's "from" and "to" ends, or a curve's sides from 1."""

    element: Element | None
    quantity: Quantity
    side: Side = Side.WHOLE
    part: str | int | None = None

    def on(self, side: Side) -> Subject:
        return Subject(self.element, self.quantity, side, self.part)

    def __str__(self) -> str:
        words = self.quantity.words if self.part is None else self.quantity.words.format(self.part)
        if self.element is not None:
            words = f"{self.element} {words}"
        return words if self.side is Side.WHOLE else f"{words} {self.side}"


def subject_of(constraint: Constraint) -> Subject:
    """A constraint that has only a name, such as one on an auxiliary variable, is about no element."""
    subject = constraint.subject
    return subject if isinstance(subject, Subject) else Subject(None, Quantity(str(subject)))


def element_type(constraint: Constraint) -> ElementType | None:
    subject = constraint.subject
    return subject.element.type if isinstance(subject, Subject) and subject.element else None


def balances(network: Network, bus: int) -> tuple[Subject, Subject]:
    """Of active and of reactive power."""
    element = bus_element(network, bus)
    return Subject(element, P_BALANCE), Subject(element, Q_BALANCE)


def zero_current(network: Network, bus: int) -> Subject:
    """Of the equation I = 0, which a bus has if nothing is injected there."""
    return Subject(bus_element(network, bus), BUS_CURRENT)
