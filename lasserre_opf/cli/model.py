"""`lasserre-opf model`."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated

from typer import Option

from lasserre_opf.cli import options as flags
from lasserre_opf.model.options import Formulation, ModelOptions


@flags.with_groups
def model(
    case: flags.CaseArgument,
    options: ModelOptions,
    formulation: Formulation,
    changes: flags.Changes = None,
    latex: Annotated[bool, Option("--latex", help="Print a LaTeX document instead of text.")] = False,
    rows: Annotated[int, Option(metavar="N", min=0, help="Rows to show of each matrix; 0 for no matrices.")] = 10,
) -> None:
    """Print the polynomials, and the moment and localizing matrices. --textbook shows them as the papers do."""
    import numpy as np

    from lasserre_opf.formulations.fixed_order import first_relaxation
    from lasserre_opf.model.modifications import Modifications
    from lasserre_opf.moments.coordinates import Coordinates
    from lasserre_opf.moments.expansion import expand
    from lasserre_opf.report.model_text import model_latex, model_text
    from lasserre_opf.strategy.rounds import require_room

    built = flags.load_model(case, changes, options)
    planned = first_relaxation(built, formulation)
    require_room(planned, None)
    literal = replace(Coordinates.plain(planned.problem), steps=np.ones(len(planned.problem.variables)))
    print(
        (model_latex if latex else model_text)(
            built.case.name + Modifications.of(built).suffix,
            planned.label,
            expand(planned.problem, planned.plan, literal),
            rows,
        )
    )
