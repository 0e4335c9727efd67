"""The equipment that a reader has found in a file, before it takes MATPOWER's form.

Powers are in MW and MVAr, angles in degrees, and a branch's impedance and admittances in p.u. of `Circuit.base_mva`.
`line` is where an element stands in the file, if that is known.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from lasserre_opf.grid.columns import FULL_TURN, BusType
from lasserre_opf.grid.importers.rows import CostRow, Range


@dataclass
class Bus:
    """`demand` is P + jQ. `shunt` is the admittance G + jB, in MVA at 1 p.u."""

    number: int
    kind: BusType
    name: str
    limits: Range
    vm: float = 1.0
    va: float = 0.0
    base_kv: float = 0.0
    area: float = 1.0
    zone: float = 1.0
    demand: complex = 0j
    shunt: complex = 0j
    line: int | None = None


@dataclass
class Unit:
    """A generator. `curve` is MATPOWER's capability curve, PC1 to QC2MAX, and `cost` a row of `gencost`."""

    bus: int
    on: bool
    output: complex
    p_limits: Range
    q_limits: Range
    vg: float
    mbase: float
    curve: tuple[float, ...] = ()
    cost: CostRow = ()
    line: int | None = None


@dataclass(frozen=True)
class Ratings:
    """Limits at both ends, on `power` in MVA and on `current` in MVA at 1 p.u. 0 is no limit.

    The `emergency` ratings become RATE_B and RATE_C, which no optimal power flow applies.
    """

    power: float = 0.0
    current: float = 0.0
    emergency: tuple[float, float] = (0.0, 0.0)

    @property
    def binding(self) -> bool:
        return bool(self.power or self.current)


@dataclass
class Branch:
    """An ideal transformer at `source`, then a π section: half the `charging` and one of the `shunts` at each end."""

    source: int
    target: int
    on: bool
    impedance: complex
    charging: float = 0.0
    shunts: tuple[complex, complex] = (0j, 0j)
    tap: float = 1.0
    shift: float = 0.0
    ratings: Ratings = Ratings()
    angles: Range = (-FULL_TURN, FULL_TURN)
    line: int | None = None


@dataclass
class DcLine:
    """Draws pf MW at `source`, within `drawn`, and loses losses[0] + losses[1]·pf. Each end injects reactive power."""

    source: int
    target: int
    on: bool
    drawn: Range
    losses: Range
    q_source: Range = (0.0, 0.0)
    q_target: Range = (0.0, 0.0)
    cost: CostRow = ()
    line: int | None = None


@dataclass
class Circuit:
    """`buses` go by their numbers. `notes` tell the user what was left out or assumed."""

    path: Path
    base_mva: float
    buses: dict[int, Bus] = field(default_factory=dict)
    units: list[Unit] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    dclines: list[DcLine] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def is_live(self, bus: int) -> bool:
        return self.buses[bus].kind != BusType.NONE
