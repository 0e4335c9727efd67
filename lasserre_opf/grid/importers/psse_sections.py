"""The sections of a PSS/E RAW file.

A line holding only 0 ends each. PSS/E knows the next section by its place, but powerio by a comment such as
`0 / END OF BUS DATA, BEGIN LOAD DATA`, and it skips a section that has none. So the missing comments are added here.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from lasserre_opf.errors import InputError

REVISIONS = range(32, 36)
# As in revisions 32 and 33. Later ones have optional sections, so that only a comment can tell which comes next.
_ORDER = (
    *("BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "TRANSFORMER", "AREA", "TWO-TERMINAL DC", "VSC DC LINE"),
    *("IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER"),
    *("FACTS DEVICE", "SWITCHED SHUNT", "GNE", "INDUCTION MACHINE"),
)
_NEXT = dict(pairwise(_ORDER))
_BEGIN = re.compile(r"BEGIN\s+(.+?)\s+DATA", re.IGNORECASE)
_QUOTED = re.compile(r"""'[^']*'|"[^"]*\"""")
_SEPARATOR = re.compile(r"\s*,\s*|\s+")
_TITLE_LINES = 2


@dataclass(frozen=True)
class RawText:
    """`text` is the file with every section named. `sections` holds the number and the fields of each line of data."""

    text: str
    revision: int
    sections: dict[str, list[tuple[int, list[str]]]]

    def line_with(self, complaint: str) -> int | None:
        """The line that powerio means by `field 5 "6o.0"`, if only one has that field."""
        if not (found := re.search(r'field (\d+) "(.*)"', complaint)):
            return None
        records = (record for section in self.sections.values() for record in section)
        lines = [line for line, fields in records if fields[int(found[1]) :][:1] == [found[2]]]
        return lines[0] if len(lines) == 1 else None


def split_sections(text: str, path: Path) -> RawText:
    lines = text.split("\n")
    head = next((k for k, line in enumerate(lines) if line.strip() and not line.lstrip().startswith("@!")), 0)
    revision = _revision(_fields(lines[head]), path, head + 1)
    sections: dict[str, list[tuple[int, list[str]]]] = {}
    current: str | None = "BUS" if revision < 34 else "SYSTEM-WIDE"
    whole = False
    for k in range(head + 1 + _TITLE_LINES, len(lines)):
        fields = _fields(lines[k])
        if fields in (["Q"], ["q"]) or current == "SUBSTATION":  # A substation has sections of its own.
            whole = True
            break
        if fields == ["0"]:
            whole |= current == "SWITCHED SHUNT"
            named = _BEGIN.search(lines[k])
            following = named[1].upper() if named else _NEXT.get(current or "") if revision < 34 else None
            if following and not named:
                lines[k] = f"0 / END OF {current} DATA, BEGIN {following} DATA"
            current = following
        elif fields and not fields[0].startswith("@!"):
            if current is None:
                cause = "nothing names this section: end the one before it like '0 / END OF BUS DATA, BEGIN LOAD DATA'"
                raise InputError(cause, path, k + 1)
            sections.setdefault(current, []).append((k + 1, fields))
    if not whole:
        cause = f"the file is cut short: it ends in the {current or 'last'} data, with no closing line Q"
        raise InputError(cause, path, text.rstrip().count("\n") + 1)
    return RawText("\n".join(lines), revision, sections)


def _fields(line: str) -> list[str]:
    """The fields before any comment, with each quoted text cut down to its quotes."""
    data = _QUOTED.sub("''", line).partition("/")[0].strip().rstrip(", \t")
    return _SEPARATOR.split(data) if data else []


def _revision(header: list[str], path: Path, line: int) -> int:
    if header[:1] == ["1"]:
        raise InputError("this file holds changes to another case (IC is 1); save the whole case", path, line)
    if header[:1] != ["0"]:
        raise InputError("this is not a PSS/E RAW file, which starts like '0, 100.0, 33'", path, line)
    stated = header[2] if len(header) > 2 else "none"
    if stated.removesuffix(".0") not in map(str, REVISIONS):
        cause = f"revisions {REVISIONS[0]} to {REVISIONS[-1]} of the RAW format are read, and this file states {stated}"
        raise InputError(f"{cause[:120]}; save it in one of those, or convert it with MATPOWER's psse2mpc", path, line)
    return int(float(stated))
