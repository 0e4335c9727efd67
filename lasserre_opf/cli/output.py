"""Progress on standard error, and results on standard output."""

from __future__ import annotations

import json
import shutil
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from lasserre_opf._files import write_text
from lasserre_opf.errors import InputError
from lasserre_opf.report.terminal import printable

if TYPE_CHECKING:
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


def spare(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse to write over a file that the command reads, or twice to the same file."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError("the command also uses this file for something else; choose another name or folder", path)
        taken.add(path.resolve())


def show_result(result: Result, as_json: bool, html: Path | None, sos: Path | None) -> None:
    """The answer is printed even if a further file cannot be written. Exits with 1 if there is no answer."""
    from lasserre_opf.moments.labels import sos_view
    from lasserre_opf.report.result_text import result_text

    try:
        spare([html, sos], [result._model.case.path, *result.files.values()])
        if sos and result._reading:
            write_text(sos, json.dumps(sos_view(result._reading.encoding, result._reading.solution.dual)) + "\n")
            result.files["sos"] = sos
        if html:
            from lasserre_opf.report.result_html import result_html

            write_text(html, result_html(result))
            result.files["html"] = html
    finally:
        if as_json:
            print_json(result.to_json())
        else:
            print(result_text(result))
    if result.status == "failed":
        raise typer.Exit(1)
