"""Performance profiles (Dolan and Moré): the share of problems that a solver finishes within a factor of the best."""

from __future__ import annotations

from collections.abc import Callable

from lasserre_opf.studies.compare import Comparison
from lasserre_opf.studies.compare_rows import Row


def ratios(comparison: Comparison, cost: Callable[[Row], float | None]) -> dict[str, list[float]]:
    """For each solver, its cost over the least on each problem where it succeeded, rising.

    The profile at τ is the number of these up to τ, over the number of problems.
    """
    costs = [(row, value) for row in comparison.rows if row.succeeded and not row.outside and (value := cost(row))]
    least: dict[str, float] = {}
    for row, value in costs:
        least[row.problem] = min(value, least.get(row.problem, value))
    return {
        solver: sorted(value / least[row.problem] for row, value in costs if row.solver == solver)
        for solver in comparison.solvers
    }
