"""Users' text in LaTeX."""

from __future__ import annotations

_SPECIAL = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
}


def escape(text: str) -> str:
    return "".join(_SPECIAL.get(c, c if c.isprintable() else " ") for c in text)
