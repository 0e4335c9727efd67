"""Minimise a user's own polynomial problem."""

from __future__ import annotations

import math
import os
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import sympy

from lasserre_opf.errors import InputError, TooLargeError
from lasserre_opf.moments.encoding import encode
from lasserre_opf.moments.plan import make_plan
from lasserre_opf.moments.relaxation import expand
from lasserre_opf.moments.size import estimate
from lasserre_opf.moments.symmetry import Symmetry, has_symmetry
from lasserre_opf.polynomials.symbolic import to_problem
from lasserre_opf.proof.evidence import Evidence
from lasserre_opf.proof.verdict import Verdict, verdict_fields
from lasserre_opf.sdp.sdpa_format import write_sdpa
from lasserre_opf.search.search import Limits, Search
from lasserre_opf.search.solvers import require_memory

FURTHER_ORDERS = 2
"""How far above the lowest possible order `minimize` climbs by itself."""


@dataclass(frozen=True, repr=False)
class Minimum(Verdict):
    """`points` are the checked minimisers, or the best checked point."""

    points: tuple[dict[sympy.Symbol, float], ...]

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, points={self.points!r})"


def minimize(
    objective: sympy.Expr,
    constraints: Iterable[sympy.Basic] = (),
    *,
    variables: Sequence[sympy.Symbol] | None = None,
    order: int | None = None,
    solver: str = "auto",
    gap: float = 1e-4,
    time_limit: float | None = None,
    radius: float = 10.0,
    sdpa_file: str | os.PathLike[str] | None = None,
) -> Minimum:
    """Minimise a polynomial subject to relations such as `x**2 + y**2 <= 1` and `sympy.Eq(x, y)`.

    Without `order`, the order rises from the lowest possible, at most twice, until the moment matrix is flat.
    The status is `optimal` when upper - lower ≤ gap·max(|upper|, 1). The bound holds for |x| ≤ `radius` in each
    variable that no constraint is seen to bound, and `assumptions` then says so. `sdpa_file` keeps the last relaxation.
    """
    limits, relations = Limits(solver, gap, time_limit), list(constraints)
    if variables is None:
        found = {symbol for part in (objective, *relations) for symbol in getattr(part, "free_symbols", ())}
        variables = sorted(found, key=sympy.default_sort_key)
    if not variables or len(set(variables)) < len(variables):
        raise InputError("the problem needs at least one SymPy symbol, and each only once")
    if not 0 < radius < math.inf:
        raise InputError(f"the radius must be a positive number, not {radius}")
    if order is not None and order < 1:
        raise InputError(f"the order must be at least 1, not {order}")
    problem = to_problem(objective, relations, variables, radius)
    lowest = max(1, (max((problem.weight(problem.objective[0].terms), *problem.degrees)) + 1) // 2)
    symmetry = Symmetry.SIGN if has_symmetry(problem, Symmetry.SIGN) else Symmetry.NONE
    evidence = Evidence(problem, gap, absolute_gap=gap)
    with tempfile.TemporaryDirectory() as scratch:
        search = Search(evidence, limits, Path(scratch), lambda line, keep: None)
        for current in range(lowest, lowest + FURTHER_ORDERS + 1) if order is None else [order]:
            plan = make_plan(problem, [(frozenset(range(len(variables))), current)], symmetry)
            try:
                require_memory(estimate(problem, plan), solver, "a lower order")
            except TooLargeError:
                if not search.runs:
                    raise
                break
            encoding, sdp = encode(expand(problem, plan))
            if sdpa_file is not None:
                write_sdpa(sdp, sdpa_file, [encoding.conversion("the objective")])
            reading = search.solve(encoding, sdp, f"order {current}")
            if evidence.infeasible or search.out_of_time or (evidence.status == "optimal" and reading and reading.flat):
                break
    points = tuple(dict(zip(variables, point.x.tolist(), strict=True)) for point in evidence.points)
    return Minimum(**verdict_fields(evidence, search.runs), points=points)
