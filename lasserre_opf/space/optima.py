"""Local optima, polished from the points that are cheaper than their neighbours, and a bound on them all."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lasserre_opf.model.model import Model
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.proof.evidence import Evidence, Point
from lasserre_opf.sdp.problem import Floats, Ints
from lasserre_opf.space.relaxed import Relaxed, Study
from lasserre_opf.strategy.points import with_reference_at_zero

STARTS = 150
SAME_OPTIMUM = 1e-3
"""p.u.; optima that differ less in every variable are one."""


def local_optima(model: Model, points: Floats, costs: Floats, pairs: Ints) -> list[Point]:
    """Checked points to which Ipopt converged, cheapest first. `pairs` are the neighbours among `points`."""
    dearer = np.where(costs[pairs[:, 0]] > costs[pairs[:, 1]], pairs[:, 0], pairs[:, 1])
    lowest = np.setdiff1d(np.arange(len(points)), dearer)
    candidates = points[lowest[np.argsort(costs[lowest], kind="stable")]]
    evidence = Evidence(model.problem, 0.0, 0.0, partial(with_reference_at_zero, model))
    optima: list[Point] = []
    for start in itertools.islice(_starts(candidates), STARTS):
        point = evidence.offer(start, polishing=True)
        if point and point.prices is not None and all(abs(point.x - o.x).max() > SAME_OPTIMUM for o in optima):
            optima.append(point)
    return sorted(optima, key=lambda point: point.cost)


def _starts(candidates: Floats) -> Iterator[Floats]:
    """The first, then always the one furthest from those taken.

    A coarse grid leaves few, and can miss a basin. So seeded points on the lines through two of them follow.
    """
    apart, rng = np.full(len(candidates), np.inf), np.random.default_rng(0)
    for _ in candidates:
        yield (start := candidates[apart.argmax()])
        apart = np.minimum(apart, np.linalg.norm(candidates - start, axis=1))
    while len(candidates) > 1:
        first, second = rng.choice(candidates, 2, replace=False)
        yield first + rng.uniform(-0.5, 1.5) * (second - first)


def lower_bound(study: Study, enough: float) -> float | None:
    """A certified bound on the cost, from rising orders until it reaches `enough`."""
    bound, cost = -math.inf, Polynomial.sum(study.model.problem.objective)
    attempts = [(study, order) for order in study.orders]
    if study.formulation.symmetry == "auto" and not study.formulation.linear_reference:  # phase symmetry can be weaker
        attempts.append((replace(study, formulation=replace(study.formulation, symmetry="sign")), study.orders[-1]))
    for variant, order in attempts:
        if bound < enough:
            bound = max(bound, Relaxed(variant, order, [cost]).minimise([1.0]).certificate.bound)
    return bound if math.isfinite(bound) else None
