"""Projections of a feasible space, and of its relaxations, coloured by cost."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from lasserre_opf._files import atomic_path
from lasserre_opf.model.modifications import Modifications
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.space.maps import RelaxationMap
from lasserre_opf.space.quantities import View
from lasserre_opf.space.result import Space

MOST_POINTS = 150_000
COLOURS = "viridis"
PLAIN_TEXT: Any = {"text.parse_math": False, "text.usetex": False}
"""Names and units hold $."""
HOLLOW = {"markerfacecolor": "none", "markeredgewidth": 1.5}
"""A whole component can be smaller than its optimum's marker."""
GLOBAL = {"marker": "*", "markersize": 21, "markeredgecolor": "red", "zorder": 7} | HOLLOW
LOCAL = {"marker": "^", "markersize": 11, "markeredgecolor": "darkorange"} | HOLLOW
RELAXED = {"marker": "s", "markersize": 6, "color": "deepskyblue", "zorder": 8}
CUT = "magenta"


def save_figure(figure: Figure, paths: Iterable[Path], dpi: int = 150) -> None:
    with rc_context(PLAIN_TEXT):
        for path in paths:
            with atomic_path(path) as scratch:
                figure.savefig(scratch, dpi=dpi, metadata={"CreationDate": None} if path.suffix == ".pdf" else None)


@rc_context(PLAIN_TEXT)
def space_figure(space: Space, views: Sequence[View]) -> Figure:
    """One panel for each view. Cheaper points are drawn over dearer ones."""
    figure, panels = _panels(space, views)
    rows, scale = space.sample(MOST_POINTS), _scale(space.costs)
    size = float(np.clip(60_000 / max(len(rows), 1), 1.5, 12))
    for axes, view in zip(panels, views, strict=True):
        style = {"s": size, "linewidths": 0, "rasterized": True} | ({"depthshade": False} if view[2:] else {})
        axes.scatter(*_project(space, view)[rows].T, c=space.costs[rows], norm=scale, cmap=COLOURS, **style)
        _mark_optima(axes, space, view)
    return _finish(figure, panels, scale, f"cost ({space.model.unit})")


@rc_context(PLAIN_TEXT)
def relaxation_figure(
    space: Space, maps: Sequence[RelaxationMap], cut: Space | None = None, cut_maps: Sequence[RelaxationMap] = ()
) -> Figure:
    """One panel for each map, under the true space. `cut` and `cut_maps` are the same with narrower limits."""
    figure, panels = _panels(space, [chart.view for chart in maps])
    scale = _scale(np.concatenate([chart.bounds for chart in maps]))
    for number, (axes, chart) in enumerate(zip(panels, maps, strict=True)):
        axes.set_title(chart.formulation + ("" if chart.minimum else ": infeasible"), fontsize="medium")
        if number and len(chart.view) == 2:  # the same window on every order
            axes.sharex(panels[0])
            axes.sharey(panels[0])
        _paint(axes, chart, scale)
        thin = len(space.axes) < 2
        dots = {"marker": ".", "linestyle": "", "markeredgewidth": 0, "rasterized": True, "zorder": 4}
        shade = {"color": "black", "markersize": 5} if thin else {"color": "0.8", "markersize": 2.5}
        axes.plot(*_project(space, chart.view)[space.sample(MOST_POINTS)].T, label="true space", **dots, **shade)
        _mark_optima(axes, space, chart.view)
        _mark(axes, [chart.minimum], "minimum of the relaxation", RELAXED)
        if cut is not None:
            _draw_cut(axes, cut, cut_maps[number])
    return _finish(figure, panels, scale, f"least cost in the relaxation ({space.model.unit})")


def _panels(space: Space, views: Sequence[View]) -> tuple[Figure, list[Any]]:
    across = min(len(views), 3 if len(views) != 4 else 2)
    down = math.ceil(len(views) / across)
    figure, panels = Figure(figsize=(5.2 * across + 1.3, 4.3 * down + 0.8), layout="constrained"), []
    title = space.model.case.name + Modifications.of(space.model).suffix
    figure.suptitle(textwrap.fill("".join(c if c.isprintable() else " " for c in title), 70))
    for number, view in enumerate(views, 1):
        solid: dict[str, Any] = {"projection": "3d", "computed_zorder": False} if view[2:] else {}
        axes: Any = figure.add_subplot(down, across, number, **solid)
        for name, quantity in zip("xyz", view, strict=False):
            axis = getattr(axes, f"{name}axis")
            axis.set_label_text(quantity.label)
            axis.set_major_locator(MaxNLocator(4 if solid else 7, steps=[1, 2, 2.5, 5, 10]))
        axes.ticklabel_format(useOffset=False)
        if solid:
            axes.view_init(22, 62)
            axes.set_box_aspect(None, zoom=0.9)
            axes.tick_params(labelsize="small", pad=1)
        else:
            axes.grid(alpha=0.25)
            axes.set_axisbelow(True)
            axes.use_sticky_edges = False
        panels.append(axes)
    return figure, panels


