"""`lasserre-opf verify`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from lasserre_opf.cli import options as flags
from lasserre_opf.errors import InputError


def verify(
    proof: Annotated[Path, Argument(metavar="PROOF", help="A file that solve or check wrote with --proof.")],
    case: Annotated[str | None, Option(metavar="CASE", help="Also require that it is about this case's data.")] = None,
    changes: flags.Changes = None,
) -> None:
    """Verify a proof in exact arithmetic, with the program verify.py, which shares no code with the rest."""
    from lasserre_opf import verify as verifier
    from lasserre_opf.grid.columns import COLUMNS
    from lasserre_opf.grid.load import load_case

    if changes and case is None:
        raise InputError("--set changes the case that --case names; give both")
    meant = None if case is None else load_case(case).with_changes(changes or ()).to_json()

    def about(data: dict[str, Any]) -> None:
        for key in ("baseMVA", *COLUMNS) if meant else ():
            if meant and meant.get(key) != data["case"].get(key):
                raise verifier.UnprovedError(f"the proof is about other data: its {key} differs from that of {case!a}")

    raise typer.Exit(verifier.main(str(proof), about))
