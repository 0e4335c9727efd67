"""A relaxation's own feasible space, projected on two or three quantities, with its least cost at each point."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, Delaunay

from lasserre_opf._files import write_text
from lasserre_opf.errors import InputError, TooLargeError
from lasserre_opf.model.model import Model
from lasserre_opf.model.phasor import voltage
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.sdp.problem import Floats, Ints
from lasserre_opf.space.outline import MOST_DIRECTIONS, trace
from lasserre_opf.space.quantities import Quantity, View
from lasserre_opf.space.relaxed import Relaxed, Study, empty, require_proved_ranges
from lasserre_opf.space.work import Work, duration, failures

VERSION = 1
POINTS = 400
INSET = 2e-3
"""Corners are moved this share of the way to the centre for their cost, since on the boundary no interior is left."""
LOOSE = 1e-2
"""A bound is loose if it is further below the solver's value than this share of the map's range of costs."""


@dataclass(frozen=True, eq=False)
class RelaxationMap:
    """Rows are points in the units of `view`: first `corners` points of the outline, in turn if flat, then a grid.

    `bounds` are certified: no operating point with these coordinates costs less. `loose` counts those that an
    inaccurate solve left well below the relaxation's value. `faces` are triangles that cover what can be seen.
    The relaxation is cheapest at `minimum`, where it proves `bound`. One proved infeasible has no points.
    """

    view: View
    order: int
    formulation: str
    dimension: int
    points: Floats
    bounds: Floats
    corners: int
    faces: Ints
    minimum: tuple[float, ...] | None
    bound: float | None
    loose: int

    def to_json(self) -> dict[str, Any]:
        plain = ("order", "formulation", "dimension", "minimum", "bound", "loose")
        facts = {"view": [quantity.name for quantity in self.view], "points": len(self.points)}
        return facts | {name: getattr(self, name) for name in plain}


def check_map(study: Study, view: View, points: int = POINTS) -> Study:
    """The study with a symmetry that the view has. Sign symmetry loses nothing, and so gives the papers' pictures."""
    if points < 0:
        raise InputError(f"the number of points on a map must not be negative, but is {points}")
    if angles := [quantity.name for quantity in view if quantity.kind == "angle"]:
        raise InputError(f"a relaxation has no value for the angle {angles[0]}; choose PG, QG, V, VD^2 or VQ^2")
    formulation = study.formulation
    if formulation.symmetry == "phase" and any(quantity.kind in ("vd", "vq") for quantity in view):
        raise InputError("phase symmetry has no reference angle, and so no VD^2 or VQ^2; choose --symmetry sign")
    if formulation.symmetry == "auto" and not formulation.linear_reference:
        return replace(study, formulation=replace(formulation, symmetry="sign"))
    return study


