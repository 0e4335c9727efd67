"""Ctrl-C during a solve whose result would go into a journal."""

from __future__ import annotations


def require_finished(stopped: str | None) -> None:
    """`solve` answers Ctrl-C with its best so far, which no journal may record as final. `stopped` is the result's."""
    if stopped == "interrupted":
        raise KeyboardInterrupt
