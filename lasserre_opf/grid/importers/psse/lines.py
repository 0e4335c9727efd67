"""One line of a RAW file, and its fields by name."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from lasserre_opf.errors import InputError
from lasserre_opf.grid.importers.psse.layouts import Layout
from lasserre_opf.grid.validate import LARGEST

# A quoted text ends at a quote that a separator follows, so that 'O'NEILL' is one name.
_TOKEN = re.compile(r"""'.*?'(?=\s*(?:[,/]|$)|\s)|".*?"(?=\s*(?:[,/]|$)|\s)|[,/]|[^\s,/]+""")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)
_QUOTES = ("'", '"')
_LONGEST_LINE = 10_000  # characters; a record has a few hundred
_SHOWN = 40  # characters of a field in a message


def split_fields(text: str, path: Path, number: int) -> list[str]:
    """Commas or spaces part the fields, two commas leave one blank, and a slash starts a comment."""
    if len(text) > _LONGEST_LINE:
        raise InputError(f"this line has over {_LONGEST_LINE:,} characters, so it is no RAW record", path, number)
    fields: list[str] = []
    expecting = True
    for token in _TOKEN.findall(text):
        if token == "/":
            break
        if token != ",":
            if token.startswith(_QUOTES) and (len(token) == 1 or token[-1] != token[0]):
                raise InputError(f"the quoted text that starts {token[:_SHOWN]} is not closed", path, number)
            fields.append(token)
        elif expecting:
            fields.append("")
        expecting = token == ","
    while fields and not fields[-1]:
        fields.pop()
    return fields


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field) is not None


def is_quoted(field: str) -> bool:
    return field.startswith(_QUOTES)


@dataclass(frozen=True, slots=True)
class Line:
    """`line["PL"]` is the number in that field, or its default. `number` counts the file's lines from 1."""

    path: Path
    number: int
    fields: list[str]
    layout: Layout

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.path, self.number)

    def written(self, name: str) -> str:
        """The field as it stands. It is empty if it is blank, or if this revision has no such field."""
        place = self.layout.places.get(name)
        return self.fields[place] if place is not None and place < len(self.fields) else ""

    def text(self, name: str) -> str:
        field = self.written(name) or self.layout.defaults.get(name, "")
        return (field[1:-1] if is_quoted(field) else field).strip()

    def __getitem__(self, name: str) -> float:
        field = self.written(name) or self.layout.defaults.get(name)
        if field is None:
            raise self.error(f"{name} is missing, and has no default")
        if not is_number(field) or abs(value := float(field.lower().replace("d", "e"))) > LARGEST:
            raise self.error(f'{name} "{field[:_SHOWN]}" is not a finite number')
        return value

    def get(self, name: str, otherwise: float) -> float:
        """For a field that only some revisions have, or whose default depends on others."""
        return self[name] if self.written(name) or name in self.layout.defaults else otherwise

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.get(real, 0.0), self.get(imaginary, 0.0))

    def whole(self, name: str) -> int:
        if not (value := self[name]).is_integer():
            raise self.error(f"{name} is {value:g}, and must be a whole number")
        return int(value)

    def code(self, name: str, allowed: Collection[int]) -> int:
        if (value := self[name]) not in allowed:
            raise self.error(f"{name} is {value:g}, and must be one of {', '.join(map(str, allowed))}")
        return int(value)

    @property
    def on(self) -> bool:
        """The status. A record whose revision gives it none is in service."""
        return "STAT" not in self.layout.places or self.code("STAT", (0, 1)) == 1

    def require_label(self, name: str) -> None:
        """A number where a name belongs shows the layout of another revision, whose fields would be misread."""
        if is_number(self.written(name)) and "." in self.written(name):
            raise self.error(f"{name} must be a quoted text, not {self.written(name)}; check the file's revision")
