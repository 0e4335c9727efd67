"""From the generic solutions to a right-hand side where some of them diverge or merge."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lasserre_opf.space.homotopy._kernel import DIVERGED, FAILED, REGULAR, SINGULAR
from lasserre_opf.space.homotopy.generic import Generic
from lasserre_opf.space.homotopy.paths import Ends, labels_of, move, union
from lasserre_opf.space.homotopy.system import Complexes, random_complex

MAX_ROUTES = 6
SAME_SINGULAR = 1e-4  # singular end points are extrapolated, and known only this well
REMOTE = 1e3  # a simple root this large may be ill-conditioned by its size alone


@dataclass(frozen=True)
class Fibre:
    """The isolated solutions at one right-hand side, and the number of paths that led to none.

    `nonisolated` paths ended on what appears to be a curve or surface of solutions.
    """

    regular: Complexes
    multiple: Complexes
    nonisolated: int = 0
    unresolved: int = 0


def descend(generic: Generic, target: Complexes, rng: np.random.Generator) -> Fibre:
    """Try random routes until every path has a regular solution of its own, or two routes agree on all fates.

    A count cannot expose a path that was wrongly given up as diverging, but a second route can.
    """
    total, regular = len(generic.points), generic.points[:0]
    routes: list[Ends] = []
    for _ in range(MAX_ROUTES):
        bulge = random_complex(rng, len(target))
        routes.append(move(generic.equations.terms, generic.points, generic.parameters, target, bulge))
        regular = union(regular, routes[-1].having(REGULAR))
        if len(regular) >= total:
            # More solutions than the generic number would prove that number wrong.
            return Fibre(regular, regular[:0], unresolved=len(regular) - total)
        clean = [ends for ends in routes if not ends.count(FAILED) and ends.count(REGULAR) == len(regular)]
        for earlier in clean[:-1]:
            if earlier.count(DIVERGED) == clean[-1].count(DIVERGED):
                return Fibre(regular, *_multiple_roots(earlier, clean[-1]))
    second, best = sorted(routes, key=lambda ends: -ends.count(FAILED))[-2:]
    return Fibre(regular, *_multiple_roots(best, second), unresolved=max(1, best.count(FAILED)))


def _multiple_roots(one: Ends, other: Ends) -> tuple[Complexes, int]:
    """The isolated singular end points, and the number of paths to other singular ones.

    A root of multiplicity m draws m ≥ 2 paths on every route. Where a path meets a curve depends on its route.
    A remote simple root looks singular too, but draws one path.
    """
    points, count = np.concatenate([one.having(SINGULAR), other.having(SINGULAR)]), one.count(SINGULAR)
    first = labels_of(points, SAME_SINGULAR)
    roots, nonisolated = [], count
    for label in np.unique(first[:count]):
        members = first == label
        paths = int(members[:count].sum())
        if (paths >= 2 or abs(points[label]).max() > REMOTE) and members.sum() == 2 * paths:
            roots.append(points[members].mean(axis=0))
            nonisolated -= paths
    return np.array(roots, complex).reshape(-1, points.shape[1]), nonisolated
