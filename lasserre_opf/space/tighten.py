"""Bound tightening: Algorithm 1 of Molzahn, "Computing the Feasible Spaces of Optimal Power Flow Problems"."""

from __future__ import annotations

import math
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import takewhile
from typing import Any

import numpy as np

from lasserre_opf.errors import InputError
from lasserre_opf.model.model import Model
from lasserre_opf.model.modifications import Modifications
from lasserre_opf.polynomials.evaluation import PolynomialMap
from lasserre_opf.proof.evidence import Evidence
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.space.limits import Limit, limits_of, with_limits
from lasserre_opf.space.relaxed import CLEARANCE, Relaxed, Study, empty, require_proved_ranges
from lasserre_opf.space.states import evaluate
from lasserre_opf.space.work import Work, failures
from lasserre_opf.strategy.points import with_reference_at_zero

VERSION = 1
LEAST_GAIN = 1e-4
"""p.u.; a limit that would move less stays, and one this near a checked point is settled."""
DECIMALS = {"v": 6, "p": 4, "q": 4, "flow": 4}
"""New limits are rounded outwards to these, in the file's units."""
ROUNDS = 20


@dataclass(frozen=True)
class Change:
    """A limit in the file's units. `order` proved it, or is 0 if it stayed. `attained`: a checked point is at it."""

    name: str
    old: float
    new: float
    order: int
    attained: bool


@dataclass(frozen=True, eq=False)
class Tightening:
    """`study` has the same feasible set as before. `points` are the checked points met on the way, one per row.

    `status` is "fixed point", "round limit", "time limit", "infeasible" (proved) or "failed".
    """

    study: Study
    status: str
    rounds: int
    solves: int
    changes: tuple[Change, ...]
    points: Floats
    notes: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        def strict(value: Any) -> Any:
            return {math.inf: "Inf", -math.inf: "-Inf"}.get(value, value)

        limits = [{key: strict(value) for key, value in vars(change).items()} for change in self.changes]
        facts = {"status": self.status, "rounds": self.rounds, "solves": self.solves, "notes": self.notes}
        modifications = Modifications.of(self.study.model).to_json()
        return {"version": VERSION, "case": self.study.model.case.name, **modifications, **facts, "limits": limits}


def tighten(
    study: Study,
    work: Work | None = None,
    *,
    raised: Collection[Limit] | None = None,
    rounds: int = ROUNDS,
    time_limit: float | None = None,
) -> Tightening:
    """Tighten at each order in turn, for at most `rounds` rounds each. Only `raised` limits go beyond order 1."""
    if rounds < 1 or not (time_limit is None or time_limit > 0):
        raise InputError("the number of rounds and the time limit must be positive")
    original = study.model
    require_proved_ranges(original)
    study.plan(study.orders[-1])
    state, deadline = _State(study, limits_of(original)), time.monotonic() + (time_limit or math.inf)
    with (work or Work()).started() as started:
        for order in study.orders:
            state.status = "round limit"
            for _ in range(rounds):
                pending = [limit for limit in state.limits if not state.attained(limit)]
                tasks = [(limit, order if raised is None or limit in raised else 1) for limit in pending]
                state.run(tasks, started, f"tightening at order {order}, round {state.rounds + 1}", deadline)
                if state.status != "round limit":
                    break
            if state.status not in ("fixed point", "round limit"):
                break
    changes = []
    for limit in state.limits:
        old, new = (round(limit.sense * limit.level(m) * limit.unit(m), 9) for m in (original, state.study.model))
        changes.append(Change(limit.name(original), old, new, state.orders.get(limit, 0), state.attained(limit)))
    notes = tuple(state.notes)
    return Tightening(state.study, state.status, state.rounds, state.solves, tuple(changes), state.points, notes)


