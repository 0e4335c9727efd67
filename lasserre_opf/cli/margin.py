"""`lasserre-opf margin`."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated

import typer

from lasserre_opf.cli import options as flags
from lasserre_opf.cli.output import StatusLine, print_json
from lasserre_opf.errors import InputError
from lasserre_opf.model.options import ModelOptions


@flags.with_groups
def margin(
    case: flags.CaseArgument,
    options: ModelOptions,
    buses: Annotated[
        str | None, typer.Option(metavar="N,N", help="Scale only the loads at the buses with these numbers.")
    ] = None,
    changes: flags.Changes = None,
    order: Annotated[int | None, typer.Option(metavar="N", help="Put every bus at this order.")] = None,
    solver: flags.Solver = "auto",
    gap: flags.Gap = 1e-4,
    time_limit: flags.TimeLimit = None,
    html: flags.Html = None,
    as_json: flags.Json = False,
    proof: flags.Proof = None,
) -> None:
    """Find the largest factor on the loads that the network can serve, and prove that no larger one can be."""
    from lasserre_opf.cli.named_files import NamedFiles
    from lasserre_opf.opf.margin import margin as find_margin
    from lasserre_opf.report.margin_text import margin_text

    numbers = None if buses is None else flags.numbers(buses, "--buses")
    if not all(number.is_integer() for number in numbers or ()):
        raise InputError(f"--buses takes bus numbers, not {buses!r}")
    chosen = None if numbers is None else map(int, numbers)
    with StatusLine() as progress:
        model = flags.load_model(case, changes, replace(options, objective="losses", plan=None))
        named = NamedFiles({"html": html}, [model.case.path, proof])
        found = find_margin(
            model,
            buses=chosen,
            order=order,
            solver=solver,
            gap=gap,
            time_limit=time_limit,
            progress=progress,
            proof=proof,
        )
    try:
        for kind in named.kinds:
            found = named.write(kind, found)
    finally:  # the answer is printed even if the page cannot be written
        if as_json:
            print_json(found.to_json())
        else:
            print(margin_text(found))
    if found.status == "failed":
        raise typer.Exit(1)
