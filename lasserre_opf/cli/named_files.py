"""The further files that a user names for `solve`, `check` and `margin`, as with `--html FILE`."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

from lasserre_opf._files import write_text
from lasserre_opf.opf.margin import Margin
from lasserre_opf.opf.result import Result
from lasserre_opf.proof.sums_of_squares import sos_view
from lasserre_opf.storage.output_files import GRAM_MATRICES
from lasserre_opf.storage.outputs import Output, OutputSet

_Found = TypeVar("_Found", bound=Result | Margin)

REPORT_PAGE = rb"--inexact: #7b3fb8|<meta name=\"generator\" content=\"lasserre-opf\">"
"""Pages of the first release have no generator's name, and are known by their style sheet."""


@dataclass(frozen=True)
class FileKind:
    """`write` may leave the file unwritten, if the result has nothing for it. `mark` is as in `Output`."""

    mark: bytes
    write: Callable[[Any, Path], None]


def _write_gram_matrices(result: Result, path: Path) -> None:
    if reading := result._reading:
        about = {"case": result.case, **result.modifications.to_json(), "assumptions": result.assumptions}
        write_text(path, json.dumps(sos_view(reading.encoding, reading.solution.dual) | about) + "\n")


def _write_page(result: Result | Margin, path: Path) -> None:
    from lasserre_opf.report.margin_html import margin_html
    from lasserre_opf.report.result_html import result_html

    write_text(path, margin_html(result) if isinstance(result, Margin) else result_html(result))


KINDS = {"sos": FileKind(GRAM_MATRICES, _write_gram_matrices), "html": FileKind(REPORT_PAGE, _write_page)}
"""By the option's name, which is also the key in a result's `files`."""


class NamedFiles:
    """Checks the paths when it is made. `taken` are the command's other files; earlier files are kept in `keep_in`."""

    def __init__(
        self, paths: Mapping[str, Path | None], taken: Iterable[Path | None], keep_in: Path | None = None
    ) -> None:
        used = list(taken)
        self._sets: dict[str, OutputSet] = {}
        for kind, path in paths.items():
            if path is not None:
                self._sets[kind] = OutputSet(path.parent, [Output(path.name, KINDS[kind].mark)], used, keep_in)
                used.append(path)

    def write(self, kind: str, result: _Found) -> _Found:
        """The result, with this file among its `files` or a note that says why it is not."""
        outputs = self._sets[kind]
        published = outputs.publish(partial(_write, kind, result, outputs.paths[0].name))
        missing = [] if published.files else [f"{outputs.paths[0]} was not written: this result has nothing for it"]
        return cast(_Found, result.with_files(published.files, (*missing, *published.notes)))

    @property
    def kinds(self) -> list[str]:
        return list(self._sets)


def _write(kind: str, result: Result | Margin, name: str, folder: Path) -> dict[str, Path]:
    KINDS[kind].write(result, folder / name)
    return {kind: folder / name} if (folder / name).exists() else {}
