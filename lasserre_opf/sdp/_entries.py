"""Lines of `matrix block row column value`, the body of sparse SDPA files and of CSDP and DSDP solutions."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lasserre_opf.errors import InputError
from lasserre_opf.sdp import _text
from lasserre_opf.sdp.problem import Floats, Ints, Layout

_ROW = np.dtype([("index", np.int32, 4), ("value", np.float64)])
_ZERO_DIGITS = bytes.maketrans(b"123456789", b"000000000")
_REGULAR = re.compile(rb"(0{1,9} ){4}-?0+(\.0+)?([eE][-+]?0{1,3})?")


class MisfitError(InputError):
    """A well-formed entry that has no place in the problem's matrices."""


@dataclass(frozen=True)
class Body:
    """The part of a file that starts at `first_line`, free of comments."""

    text: bytes
    path: _text.FilePath
    first_line: int

    @cached_property
    def _filled_lines(self) -> list[int]:
        lines = io.BytesIO(self.text.translate(_text.PLAIN))
        return [number for number, line in enumerate(lines, self.first_line) if not line.isspace()]

    def line_of(self, entry: int) -> int:
        """Slow on first use: only messages need it."""
        return self._filled_lines[entry]


def parse_entries(body: Body, layout: Layout, matrices: range) -> tuple[Ints, Ints, Floats]:
    """Matrix number, packed position and value of each entry, in file order. The lower triangle is mirrored."""
    parts = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
    line, done = body.first_line, 0
    for chunk in _text.chunks(body.text):
        rows = _parse_regular(chunk)
        if rows is None:
            rows = _parse_table(chunk)
        if rows is None:
            rows = _parse_singly(chunk, body.path, line)
        parts.append(_place(rows, layout, matrices, body, done))
        done += len(rows)
        line += chunk.count(b"\n")
    matrix, position, value = (np.concatenate(column) for column in zip(*parts, strict=True))
    return matrix, position, value


def _parse_regular(chunk: bytes) -> NDArray[np.void] | None:
    """A full chunk as programs write it, by SciPy's Matrix Market reader, which is fast but skips stray characters.

    So every line is checked first. That is cheap, as few distinct lines remain once each digit is made a 0.
    """
    if len(chunk) < _text.CHUNK_BYTES or not chunk.endswith(b"\n"):
        return None
    lines = chunk.translate(_ZERO_DIGITS).split(b"\n")[:-1]
    if not all(map(_REGULAR.fullmatch, set(lines))):
        return None
    from scipy.io import mmread

    header = b"%%%%MatrixMarket matrix array real general\n%d 1\n" % (5 * len(lines))
    try:
        fields = mmread(io.BytesIO(header + chunk.replace(b" ", b"\n"))).reshape(-1, 5)
    except (ValueError, OverflowError):
        return None
    rows = np.empty(len(lines), _ROW)
    rows["index"], rows["value"] = fields[:, :4], fields[:, 4]
    return rows


def _parse_table(chunk: bytes) -> NDArray[np.void] | None:
    """Any spacing and punctuation."""
    plain = chunk.translate(_text.PLAIN)
    if plain.isascii() and plain.decode().strip():
        with suppress(ValueError):
            return np.loadtxt(io.BytesIO(plain), dtype=_ROW, comments=None, ndmin=1)
    return None


def _parse_singly(chunk: bytes, path: _text.FilePath, first_line: int) -> NDArray[np.void]:
    """Name the faulty line, or read rare spellings such as an index written 1.0."""
    rows = []
    for line, text in enumerate(chunk.split(b"\n"), first_line):
        fields = [_text.number(token) for token in text.translate(_text.PLAIN).split()]
        values = [field for field in fields if field is not None]
        if not fields:
            continue
        if len(fields) != 5 or len(values) != 5:
            hint = "; write decimals with a point" if len(fields) == 6 and re.search(rb"\d,\d", text) else ""
            raise InputError(f"expected 'matrix block row column value', found {_text.quoted(text)}{hint}", path, line)
        if not all(index.is_integer() and abs(index) < 2**31 for index in values[:4]):
            raise InputError(f"indices must be whole numbers below 2^31, found {_text.quoted(text)}", path, line)
        rows.append((values[:4], values[4]))
    return np.array(rows, dtype=_ROW)


def _place(rows: NDArray[np.void], layout: Layout, matrices: range, body: Body, done: int) -> tuple[Ints, Ints, Floats]:
    matrix, block, first, second = rows["index"].T.astype(np.int64, order="C")
    row, column = np.minimum(first, second), np.maximum(first, second)
    size = layout.size_array.take(block - 1, mode="clip")
    faults = {
        "matrix {matrix} is outside {matrices.start} to {last}": (matrix < matrices.start) | (matrix >= matrices.stop),
        "block {block} is outside 1 to {blocks}": (block < 1) | (block > len(layout.sizes)),
        "entry {entry} is outside block {block}, of size {size}": (row < 1) | (column > np.abs(size)),
        "entry {entry} is off the diagonal of diagonal block {block}": (size < 0) & (row != column),
    }
    for cause, wrong in faults.items():
        if wrong.any():
            k = int(wrong.argmax())
            facts = {"matrix": matrix[k], "block": block[k], "entry": f"({first[k]}, {second[k]})", "size": size[k]}
            message = cause.format(matrices=matrices, last=matrices[-1], blocks=len(layout.sizes), **facts)
            raise MisfitError(message, body.path, body.line_of(done + k))
    return matrix, layout.position(block - 1, row - 1, column - 1), rows["value"].copy()


def print_entries(layout: Layout, matrices: sp.csc_array) -> Iterator[bytes]:
    """The stored entries, column by column. Each line is a record of padded fields, whose padding is then dropped."""
    largest = max(matrices.shape[1], len(layout.sizes), int(np.abs(layout.size_array).max()))
    labels = np.array([b"%d " % index for index in range(largest + 1)])
    record = np.dtype([("index", labels.dtype, 4), ("value", "S25")])
    for start in range(0, matrices.nnz, _text.CHUNK_NUMBERS):
        stop = min(start + _text.CHUNK_NUMBERS, matrices.nnz)
        matrix = np.searchsorted(matrices.indptr, np.arange(start, stop), side="right") - 1
        block, row, column = layout.locate(matrices.indices[start:stop].astype(np.int64))
        lines = np.empty(stop - start, record)
        lines["index"] = labels[np.stack([matrix, block + 1, row + 1, column + 1], axis=1)]
        lines["value"] = _text.printed(matrices.data[start:stop]).splitlines(keepends=True)
        yield lines.tobytes().translate(None, b"\0")
