"""`lasserre-opf case`: what was read."""

from __future__ import annotations

import json
from typing import Annotated

import typer


def case(
    source: Annotated[str, typer.Argument(metavar="CASE", help="A .m or .mat file, or a bundled or PGLib name.")],
    changes: Annotated[
        list[str] | None, typer.Option("--set", help="Change a parameter, as in 'bus[2].vmax=1.022'. Repeatable.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the matrices as MATPOWER would hold them.")] = False,
) -> None:
    """Show what was read from a case."""
    from lasserre_opf.grid.load import load_case
    from lasserre_opf.grid.summary import summary

    read = load_case(source).with_changes(changes or [])
    typer.echo(json.dumps(read.to_json(), allow_nan=False) if as_json else summary(read))
