"""pandapower's tables of costs as MATPOWER's.

Polynomials count as in `runopp`. So do curves, except on what draws power: a load, a storage unit or a DC line. Their
points are powers drawn, and `runopp` takes them for powers injected, which is right only for a single segment.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from lasserre_opf.errors import InputError
from lasserre_opf.grid.columns import CostModel, Floats
from lasserre_opf.grid.columns import DcColumn as Dc
from lasserre_opf.grid.importers.rows import NO_COST, CostRow, cost_matrix
from lasserre_opf.grid.validate import listed

Element = tuple[str, int]  # a table of the network, and an index in it
COST_TABLES = ("poly_cost", "pwl_cost")
_DRAWING = ("load", "storage", "dcline")
_ACTIVE = ["cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"]
_REACTIVE = ["cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"]


def cost_matrices(
    net: Any, gen_rows: dict[Element, int], count: int, dclines: dict[int, Floats], notes: list[str]
) -> dict[str, Floats]:
    """`gencost` for `count` generators, of which the units have `gen_rows`; and `dclinecost` for these DC lines."""
    if net.poly_cost.empty and net.pwl_cost.empty:
        notes.append("the network has no costs: as in runopp, each MW that is generated costs 1")
        # runopp counts both ends of a DC line as generators, so its losses cost nothing.
        refunds = [_polynomial(-row[Dc.LOSS1], -row[Dc.LOSS0]) for row in dclines.values()]
        return {"gencost": cost_matrix([_polynomial(1.0, 0.0)] * count), "dclinecost": cost_matrix(refunds)}
    costs = _costs(net)
    taking_part = {*gen_rows, *(("dcline", index) for index in dclines)}
    if idle := [
        f"{kind} {index}" for kind, index in dict.fromkeys(e for e, _ in costs) if (kind, index) not in taking_part
    ]:
        notes.append(f"costs are left out for elements that are not in service or not controllable: {listed(idle)}")
    notes += _notes(net)
    rows = [NO_COST] * (2 * count if any(power == "q" for _, power in costs) else count)
    for (element, power), cost in costs.items():
        if element in gen_rows:
            rows[gen_rows[element] + (count if power == "q" else 0)] = cost
    for index in dclines:
        if (("dcline", index), "q") in costs:
            raise InputError(f"dcline {index} has a cost on reactive power, which is not modelled")
    links = [costs.get((("dcline", index), "p"), NO_COST) for index in dclines]
    return {"gencost": cost_matrix(rows), "dclinecost": cost_matrix(links)}


def _costs(net: Any) -> dict[tuple[Element, str], CostRow]:
    """The cost of each element's "p" or "q": of the power that a unit injects, or that a DC line draws."""
    mixed = not net.pwl_cost.empty
    if mixed and net.poly_cost[[_ACTIVE[0], _REACTIVE[0]]].to_numpy().any():
        raise InputError("as in runopp, piecewise-linear costs cannot be mixed with quadratic ones")
    costs: dict[tuple[Element, str], CostRow] = {}

    def add(entry: Any, power: str, cost: CostRow) -> None:
        if (key := ((entry.et, int(entry.element)), power)) in costs:
            raise InputError(f"there are multiple costs on {entry.et} {entry.element}")
        costs[key] = cost

    prices_q = _prices_reactive_power(net)
    for entry in net.poly_cost.itertuples():
        sign = -1 if entry.et in _DRAWING else 1
        c2, c1, c0 = (sign * getattr(entry, column) for column in _ACTIVE)
        slope = -c1 if entry.et == "dcline" else c1
        add(entry, "p", _polynomial(slope, 0.0) if mixed else _polynomial(c2, slope, c0))
        if prices_q and any(reactive := [sign * getattr(entry, column) for column in _REACTIVE]):
            add(entry, "q", _polynomial(*reactive))
    for entry in net.pwl_cost.itertuples():
        if entry.power_type not in ("p", "q"):
            raise InputError(f"the power_type of the cost on {entry.et} {entry.element} must be 'p' or 'q'")
        add(entry, entry.power_type, _curve(entry))
    return costs


def _prices_reactive_power(net: Any) -> bool:
    """Whether runopp reads the polynomials on reactive power at all."""
    return bool(net.pwl_cost.empty and net.poly_cost[_REACTIVE[:2]].to_numpy().any())


def _polynomial(*coefficients: float) -> CostRow:
    """The highest power comes first. Adding 0 clears the sign of a negated 0."""
    if len(coefficients) == len(_ACTIVE) and coefficients[0] == 0:
        coefficients = coefficients[1:]
    return (CostModel.POLYNOMIAL, 0, 0, len(coefficients), *(coefficient + 0.0 for coefficient in coefficients))


def _curve(entry: Any) -> CostRow:
    """Each segment is [from, to, slope]. The line of the first passes through the origin."""
    start, _, slope = entry.points[0]
    points = [(float(start), float(start * slope))]
    for low, high, slope in entry.points:
        if low != points[-1][0]:
            raise InputError(f"in the cost of {entry.et} {entry.element}, each segment must start where the last ended")
        # The first segment is measured from the origin, so that a start at -1e18 costs its other end no digits.
        cost = high * slope if len(points) == 1 else points[-1][1] + slope * (high - low)
        points.append((float(high), float(cost)))
    if entry.et in ("load", "storage"):
        points = [(-power, cost) for power, cost in reversed(points)]
    return (CostModel.PW_LINEAR, 0, 0, len(points), *(number for point in points for number in point))


def _notes(net: Any) -> Iterator[str]:
    polynomials, curves = net.poly_cost, net.pwl_cost
    drawing = polynomials[polynomials.et.isin(_DRAWING)]
    signed = [_ACTIVE[0], _ACTIVE[2], *((_REACTIVE[0], _REACTIVE[2]) if _prices_reactive_power(net) else ())]
    if curves.empty and drawing[signed].to_numpy().any():
        yield "as in runopp, constant and quadratic costs count with the opposite sign for loads, storage and DC lines"
    dropped = ["cp0_eur"] if not curves.empty else []
    dropped += [] if _prices_reactive_power(net) else _REACTIVE
    if dropped := [column for column in dropped if polynomials[column].to_numpy().any()]:
        when = "as there is no other cost on reactive power" if curves.empty else "as there are piecewise-linear costs"
        yield f"as in runopp, {' and '.join(dropped)} of poly_cost is left out, {when}"
    bent = [f"{entry.et} {entry.element}" for entry in curves.itertuples() if entry.et in _DRAWING and entry.points[1:]]
    if bent:
        yield f"unlike in runopp, the points of these cost curves are powers drawn: {listed(bent)}"
