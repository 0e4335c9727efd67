"""SDPA problem files: write the plain sparse format, read sparse and dense files as they come."""

from __future__ import annotations

import hashlib
import itertools
import re
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lasserre_opf.errors import InputError, TooLargeError
from lasserre_opf.sdp import _text
from lasserre_opf.sdp._entries import Body, parse_entries, print_entries
from lasserre_opf.sdp._text import FilePath
from lasserre_opf.sdp.memory import usable_memory
from lasserre_opf.sdp.problem import Floats, Ints, Layout, Sdp

#: Bytes in a comment line with its mark. SDPA 7.3 misreads the file after a longer one; DSDP and CSDP take more.
COMMENT_LIMIT = 254
_REPEATS_LISTED = 10
_BYTES_PER_PACKED_ENTRY = 32  # any use of a problem holds X, Y and their work space
_COMMENT_MARKS = b'"*#%'
_COMMENT = re.compile(rb'["*#%][^\n]*')
#: SDPT3's read_sdpa deletes up to the line's end once for each *, " and = in a line. After the mark that opens a
#: comment, a further one therefore deletes numbers too. So these are spelled out, longest first.
_SPELLED = {
    "[*]": "[all]",
    "**": " to the power ",
    "*=": " times ",
    "<=": " at most ",
    ">=": " at least ",
    "!=": " is not ",
    "==": " is ",
    "*": " times ",
    "=": " is ",
    '"': "'",
}


@dataclass(frozen=True)
class SdpaFile:
    """A problem, the comments at the head of its file, and what solvers may read differently."""

    sdp: Sdp
    comments: tuple[str, ...]
    warnings: tuple[str, ...]


def checksum(sdp: Sdp) -> str:
    """SHA-256 of the numbers alone: comments, line ends, entry order and explicit zeros do not count."""
    matrices = _canonical(sdp.matrices)
    digest = hashlib.sha256()
    counts = [len(sdp.cost), len(sdp.layout.sizes)]
    for integers in (counts, sdp.layout.size_array, matrices.indptr, matrices.indices):
        digest.update(np.ascontiguousarray(integers, dtype="<i8").data)
    for reals in (sdp.cost + 0.0, matrices.data):  # adding 0.0 turns -0.0 into 0.0
        digest.update(np.ascontiguousarray(reals, dtype="<f8").data)
    return digest.hexdigest()


def _canonical(matrices: sp.csc_array) -> sp.csc_array:
    matrices = matrices.tocsc().astype(np.float64, copy=False)
    if not (matrices.has_canonical_format and matrices.data.all()):
        matrices = matrices.copy()
        matrices.sum_duplicates()
        matrices.eliminate_zeros()
    return matrices


def write_sdpa(sdp: Sdp, path: FilePath, comments: Sequence[str] = (), *, allow_empty: bool = False) -> None:
    """Write the sparse format, atomically. A variable in no matrix, which CSDP rejects, needs `allow_empty`."""
    matrices = _canonical(sdp.matrices)
    if not (len(sdp.cost) and sdp.layout.sizes and all(sdp.layout.sizes)):
        raise InputError("the SDPA format needs at least one variable and one block, and no block of size 0", path)
    if not (np.isfinite(matrices.data).all() and np.isfinite(sdp.cost).all()):
        raise InputError("the problem has a coefficient that is infinite or NaN", path)
    if not allow_empty and (empty := _empty_variables(matrices)):
        raise InputError(empty[0], path)
    header = [
        *(b"* " + line for comment in comments for line in _comment_lines(comment)),
        b"%d" % len(sdp.cost),
        b"%d" % len(sdp.layout.sizes),
        " ".join(map(str, sdp.layout.sizes)).encode(),
        _text.printed(sdp.cost + 0.0).replace(b"\n", b" ").rstrip(),
    ]
    _text.save(path, itertools.chain([b"\n".join(header) + b"\n"], print_entries(sdp.layout, matrices)))


