"""Progress on standard error, and results on standard output."""

from __future__ import annotations

import json
import shutil
import sys
import time
from typing import TYPE_CHECKING, Any

import typer

from lasserre_opf.report.terminal import printable

if TYPE_CHECKING:
    from lasserre_opf.cli.named_files import NamedFiles
    from lasserre_opf.opf.result import Result

QUIET_SECONDS = 5.0
"""Outside a terminal, a passing line is printed only after this long a silence."""


class StatusLine:
    """Call it with a line, and whether that is worth keeping. In a terminal the others overwrite each other."""

    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()
        self._spoke = time.monotonic()

    def __call__(self, line: str, keep: bool = True) -> None:
        line = printable(line)
        if self._terminal:
            text = line + "\n" if keep else line[: shutil.get_terminal_size().columns - 1]
            print(f"\r\x1b[K{text}", end="", file=sys.stderr, flush=True)
        elif keep or time.monotonic() - self._spoke > QUIET_SECONDS:
            self._spoke = time.monotonic()
            print(line, file=sys.stderr, flush=True)

    def __enter__(self) -> StatusLine:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._terminal:
            self("", False)


def print_json(data: Any) -> None:
    print(json.dumps(data, allow_nan=False))


def show_result(result: Result, as_json: bool, named: NamedFiles, full: bool) -> None:
    """The answer is printed even if a further file cannot be written. Exits with 1 if there is no answer."""
    from lasserre_opf.report.result_text import result_text

    try:
        for kind in named.kinds:
            result = named.write(kind, result)
    finally:
        if as_json:
            print_json(result.to_json())
        else:
            print(result_text(result, full=full))
    if result.status == "failed":
        raise typer.Exit(1)
