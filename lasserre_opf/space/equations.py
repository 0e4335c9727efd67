"""The power flow equations, read off the model's balance constraints."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lasserre_opf.model.buses import by_bus
from lasserre_opf.model.model import Model
from lasserre_opf.model.phasor import Complex, voltage
from lasserre_opf.model.subjects import balances
from lasserre_opf.model.subjects import zero_current as current_of
from lasserre_opf.moments.basis import Complexes
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.sdp.problem import Floats

if TYPE_CHECKING:
    from lasserre_opf.space.homotopy import QuadraticSystem

Row = tuple[str, int]
"""An equation's kind and bus: "p" and "q" set generation, "v" sets |V|, and "vd" and "vq" the parts of V itself."""


@dataclass(frozen=True)
class FlowEquations:
    """A term (i, a, b, c) adds c·x[a]·x[b] to equation i, with x[-1] = 1. Unknown k is the model's `columns[k]`.

    `constants` are the equations' constant terms, which are moved to the right-hand side.
    """

    rows: tuple[Row, ...]
    terms: tuple[tuple[int, int, int, float], ...]
    constants: tuple[float, ...]
    columns: tuple[int, ...]
    buses: int

    @property
    def system(self) -> QuadraticSystem:
        from lasserre_opf.space.homotopy import QuadraticSystem

        place = {column: k for k, column in enumerate(self.columns)}
        pairs = [(place[column - 1], k) for column, k in place.items() if column % 2]
        return QuadraticSystem(len(self.rows), self.terms, pairs)

    def parameters(self, settings: Mapping[Row, float]) -> Floats:
        """The right-hand side, for settings in p.u. What is not set is zero."""
        values = [settings.get(row, 0.0) ** (2 if row[0] == "v" else 1) for row in self.rows]
        return np.array(values) - self.constants

    def voltages(self, x: Floats) -> Complexes:
        """One row of bus voltages for each row of unknowns."""
        parts = np.zeros((len(x), 2 * self.buses))
        parts[:, self.columns] = x
        return parts.view(np.complex128)


def generation(model: Model) -> list[Complex]:
    """What the generators of each bus must supply, as polynomials in the voltages: eq. 2 of Molzahn."""
    equations = {constraint.subject: constraint.polynomials[0] for constraint in model.problem.constraints}
    supplies = []
    for bus, sources in enumerate(by_bus(model.network, model.injections)):
        mismatch = Complex(*(equations.get(s, Polynomial.constant(0.0)) for s in balances(model.network, bus)))
        total = Complex.sum([mismatch, *(source.power for source in sources)])
        supplies.append(Complex(*(Polynomial.from_terms(part.terms) for part in (total.re, total.im))))  # Pg cancels
    return supplies


def flow_equations(
    model: Model, slacks: Collection[int], regulated: Collection[int], *, zero_current: bool
) -> FlowEquations:
    """V at the `slacks`, P and |V| at the `regulated` buses, and P and Q elsewhere.

    The first slack of each island is at angle 0. `zero_current` writes I = 0 for S = 0 at buses with no injection and
    Vmin > 0, which leaves out the solutions with V = 0 there.
    """
    buses = model.network.buses
    origins = {buses[k].island: k for k in sorted(slacks, reverse=True)}.values()
    columns = (*range(0, 2 * len(buses), 2), *(2 * k + 1 for k in range(len(buses)) if k not in origins))
    by_subject = {constraint.subject: constraint.polynomials for constraint in model.problem.constraints}

    def equations() -> Iterator[tuple[Row, Polynomial]]:
        for k, supply in enumerate(generation(model)):
            if k in slacks:
                yield ("vd", k), voltage(k).re
                if k not in origins:
                    yield ("vq", k), voltage(k).im
            elif k in regulated:
                yield from ((("p", k), supply.re), (("v", k), voltage(k).abs2()))
            else:
                current = by_subject.get(current_of(model.network, k)) if zero_current else None
                yield from zip((("p", k), ("q", k)), current or (supply.re, supply.im), strict=True)

    rows, polynomials = zip(*equations(), strict=True)
    place = {column: k for k, column in enumerate(columns)}
    terms = [
        (row, place[monomial[0]], place[monomial[1]] if monomial[1:] else -1, float(value))
        for row, polynomial in enumerate(polynomials)
        for monomial, value in polynomial.terms.items()
        if monomial and all(v in place for v in monomial)
    ]
    constants = tuple(float(polynomial.terms.get((), 0)) for polynomial in polynomials)
    return FlowEquations(rows, tuple(terms), constants, columns, len(buses))