def _comment_lines(comment: str) -> list[bytes]:
    """Printable ASCII, since sdpa-python decodes the file in the encoding of the reader's locale."""
    escaped = "\n".join(comment.splitlines()).encode("ascii", "backslashreplace").decode()
    lines = re.sub(r"[^ -~\n]", " ", escaped).split("\n")
    for mark, words in _SPELLED.items():
        spaces = " ?" if words.startswith(" ") else ""
        lines = [re.sub(spaces + re.escape(mark) + spaces, words, line) for line in lines]
    width = COMMENT_LIMIT - len("* ")
    return [part.encode() for line in lines for part in textwrap.wrap(line, width, break_on_hyphens=False) or [""]]


def _empty_variables(matrices: sp.csc_array) -> list[str]:
    empty = np.flatnonzero(np.diff(matrices.indptr)[1:] == 0) + 1
    others = f" (nor do {len(empty) - 1} more)" if len(empty) > 1 else ""
    return [f"variable {first} appears in no matrix{others}; CSDP rejects such a problem" for first in empty[:1]]


def read_sdpa(path: FilePath) -> SdpaFile:
    """Read a sparse or dense file, told apart by content. Of repeated entries the last counts, with a warning."""
    header = _Header(_text.load(path), path)
    variables = header.count("the number of variables")
    layout = header.layout(header.count("the number of blocks"))
    cost = header.take(variables, "the cost vector")
    body, comments = header.rest(), tuple(header.comments)
    del header
    try:
        matrix, position, value = parse_entries(body, layout, range(variables + 1))
    except InputError:
        if not _is_dense(body, layout, variables):
            raise
        matrix, position, value = _parse_dense(body, layout, variables)
    if not np.isfinite(value).all():
        raise InputError("the value is infinite or NaN", path, body.line_of(int(np.isfinite(value).argmin())))
    matrices, warnings = _assemble(matrix, position, value, (layout.length, variables + 1), body)
    if not body.text.endswith(b"\n") and body.text[-1:].isdigit():
        warnings.append("the last line has no line end: the file may be truncated")
    return SdpaFile(Sdp(layout, cost, matrices), comments, (*warnings, *_empty_variables(matrices)))


class _Header:
    """Reads the items at the head of a file. Each starts on a new line, and words may follow it: `3 = mDIM`."""

    def __init__(self, data: bytes, path: FilePath) -> None:
        self.data, self.path = data, path
        self.offset = self.line = 0
        self.comments: list[str] = []

    def take(self, count: int, item: str) -> Floats:
        values: list[float] = []
        while len(values) < count:
            if self.offset >= len(self.data):
                cause = f"the file ends in {item}, after {len(values):,} of {count:,} numbers"
                raise InputError(cause, self.path, self.line)
            values += self._next_line(count - len(values), item)
        if len(values) > count:
            cause = f"expected {count:,} number{'s' * (count > 1)} for {item}, found {len(values):,} up to this line"
            raise InputError(cause, self.path, self.line)
        if not np.isfinite(values).all():
            raise InputError(f"infinity or NaN in {item}", self.path, self.line)
        return np.array(values)

    def _next_line(self, wanted: int, item: str) -> list[float]:
        end = self.data.find(b"\n", self.offset) + 1 or len(self.data)
        text, self.offset, self.line = self.data[self.offset : end].strip(), end, self.line + 1
        if text and text[0] in _COMMENT_MARKS:
            self.comments.append(_text.decoded(text[1:].removesuffix(b'"') if text[:1] == b'"' else text[1:]).strip())
            return []
        text = _COMMENT.sub(b"", text)
        numeric = text.partition(b"=")[0]
        with suppress(InputError):
            return _text.numbers(numeric, self.path, self.line).tolist()
        values: list[float] = []
        for token in numeric.translate(_text.PLAIN).split():
            if (value := _text.number(token)) is None:
                if len(values) < wanted:
                    raise InputError(f"expected {item}, found {_text.quoted(text)}", self.path, self.line)
                break
            values.append(value)
        return values

    def count(self, item: str) -> int:
        value = float(self.take(1, item)[0])
        if value < 1 or not value.is_integer():
            raise InputError(f"{item} must be a positive whole number, not {value:g}", self.path, self.line)
        if value > len(self.data):
            cause = f"{item} is given as {value:.15g}, more than a file of {len(self.data):,} bytes can describe"
            raise InputError(cause, self.path, self.line)
        return int(value)

    def layout(self, blocks: int) -> Layout:
        sizes = self.take(blocks, "the block sizes")
        if (wrong := (sizes == 0) | (sizes != np.round(sizes))).any():
            cause = f"a block size must be a whole number other than 0, not {sizes[wrong][0]:g}"
            raise InputError(cause, self.path, self.line)
        orders = np.minimum(np.abs(sizes), 1e100)
        needed = _BYTES_PER_PACKED_ENTRY * np.where(sizes < 0, orders, orders * (orders + 1) / 2).sum()
        if needed > (usable := usable_memory()) or orders.max() >= 2**31:
            cause = f"blocks of size up to {orders.max():.15g} need {needed / 1e9:.3g} GB of memory"
            raise TooLargeError(f"{cause}, and there is {usable / 1e9:.3g} GB", self.path, self.line)
        return Layout(tuple(sizes.astype(np.int64).tolist()))

    def rest(self) -> Body:
        text = self.data[self.offset :]
        if any(mark in text for mark in _COMMENT_MARKS):
            text = _COMMENT.sub(b"", text)
        if not text or text.isspace():
            raise InputError("the file ends before the matrices", self.path, self.line)
        return Body(text, self.path, self.line + 1)


