"""Solvers that users define in a TOML file:

[solvers.sdpa-gmp]
command = ["sdpa_gmp", "-ds", "{problem}", "-o", "{solution}", "-p", "param.sdpa-gmp"]
"""

from __future__ import annotations

import os
import re
import shlex
import tomllib
from collections.abc import Container
from pathlib import Path

from lasserre_opf.errors import InputError
from lasserre_opf.sdp import _text
from lasserre_opf.sdp.settings import PARAMETER_FILES
from lasserre_opf.sdp.solvers.base import PROBLEM, SOLUTION, Job, Program

#: Names the config file when the caller gives none. No file is picked up unasked, since it holds commands.
CONFIG_VARIABLE = "LASSERRE_OPF_SOLVERS"

_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_PLACEHOLDERS = ("problem", "solution", "tolerance", "max_iterations", "threads", "config_dir")
_ESCAPE = "" if os.name == "nt" else "\\"  # On Windows a backslash separates folders.
_BACKSLASH_ADVICE = "write a path with backslashes between single quotes, where TOML keeps them"


class Custom(Program):
    parameters = PARAMETER_FILES

    def __init__(self, name: str, command: list[str], version: str, config: Path) -> None:
        self.name, self._version, self._home = name, version, config.resolve().parent
        program, self._template = os.path.expanduser(command[0].replace("{config_dir}", str(self._home))), command[1:]
        self.program = str(self._home / program) if os.path.dirname(program) else program
        self.install = f"{config} names the program {self.program!r}, which is missing or not executable"

    def version(self, banner: str) -> str:
        return self._version

    def arguments(self, job: Job) -> list[str]:
        settings = job.settings
        given = (PROBLEM, SOLUTION, settings.tolerance, settings.max_iterations, job.threads, self._home)
        values = dict(zip(_PLACEHOLDERS, given, strict=True))
        return [_PLACEHOLDER.sub(lambda found: str(values[found[1]]), word) for word in self._template]


def read_config(path: _text.FilePath | None, taken: Container[str]) -> list[Custom]:
    path = path or os.environ.get(CONFIG_VARIABLE)
    if not path:
        return []
    text = _text.decoded(_text.load(path))
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        advice = f"; {_BACKSLASH_ADVICE}" if "\\" in text else ""
        raise InputError(f"not valid TOML: {error}{advice}", path) from error
    tables = document.get("solvers")
    if set(document) != {"solvers"} or not isinstance(tables, dict):
        raise InputError("expected only tables named [solvers.NAME]", path)
    solvers = []
    for name, table in tables.items():
        try:
            if name in taken or name == "auto":
                raise ValueError("that name is taken by a built-in solver")
            solvers.append(Custom(name, _command(name, table), str(table.get("version", "unknown")), Path(path)))
        except ValueError as error:
            raise InputError(f"solver {name!r}: {error}", path) from error
    return solvers


def _split(command: str) -> list[str]:
    """The words of a command line, in which quotes hold a word with spaces together."""
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace_split, lexer.commenters, lexer.escape = True, "", _ESCAPE
    return list(lexer)


def _command(name: str, table: object) -> list[str]:
    if not re.fullmatch(r"\w[\w.+-]*", name):
        raise ValueError("a name may hold only letters, digits and . + - _")
    if not isinstance(table, dict) or not {"command"} <= set(table) <= {"command", "version"}:
        raise ValueError("expected the key 'command', and at most 'version' beside it")
    command = table["command"]
    if re.search(r"\b[A-Z]:\\(?:[tnr]|x0[8c])", repr(command)):  # "C:\tools" holds a tab
        raise ValueError(f"a backslash after the drive letter was read as an escape; {_BACKSLASH_ADVICE}")
    words = _split(command) if isinstance(command, str) else command
    if not (isinstance(words, list) and words and all(isinstance(word, str) and "\0" not in word for word in words)):
        raise ValueError("the command must be a string or a list of strings")
    used = {key for word in words[1:] for key in _PLACEHOLDER.findall(word)}
    if unknown := used.difference(_PLACEHOLDERS):
        raise ValueError(f"unknown placeholder {{{min(unknown)}}}; choose from {', '.join(_PLACEHOLDERS)}")
    if not {"problem", "solution"} <= used:
        raise ValueError("the command needs both {problem} and {solution}")
    return words
