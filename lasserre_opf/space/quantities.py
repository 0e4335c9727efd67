"""The named quantities of an operating point, such as PG5, QG1 and V3, and regions bounded in them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from lasserre_opf.errors import InputError
from lasserre_opf.model.model import Model, build_model
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.space.limits import Limit, with_limits

_UNITS = {"p": "MW", "q": "MVAr", "v": "p.u.", "angle": "degrees", "vd": "p.u.", "vq": "p.u."}


@dataclass(frozen=True)
class Quantity:
    """The "p" or "q" of generator `index`, or the "v" or "angle" of bus `index`. The name has the bus's number.

    "vd" and "vq" are the squares of a voltage's real and imaginary part, with the reference angle at zero.
    """

    name: str
    kind: str
    index: int

    @property
    def unit(self) -> str:
        return _UNITS[self.kind]

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})"

    def values(self, model: Model, points: Floats) -> Floats:
        if self.kind in ("p", "q"):
            return points[:, model.injections[self.index].variables[self.kind == "q"]] * model.network.base_mva
        voltage = points[:, 2 * self.index] + 1j * points[:, 2 * self.index + 1]
        if self.kind == "angle":
            return np.degrees(np.angle(voltage)) + next(bus.va for bus in model.network.buses if bus.reference)
        return abs(voltage) if self.kind == "v" else (voltage.real if self.kind == "vd" else voltage.imag) ** 2


View = tuple[Quantity, ...]
"""The two or three axes of a projection."""


def quantities_of(model: Model) -> list[Quantity]:
    buses, generators = model.network.buses, list(enumerate(model.network.generators))
    powers = [Quantity(f"{kind.upper()}G{buses[g.bus].number}", kind, k) for kind in "pq" for k, g in generators]
    prefixes = {"v": "V", "angle": "VA"}.items()
    return powers + [Quantity(f"{p}{bus.number}", kind, k) for kind, p in prefixes for k, bus in enumerate(buses)]


def find_quantity(model: Model, name: str) -> Quantity:
    buses = list(enumerate(model.network.buses))
    squares = [Quantity(f"{kind.upper()}{bus.number}^2", kind, k) for kind in ("vd", "vq") for k, bus in buses]
    known = {quantity.name: quantity for quantity in (*quantities_of(model), *squares)}
    if (found := known.get(name.strip().upper())) is None:
        raise InputError(f"the case has no quantity {name!r}; it has {', '.join(known)}")
    return found


def views_of(model: Model, texts: Iterable[str] = ()) -> list[View]:
    """Projections from texts such as "PG1,PG5,QG5". By default the first powers that can vary, in 3-D and 2-D."""
    views = [tuple(find_quantity(model, name) for name in text.split(",")) for text in texts]
    if any(len(view) not in (2, 3) or len(set(view)) < len(view) for view in views):
        raise InputError("a view is two or three different quantities, as in PG1,PG2 or PG1,PG2,V3")
    if views:
        return views

    def rank(quantity: Quantity) -> tuple[bool, int, int]:
        limits = [Limit(quantity.kind, quantity.index, sense) for sense in (-1, 1)]
        fixed = quantity.kind != "angle" and limits[0].level(model) == -limits[1].level(model)
        return fixed, list(_UNITS).index(quantity.kind), quantity.index * (1 if quantity.kind == "p" else -1)

    first = tuple(sorted(quantities_of(model), key=rank)[:3])
    return [first, first[:2]]


def restrict(model: Model, regions: Iterable[str]) -> Model:
    """The model with narrower limits, from texts such as "PG5=90:110", "V1=1.02:" or "V1=1"."""
    for text in regions:
        match = re.fullmatch(r"([^=]+)=([^:]*)(?::([^:]*))?", text.replace(" ", ""))
        try:
            name, start, end = match.groups() if match else ("", "?", "?")
            low, high = float(start or "-inf"), float(start if end is None else end or "inf")
        except ValueError:
            low = high = math.nan
        if not (low <= high and low < math.inf and high > -math.inf):
            raise InputError(f"write a region as NAME=LOW:HIGH, as in PG2=50:100 or V1=1.02:, not {text!r}")
        quantity = find_quantity(model, name)
        if quantity.kind not in ("p", "q", "v"):
            raise InputError(f"a region can bound PG, QG and V, but not {quantity.name}")
        lower, upper = (Limit(quantity.kind, quantity.index, sense) for sense in (-1, 1))
        least, most = (limit.sense * limit.level(model) * limit.unit(model) for limit in (lower, upper))
        if high < least or low > most:
            raise InputError(f"the region {text!r} lies outside the limits, {least:g} to {most:g} {quantity.unit}")
        changes = ({lower: low} if low > least else {}) | ({upper: high} if high < most else {})
        case = replace(with_limits(model, changes), changes=(*model.case.changes, f"--region {text}"))
        model = build_model(case, model.options)
    return model
