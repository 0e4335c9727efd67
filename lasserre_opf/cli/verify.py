"""`lasserre-opf verify`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from lasserre_opf.cli import options as flags
from lasserre_opf.errors import InputError


def verify(
    proof: Annotated[Path, Argument(metavar="PROOF", help="A file that solve, check or margin wrote with --proof.")],
    case: Annotated[str | None, Option(metavar="CASE", help="Also require that it is about this case.")] = None,
    changes: flags.Changes = None,
    gap: Annotated[
        float | None, Option(metavar="G", help="Also require both bounds, within this relative gap.")
    ] = None,
    flow_limit: Annotated[
        str | None, Option(metavar="KIND", help="With --case: what RATE_A limits, if not what the case says.")
    ] = None,
    angle_limits: Annotated[bool, Option(help="With --case: whether the case's angle limits apply.")] = True,
    objective: Annotated[
        str | None, Option(metavar="NAME", help="With --case: require this objective: cost, losses, plan or margin.")
    ] = None,
) -> None:
    """Verify a proof in exact arithmetic, with the program verify.py, which shares no code with the rest."""
    from lasserre_opf import verify as verifier

    if case is None:
        if changes or flow_limit or objective or not angle_limits:
            raise InputError("--set, --flow-limit, --no-angle-limits and --objective describe --case; give that too")
        raise typer.Exit(verifier.main(str(proof), gap=gap))

    from lasserre_opf.grid.columns import COLUMNS
    from lasserre_opf.grid.interpret import interpret
    from lasserre_opf.grid.load import load_case

    meant = load_case(case).with_changes(changes or ())
    interpret(meant)  # refuses what `solve` refuses, such as costs or constraints that are in no matrix
    tables = meant.to_json()
    options = {"flow_limit": flow_limit or meant.flow_limit, "angle_limits": angle_limits}
    if objective is not None:
        options["objective"] = objective

    def about(data: dict[str, Any]) -> None:
        for key in ("baseMVA", *COLUMNS):
            if tables.get(key) != data["case"].get(key):
                raise verifier.UnprovedError(f"the proof is about other data: its {key} differs from that of {case!a}")
        for key, value in options.items():
            if (used := data["options"][key]) != value:
                difference = f"its {key} is {used!a:.40}, not {value!a}"
                raise verifier.UnprovedError(f"the proof is about another problem: {difference}")

    raise typer.Exit(verifier.main(str(proof), about, gap))
