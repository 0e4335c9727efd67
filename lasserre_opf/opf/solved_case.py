"""A result as a MATPOWER case, which MATPOWER's `printpf` reports as it does one of its own."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from lasserre_opf.grid.case import Case
from lasserre_opf.grid.write import with_operating_point, write_case
from lasserre_opf.model.model import Model
from lasserre_opf.opf.points import OperatingPoint
from lasserre_opf.opf.result import Result


def solved_case(model: Model, point: OperatingPoint) -> Case:
    prices = None if point.lam_p is None else np.column_stack([point.lam_p, point.lam_q or ()])
    flows = point.dc_flows or None
    return with_operating_point(
        model.case, model.network, point.vm, point.va_deg, point.pg_mw, point.qg_mvar, flows, prices
    )


def write_solved_case(result: Result, path: Path) -> None:
    """The case at the result's first point, under a comment that says what was proved, and of which problem."""
    point, modifications = result.solutions[0], result.modifications
    claim = "Proved globally optimal" if result.status == "optimal" else "Feasible, but not proved optimal"
    if result.status == "optimal" and result.assumptions:
        claim += " under the assumptions below"
    lines = [f"{claim}: {point.cost:.6f} {result.unit}"]
    if result.lower_bound is not None:
        lines.append(f"Certified lower bound: {result.lower_bound!r} {result.unit}")
    lines += [f"The certificate assumes: {text}" for text in result.assumptions]
    lines.append(f"Written by lasserre-opf for the case {' '.join(result.case.split())}")
    beyond_the_matrices = modifications.phrases[len(modifications.changes) :]  # `write_case` lists the changes
    lines += [f"Solved with {text}, which the data below do not hold" for text in beyond_the_matrices]
    # printpf needs `success` and `et`, and with `f` it prints prices. With no time, equal results give equal files.
    results = {"success": 1.0, "et": 0.0} | ({} if point.lam_p is None else {"f": point.cost})
    write_case(solved_case(result._model, point), path, "\n".join(lines), results=results)
