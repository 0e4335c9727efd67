"""The kinds of limit. A kind's definition is all that prices, reliefs, conflicts and reports know of it."""

from __future__ import annotations

from dataclasses import dataclass

from lasserre_opf.model.subjects import Quantity


@dataclass(frozen=True)
class LimitKind(Quantity):
    """A quantity that the case or the user limits."""


VOLTAGE = LimitKind("voltage")
REFERENCE_ANGLE = LimitKind("angle")
GENERATOR_P = LimitKind("P")
GENERATOR_Q = LimitKind("Q")
CAPABILITY = LimitKind("capability {}")
POWER_FACTOR = LimitKind("power factor")
DC_LINE_P = LimitKind("{} P")
DC_LINE_Q = LimitKind("{} Q")
FLOWS = {measure: LimitKind("{} end") for measure in ("apparent", "active", "current")}
VOLTAGE_DIFFERENCE = LimitKind("voltage difference")
ANGLE_DIFFERENCE = LimitKind("angle")
