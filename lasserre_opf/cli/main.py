"""The `lasserre-opf` program. Exit status: 0 for an answer, 1 for a failure, 2 for bad input."""

from __future__ import annotations

import atexit
import gc
import io
import signal
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from lasserre_opf._memory import OBJECTS_BETWEEN_COLLECTIONS
from lasserre_opf.cli.case import case
from lasserre_opf.cli.check import check
from lasserre_opf.cli.compare import compare
from lasserre_opf.cli.export import export
from lasserre_opf.cli.margin import margin
from lasserre_opf.cli.model import model
from lasserre_opf.cli.powerflow import powerflow
from lasserre_opf.cli.reproduce import reproduce
from lasserre_opf.cli.solve import solve
from lasserre_opf.cli.space import space
from lasserre_opf.cli.sweep import sweep
from lasserre_opf.cli.tighten import tighten
from lasserre_opf.cli.verify import verify
from lasserre_opf.errors import InputError
from lasserre_opf.report.terminal import printable


def _with_plain_flags(parameters: list[Any]) -> list[Any]:
    """A flag takes no value, yet Typer's help shows it with its type unless it has a metavar."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_plain_flags(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_plain_flags(super().get_params(ctx))


app = typer.Typer(
    cls=_Group,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    solve,
    export,
    check,
    verify,
    margin,
    compare,
    case,
    model,
    sweep,
    tighten,
    powerflow,
    space,
    reproduce,
):
    app.command(cls=_Command)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        print(f"lasserre-opf {metadata.version('lasserre-opf')}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Prove AC optimal power flow solutions globally optimal. Start with: lasserre-opf solve case9mod --order 2"""


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a batch system's stop is a Ctrl-C
    # A large model is millions of objects with few cycles, which Python would rescan often, and once more as it exits.
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS, 20, 50)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="lasserre-opf")
    except InputError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print("error: out of memory; try a smaller relaxation", file=sys.stderr)
        sys.exit(1)
