"""Grid pruning: Algorithm 2 of Molzahn, with the squared, weighted distance of his eq. 19 at every order."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from lasserre_opf.model.builder import Builder
from lasserre_opf.model.ranges import SAFETY
from lasserre_opf.polynomials.evaluation import PolynomialMap
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.space.controls import Control
from lasserre_opf.space.grid import Ellipsoids
from lasserre_opf.space.relaxed import CLEARANCE, Relaxed, Study, empty
from lasserre_opf.space.scan import states_of
from lasserre_opf.space.states import evaluate
from lasserre_opf.space.work import Work, failures

WAVES = 6
"""Each order's centres are chosen in this many turns, each knowing what the turns before have removed."""
BATCH = 2
"""The fewest relaxations in a turn, so that a second worker has something to do."""
OVERLAP = 0.7
"""Within a turn, no centre lies nearer to an earlier one than this share of that one's greatest possible radius."""
ROUNDING = 1e-12
"""Exceeds the relative rounding error of the weights -2·β·centre and of the constant Σ β·centre²."""


@dataclass(frozen=True, eq=False)
class Pruning:
    """`points` are checked points from relaxations of rank one. `solves[k]` counts relaxations of order k + 1."""

    ellipsoids: Ellipsoids
    points: Floats
    solves: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()


def prune(
    study: Study,
    controls: tuple[Control, ...],
    centres: Floats,
    feasible: Floats,
    betas: Sequence[float],
    budgets: Sequence[int],
    work: Work,
) -> Pruning:
    """Ellipsoids round some of the `centres`, from at most `budgets[k]` relaxations of order k + 1.

    No ellipsoid can reach past a known `feasible` point, so the centres furthest from those come first.
    """
    model, ellipsoids = study.model, Ellipsoids.none(len(controls))
    coordinates = PolynomialMap([control.coordinate(model) for control in controls])
    shapes = [np.array([beta if control.kind == "v" else 1.0 for control in controls]) for beta in betas]
    points, solves, notes = feasible[:0], [0] * len(budgets), []
    tried = np.zeros((len(shapes), len(centres)), dtype=bool)
    settled = tried.copy()
    for order, budget in enumerate(budgets, 1):
        tried[:] = settled
        for turn in range(WAVES * len(shapes)):
            if not (left := budget - solves[order - 1]):
                break
            which, count = turn % len(shapes), min(left, max(BATCH, math.ceil(left / (WAVES * len(shapes) - turn))))
            weights, known = shapes[which], evaluate(coordinates, np.vstack([feasible, points]))
            candidates = np.flatnonzero(~tried[which] & ellipsoids.outside(centres))
            chosen = candidates[_furthest(centres[candidates] * np.sqrt(weights), known * np.sqrt(weights), count)]
            tried[which, chosen] = True
            solves[order - 1] += len(chosen)
            label = f"pruning at order {order}, turn {turn + 1} of {WAVES * len(shapes)}"
            function = partial(_distance, study, order, controls, weights)
            results = work.map("pruning", label, function, centres[chosen], len(chosen))
            notes += failures(results)
            for index, result in zip(chosen, results, strict=True):
                if result.ok and result.value["level"] > 0:
                    ellipsoids = ellipsoids.plus(centres[index], weights, result.value["level"])
                if result.ok and result.value["point"] is not None:
                    points, settled[which, index] = np.vstack([points, result.value["point"]]), True
    return Pruning(ellipsoids, points, tuple(solves), tuple(notes))


def _furthest(centres: Floats, known: Floats, count: int) -> list[int]:
    if not len(known):
        return np.random.default_rng(0).permutation(len(centres))[:count].tolist()
    reach = KDTree(known).query(centres)[0]
    chosen: list[int] = []
    while len(chosen) < count and reach.max(initial=0.0) > CLEARANCE:
        chosen.append(best := int(reach.argmax()))
        reach[np.linalg.norm(centres - centres[best], axis=1) < OVERLAP * reach[best]] = 0.0
    return chosen


@lru_cache(maxsize=2)
def _relaxed(study: Study, order: int, controls: tuple[Control, ...]) -> Relaxed:
    """The probes are each coordinate, then each one's square."""
    model = study.model
    coordinates = [control.coordinate(model) for control in controls]
    if order == 1:  # |V|⁴ is beyond this order, but the square of a variable that equals |V|² is not
        builder = Builder(1.0, list(model.problem.variables), list(model.problem.constraints))
        for k, control in enumerate(controls):
            if control.kind == "v":
                square = Polynomial.variable(
                    builder.quantity(control.name, (0.0, SAFETY * control.interval(model)[1] ** 2))
                )
                builder.zero(f"{control.name} squared", square - coordinates[k])
                coordinates[k] = square
        problem = replace(model.problem, variables=tuple(builder.variables), constraints=tuple(builder.constraints))
        model = replace(model, problem=problem)
    return Relaxed(study, order, [*coordinates, *(coordinate**2 for coordinate in coordinates)], model)


def _distance(
    study: Study, order: int, controls: tuple[Control, ...], weights: Floats, centre: Floats
) -> dict[str, Any]:
    """Eq. 19: a certified level for the ellipsoid round one centre, and the nearest point if the rank is one."""
    reading = _relaxed(study, order, controls).minimise(np.concatenate([-2 * weights * centre, weights]))
    if empty(reading):
        return {"level": math.inf, "point": None}
    sizes = abs(centre) + [max(1.0, *map(abs, control.interval(study.model))) ** 2 for control in controls]
    least = reading.certificate.bound + float(weights @ centre**2 - ROUNDING * (weights @ sizes**2))
    radius = max(math.sqrt(max(least, 0.0)) - CLEARANCE * math.sqrt(weights.sum()), 0.0)
    states, point = states_of(study), None
    if reading.rank_one:
        point = states.project(states.complete(states.voltages(reading.extraction.points[0][None]))[0])
    return {"level": radius**2, "point": point}
