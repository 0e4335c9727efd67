"""What the commands that run many tasks share."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from lasserre_opf.cli.output import StatusLine, print_json
from lasserre_opf.errors import InputError

INTERRUPTED = 130

Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]
Threads = Annotated[int | None, Option(metavar="N", min=1, help="Threads for each solver.")]
Fresh = Annotated[bool, Option("--fresh", help="Forget the results of earlier runs, and do not resume.")]


@contextmanager
def resumable(journal: Path, fresh: bool) -> Iterator[Callable[[str], None]]:
    """Yield a function that shows progress. Ctrl-C says how to go on, and exits with 130."""
    try:
        if fresh:
            journal.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot remove the journal: {error.strerror}", journal) from error
    try:
        with StatusLine() as progress:
            yield progress
    except KeyboardInterrupt:
        print(f"interrupted: run the same command{' without --fresh' * fresh} to resume", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None


def show_study(data: dict[str, Any], text: str, write: Callable[[], dict[str, Path]], as_json: bool) -> dict[str, Path]:
    """The answer is printed even if its files cannot be written."""
    files: dict[str, Path] = {}
    try:
        files = write()
    finally:
        if as_json:
            print_json(data | {"files": {kind: str(path) for kind, path in files.items()}})
        else:
            print("\n".join([text, "", *(f"  {kind:<6}{path}" for kind, path in files.items())]))
    return files