def _is_dense(body: Body, layout: Layout, variables: int) -> bool:
    """Asked only of what failed as sparse: are most lines unlike entries, or is the count that of a dense file?"""
    lines = body.text[: _text.CHUNK_BYTES].translate(_text.PLAIN).split(b"\n")[:100]
    widths = [width for line in lines if (width := len(line.split()))]
    if re.match(rb"\s*[{(]\s*[{(]", body.text) or 2 * (widths.count(5) + widths.count(6)) < len(widths):
        return True
    count = sum(len(chunk.translate(_text.PLAIN).split()) for chunk in _text.chunks(body.text))
    return count == (variables + 1) * layout.full_length


def _parse_dense(body: Body, layout: Layout, variables: int) -> tuple[Ints, Ints, Floats]:
    values = _text.numbers(body.text, body.path, body.first_line)
    expected = (variables + 1) * layout.full_length
    if len(values) != expected:
        cause = "the matrices are neither lines of 'matrix block row column value' nor dense"
        raise InputError(f"{cause}: that takes {expected:,} numbers, not {len(values):,}", body.path, body.first_line)
    if not np.isfinite(values).all():
        raise InputError("infinity or NaN in the dense matrices that start here", body.path, body.first_line)
    upper, lower = (values.reshape(variables + 1, -1)[:, half] for half in layout.full_positions())
    if (skew := np.argwhere(upper != lower)).size:
        block, row, column = (int(index[0]) + 1 for index in layout.locate(skew[0, 1:]))
        cause = f"dense matrix {skew[0, 0]} is not symmetric at ({row}, {column}) of block {block}"
        raise InputError(cause, body.path, body.first_line)
    matrix, position = np.nonzero(upper)
    return matrix, position, upper[matrix, position]


def _assemble(
    matrix: Ints, position: Ints, value: Floats, shape: tuple[int, int], body: Body
) -> tuple[sp.csc_array, list[str]]:
    key = matrix * shape[0] + position
    warnings = []
    if not (key[1:] > key[:-1]).all():
        order = np.argsort(key, kind="stable")
        key = key[order]
        repeats = np.flatnonzero(key[1:] == key[:-1])
        for k in repeats[:_REPEATS_LISTED]:
            lines = f"line {body.line_of(order[k + 1])} repeats the entry of line {body.line_of(order[k])}"
            warnings.append(f"{lines}; the later value is used, but solvers disagree on repeated entries")
        if len(repeats) > _REPEATS_LISTED:
            warnings.append(f"{len(repeats) - _REPEATS_LISTED:,} more entries are repeated")
        order = np.delete(order, repeats)
        matrix, position, value = matrix[order], position[order], value[order]
    matrices = sp.csc_array((value, position, np.searchsorted(matrix, np.arange(shape[1] + 1))), shape=shape)
    matrices.eliminate_zeros()
    return matrices, warnings
