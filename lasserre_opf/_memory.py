"""Keep Python's cycle collector from walking a large model again and again."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager

OBJECTS_BETWEEN_COLLECTIONS = 1_000_000
"""Python's own figure is at most 2,000. A large model has millions of lasting objects, and next to no cycles."""


@contextmanager
def rare_collections() -> Iterator[None]:
    """Also a decorator. It puts the caller's setting back, and leaves alone one that is already high or off."""
    usual = gc.get_threshold()
    if not 0 < usual[0] < OBJECTS_BETWEEN_COLLECTIONS:
        yield
        return
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)
