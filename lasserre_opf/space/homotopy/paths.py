"""Tracking a set of paths, and tracking again those that failed or jumped."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lasserre_opf.space.homotopy._kernel import FAILED, REGULAR, group, track
from lasserre_opf.space.homotopy.system import Complexes, Terms

ACCURACIES = (3e-3, 1e-5, 1e-8)  # the predictor's error per step, on the first and on later attempts
SAME = 1e-7  # regular solutions closer than this are one, and one this close to its conjugate is real


@dataclass(frozen=True)
class Ends:
    """Where each path ended, and its fate. Regular end points are distinct: a path that jumped counts as failed."""

    points: Complexes
    fates: NDArray[np.int64]

    def having(self, fate: int) -> Complexes:
        return self.points[self.fates == fate]

    def count(self, fate: int) -> int:
        return int(np.count_nonzero(self.fates == fate))


def labels_of(points: Complexes, tolerance: float) -> NDArray[np.int64]:
    """For each row, the index of the row that stands for all those within `tolerance` of it."""
    parts = points.view(float)
    keys = np.einsum("ij,j->i", parts, np.sin(np.arange(1, parts.shape[1] + 1)))
    windows = tolerance * (points.shape[1] + np.einsum("ij->i", abs(parts)))
    return group(points, np.argsort(keys), keys, windows, tolerance)


def follow(terms: Terms, rhs: Complexes, starts: Complexes) -> Ends:
    """Track every row of `starts`. Exactly one path leads to a regular solution, so two that meet are both suspect."""
    points, fates = track(terms.index, terms.value, terms.slope, rhs, starts, ACCURACIES[0])
    for accuracy in (*ACCURACIES[1:], None):
        regular = np.flatnonzero(fates == REGULAR)
        first = regular[labels_of(points[regular], SAME)]
        jumped = first != regular
        fates[regular[jumped]] = FAILED
        again = fates == FAILED
        if accuracy is None or not again.any():
            break
        again[first[jumped]] = True
        points[again], fates[again] = track(terms.index, terms.value, terms.slope, rhs, starts[again], accuracy)
    return Ends(points, fates)


def move(terms: Terms, starts: Complexes, source: Complexes, target: Complexes, bulge: Complexes) -> Ends:
    """The parameter homotopy along p(t) = target + t·(source - target) + t·(1 - t)·bulge."""
    return follow(terms, np.array([target, source - target + bulge, -bulge], complex), starts)


def union(*sets: Complexes) -> Complexes:
    """The distinct rows of all the sets."""
    points = np.ascontiguousarray(np.concatenate(sets))
    return points[labels_of(points, SAME) == np.arange(len(points))]
