"""Text files of many numbers: decoding them as they were saved, parsing and printing them in bulk."""

from __future__ import annotations

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from lasserre_opf._files import atomic_path
from lasserre_opf.errors import InputError, TooLargeError
from lasserre_opf.sdp.memory import usable_memory
from lasserre_opf.sdp.problem import Floats

FilePath = str | os.PathLike[str]

CHUNK_BYTES = 1 << 20
CHUNK_NUMBERS = 1 << 16
GZIP_MAGIC = b"\x1f\x8b"
#: Braces and commas separate numbers, and Fortran writes 1.0D+00.
PLAIN = bytes.maketrans(b"{}(),\t\f\vdD", b"        ee")

_MEMORY_PER_BYTE = 12  # to read a file whose entries are as short as they can be
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = {"\ufeff": b"", "\u00a0": b" ", "\u202f": b" ", "\u2212": b"-", "\u201c": b'"', "\u201d": b'"'}
_BARE_EXPONENT = re.compile(rb"([-+]?\d*\.\d+)([-+]\d{3})")  # Fortran drops the letter before three digits: 1.0-100


def load(path: FilePath) -> bytes:
    """A file's text, unzipped, with LF line ends, in an encoding that extends ASCII."""
    data = _read(path)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if encoding:
        try:
            data = data.decode(encoding).encode()
        except UnicodeError:
            raise InputError(f"binary data, or damaged {encoding.upper()} text", path) from None
    if not data.isascii():
        for character, plain in _TYPOGRAPHY.items():
            data = data.replace(character.encode(), plain)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.rstrip(b"\x1a")  # DOS end-of-file mark
    if b"\0" in data:
        raise InputError("binary data, not text", path, line_at(data, data.index(b"\0")))
    if not data or data.isspace():
        raise InputError("the file is empty", path)
    return data


def _read(path: FilePath) -> bytes:
    most = usable_memory() // _MEMORY_PER_BYTE
    try:
        with open(path, "rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(GZIP_MAGIC) else file
            text = io.BytesIO()
            while chunk := stream.read(CHUNK_BYTES):
                if text.write(chunk) and text.tell() > most:
                    raise TooLargeError(f"over {most / 1e6:,.0f} MB of text: too large to read in this memory", path)
            return text.getvalue()
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"damaged or truncated gzip file: {error}", path) from error
    except OSError as error:
        raise InputError(f"cannot read: {error.strerror or error}", path) from error


def save(path: FilePath, chunks: Iterable[bytes]) -> None:
    """Write atomically; a name that ends in .gz is zipped with no date or name inside, so that bytes repeat."""
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        if Path(path).suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", compresslevel=3, fileobj=file, mtime=0) as zipped:
                zipped.writelines(chunks)
        else:
            file.writelines(chunks)


def line_at(data: bytes, offset: int) -> int:
    return data.count(b"\n", 0, offset) + 1


def decoded(text: bytes) -> str:
    """For display only, so a wrong guess of a legacy code page does no harm."""
    try:
        return text.decode()
    except UnicodeError:
        return text.decode("cp1252", "replace")


def quoted(text: bytes) -> str:
    """A piece of the input, short and safe to print."""
    shown = decoded(text.strip()[:200])
    return repr(shown if len(shown) <= 60 else shown[:57] + "...")


def chunks(data: bytes, separator: bytes = b"\n") -> Iterator[bytes]:
    """Pieces of about CHUNK_BYTES that end at a separator."""
    start = 0
    while start < len(data):
        end = data.find(separator, start + CHUNK_BYTES) + 1 or len(data)
        yield data[start:end]
        start = end


def number(token: bytes) -> float | None:
    """The value of a token that has been through PLAIN, or None."""
    try:
        return None if b"_" in token else float(token)
    except ValueError:
        found = _BARE_EXPONENT.fullmatch(token)
        return float(found[1] + b"e" + found[2]) if found else None


def numbers(text: bytes, path: FilePath, first_line: int) -> Floats:
    """All the numbers in `text`, whatever its lines and punctuation. Any other word is an error."""
    parts = [np.empty(0)]
    for chunk in chunks(text):
        plain = chunk.translate(PLAIN)
        tokens = plain.split()
        try:
            if b"_" in plain:  # float() would take 1_0
                raise ValueError
            parts.append(np.fromiter(map(float, tokens), np.float64, len(tokens)))
        except ValueError:
            values = [number(token) for token in tokens]
            if None in values:
                word = next(match for match in re.finditer(rb"\S+", plain) if number(match[0]) is None)
                cause = f"{quoted(chunk[word.start() : word.end()])} is not a number"
                raise InputError(cause, path, first_line + chunk.count(b"\n", 0, word.start())) from None
            parts.append(np.array(values, dtype=np.float64))
        first_line += chunk.count(b"\n")
    return np.concatenate(parts)


def printed(values: Floats) -> bytes:
    """One number a line, with the 17 digits that identify a double; 1.0000000000000000e+00 is cut to 1."""
    if len(values) < CHUNK_NUMBERS:
        text = b"%.16e\n" * len(values) % tuple(values.tolist())
    else:  # SciPy's Matrix Market writer prints the same bytes four times as fast, but is slow to import
        from scipy.io import mmwrite

        buffer = io.BytesIO()
        mmwrite(buffer, values[:, None], precision=17, symmetry="general")
        text = buffer.getvalue().partition(b"\n%d 1\n" % len(values))[2]
    return text.replace(b".0000000000000000e+00", b"")
