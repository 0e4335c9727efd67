"""The records of a RAW file, by section.

A line holding only 0 ends each section, and PSS/E knows the next by its place. Other programs leave sections out, and
say so only in the comment: `0 / END OF BUS DATA, BEGIN LOAD DATA`. So a comment that names a section is followed,
unless that shows the file to be of another revision. Any other wording is passed over.
"""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from lasserre_opf.errors import InputError
from lasserre_opf.grid.importers.psse.layouts import ALIASES, REVISIONS, Section, layout, section_order
from lasserre_opf.grid.importers.psse.lines import Line, is_number, is_quoted, split_fields

Record = list[Line]

_BEGIN = re.compile(r"BEGIN (.{1,50}?) DATA")
_REVISION_IN_COMMENT = re.compile(r"(?:PSS(?:/|\(tm\)|\(R\)|®)? ?E[- ]?|rawd)(\d\d)(?!\d)", re.IGNORECASE)
_NAMES = {section.value: section for section in Section} | ALIASES
_TITLE_LINES = 2
_VALUES_PER_LINE = 10  # of a GNE device's real, integer and character data
# Revisions differ in these, so a file in which they are not where its revision has them would be misread.
_FIXED = (Section.BUS, Section.FIXED_SHUNT, Section.GENERATOR, Section.BRANCH, Section.TRANSFORMER)


@dataclass(frozen=True)
class RawFile:
    """A record is a list of lines. Only the first line of the substation data is kept."""

    header: Line
    revision: int
    records: dict[Section, list[Record]] = field(default_factory=lambda: defaultdict(list))

    def lines(self, section: Section) -> list[Line]:
        """The first line of each record."""
        return [record[0] for record in self.records[section]]


def split_sections(text: str, path: Path) -> RawFile:
    lines = text.rstrip().split("\n")
    head = next((k for k, line in enumerate(lines) if line.strip() and not _is_comment(line)), 0)
    header = Line(path, head + 1, split_fields(lines[head], path, head + 1), layout("header", REVISIONS[0]))
    raw = RawFile(header, _revision(header, lines))
    data = _data_lines(lines, head + 1 + _TITLE_LINES, path)
    section: Section | None = section_order(raw.revision)[0]
    ended = set()
    for line in data:
        if line.fields in (["Q"], ["q"]):
            return raw
        if section == Section.SYSTEM and is_number(line.fields[0]) and not _ends_section(line):
            section = Section.BUS  # The system-wide data are optional, and begin with words.
        if _ends_section(line):
            ended.add(section)
            section = _next_section(section, line, lines[line.number - 1], raw.revision)
        elif section is None:
            raise line.error("this record follows the last section of the file")
        elif section == Section.SUBSTATION:  # These have sections of their own, and end the file.
            raw.records[section].append([line])
            return raw
        else:
            raw.records[section].append(_record(section, line, data, raw.revision))
    if Section.SWITCHED_SHUNT not in ended:
        raise InputError(
            f"the file is cut short: it ends in the {section or 'last'} data, with no closing line Q", path, len(lines)
        )
    return raw


def _is_comment(text: str) -> bool:
    return text.lstrip().startswith("@!")


def _data_lines(lines: list[str], start: int, path: Path) -> Iterator[Line]:
    unnamed = layout("", REVISIONS[0])
    for number, text in enumerate(lines[start:], start + 1):
        if not _is_comment(text):
            fields = split_fields(text, path, number)
            if fields or text.lstrip().startswith(","):  # Commas alone ask for every default.
                yield Line(path, number, fields or [""], unnamed)


def _ends_section(line: Line) -> bool:
    return line.fields == ["0"]


def _named_section(text: str) -> Section | None:
    found = _BEGIN.search(" ".join(text.upper().split()))
    return _NAMES.get(found[1]) if found else None


def _next_section(ended: Section | None, line: Line, text: str, revision: int) -> Section | None:
    order = section_order(revision)
    ahead = order[order.index(ended) + 1 :] if ended in order else []
    named = _named_section(text)
    if named is None:
        return ahead[0] if ahead else None
    # The next of the fixed sections must be the one that is named, or come after it.
    due = next((section for section in ahead if section in _FIXED), None)
    if named != due and (named in _FIXED or (due and named not in ahead[: ahead.index(due)])):
        raise line.error(f"revision {revision} has no {named} data here; correct this comment, or the revision")
    return named


def _record(section: Section, first: Line, data: Iterator[Line], revision: int) -> Record:
    record = [replace(first, layout=layout(section, revision))]

    def take(kind: str, count: int = 1) -> None:
        for _ in range(count):
            line = next(data, None)
            if line is None or (_ends_section(line) and section != Section.GNE):
                raise first.error(f"this record of the {section} data is cut short after {len(record)} of its lines")
            record.append(replace(line, layout=layout(kind, revision)))

    head = record[0]
    if section == Section.TRANSFORMER:
        take("impedances")
        if head["K"]:
            take("winding", 3)
        else:
            take("winding")
            take("second of two windings")
    elif section in (Section.DC_LINE, Section.VSC):
        take("converter", 2)
    elif section == Section.DC_GRID:
        take("", sum(head.whole(name) for name in ("NCONV", "NDCBS", "NDCLN")))
    elif section == Section.GNE:
        take("GNE status")
        counts = head.fields[head.layout.length + head.whole("NTERM") :]  # of its three kinds of data
        take("", sum(math.ceil(int(count[:9]) / _VALUES_PER_LINE) for count in counts if count.isdecimal()))
    elif section == Section.SWITCHED_SHUNT and revision <= 30:
        # Files that state 29 or 30, or neither, come with both layouts. The quoted name tells them apart.
        for other in (29, 30):
            if is_quoted((candidate := replace(first, layout=layout(section, other))).written("RMIDNT")):
                return [candidate]
    return record


def _revision(header: Line, lines: list[str]) -> int:
    if header.fields[:1] == ["1"]:
        raise header.error("this file holds changes to another case (IC is 1); save the whole case")
    if header.fields[:1] != ["0"]:
        raise header.error("this is not a PSS/E RAW file, which starts like '0, 100.0, 33'")
    if header.written("REV"):
        revision = header.whole("REV")
    elif found := _REVISION_IN_COMMENT.search(lines[header.number - 1]):
        revision = int(found[1])
    else:
        # Before 31 the first line had no revision. VSC lines came with 29, and fixed shunts got a section in 31.
        named = {_named_section(line) for line in lines if line.lstrip().startswith("0")}
        if Section.VSC not in named or Section.FIXED_SHUNT in named:
            raise header.error("the file states no revision; write it as the third number, as in '0, 100.0, 33'")
        revision = 30
    if revision not in REVISIONS:
        raise header.error(
            f"revisions {REVISIONS[0]} to {REVISIONS[-1]} of the RAW format are read, and this file states {revision}; "
            "save it in one of those, or convert it with MATPOWER's psse2mpc"
        )
    return revision
