"""`lasserre-opf verify`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from lasserre_opf.cli import options as flags
from lasserre_opf.errors import InputError

if TYPE_CHECKING:
    from lasserre_opf.grid.network import Network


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
    plan: Annotated[
        str | None, Option(metavar="MW,MW", help="With --case: require this plan, and not the case's own.")
    ] = None,
    buses: Annotated[
        str | None, Option(metavar="N,N", help="With --case: require the margin of these buses' loads, and not of all.")
    ] = None,
) -> None:
    """Verify a proof in exact arithmetic, with the program verify.py, which shares no code with the rest."""
    from lasserre_opf import verify as verifier

    if case is None:
        if changes or flow_limit or objective or plan or buses or not angle_limits:
            raise InputError("every option but --gap describes --case; give that too")
        raise typer.Exit(verifier.main(str(proof), gap=gap))

    from lasserre_opf.grid.columns import COLUMNS
    from lasserre_opf.grid.interpret import interpret
    from lasserre_opf.grid.load import load_case

    meant = load_case(case).with_changes(changes or ())
    network = interpret(meant)  # refuses what `solve` refuses, such as costs or constraints that are in no matrix
    tables = meant.to_json()
    options = {"flow_limit": flow_limit or meant.flow_limit, "angle_limits": angle_limits}
    options |= _objective(network, objective, plan, buses)

    def about(data: dict[str, Any]) -> None:
        for key in ("baseMVA", *COLUMNS):
            if tables.get(key) != data["case"].get(key):
                raise verifier.UnprovedError(f"the proof is about other data: its {key} differs from that of {case!a}")
        for key, value in options.items():
            used = sorted(data["options"][key]) if key == "buses" else data["options"][key]
            if used != value:
                difference = f"its option {key} is {used!a:.80}, not {value!a:.80}"
                raise verifier.UnprovedError(f"the proof is about another problem: {difference}")

    raise typer.Exit(verifier.main(str(proof), about, gap))


def _objective(network: Network, name: str | None, plan: str | None, buses: str | None) -> dict[str, Any]:
    """The options that define the objective, with its name first. None are required if no flag is about it."""
    names = {name, "plan" if plan else None, "margin" if buses else None} - {None}
    if len(names) > 1:
        raise InputError("--plan goes only with the objective plan, and --buses only with margin")
    if names == {"plan"}:
        return {"objective": "plan", "plan": flags.numbers(plan, "--plan") if plan else None}
    if names == {"margin"}:
        loaded = {bus.number for bus in network.buses if bus.demand}
        chosen = set(flags.numbers(buses, "--buses")) if buses else loaded
        if unknown := chosen - {bus.number for bus in network.buses}:
            raise InputError(f"--buses names {min(unknown):g}, which is no bus in service")
        return {"objective": "margin", "buses": sorted(number for number in loaded if number in chosen)}
    return {} if name is None else {"objective": name}
