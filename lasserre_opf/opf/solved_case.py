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
from lasserre_opf.model.model import Model
from lasserre_opf.model.subjects import branch_name
from lasserre_opf.opf.result import Result


def solved_case(model: Model, point: OperatingPoint) -> Case:
    """A point with prices gets every multiplier column. A bus in service that has no price gets NaN."""
    prices = None if point.lam_p is None else np.array([point.lam_p, point.lam_q], dtype=float).T
    case = with_operating_point(
        model.case, model.network, point.vm, point.va_deg, point.pg_mw, point.qg_mvar, point.dc_flows or None, prices
    )
    return case if point.shadow_prices is None else _with_multipliers(case, model, point)


def _with_multipliers(case: Case, model: Model, point: OperatingPoint) -> Case:
    network, prices = model.network, {found.limit: found.price for found in point.shadow_prices or ()}
    names = [name for name in ("bus", "gen", "branch", "dcline") if name in case.tables]
    tables: dict[str, Any] = {name: widened(name, case.tables[name], len(COLUMNS[name])) for name in names}

    def sides(quantity: str, extra: float = 0.0) -> tuple[float, float]:
        """The multipliers of the upper and the lower limit, of which at most one is not zero."""
        upper, lower, fixed = (prices.get(f"{quantity} {side}", 0.0) for side in ("max", "min", "fixed"))
        net = upper - lower + fixed + extra
        return max(0.0, net), max(0.0, -net)

    for bus in network.buses:
        tables["bus"][bus.row, BusColumn.MU_VMAX :] = sides(f"bus {bus.number} voltage")
    for unit in network.generators:
        # As in MATPOWER's update_mupq, the price of a capability curve is shared between the limits of P and Q.
        name, curve = f"generator {unit.row + 1}", np.zeros(2)
        for number, (a, b, _) in enumerate(unit.capability, 1):
            free = np.array([a * (unit.pmin < unit.pmax), b * (unit.qmin < unit.qmax)])
            curve += prices.get(f"{name} capability {number}", 0.0) * free
        tables["gen"][unit.row, GenColumn.MU_PMAX :] = *sides(f"{name} P", curve[0]), *sides(f"{name} Q", curve[1])
    for line in network.branches:
        name = branch_name(network, line.row, line.source, line.target)
        flows = [prices.get(end, 0.0) + sum(sides(end)) for end in (f"{name} from end", f"{name} to end")]
        # A window wider than 180 degrees is one constraint, whose price belongs to the nearer of its ends.
        angle = point.va_deg[network.buses[line.source].row] - point.va_deg[network.buses[line.target].row]
        nearer = 1 if _degrees_apart(angle, line.angmax) < _degrees_apart(angle, line.angmin) else -1
        upper, lower = sides(f"{name} angle", nearer * prices.get(f"{name} angle", 0.0))
        tables["branch"][line.row, BranchColumn.MU_SF :] = *flows, lower, upper
    for link in network.dclines:
        # The from end feeds in minus the flow, so its upper limit is PMIN. A negative limit holds at the to end.
        name, row = f"DC line {link.row + 1}", tables["dcline"][link.row]
        shares = np.where(row[[DcColumn.PMIN, DcColumn.PMAX]] < 0, 1 - link.loss1, 1.0)
        reactive = (*sides(f"{name} from Q")[::-1], *sides(f"{name} to Q")[::-1])
        row[DcColumn.MU_PMIN :] = *(sides(f"{name} from P") / shares), *reactive
    return replace(case, **tables)


def _degrees_apart(angle: float, limit: float) -> float:
    return abs(math.remainder(angle - limit, 360)) if math.isfinite(limit) else math.inf


def write_solved_case(result: Result, path: Path) -> None:
    """The case at the result's first point, under a comment that says what was proved, and of which problem."""
    point, modifications = result.solutions[0], result.modifications
    claim = "Proved globally optimal" if result.status == "optimal" else "Feasible, but not proved optimal"
    if result.status == "optimal" and result.assumptions:
        claim += " under the assumptions below"
    lines = [f"{claim}: {point.cost:.6f} {result.unit}"]
    if result.lower_bound is not None:
        lines.append(f"Certified lower bound: {result.lower_bound!r} {result.unit}")
    lines += [f"The certificate assumes: {text}" for text in result.assumptions]
    lines.append(f"Written by lasserre-opf for the case {' '.join(result.case.split())}")
    beyond_the_matrices = modifications.phrases[len(modifications.changes) :]  # `write_case` lists the changes
    lines += [f"Solved with {text}, which the data below do not hold" for text in beyond_the_matrices]
    # printpf needs `success` and `et`, and with `f` it prints prices. With no time, equal results give equal files.
    results = {"success": 1.0, "et": 0.0} | ({} if point.lam_p is None else {"f": point.cost})
    write_case(solved_case(result._model, point), path, "\n".join(lines), results=results)
