"""What a case means: the elements in service, in per unit, with every convention of the file format resolved.

Powers are in p.u. of `Network.base_mva`, voltages in p.u., angles in degrees. An absent limit is infinite.
`row` is an element's 0-based row in its MATPOWER matrix; `bus`, `source` and `target` index `Network.buses`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class PolynomialCost:
    """Σ coefficients[k]·power^k in $/h, for power in MW or MVAr as in the file."""

    coefficients: tuple[float, ...]


@dataclass(frozen=True)
class PiecewiseCost:
    """Straight segments through (MW or MVAr, $/h) points of rising power. The end segments extend without limit."""

    points: tuple[tuple[float, float], ...]


Cost = PolynomialCost | PiecewiseCost


@dataclass(frozen=True)
class Bus:
    """`vm` and `va` are the file's operating point. A reference bus is held at angle `va`; each island has one."""

    row: int
    number: int
    demand: complex
    shunt: complex
    vmin: float
    vmax: float
    vm: float
    va: float
    island: int
    reference: bool


@dataclass(frozen=True)
class Generator:
    """A generator or a dispatchable load. `pg` and `qg` are the file's operating point.

    Each (a, b, c) of `capability` is the limit a·pg + b·qg ≤ c. A fixed power factor keeps qg = `q_per_p`·pg.
    """

    row: int
    bus: int
    pmin: float
    pmax: float
    qmin: float
    qmax: float
    pg: float
    qg: float
    p_cost: Cost | None = None
    q_cost: Cost | None = None
    capability: tuple[tuple[float, float, float], ...] = ()
    q_per_p: float | None = None


@dataclass(frozen=True)
class Branch:
    """The currents into the branch are I_f = yff·V_f + yft·V_t at `source` and I_t = ytf·V_f + ytt·V_t at `target`.

    `angmin` ≤ angle(V_f) - angle(V_t) ≤ `angmax`. `rate` limits the flow at both ends, in the measure that the model
    chooses. `current_rate` is a further limit, on |I| at both ends.
    """

    row: int
    source: int
    target: int
    yff: complex
    yft: complex
    ytf: complex
    ytt: complex
    rate: float
    angmin: float
    angmax: float
    current_rate: float = math.inf


@dataclass(frozen=True)
class DcLine:
    """Draws pf at `source`, at the price `cost`, and delivers pf - (loss0 + loss1·pf) at `target`.

    Each end injects reactive power within its own (min, max).
    """

    row: int
    source: int
    target: int
    pmin: float
    pmax: float
    loss0: float
    loss1: float
    q_source: tuple[float, float]
    q_target: tuple[float, float]
    cost: Cost | None = None


@dataclass(frozen=True)
class Network:
    """`has_costs` is false for a case with no `gencost`. `notes` tell the user what was left out or assumed."""

    name: str
    base_mva: float
    buses: tuple[Bus, ...]
    generators: tuple[Generator, ...]
    branches: tuple[Branch, ...]
    dclines: tuple[DcLine, ...] = ()
    has_costs: bool = True
    notes: tuple[str, ...] = ()