class _State:
    def __init__(self, study: Study, limits: list[Limit]) -> None:
        self.study, self.limits, model = study, limits, study.model
        self.status, self.rounds, self.solves = "", 0, 0
        self.orders: dict[Limit, int] = {}
        self.notes: list[str] = []
        self.points = np.zeros((0, len(model.problem.variables)))
        self._exact = {limit: PolynomialMap(limit.quantities(model, 2)) for limit in limits}

    def attained(self, limit: Limit) -> bool:
        """This takes the place of the paper's rank condition, which proves nothing in a sparse relaxation."""
        model, reached = self.study.model, evaluate(self._exact[limit], self.points).max(initial=-math.inf)
        return limit.level(model) - limit.level_of(model, float(reached)) <= LEAST_GAIN

    def run(self, tasks: Sequence[tuple[Limit, int]], work: Work, label: str, deadline: float) -> None:
        """One round. Every task sees the same limits, so the outcome does not depend on the order of finishing."""
        model, timely = self.study.model, takewhile(lambda _: time.monotonic() < deadline, tasks)
        results = work.map("tightening", label, partial(_extreme, self.study), timely, len(tasks))
        self.rounds += bool(results)
        self.notes += failures(results)
        levels: dict[Limit, float] = {}
        for (limit, order), result in zip(tasks, results, strict=False):
            if result.ok:
                self.solves += result.value["solves"]
                self.points = np.vstack([self.points, *result.value["points"]])
                if (level := result.value["level"] + CLEARANCE) < limit.level(model) - LEAST_GAIN:
                    levels[limit], self.orders[limit] = level, order
        for limit, level in levels.items():
            other = replace(limit, sense=-limit.sense)
            if level + (0.0 if limit.kind == "flow" else levels.get(other, other.level(model))) < 0:
                self.status, self.orders = "infeasible", {k: v for k, v in self.orders.items() if k not in levels}
                return
        self.study = self.study.with_case(with_limits(model, {k: _outwards(model, k, v) for k, v in levels.items()}))
        work.progress(f"{label}: {len(levels)} limits moved", False)
        if len(results) < len(tasks):
            self.status = "time limit"
        elif not levels:
            self.status = "fixed point" if all(result.ok for result in results) else "failed"


def _outwards(model: Model, limit: Limit, level: float) -> float:
    scale = 10 ** DECIMALS[limit.kind]
    rounded = math.ceil(level * limit.unit(model) * scale) / scale
    return limit.sense * min(rounded, limit.level(model) * limit.unit(model))


@lru_cache(maxsize=2)
def _relaxed(study: Study, order: int) -> tuple[Relaxed, list[Limit], list[Any]]:
    """The relaxation, and the limit and polynomial of each of its probes."""
    pairs = [(limit, q) for limit in limits_of(study.model) for q in limit.quantities(study.model, order)]
    probes = [quantity for _, quantity in pairs]
    return Relaxed(study, order, probes), [limit for limit, _ in pairs], probes


def _extreme(study: Study, task: tuple[Limit, int]) -> dict[str, Any]:
    """Eq. 17: a certified level for one limit, or -∞ if nothing is feasible, and checked points near that level."""
    (limit, order), model = task, study.model
    relaxed, owners, probes = _relaxed(study, order)
    own = [k for k, owner in enumerate(owners) if owner == limit]
    highest, points = -math.inf, []
    for solves, k in enumerate(own, 1):
        reading = relaxed.minimise(-1.0 * (np.arange(len(probes)) == k))
        if empty(reading):
            return {"level": -math.inf, "points": [], "solves": solves}
        highest = max(highest, -reading.certificate.bound)
        aim = limit.quantities(model, 2)[solves - 1]
        evidence = Evidence(replace(model.problem, objective=(-aim,)), 0.0, 0.0, partial(with_reference_at_zero, model))
        if point := evidence.offer(reading.extraction.points[0], polishing=True):
            points.append(point.x)
    return {"level": limit.level_of(model, highest), "points": points, "solves": len(own)}
