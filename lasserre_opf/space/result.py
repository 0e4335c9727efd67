"""A computed feasible space, and its files."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from lasserre_opf._files import atomic_path
from lasserre_opf.diagnosis.operating_point import OperatingPoint
from lasserre_opf.model.model import Model
from lasserre_opf.model.modifications import Modifications
from lasserre_opf.sdp.problem import Floats, Ints
from lasserre_opf.space.quantities import Quantity, quantities_of

VERSION = 1
SOURCES = ("grid", "tightening", "pruning", "optimum", "fill")


@dataclass(frozen=True)
class Counts:
    """Grid points: in the limits, left by tightening, left by pruning, and with a feasible solution.

    `real` counts power flow solutions before the limits are applied.
    """

    grid: int
    tightened: int
    pruned: int
    feasible: int
    real: int

    @property
    def removed(self) -> dict[str, float]:
        """The share that each stage removed of what reached it."""
        sizes = (self.grid, self.tightened, self.pruned, self.feasible)
        stages = zip(("tightening", "pruning", "filter"), sizes, sizes[1:], strict=False)
        return {stage: 1 - after / before if before else 0.0 for stage, before, after in stages}


@dataclass(frozen=True)
class Optimum:
    """The space's point `row`. `excess` is its cost over the best one's; `proved` needs a certified bound."""

    row: int
    component: int
    point: OperatingPoint
    excess: float | None
    proved: bool


@dataclass(frozen=True, eq=False)
class Space:
    """Checked `points`, one per row, each with a cost, an index into SOURCES and a component counted from 1.

    `axes` give each control's range after tightening, and `unresolved` their values where solutions may be missing,
    in MW and p.u. `infeasible` is proved. `solves` counts relaxations, and `seconds` is wall time, by stage.
    """

    model: Model
    slack: int
    steps: tuple[float, float]
    axes: dict[str, tuple[float, float]]
    counts: Counts
    points: Floats
    costs: Floats
    sources: Ints
    components: Ints
    optima: tuple[Optimum, ...]
    lower_bound: float | None
    unresolved: Floats
    infeasible: bool
    solves: dict[str, int]
    seconds: dict[str, float]
    notes: tuple[str, ...]

    @property
    def status(self) -> str:
        return "infeasible" if self.infeasible else "incomplete" if len(self.unresolved) else "complete"

    @cached_property
    def sizes(self) -> list[int]:
        """The number of points in each component."""
        return np.bincount(self.components)[1:].tolist()

    def values(self, quantity: Quantity) -> Floats:
        return quantity.values(self.model, self.points)

    def sample(self, most: int) -> Ints:
        """About `most` rows, dearest first, among them every optimum and some of every component."""
        shuffled = np.random.default_rng(0).permutation(len(self.costs))
        each = [shuffled[self.components[shuffled] == k][: most // 50] for k in range(1, len(self.sizes) + 1)]
        rows = np.unique(np.concatenate([shuffled[:most], *each, np.array([o.row for o in self.optima], dtype=int)]))
        return rows[np.argsort(-self.costs[rows], kind="stable")]

    def to_json(self) -> dict[str, Any]:
        components = [
            {
                "points": size,
                "least_cost": float(self.costs[self.components == number].min()),
                "optima": [
                    asdict(o.point) | {"excess": o.excess, "proved_global": o.proved}
                    for o in self.optima
                    if o.component == number
                ],
            }
            for number, size in enumerate(self.sizes, 1)
        ]
        plain = ("slack", "axes", "lower_bound", "solves", "seconds", "notes")
        return {
            "version": VERSION,
            "case": self.model.case.name,
            "status": self.status,
            "step_p_mw": self.steps[0],
            "step_v": self.steps[1],
            "counts": asdict(self.counts) | {"unresolved": len(self.unresolved)},
            "removed": self.counts.removed,
            **Modifications.of(self.model).to_json(),
            "components": components,
            **{name: getattr(self, name) for name in plain},
        }

    def write_points(self, folder: Path) -> dict[str, Path]:
        """points.csv and points.npz, with the same columns. Neither holds any text from the case."""
        columns = {"cost": self.costs} | {q.name: self.values(q) for q in quantities_of(self.model)}
        files, sources = {"csv": folder / "points.csv", "npz": folder / "points.npz"}, np.array(SOURCES)[self.sources]
        with atomic_path(files["csv"]) as scratch, scratch.open("w", newline="\n") as file:
            file.write(",".join(["version", "source", "component", *columns]) + "\n")
            line = f"{VERSION},%s,%d" + ",%.12g" * len(columns) + "\n"
            file.writelines(line % row for row in zip(sources, self.components, *columns.values(), strict=True))
        arrays: dict[str, Any] = {"version": VERSION, "source": sources, "component": self.components, **columns}
        with atomic_path(files["npz"]) as scratch:
            np.savez_compressed(
                scratch, axes=np.array(list(self.axes), dtype=str), unresolved=self.unresolved, **arrays
            )
        return files
