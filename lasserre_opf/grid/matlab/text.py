"""From a file's bytes to text with LF line ends."""

from __future__ import annotations

import codecs
from pathlib import Path

from lasserre_opf.errors import InputError
from lasserre_opf.grid.matlab.limits import MAX_BYTES

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DOS_END = "\x1a"


def read_bytes(path: Path, most: int = MAX_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            data = b"" if (large := path.stat().st_size > most) else file.read(most + 1)
    except OSError as error:
        raise InputError(f"cannot read: {error.strerror or error}", path) from None
    if large or len(data) > most:
        raise InputError(f"the case is over the limit of {MAX_BYTES // 10**6} MB", path)
    return data


def decode(data: bytes, path: Path) -> str:
    """MATLAB code is ASCII outside comments and quotes, so a legacy code page need not be told from another."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and (head := data[:400]).count(0) > len(head) // 4:  # ASCII in UTF-16 is half zeros.
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding:
        text = data.decode(encoding, "replace")
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text = data.decode("latin-1")
    text = text.rstrip(_DOS_END + "\0")
    if "\0" in text:
        cause = (
            "a NUL character shows that this is damaged or not a text file; a case is a .m, .mat, .raw or .json file"
        )
        raise InputError(cause, path, 1 + text.count("\n", 0, text.index("\0")))
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") + "\n"
