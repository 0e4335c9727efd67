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
from lasserre_opf.report.terminal import printable
from lasserre_opf.storage.outputs import OutputSet, Writer

INTERRUPTED = 130

Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]
Threads = Annotated[int | None, Option(metavar="N", min=1, help="Threads for each solver.")]
Fresh = Annotated[bool, Option("--fresh", help="Forget the results of earlier runs, and do not resume.")]


@contextmanager
def resumable(journal: Path, fresh: bool) -> Iterator[Callable[[str], None]]:
    """Yield a function that shows progress. Ctrl-C says how to go on, and exits with 130."""
    from lasserre_opf.runner.journal import OPENING

    try:
        if fresh and journal.exists():
            with journal.open("rb") as file:
                if not OPENING.startswith(file.read(len(OPENING)).strip(b"\0 \r\n")):
                    raise InputError("this is not a journal of tasks; move it, or choose another --out", journal)
            journal.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot remove the journal: {error.strerror}", journal) from error
    try:
        with StatusLine() as progress:
            yield progress
    except KeyboardInterrupt:
        print(f"interrupted: run the same command{' without --fresh' * fresh} to resume", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None


def show_study(
    data: dict[str, Any], text: str, outputs: OutputSet, write: Writer, as_json: bool, failed: bool = False
) -> dict[str, Path]:
    """The answer is printed even if its files cannot be written. A `failed` study displaces no earlier files."""
    files: dict[str, Path] = {}
    try:
        published = outputs.publish(write, displace=not failed)
        files = published.files
        for note in published.notes:
            print(f"Note: {printable(note)}", file=sys.stderr)
    finally:
        if as_json:
            print_json(data | {"files": {kind: str(path) for kind, path in files.items()}})
        else:
            print("\n".join([text, "", *(f"  {kind:<6}{path}" for kind, path in files.items())]))
    return files
