"""The feasible space of a model: Algorithm 3 of Molzahn."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from scipy.spatial import KDTree

from lasserre_opf.diagnosis.operating_point import operating_point
from lasserre_opf.errors import TooLargeError
from lasserre_opf.proof.evidence import Point
from lasserre_opf.sdp.problem import Floats, Ints
from lasserre_opf.space.components import MOST_PIECES, label_components, link_length, neighbours
from lasserre_opf.space.controls import choose_controls
from lasserre_opf.space.fill import fill
from lasserre_opf.space.grid import SAMPLE, Ellipsoids, Grid
from lasserre_opf.space.homotopy import prepare
from lasserre_opf.space.optima import local_optima, lower_bound
from lasserre_opf.space.prune import Pruning, prune
from lasserre_opf.space.relaxed import Study, require_proved_ranges
from lasserre_opf.space.result import Counts, Optimum, Space
from lasserre_opf.space.scan import Scanner, states_of
from lasserre_opf.space.settings import SpaceSettings, finest_grid
from lasserre_opf.space.tighten import ROUNDS, tighten
from lasserre_opf.space.work import Work, duration

CENTRES, MOST_CENTRES = 4000, 10**6
"""The size of the sparse grid by default, and at most."""
AXES_ROUNDS = 3
"""Rounds of tightening at each order when only the axes go beyond order 1; later ones gain less than they cost."""
FILLED = 12
"""Only this many components are filled, the cheapest."""
SAME_POINT = 1e-6
"""p.u.; many relaxations lead to the same corner."""
ZERO_COST = 1e-6
"""Costs this near zero have no meaningful ratio, and a gap this small is closed."""


def feasible_space(study: Study, settings: SpaceSettings | None = None, work: Work | None = None) -> Space:
    """Tighten, prune, solve and filter; then find the components and their local optima."""
    run = _Run(study, settings or SpaceSettings())
    with (work or Work()).started() as started:
        run.tighten(started)
        run.prune(started)
        return run.finish(started)


class _Run:
    def __init__(self, study: Study, settings: SpaceSettings) -> None:
        self.study, self.tight, self.settings, model = study, study, settings, study.model
        self.controls = controls = choose_controls(model, settings.slack)
        require_proved_ranges(model)
        self.seconds: dict[str, float] = {}
        with self._timed("generic solve"):
            system, seed = controls.equations.system, settings.seed
            family = prepare(system, controls.fixed, controls.varying, seed=seed, time_limit=settings.time_limit / 2)
        study.plan(study.orders[-1])
        self.scanner = Scanner(study, controls, family)
        self.met = np.zeros((0, len(model.problem.variables)))
        self.pruning = Pruning(Ellipsoids.none(len(controls.items)), self.met)
        self.infeasible, self.solves, self.notes = False, {"tightening": 0}, list(model.network.notes)

    @contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        began = time.monotonic()
        yield
        self.seconds[stage] = time.monotonic() - began

    def tighten(self, work: Work) -> None:
        if self.settings.tighten == "none":
            return
        whole = self.settings.tighten == "all"
        raised = None if whole else [limit for control in self.controls.items for limit in control.limits]
        with self._timed("tightening"):
            result = tighten(self.study, work, raised=raised, rounds=ROUNDS if whole else AXES_ROUNDS)
        self.tight, self.met, self.infeasible = result.study, result.points, result.status == "infeasible"
        self.solves["tightening"] = result.solves
        self.notes += result.notes
        work.progress(f"tightened {sum(c.order > 0 for c in result.changes)} limits in {result.rounds} rounds", True)

    def prune(self, work: Work) -> None:
        settings, controls, nothing = self.settings, self.controls, self.pruning.ellipsoids
        if self.infeasible or not settings.betas or not controls.items:
            return
        box, base = controls.box(self.tight.model), self.study.model.network.base_mva
        if settings.step_p and settings.step_v:  # no pruning that an estimate can show would save this grid
            dense = controls.grid(settings.step_p / base, settings.step_v, box)
            self._require_affordable(dense, dense.size / SAMPLE, "at least")
        _, sparse = finest_grid(
            controls, box, base, (settings.sparse_p, settings.sparse_v), lambda g: g.size <= CENTRES
        )
        if sparse.size > MOST_CENTRES:
            raise TooLargeError(f"the sparse grid has {sparse.size:.3g} points; raise --sparse-p and --sparse-v")
        if not sparse.size:
            return
        with self._timed("pruning"):
            # A power flow is far cheaper than a relaxation, and shows which centres have no ellipsoid.
            feasible = np.vstack([self.met, self.scanner.run(sparse, nothing, work, "centres").points])
            centres = sparse.coordinates(np.concatenate(list(sparse.chunks(nothing, CENTRES))))
            budgets = [int(settings.prune_solves[order > 1]) for order in self.study.orders]
            self.pruning = prune(self.tight, controls.items, centres, feasible, settings.betas, budgets, work)
        self.solves |= {f"pruning at order {k}": count for k, count in enumerate(self.pruning.solves, 1)}
        self.notes += self.pruning.notes
        self.infeasible = bool(np.isinf(self.pruning.ellipsoids.levels).any())
        work.progress(f"pruned with {len(self.pruning.ellipsoids.levels)} ellipsoids", True)

    def _require_affordable(self, grid: Grid, points: float, about: str) -> float:
        seconds, limit = self.scanner.seconds(grid, points), self.settings.time_limit
        if seconds > limit:
            raise TooLargeError(
                f"this grid has {grid.size:.3g} points after tightening, and would take {about} {duration(seconds)} of "
                f"one core, but the time limit is {duration(limit)}. Choose larger steps or a --region, or raise "
                "--time-limit"
            )
        return seconds

    def finish(self, work: Work) -> Space:
        settings, controls, model, ellipsoids = self.settings, self.controls, self.study.model, self.pruning.ellipsoids
        box, base, effort = controls.box(self.tight.model), model.network.base_mva, settings.effort

        def fits(grid: Grid) -> bool:
            return self.scanner.seconds(grid, grid.estimate(ellipsoids)) <= min(effort, settings.time_limit)

        steps, grid = finest_grid(controls, box, base, (settings.step_p, settings.step_v), fits)
        whole = grid.between(controls.box(model))
        if self.infeasible:
            grid = grid.between([(axis.origin + axis.step, axis.origin) for axis in grid.axes])
        forecast = self._require_affordable(grid, grid.estimate(ellipsoids), "about")
        work.progress(f"steps of {steps[0]:g} MW and {steps[1]:g} p.u.: about {duration(forecast)} of one core", True)
        with self._timed("power flows"):
            swept = self.scanner.run(grid, ellipsoids, work, "power flows")
        states = states_of(self.study)
        with self._timed("components"):
            others = [states.complete(states.voltages(points)) for points in (self.met, self.pruning.points)]
            parts = [swept.points]
            for points in others:
                parts.append(_new(points[states.feasible(points)], np.vstack(parts)))
            pairs, points = neighbours(swept.indices, states.voltages(swept.points)), np.vstack(parts)
            found = local_optima(model, points, states.costs(points), pairs)
            parts.append(np.vstack([points[:0], *(point.x for point in found)]))
            points = np.vstack(parts)
            components = _by_cost(label_components(states, points, pairs, work.progress), states.costs(points))
            bound, optima = self._optima(found, components)
        if components.max(initial=0) > MOST_PIECES:
            self.notes.append("the grid is too coarse to tell components apart, and many of these may be connected")
        with self._timed("filling"):
            numbers = np.unique(components)[: FILLED if len(controls.items) > 1 else 0]  # a curve needs none
            added = [fill(states, points[components == k], settings.fill, link_length(points)) for k in numbers]
            parts.append(np.vstack([points[:0], *added]))
            points = np.vstack(parts)
            components = np.concatenate([components, np.repeat(numbers, np.array([*map(len, added)], dtype=int))])
        units = np.array([1.0 if control.kind == "v" else base for control in controls.items])
        ranges = zip(controls.items, box, units.tolist(), strict=True)
        return Space(
            model=model,
            slack=model.network.buses[controls.slack].number,
            steps=steps,
            axes={control.name: (low * unit, high * unit) for control, (low, high), unit in ranges},
            counts=Counts(whole.size, grid.size, swept.solved, len(np.unique(swept.indices, axis=0)), swept.real),
            points=points,
            costs=states.costs(points),
            sources=np.repeat(np.arange(len(parts)), [*map(len, parts)]),
            components=components,
            optima=optima,
            lower_bound=bound,
            unresolved=grid.values(swept.unresolved) * units,
            infeasible=self.infeasible,
            solves=self.solves,
            seconds=self.seconds,
            notes=(*self.notes, *swept.notes),
        )

    def _optima(self, found: Sequence[Point], components: Ints) -> tuple[float | None, tuple[Optimum, ...]]:
        """The optima are the last of the points."""
        if not found:
            return None, ()

        def enough(cost: float) -> float:
            return cost - max(self.settings.gap * abs(cost), ZERO_COST)

        best, states, optima = found[0].cost, states_of(self.study), []
        bound = lower_bound(self.study, enough(best))
        for row, point in enumerate(found, len(components) - len(found)):
            excess = (point.cost - best) / abs(best) if abs(best) > ZERO_COST else None
            described = operating_point(states.model, states.evaluator, point, False)
            proved = bound is not None and bound >= enough(point.cost)
            optima.append(Optimum(row, int(components[row]), described, excess, proved))
        return None if bound is None else min(bound, best), tuple(optima)


def _new(points: Floats, known: Floats) -> Floats:
    """Without those that repeat a known or an earlier one."""
    tree = KDTree(np.vstack([known, points]))
    firsts = [min(near) for near in tree.query_ball_point(points, SAME_POINT)]
    return points[firsts == len(known) + np.arange(len(points))]


def _by_cost(labels: Ints, costs: Floats) -> Ints:
    """Number the components from 1, in the order of their cheapest points."""
    found, firsts = np.unique(labels[np.argsort(costs, kind="stable")], return_index=True)
    return 1 + np.argsort(np.argsort(firsts))[np.searchsorted(found, labels)]