def _finish(figure: Figure, panels: list[Any], scale: Normalize, label: str) -> Figure:
    figure.colorbar(ScalarMappable(scale, COLOURS), ax=panels, label=label, shrink=0.8)
    entries = {name: mark for axes in panels for mark, name in zip(*axes.get_legend_handles_labels(), strict=True)}
    if entries:
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _scale(costs: Floats) -> Normalize:
    finite = costs[np.isfinite(costs)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
    return Normalize(low, max(high, low + 1e-4 * max(1.0, abs(low))))


def _project(space: Space, view: View) -> Floats:
    return np.column_stack([space.values(quantity) for quantity in view])


def _mark(axes: Any, places: Iterable[Any], label: str, style: dict[str, Any]) -> None:
    if known := [place for place in places if place is not None]:
        plain = {"linestyle": "", "markeredgecolor": "black", "markeredgewidth": 0.7, "zorder": 6}
        axes.plot(*np.array(known).T, label=label, **(plain | style))


def _mark_optima(axes: Any, space: Space, view: View) -> None:
    points, optima = _project(space, view), space.optima
    best = [o for o in optima if o.proved] or list(optima[:1])
    _mark(axes, [points[o.row] for o in optima if o not in best], "local optimum", LOCAL)
    label = "global optimum" if best and best[0].proved else "best optimum found"
    _mark(axes, [points[o.row] for o in best], label, GLOBAL)


def _paint(axes: Any, chart: RelaxationMap, scale: Normalize) -> None:
    points, bounds = chart.points, np.nan_to_num(chart.bounds, neginf=scale.vmin or 0.0)
    if chart.dimension < 2:
        axes.scatter(*points.T, c=bounds, norm=scale, cmap=COLOURS, s=60, linewidths=0)
    elif len(chart.view) == 3:
        faces = np.column_stack([points, bounds])[chart.faces]
        for _ in range(3 if chart.dimension == 3 else 1):  # a face has one colour, so quarter the large ones
            middles = (faces + np.roll(faces, 1, axis=1)) / 2
            faces = np.vstack([middles, *np.stack([faces, middles, np.roll(middles, -1, axis=1)], 2).swapaxes(0, 1)])
        colours = colormaps[COLOURS](scale(faces[:, :, 3].mean(axis=1)))
        surface = Poly3DCollection(faces[:, :, :3], facecolors=colours, linewidths=0, antialiased=False)
        surface.set_rasterized(True)
        axes.add_collection3d(surface)
        axes.auto_scale_xyz(*points.T, had_data=False)
    else:
        mesh = (*points.T, chart.faces, bounds)
        axes.tripcolor(*mesh, shading="gouraud", norm=scale, cmap=COLOURS, rasterized=True, zorder=2)
        if np.ptp(scale(bounds)) > 0.01:
            axes.tricontour(*mesh, levels=12, colors="white", linewidths=0.4, alpha=0.7, zorder=3)


def _draw_cut(axes: Any, cut: Space, chart: RelaxationMap) -> None:
    corners, label = chart.points[: chart.corners], "relaxation with the cut"
    if chart.dimension == 3:
        edges = np.pad(chart.points[chart.faces], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        axes.plot(*edges.reshape(-1, 3).T, color=CUT, linewidth=0.3, label=label, zorder=3)
    elif len(corners):
        border = np.vstack([corners, corners[:1]]) if chart.dimension == 2 else corners
        axes.plot(*border.T, "--", color=CUT, linewidth=1.4, label=label, zorder=5)
    places = [_project(cut, chart.view)[optimum.row] for optimum in cut.optima[:1]]
    _mark(axes, places, "best optimum with the cut", {"marker": "v", "markersize": 13, "color": CUT, "zorder": 9})
    circle = {"marker": "o", "markersize": 6, "color": "white", "zorder": 10}
    _mark(axes, [chart.minimum], "its relaxation's minimum", circle)
