"""What branching may split in a power system. Every such quantity stays the same when the voltages turn together."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from lasserre_opf.formulations.fixed_order import PlannedRelaxation
from lasserre_opf.grid.network import Cost, PiecewiseCost
from lasserre_opf.model.buses import average_load, by_bus
from lasserre_opf.model.model import Model
from lasserre_opf.model.phasor import voltage
from lasserre_opf.moments.built import BuiltRelaxation
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.proof.reading import Reading
from lasserre_opf.proof.status import Stopped
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.sdp.run import installed_solvers
from lasserre_opf.search.boxes import Quantity
from lasserre_opf.search.branching import Ending, branch
from lasserre_opf.strategy.defects import BranchMoments, branch_prices, bus_costs
from lasserre_opf.strategy.rounds import Rounds

VOLTAGE_SPREAD = 0.3
"""Of |V|², in p.u. A power's spread is the average load."""
ARBITRARY = 10.0
"""Units at one bus can share a power that has no cost in any way, so its spread counts as this many times wider."""
FACTOR_SPREAD = 1.0
"""Of the factor on the loads."""


def branch_on(rounds: Rounds, planned: PlannedRelaxation, reading: Reading) -> None:
    """Branch on a solved relaxation for the rest of the budget. If the bound rises, it is the one to keep."""
    search, evidence = rounds.search, rounds.search.evidence
    if rounds.settled or search.clock.out_of_time or "builtin" not in installed_solvers():
        return
    blame = partial(_blame, planned.model, branch_prices(planned.model, evidence))
    try:
        ending = branch(search, reading, planned.label, quantities(planned.model), rounds.budget, blame)
    finally:
        relaxation = reading.encoding.relaxation
        if evidence.tree is not None and (rounds.kept is None or rounds.kept[1].relaxation is not relaxation):
            rounds.kept = planned, BuiltRelaxation(relaxation)
    if ending is Ending.OUT_OF_TIME and search.clock.limit is not None:
        rounds.stopped = Stopped.TIME_LIMIT
    elif ending is Ending.OUT_OF_TIME:
        rounds.notes.append("branching ended with the default budget; a --time-limit can give it longer")


def _blame(model: Model, prices: Floats, reading: Reading) -> Floats:
    """Each variable gets what the defects cost at its bus."""
    costs, blame = bus_costs(BranchMoments.of(model, reading), prices), np.zeros(len(model.problem.variables))
    blame[: 2 * len(costs)] = np.repeat(costs, 2)
    for source in model.injections:
        variables = list(source.variables)
        blame[variables] = np.maximum(blame[variables], costs[source.bus])
    return blame


def quantities(model: Model) -> list[Quantity]:
    """The sources' powers or the loads' factor, each bus's voltage and total injection, and each branch's flows.

    A branch's active flow stands for its angle, with which it rises.
    """
    network, typical = model.network, average_load(model.network)
    found = list(_powers(model, typical))
    found += [Quantity(voltage(bus).abs2(), VOLTAGE_SPREAD) for bus in range(len(network.buses))]
    polynomials = [part for flow in model.flows[::2] for part in (flow.power.re, flow.power.im)]
    for sources in by_bus(network, model.injections):
        totals = (Polynomial.sum(s.power.re for s in sources), Polynomial.sum(s.power.im for s in sources))
        polynomials += [total for total in totals if len(total.variables) > 1]
    for polynomial in polynomials:
        if terms := {monomial: value for monomial, value in polynomial.terms.items() if monomial}:
            found.append(Quantity(Polynomial.from_terms(terms), typical))
    return found


def _powers(model: Model, typical: float) -> Iterator[Quantity]:
    network, sources = model.network, model.injections[: len(model.injections) - len(model.scaled)]
    costs: dict[int, Cost | None] = {}
    if model.options.objective == "cost" and model.own_objective is None:
        for generator, source in zip(network.generators, sources, strict=False):
            costs |= zip(source.variables, (generator.p_cost, generator.q_cost), strict=True)
    units_at = Counter(source.bus for source in sources)
    for source in sources:
        for variable in sorted(source.power.variables):
            cost = costs.get(variable)
            spread = typical * ARBITRARY if cost is None and units_at[source.bus] > 1 else typical
            corners = cost.points[1:-1] if isinstance(cost, PiecewiseCost) else ()
            yield Quantity(Polynomial.variable(variable), spread, tuple(x / network.base_mva for x, _ in corners))
    if model.scaled:
        yield Quantity(Polynomial.variable(model.injections[-1].variables[0]), FACTOR_SPREAD)
