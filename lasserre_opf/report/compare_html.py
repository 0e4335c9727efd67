"""A comparison of solvers as one self-contained page."""

from __future__ import annotations

import math
from dataclasses import dataclass

from lasserre_opf._files import render
from lasserre_opf.report import compare_tables
from lasserre_opf.report.svg_chart import Frame, decades, staircase, whole_ticks
from lasserre_opf.sdp.quality import SOLVED_TOLERANCE
from lasserre_opf.studies.compare import Comparison
from lasserre_opf.studies.compare_profiles import ratios
from lasserre_opf.studies.compare_rows import RAYS

_SHARES = ("share of problems", (0.0, 1.03), [(k / 4, f"{25 * k}%") for k in range(5)])
_ERROR_DECADES = (-12, 0)


@dataclass(frozen=True)
class Profile:
    """`paths` has an SVG path for each solver."""

    title: str
    frame: Frame
    paths: dict[str, str]


def compare_html(comparison: Comparison) -> str:
    profiles = [
        _performance("Wall time", comparison, ratios(comparison, lambda row: row.seconds)),
        _performance("Peak memory", comparison, ratios(comparison, lambda row: row.peak_memory)),
        _performance("Iterations", comparison, ratios(comparison, lambda row: row.iterations)),
        _accuracy(comparison),
    ]
    return render(
        "compare.html.j2", comparison=comparison, profiles=profiles, tables=compare_tables, tolerance=SOLVED_TOLERANCE
    )


def _performance(title: str, comparison: Comparison, factors: dict[str, list[float]]) -> Profile:
    steps = {solver: [math.log2(factor) for factor in found] for solver, found in factors.items()}
    end = math.floor(max((step for found in steps.values() for step in found), default=0.0) + 1.1)
    ticks = [(power, f"{2**power:,}") for power in whole_ticks(0, end)]
    frame = Frame("within this factor of the best solver", (0, end), ticks, *_SHARES)
    return _profile(title, frame, steps, comparison)


def _accuracy(comparison: Comparison) -> Profile:
    """A checked ray has no DIMACS errors, and counts from the tolerance for solved."""
    steps: dict[str, list[float]] = {solver: [] for solver in comparison.solvers}
    for row in comparison.rows:
        error = SOLVED_TOLERANCE if row.status in RAYS else row.error
        if not row.outside and error is not None and error <= 10.0 ** _ERROR_DECADES[1]:
            steps[row.solver].append(math.log10(max(error, 10.0 ** _ERROR_DECADES[0])))
    frame = Frame("largest DIMACS error at most", _ERROR_DECADES, decades(*_ERROR_DECADES), *_SHARES)
    return _profile("Accuracy", frame, steps, comparison)


def _profile(title: str, frame: Frame, steps: dict[str, list[float]], comparison: Comparison) -> Profile:
    total = len(comparison.problems)
    return Profile(title, frame, {solver: staircase(frame, sorted(found), total) for solver, found in steps.items()})
