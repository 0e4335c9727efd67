"""A result as a MATPOWER case, which MATPOWER's `printpf` reports as it does one of its own."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lasserre_opf.diagnosis.operating_point import OperatingPoint
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.columns import COLUMNS, BranchColumn, BusColumn, DcColumn, GenColumn, widened
from lasserre_opf.grid.write import with_operating_point, write_case
from lasserre_opf.model import limit_kinds as kinds
from lasserre_opf.model.model import Model
from lasserre_opf.model.modifications import Modifications
from lasserre_opf.model.subjects import (
    ENDS,
    Side,
    Subject,
    branch_element,
    bus_element,
    dc_line_element,
    generator_element,
)
from lasserre_opf.proof.verdict import Verdict


def solved_case(model: Model, point: OperatingPoint) -> Case:
    """A point with prices gets every multiplier column. A bus in service that has no price gets NaN."""
    prices = None if point.lam_p is None else np.array([point.lam_p, point.lam_q], dtype=float).T
    case = with_operating_point(
        model.case, model.network, point.vm, point.va_deg, point.pg_mw, point.qg_mvar, point.dc_flows or None, prices
    )
    return case if point.shadow_prices is None else _with_multipliers(case, model, point)


def _with_multipliers(case: Case, model: Model, point: OperatingPoint) -> Case:
    network = model.network
    prices = {model.limits[found.limit].subject: found.price for found in point.shadow_prices or ()}
    names = [name for name in ("bus", "gen", "branch", "dcline") if name in case.tables]
    tables: dict[str, Any] = {name: widened(name, case.tables[name], len(COLUMNS[name])) for name in names}

    def sides(subject: Subject, extra: float = 0.0) -> tuple[float, float]:
        """The multipliers of the upper and the lower limit, of which at most one is not zero."""
        upper, lower, fixed = (prices.get(subject.on(side), 0.0) for side in (Side.MAX, Side.MIN, Side.FIXED))
        net = upper - lower + fixed + extra
        return max(0.0, net), max(0.0, -net)

    for k, bus in enumerate(network.buses):
        tables["bus"][bus.row, BusColumn.MU_VMAX :] = sides(Subject(bus_element(network, k), kinds.VOLTAGE))

    for k, unit in enumerate(network.generators):
        # As in MATPOWER's update_mupq, the price of a capability curve is shared between the limits of P and Q.
        element, on_p, on_q = generator_element(network, k), 0.0, 0.0
        for number, (a, b, _) in enumerate(unit.capability, 1):
            price = prices.get(Subject(element, kinds.CAPABILITY, part=number), 0.0)
            if unit.pmin < unit.pmax:
                on_p += price * a
            if unit.qmin < unit.qmax:
                on_q += price * b
        active, reactive = Subject(element, kinds.GENERATOR_P), Subject(element, kinds.GENERATOR_Q)
        tables["gen"][unit.row, GenColumn.MU_PMAX :] = *sides(active, on_p), *sides(reactive, on_q)

    flow_limit = kinds.FLOWS.get(model.options.flow_limit, kinds.FLOWS["apparent"])
    for k, line in enumerate(network.branches):
        element = branch_element(network, k)
        ends = [Subject(element, flow_limit, part=end) for end in ENDS]
        flows = [prices.get(end, 0.0) + sum(sides(end)) for end in ends]
        # A window wider than 180 degrees is one constraint, whose price belongs to the nearer of its ends.
        window = Subject(element, kinds.ANGLE_DIFFERENCE)
        angle = point.va_deg[network.buses[line.source].row] - point.va_deg[network.buses[line.target].row]
        nearer = 1 if _degrees_apart(angle, line.angmax) < _degrees_apart(angle, line.angmin) else -1
        upper, lower = sides(window, nearer * prices.get(window, 0.0))
        tables["branch"][line.row, BranchColumn.MU_SF :] = *flows, lower, upper

    for k, link in enumerate(network.dclines):
        # The from end feeds in minus the flow, so its upper limit is PMIN. A negative limit holds at the to end.
        element, row = dc_line_element(network, k), tables["dcline"][link.row]
        shares = np.where(row[[DcColumn.PMIN, DcColumn.PMAX]] < 0, 1 - link.loss1, 1.0)
        on_flow = sides(Subject(element, kinds.DC_LINE_P, part="from")) / shares
        on_source, on_target = (sides(Subject(element, kinds.DC_LINE_Q, part=end))[::-1] for end in ENDS)
        row[DcColumn.MU_PMIN :] = *on_flow, *on_source, *on_target
    return replace(case, **tables)


def _degrees_apart(angle: float, limit: float) -> float:
    return abs(math.remainder(angle - limit, 360)) if math.isfinite(limit) else math.inf


def write_solved_case(model: Model, point: OperatingPoint, verdict: Verdict, path: Path) -> None:
    """The case at a point, under a comment that says what was proved, and of which problem."""
    modifications = Modifications.of(model)
    claim = "Proved globally optimal" if verdict.status == "optimal" else "Feasible, but not proved optimal"
    if verdict.status == "optimal" and verdict.assumptions:
        claim += " under the assumptions below"
    lines = [f"{claim}: {point.cost:.6f} {model.unit}"]
    if verdict.lower_bound is not None:
        lines.append(f"Certified lower bound: {verdict.lower_bound!r} {model.unit}")
    lines += [f"The certificate assumes: {text}" for text in verdict.assumptions]
    lines.append(f"Written by lasserre-opf for the case {' '.join(model.case.name.split())}")
    beyond_the_matrices = modifications.phrases[len(modifications.changes) :]  # `write_case` lists the changes
    lines += [f"Solved with {text}, which the data below do not hold" for text in beyond_the_matrices]
    # printpf needs `success` and `et`, and with `f` it prints prices. With no time, equal results give equal files.
    results = {"success": 1.0, "et": 0.0} | ({} if point.lam_p is None else {"f": point.cost})
    write_case(solved_case(model, point), path, "\n".join(lines), results=results)
