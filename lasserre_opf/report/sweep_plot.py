"""A sweep as a plot of each order's certified bound against the best point."""

from __future__ import annotations

import math
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lasserre_opf._files import atomic_path
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.studies.sweep import AUTO, Sweep, SweepRow
from lasserre_opf.studies.sweep_labels import NO_POINT, LabelVerdict

MOST_PANELS = 16
LEAST_SPAN = 50
"""The cost axis spans at least this many times the gap that counts as optimal, so that a closed gap looks closed."""
STYLES = (("-", "s", "#0072b2"), ("--", "^", "#d55e00"), (":", "v", "#009e73"), ("-.", "D", "#cc79a7"))
"""The line, marker and colour of each order."""
LABEL_STYLES = {
    LabelVerdict.OPTIMAL: ("+", "#009e73"),
    LabelVerdict.BEATEN: ("x", "#e69f00"),
    LabelVerdict.IMPOSSIBLE: ("X", "firebrick"),
    LabelVerdict.UNDECIDED: ("1", "grey"),
}
"""The marker and colour of a user's label, by what became of it."""
ROOMY_ROWS = 40
"""With more points than this in a panel, the markers shrink."""


def save_plot(sweep: Sweep, paths: Iterable[Path]) -> None:
    with rc_context({"text.parse_math": False, "text.usetex": False}):  # names and units hold $
        figure = sweep_figure(sweep)
        for path in paths:
            with atomic_path(path) as scratch:
                figure.savefig(scratch, dpi=150, metadata={"CreationDate": None} if path.suffix == ".pdf" else None)


def sweep_figure(sweep: Sweep) -> Figure:
    along, panels = _panels(sweep)
    across = math.ceil(math.sqrt(len(panels)))
    down = math.ceil(len(panels) / across)
    figure = Figure(figsize=(3.4 * across + 3.2, 2.6 * down + 1.8), layout="constrained")
    for number, (title, rows) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(down, across, number)
        axes.set_title(title, fontsize="medium")
        _draw(axes, sweep, rows, along)
    entries = {
        label: mark for axes in figure.axes for mark, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=3, frameon=False)
    title = "".join(c if c.isprintable() else " " for c in sweep.case) + sweep.modifications.suffix
    assumed = dict.fromkeys(f"assuming {text}" for row in sweep.rows for text in row.assumptions)
    figure.suptitle("\n".join(textwrap.fill(text, 30 + 35 * across) for text in (title, *assumed)))
    return figure


def _panels(sweep: Sweep) -> tuple[int | None, dict[str, list[SweepRow]]]:
    """The parameter with the most values runs along x, with a panel for each combination of the others.

    Scenarios, and sweeps with too many combinations, have the table's rows along x.
    """
    if sweep.of_scenarios:
        return None, {"": list(sweep.rows)}
    indices = range(len(sweep.parameters))
    along = max(indices, key=lambda k: len({row.values[k] for row in sweep.rows}))
    panels = defaultdict(list)
    for row in sweep.rows:
        others = [f"{sweep.parameters[k]}={row.values[k]:.8g}" for k in indices if k != along and not sweep.together]
        panels["\n".join(others)].append(row)
    return (along, panels) if len(panels) <= MOST_PANELS else (None, {"": list(sweep.rows)})


def _draw(axes: Axes, sweep: Sweep, rows: Sequence[SweepRow], along: int | None) -> None:
    x = np.arange(1.0, len(rows) + 1)
    if along is not None:
        rows = sorted(rows, key=lambda row: row.values[along])
        values = np.array([row.values[along] for row in rows])
        if np.isfinite(values).all():
            x = values
        else:
            axes.set_xticks(x, [f"{value:g}" for value in values])
    empty = np.array([row.status == "infeasible" for row in rows])
    best = np.array([row.upper_bound for row in rows], dtype=float)
    zoom = min(1.0, math.sqrt(ROOMY_ROWS / len(rows)))
    ring: dict[str, Any] = {"markerfacecolor": "none", "markersize": 13 * zoom, "markeredgewidth": zoom}
    axes.plot(x, best, "o", color="black", label="best checked point", zorder=3, **ring)
    for k, order in enumerate(sweep.orders):
        bounds = np.array([row.outcomes[k].lower_bound for row in rows], dtype=float)
        bounds[empty] = np.nan  # a weaker order bounds the cost of a point that does not exist
        line, marker, colour = STYLES[k % len(STYLES)]
        # Where orders agree, each lies thinner and smaller on the one before, so that all show.
        size = (len(sweep.orders) - k) / len(sweep.orders)
        pen: dict[str, Any] = {
            "linewidth": 0.4 + 2.4 * size,
            "markersize": (1.5 + 6.5 * size) * zoom,
            "linestyle": "none" if sweep.of_scenarios else line,
            "alpha": 1.0 if k else 0.55,
        }
        name = "certified bound" if order == AUTO else f"order {order} bound"
        axes.plot(x, bounds, marker=marker, color=colour, label=name, **pen)
    _draw_labels(axes, rows, x)
    if empty.any():  # these have no cost, so each is a band over the whole height
        low, high = _bands(x)
        spans = list(zip(low[empty], (high - low)[empty], strict=True))
        look: dict[str, Any] = {
            "facecolor": "firebrick",
            "alpha": 0.15,
            "linewidth": 0,
            "transform": axes.get_xaxis_transform(),
        }
        axes.broken_barh(spans, (0, 1), label="proved infeasible", **look)
        padding = 0.0 if empty.all() else 0.05 * (high.max() - low.min())
        axes.set_xlim(low.min() - padding, high.max() + padding)
    if not any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_yticks([])
    bottom, top = axes.get_ylim()
    if (lacking := LEAST_SPAN * sweep.gap * abs(top) - (top - bottom)) > 0:
        axes.set_ylim(bottom - lacking / 2, top + lacking / 2)
    axes.set(xlabel="row of the table" if along is None else sweep.parameters[along], ylabel=sweep.unit)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(alpha=0.3)


def _draw_labels(axes: Axes, rows: Sequence[SweepRow], x: Floats) -> None:
    for verdict, (marker, colour) in LABEL_STYLES.items():
        chosen = [k for k, row in enumerate(rows) if row.label_verdict is verdict and row.label != NO_POINT]
        if chosen:
            labels = np.array([rows[k].label for k in chosen], dtype=float)
            axes.plot(x[chosen], labels, marker, color=colour, label=f"label, {verdict}", zorder=4)


def _bands(x: Floats) -> tuple[Floats, Floats]:
    """The ends of a narrow band around each value: nothing was proved between the values."""
    steps = np.diff(np.unique(x))
    half = min(0.4 * steps.min(), 0.015 * np.ptp(x)) if len(steps) else 0.05 * (abs(x[0]) or 1.0)
    return x - half, x + half
