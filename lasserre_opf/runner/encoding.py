"""Results as strict JSON, and fingerprints of inputs. Neither uses pickle."""

from __future__ import annotations

import base64
import dataclasses
import enum
import functools
import hashlib
import inspect
import json
import math
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

TAG = "$"  # the key that marks an object as the encoding of something else
PLAIN_KINDS = "biufcSU"  # NumPy types whose bytes are their value


def encode(value: Any) -> Any:
    """JSON data for `value`. Tuples become lists, and NumPy scalars Python's."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {TAG: "float", "data": repr(value)}
    if isinstance(value, complex):
        return {TAG: "complex", "data": encode([value.real, value.imag])}
    if isinstance(value, bytes):
        return {TAG: "bytes", "data": base64.b64encode(value).decode()}
    if isinstance(value, np.ndarray) and value.dtype.kind in PLAIN_KINDS:
        data = base64.b64encode(value.tobytes()).decode()
        return {TAG: "array", "dtype": value.dtype.str, "shape": list(value.shape), "data": data}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and key != TAG for key in value):
            return {key: encode(item) for key, item in value.items()}
        if all(key is None or isinstance(key, str | int | float | np.number) for key in value):
            return {TAG: "dict", "data": encode(list(value.items()))}
    raise TypeError(f"this {type(value).__name__} cannot be stored as JSON")


def decode(data: Any) -> Any:
    """The inverse of `encode`. Malformed data raises ValueError or TypeError."""
    match data:
        case list():
            return [decode(item) for item in data]
        case {"$": "float", "data": text}:
            return float(text)
        case {"$": "complex", "data": parts}:
            return complex(*decode(parts))
        case {"$": "bytes", "data": text}:
            return base64.b64decode(text, validate=True)
        case {"$": "dict", "data": items}:
            return dict(decode(items))
        case {"$": "array", "dtype": dtype, "shape": shape, "data": text} if np.dtype(dtype).kind in PLAIN_KINDS:
            return np.frombuffer(base64.b64decode(text, validate=True), dtype).reshape(shape).copy()
        case {"$": kind}:
            raise ValueError(f"malformed {kind}")
        case dict():
            return {key: decode(item) for key, item in data.items()}
    return data


def fingerprint(value: Any) -> str:
    """A SHA-256 of the content of `value` that is the same in every process.

    A class's name is part of it. One that is renamed keeps its fingerprints by giving the old as `fingerprint_name`.
    """
    digest = hashlib.sha256()
    for piece in _pieces(value):
        digest.update(b"%d:" % len(piece))
        digest.update(piece)
    return digest.hexdigest()


def _pieces(value: Any) -> Iterator[bytes]:
    yield getattr(type(value), "fingerprint_name", type(value).__qualname__).encode()
    if isinstance(value, bytes):
        yield value
    elif isinstance(value, np.ndarray) and value.dtype.kind in PLAIN_KINDS:
        yield from (f"{value.dtype.str}{value.shape}".encode(), value.tobytes())
    elif value is None or isinstance(value, str | int | float | complex | np.number | np.bool_):
        yield json.dumps(encode(value)).encode()
    else:
        parts = _parts(value)
        yield b"%d" % len(parts)
        for part in parts:
            yield from _pieces(part)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if isinstance(value, range | slice):
        return [value.start, value.stop, value.step]
    if isinstance(value, enum.Enum):
        return [value.name]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if inspect.isfunction(value):
        captured = [cell.cell_contents for cell in value.__closure__ or () if cell.cell_contents is not value]
        return [
            value.__module__,
            value.__qualname__,
            value.__code__,
            value.__defaults__,
            value.__kwdefaults__,
            captured,
        ]
    if inspect.iscode(value):
        return [value.co_code, value.co_names, [item for item in value.co_consts if item is not ...]]
    if inspect.isclass(value) or inspect.isbuiltin(value):
        return [value.__module__, value.__qualname__]
    if dataclasses.is_dataclass(value):
        return [(field.name, getattr(value, field.name)) for field in dataclasses.fields(value)]
    if isinstance(value, os.PathLike):
        raise TypeError(f"a task cannot take the path {value}: workers may not see it, so pass the file's content")
    raise TypeError(f"a task cannot take this {type(value).__name__}: use plain data, arrays and dataclasses")
