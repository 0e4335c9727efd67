"""A sweep as a plot of each order's certified bound against the best point."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lasserre_opf._files import atomic_path
from lasserre_opf.studies.sweep import Sweep, SweepRow

MOST_PANELS = 16
MARKERS = "vs^D"


def save_plot(sweep: Sweep, paths: Iterable[Path]) -> None:
    with rc_context({"text.parse_math": False, "text.usetex": False}):  # names and units hold $
        figure = sweep_figure(sweep)
        for path in paths:
            with atomic_path(path) as scratch:
                figure.savefig(scratch, dpi=150, metadata={"CreationDate": None} if path.suffix == ".pdf" else None)


def sweep_figure(sweep: Sweep) -> Figure:
    """The parameter with the most values runs along x, with a panel for each combination of the others."""
    indices = range(len(sweep.parameters))
    along: int | None = max(indices, key=lambda k: len({row.values[k] for row in sweep.rows}))
    panels = defaultdict(list)
    for row in sweep.rows:
        others = [f"{sweep.parameters[k]}={row.values[k]:.8g}" for k in indices if k != along and not sweep.together]
        panels["\n".join(others)].append(row)
    if len(panels) > MOST_PANELS:
        along, panels = None, defaultdict(list, {"": list(sweep.rows)})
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
    figure.suptitle("".join(c if c.isprintable() else " " for c in sweep.case) + sweep.modifications.suffix)
    return figure


def _draw(axes: Axes, sweep: Sweep, rows: Sequence[SweepRow], along: int | None) -> None:
    x = np.arange(1.0, len(rows) + 1)
    if along is not None:
        rows = sorted(rows, key=lambda row: row.values[along])
        values = np.array([row.values[along] for row in rows])
        if np.isfinite(values).all():
            x = values
        else:
            axes.set_xticks(x, [f"{value:g}" for value in values])
    best = np.array([row.upper_bound for row in rows], dtype=float)
    axes.plot(x, best, "o", color="black", markerfacecolor="none", markersize=9, label="best checked point", zorder=3)
    for k, order in enumerate(sweep.orders):
        bounds = np.array([row.outcomes[k].lower_bound for row in rows], dtype=float)
        axes.plot(x, bounds, marker=MARKERS[k % len(MARKERS)], markersize=4, label=f"order {order} bound")
    if len(empty := x[[row.status == "infeasible" for row in rows]]):
        edge = axes.get_xaxis_transform()
        axes.plot(empty, np.full(len(empty), 0.04), "x", color="firebrick", transform=edge, label="proved infeasible")
    axes.set(xlabel="row of the table" if along is None else sweep.parameters[along], ylabel=sweep.unit)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(alpha=0.3)
