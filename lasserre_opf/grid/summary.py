"""A case in a few lines of text, for checking that it was read as intended."""

from __future__ import annotations

import math
from collections import Counter

from lasserre_opf.grid.case import Case
from lasserre_opf.grid.causes import plain_causes
from lasserre_opf.grid.interpret import interpret
from lasserre_opf.grid.network import Cost, Network, PolynomialCost
from lasserre_opf.grid.validate import listed


def summary(case: Case) -> str:
    """Totals of what is in service. Like `interpret`, it raises InputError for a case that cannot be solved."""
    network = interpret(case)
    buses, units, lines, base = network.buses, network.generators, network.branches, network.base_mva
    load = base * sum(bus.demand for bus in buses)
    angles = sum(math.isfinite(line.angmin) or math.isfinite(line.angmax) for line in lines)
    references = listed(bus.number for bus in buses if bus.reference)
    facts = {
        "file": str(case.path or "none"),
        "base": f"{base:g} MVA",
        "buses": f"{len(buses)} of {len(case.bus)} in service; reference {references}",
        "voltage": f"{min(bus.vmin for bus in buses):g} to {max(bus.vmax for bus in buses):g} p.u.",
        "load": f"{load.real:.8g} MW, {load.imag:.8g} MVAr",
        "generators": f"{len(units)} of {len(case.gen)} in service",
        "capacity": f"{base * sum(u.pmin for u in units):.8g} to {base * sum(u.pmax for u in units):.8g} MW, "
        f"{base * sum(u.qmin for u in units):.8g} to {base * sum(u.qmax for u in units):.8g} MVAr",
        "branches": f"{len(lines)} of {len(case.branch)} in service; "
        f"{sum(math.isfinite(line.rate) for line in lines)} with a flow limit, {angles} with an angle limit",
        "costs": _costs(network),
    }
    if case.dcline is not None:
        facts["DC lines"] = f"{len(network.dclines)} of {len(case.dcline)} in service"
    causes = plain_causes(case, network, rated=case.flow_limit == "apparent")
    rows = [*facts.items(), *(("note", note) for note in network.notes)]
    rows += [("infeasible" if cause.proved else "warning", cause.text) for cause in causes]
    return "\n".join([case.name, *(f"  {label:<11}{text}" for label, text in rows)])


def _costs(network: Network) -> str:
    if not network.has_costs:
        return "none (no gencost); the losses objective needs none"
    kinds = Counter(_kind(unit.p_cost) for unit in network.generators if unit.p_cost)
    kinds.update(f"{_kind(unit.q_cost)} in Q" for unit in network.generators if unit.q_cost)
    return ", ".join(f"{count} {kind}" for kind, count in kinds.items()) or "none"


def _kind(cost: Cost) -> str:
    if not isinstance(cost, PolynomialCost):
        return "piecewise linear"
    degree = len(cost.coefficients) - 1
    return ("constant", "linear", "quadratic")[degree] if degree < 3 else f"of degree {degree}"