def relaxation_map(
    study: Study, view: View, order: int, work: Work | None = None, *, points: int = POINTS, time_limit: float = 3600.0
) -> RelaxationMap:
    """Trace the outline, then minimise the cost with L(quantities) fixed, at its corners and at about `points` more."""
    study, model, runner = check_map(study, view, points), study.model, work or Work()
    require_proved_ranges(model)
    label, size = study.plan(order).label, len(view)

    def run(stage: str, function: Any, payloads: Sequence[Any] | Floats, *bound: Any) -> list[dict[str, Any]]:
        task = partial(function, study, order, view, *bound)
        results = runner.map("maps", f"order {order} {stage}", task, payloads, len(payloads))
        if failed := failures(results):
            raise InputError(f"the map at order {order} is incomplete: {failed[0]}. Try another --solver")
        solves = points + 2 * MOST_DIRECTIONS[size]
        if stage == "outline" and (seconds := solves * min(r.seconds for r in results)) > time_limit:
            cause = f"the map ({label}) would take about {duration(seconds)} of one core"
            raise TooLargeError(f"{cause}; lower --map-points, choose --symmetry phase, or raise --time-limit")
        return [result.value for result in results]

    (least,) = run("minimum", _lowest, np.eye(size + 1)[-1:])
    if least["empty"]:
        return RelaxationMap(
            view, order, label, 0, np.zeros((0, size)), np.zeros(0), 0, np.zeros((0, 3), np.int64), None, None, 0
        )

    def furthest(directions: Floats) -> Floats:
        return np.array([found["at"] for found in run("outline", _lowest, np.pad(-directions, ((0, 0), (0, 1))))])

    outline = trace(furthest, size)
    corners, free = outline.rim(points), outline.free
    targets = np.vstack([corners + INSET * (corners.mean(axis=0) - corners), outline.lattice(points)])
    found = run("costs", _pinned, targets, free) if free else [least]
    at, bounds, values = (np.array([result[key] for result in found]) for key in ("at", "bound", "value"))
    at[:, free] = targets
    spread = max(np.ptp(values[np.isfinite(values)]), LOOSE * abs(least["value"]), LOOSE)
    return RelaxationMap(
        view,
        order,
        label,
        len(free),
        _shown(model, view, at),
        np.fmax(bounds, least["bound"]),
        len(corners),
        _faces(targets),
        tuple(_shown(model, view, least["at"][None])[0].tolist()),
        least["bound"] if math.isfinite(least["bound"]) else None,
        int((~(values - bounds <= LOOSE * spread)).sum()),
    )


def _faces(points: Floats) -> Ints:
    if points.shape[1] < 2:
        return np.zeros((0, 3), dtype=np.int64)
    return (Delaunay if points.shape[1] == 2 else ConvexHull)(points / np.ptp(points, axis=0)).simplices


def _shown(model: Model, view: View, means: Floats) -> Floats:
    """From the probes' means in p.u. to the view's units."""
    shown = means * [model.network.base_mva if quantity.kind in ("p", "q") else 1.0 for quantity in view]
    return np.where([quantity.kind == "v" for quantity in view], np.sqrt(abs(shown)), shown)


def _probe(model: Model, quantity: Quantity) -> Polynomial:
    if quantity.kind in ("p", "q"):
        power = model.injections[quantity.index].power
        return power.re if quantity.kind == "p" else power.im
    phasor = voltage(quantity.index)
    return {"v": phasor.abs2(), "vd": phasor.re**2, "vq": phasor.im**2}[quantity.kind]


@lru_cache(maxsize=2)
def _relaxed(study: Study, order: int, view: View) -> Relaxed:
    """The probes are the view's quantities, then the cost."""
    model = study.model
    return Relaxed(study, order, [*(_probe(model, q) for q in view), Polynomial.sum(model.problem.objective)])


def _lowest(study: Study, order: int, view: View, weights: Floats) -> dict[str, Any]:
    relaxed = _relaxed(study, order, view)
    reading = relaxed.minimise(weights)
    at = relaxed.family.means(reading.moments)[:-1]
    return {"at": at, "value": reading.value, "bound": reading.certificate.bound, "empty": empty(reading)}


def _pinned(study: Study, order: int, view: View, free: tuple[int, ...], target: Floats) -> dict[str, Any]:
    relaxed = _relaxed(study, order, view)
    reading, bound = relaxed.minimise_at(np.eye(len(view) + 1)[-1], dict(zip(free, target.tolist(), strict=True)))
    means = relaxed.family.means(reading.moments)
    return {"at": means[:-1], "value": float(means[-1]), "bound": bound}


def write_maps(maps: Sequence[RelaxationMap], path: Path) -> None:
    """One CSV file for maps of the same view."""
    lines = [",".join(["version", "order", "source", *(quantity.name for quantity in maps[0].view), "lower_bound"])]
    for chart in maps:
        for k, row in enumerate(np.column_stack([chart.points, chart.bounds]).tolist()):
            source = "outline" if k < chart.corners else "grid"
            lines.append(",".join([str(VERSION), str(chart.order), source, *map(repr, row)]))
    write_text(path, "\n".join(lines) + "\n")
