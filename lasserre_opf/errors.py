"""The errors that a user can put right. The command line prints them without a traceback and exits with 2."""

from __future__ import annotations

import os


class InputError(ValueError):
    """Bad input. The message names the file and line where there is one, the cause, and the remedy if known."""

    def __init__(self, cause: str, path: str | os.PathLike[str] | None = None, line: int | None = None) -> None:
        self.cause = cause
        self.path = path
        self.line = line
        place = "" if path is None else f"{path}: " if line is None else f"{path}:{line}: "
        super().__init__(place + cause)


class TooLargeError(InputError):
    """A request that does not fit in this machine's memory."""
