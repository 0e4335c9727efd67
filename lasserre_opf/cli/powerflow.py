"""`lasserre-opf powerflow`."""

from __future__ import annotations

from typing import Annotated

from typer import Exit, Option

from lasserre_opf.cli import options as flags
from lasserre_opf.cli import space_options as shared
from lasserre_opf.cli.output import print_json


def powerflow(
    case: flags.CaseArgument,
    every: Annotated[bool, Option("--all", help="Find every solution, by homotopy. For small networks.")] = False,
    dead_buses: Annotated[
        bool, Option(help="With --all, include solutions with V = 0 at a bus without load or generation.")
    ] = True,
    changes: flags.Changes = None,
    seed: shared.Seed = 0,
    time_limit: Annotated[float, Option(metavar="S", help="Refuse a homotopy forecast to take longer.")] = 600.0,
    as_json: flags.Json = False,
) -> None:
    """Solve the power flow equations at the case's set points: once by Newton's method, or with --all completely."""
    if every:
        shared.require_studies("powerflow --all", "numba")
    from lasserre_opf.grid.load import load_case
    from lasserre_opf.report.space_text import power_flow_text
    from lasserre_opf.space.powerflow import power_flow

    loaded = load_case(case).with_changes(changes or ())
    flow = power_flow(loaded, every=every, dead_buses=dead_buses, seed=seed, time_limit=time_limit)
    if as_json:
        print_json(flow.to_json())
    else:
        print(power_flow_text(flow))
    if flow.unresolved or not (every or flow.solutions):
        raise Exit(1)
