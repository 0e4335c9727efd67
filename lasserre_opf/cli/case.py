"""`lasserre-opf case`: what was read."""

from __future__ import annotations

from lasserre_opf.cli.options import CaseArgument, Changes, Json
from lasserre_opf.cli.output import print_json
from lasserre_opf.report.terminal import printable


def case(source: CaseArgument, changes: Changes = None, json_output: Json = False) -> None:
    """Show what was read from a case. With --json, print its matrices as MATPOWER would hold them."""
    from lasserre_opf.grid.load import load_case
    from lasserre_opf.grid.summary import summary

    read = load_case(source).with_changes(changes or ())
    if json_output:
        print_json(read.to_json())
    else:
        changed = (f"  {'with':<11}{' '.join(change.split())}" for change in read.changes)
        print(*map(printable, [*summary(read).splitlines(), *changed]), sep="\n")
