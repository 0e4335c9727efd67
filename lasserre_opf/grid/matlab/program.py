"""A case file, its local functions, and the files beside it that it calls."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lasserre_opf.errors import InputError
from lasserre_opf.grid.matlab import functions
from lasserre_opf.grid.matlab.grammar import Node, parse
from lasserre_opf.grid.matlab.limits import MAX_BYTES, SORTED_PER_STEP, Budget, MatlabError, UnsupportedError
from lasserre_opf.grid.matlab.statements import Statements, targets_of
from lasserre_opf.grid.matlab.text import decode, read_bytes
from lasserre_opf.grid.matlab.values import LINES_PER_FILE, Value, is_true, place, scalar, text

_STEPS_PER_FILE = 50  # for looking a name up on disk
_FILE_NAME = re.compile(r"\w[\w. -]{0,200}")


@dataclass(frozen=True)
class Function:
    """A script has no name."""

    name: str
    parameters: tuple[str, ...]
    outputs: tuple[str, ...]
    body: Node


@dataclass(frozen=True)
class SourceFile:
    path: Path
    main: Function
    local: Mapping[str, Function]


class Program:
    """The files read so far and their common budget. `loadcase` gives the struct for a file or a struct."""

    def __init__(self, loadcase: Callable[[Program, Path | dict[str, Value]], dict[str, Value]]) -> None:
        self.loadcase = loadcase
        self.budget = Budget()
        self.paths: list[Path] = []
        self.notes: list[str] = []
        self._files: dict[Path, SourceFile] = {}
        self._running: list[Function] = []

    def file(self, path: Path, source: str | None = None) -> SourceFile:
        """The parsed file. `source` is its text, if that has been read already."""
        if path not in self._files:
            if source is None:
                source = decode(read_bytes(path, MAX_BYTES - self.budget.bytes), path)
            self.budget.bytes += len(source)
            self.paths.append(path)
            offset = (len(self.paths) - 1) * LINES_PER_FILE
            script, *definitions = parse(source, path, offset, self.budget).children
            defined = [_function(path, *definition.children) for definition in definitions]
            main = defined.pop(0) if defined and not script.children else Function("", (), (), script)
            self._files[path] = SourceFile(path, main, {function.name: function for function in defined})
        return self._files[path]

    def run(self, file: SourceFile, function: Function, variables: dict[str, Value]) -> dict[str, Value]:
        """The workspace after `function`, which starts from `variables`."""
        if any(function is running for running in self._running):
            raise MatlabError(f"{file.path.name} loads or calls itself")
        self._running.append(function)
        try:
            with np.errstate(all="ignore"), self.budget:
                workspace = _Workspace(self, file, variables)
                if (jump := workspace.run(function.body)) in ("break", "continue"):
                    raise workspace.error_at(workspace.origin, f"`{jump}` stands outside a loop")
        finally:
            self._running.pop()
        return variables


def _function(path: Path, keyword: Any, header: Node, body: Node) -> Function:
    *left, signature = header.children
    try:
        outputs = targets_of(left[0]) if left else []
    except MatlabError:
        outputs = left
    parts = signature.children if signature.data == "call" else [signature]
    if any(node.data != "name" for node in outputs + parts):
        raise InputError("a function must start like `function mpc = name`", path, keyword.line % LINES_PER_FILE)
    name, *parameters = (node.children[0].value for node in parts)
    return Function(name, tuple(parameters), tuple(node.children[0].value for node in outputs), body)


class _Workspace(Statements):
    """A name that is no variable is a local function, or else a built-in one, or else a file in the same folder."""

    def __init__(self, program: Program, file: SourceFile, variables: dict[str, Value]) -> None:
        super().__init__(program.budget, variables)
        self.program, self.file, self.nargin = program, file, len(variables)
        self.origin = program.paths.index(file.path) * LINES_PER_FILE + 1

    def error_at(self, origin: int, cause: str) -> InputError:
        return InputError(cause, *place(self.program.paths, origin))

    def invoke(self, name: str, arguments: Sequence[Value], count: int) -> Sequence[Value]:
        if name in self.file.local:
            return self._call_function(self.file, self.file.local[name], arguments, count)
        if name in functions.FUNCTIONS:
            self.budget.spend(2 + functions.elements_read(name, arguments) / SORTED_PER_STEP)
            outputs = functions.call(name, arguments, count)
            self.budget.spend(functions.elements_read(name, outputs) / SORTED_PER_STEP / 10)
            return outputs
        if (special := self._special(name, arguments)) is not None:
            if len(special) < count:
                raise UnsupportedError(f"{name} with {count} outputs is not supported")
            return special
        if path := self._beside(name + ".m"):
            file = self.program.file(path)
            return self._call_function(file, file.main, arguments, count)
        raise UnsupportedError(f"`{name[:63]}` is not a variable, a supported function or a file in the case's folder")

    def _beside(self, name: str) -> Path | None:
        self.budget.spend(_STEPS_PER_FILE)
        try:
            path = self.file.path.with_name(name) if _FILE_NAME.fullmatch(name) else None
            return path if path and path.is_file() else None
        except OSError:
            return None

    def _call_function(
        self, file: SourceFile, function: Function, arguments: Sequence[Value], count: int
    ) -> Sequence[Value]:
        name = function.name or file.path.name
        if len(arguments) > len(function.parameters) or count > len(function.outputs):
            raise MatlabError(f"{name} is called with too many arguments or outputs")
        given = dict(zip(function.parameters, arguments, strict=False)) if function.name else self.variables
        variables = self.program.run(file, function, given)
        if unset := [output for output in function.outputs[:count] if output not in variables]:
            raise MatlabError(f"{name} does not set its output {unset[0]}")
        return [variables[output] for output in function.outputs[:count]]

    def _special(self, name: str, arguments: Sequence[Value]) -> list[Value] | None:
        """The functions that see the workspace or the folder. None for any other."""
        match name, arguments:
            case "define_constants", []:
                self.budget.spend(10)
                for constants in functions.INDEX_FUNCTIONS.values():
                    self.variables.update(constants)
                return []
            case "nargin", []:
                return [scalar(self.nargin)]
            case "exist", [str(variable), str("var")]:
                return [scalar(float(variable in self.variables))]
            case (("clear" | "clearvars"), _):
                names = [text(argument) for argument in arguments]
                if not all(word.isidentifier() for word in names):
                    raise UnsupportedError(f"{name} with patterns or options is not supported")
                for variable in list(self.variables) if names in ([], ["all"], ["variables"]) else names:
                    self.variables.pop(variable, None)
                return []
            case "error", [str(message), *_]:
                raise MatlabError(f"the file stops with the error {message[:200]!r}")
            case "assert", [condition, *_]:
                if not is_true(condition):
                    raise MatlabError("this assertion fails")
                return []
            case "toggle_dcline", [dict(struct), str(state)] if state.lower() == "on":
                return [struct]
            case "loadcase", [dict(struct)]:
                return [self.program.loadcase(self.program, struct)]
            case "loadcase", [str(case)]:
                for ending in ("",) if case.endswith((".m", ".mat")) else (".mat", ".m"):
                    if path := self._beside(case + ending):
                        return [self.program.loadcase(self.program, path)]
                raise MatlabError(f"cannot load {case[:200]!r}: it must be a .m or .mat file in this file's folder")
        return None
