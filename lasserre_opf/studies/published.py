"""The papers' figures, for comparison only: no code that solves may import this module."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import Any


def published() -> dict[str, Any]:
    """The content of published.toml, by paper."""
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
