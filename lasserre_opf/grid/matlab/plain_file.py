"""The fast path for a whole file that only sets fields to literals, as most do. It spares building the grammar."""

from __future__ import annotations

import re

from lasserre_opf.grid.matlab.limits import MAX_ELEMENTS, MatlabError
from lasserre_opf.grid.matlab.plain_rows import GAP, cell_rows, number_rows
from lasserre_opf.grid.matlab.values import Value, scalar, stamped

_NAME = r"[A-Za-z][A-Za-z0-9_]*+"
_STOP = r"[ \t]*+(?=[;\n%])"
_HEADER = re.compile(rf"{GAP}function[ \t]++mpc[ \t]*+=[ \t]*+{_NAME}{_STOP}")
_FIELD = re.compile(
    rf"{GAP}mpc\.(?P<name>{_NAME})[ \t]*+=[ \t]*+"
    rf"(?:(?P<bracket>[\[{{])|'(?P<text>[^'\n]*+)'{_STOP}|(?P<number>[0-9]++(?:\.[0-9]++)?+){_STOP})"
)
_LISTS = {"[": (number_rows, re.compile(rf"{GAP}\]{_STOP}")), "{": (cell_rows, re.compile(rf"{GAP}\}}{_STOP}"))}
_END = re.compile(GAP)
_MOST_FIELDS = 100


def plain_struct(source: str) -> dict[str, Value] | None:
    """The struct `mpc`; or None if the file holds anything else, right or wrong, for the evaluator to judge."""
    if (header := _HEADER.match(source)) is None:
        return None
    struct: dict[str, Value] = {}
    position, line, elements = header.end(), 1 + header[0].count("\n"), 0
    for _ in range(_MOST_FIELDS):
        if (field := _FIELD.match(source, position)) is None:
            break
        position, line = field.end(), line + field[0].count("\n")
        if field["bracket"] is None:
            struct[field["name"]] = stamped(scalar(float(field["number"])), line) if field["number"] else field["text"]
            continue
        read_rows, closer = _LISTS[field["bracket"]]
        try:
            run = read_rows(source, position, line)
        except MatlabError:
            return None
        if run is None or (closed := closer.match(source, run.end)) is None:
            return None
        position, line = closed.end(), line + run.lines + closed[0].count("\n")
        struct[field["name"]] = run.rows
        elements += run.rows.size * (10 if run.rows.dtype == object else 1)  # A cell takes far more memory.
        if elements > MAX_ELEMENTS:
            return None
    return struct if struct and _END.fullmatch(source, position) else None
