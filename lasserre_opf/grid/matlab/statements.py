"""Assignments, `if` and loops in one workspace. Each kind of statement in the grammar has a method of its name."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from lark import Token

from lasserre_opf.errors import InputError
from lasserre_opf.grid.matlab import indexing
from lasserre_opf.grid.matlab.expressions import Expressions, UnknownUsedError, known, subscriptable
from lasserre_opf.grid.matlab.functions import NOT_FINITE
from lasserre_opf.grid.matlab.grammar import Node
from lasserre_opf.grid.matlab.limits import FIELDS_PER_STEP, MAX_DEPTH, MatlabError, UnsupportedError
from lasserre_opf.grid.matlab.values import EMPTY, RaggedError, Unknown, Value, boxed, is_true, kind, numeric, stamped

_DISPLAY = ("clc", "close", "disp", "display", "format", "fprintf", "more", "warning")


def targets_of(left: Node) -> list[Node]:
    """What stands left of `=`: one target, or the several of [a, b] = f."""
    if left.data != "matrix":
        return [left]
    if len(left.children) != 1 or isinstance(left.children[0], Token):
        raise MatlabError("the brackets left of = must hold one row of names")
    return list(left.children[0].children)


def _has_inner_subscript(target: Node) -> bool:
    """As in a(1).b or a{1}(2)."""
    if target.data != "name":
        target = target.children[0]
    while target.data == "field":
        target = target.children[0]
    return target.data != "name"


class Statements(Expressions):
    """A statement's method returns "break", "continue" or "return" to leave its block, and otherwise None."""

    @abstractmethod
    def error_at(self, origin: int, cause: str) -> InputError:
        """An error that names the file and line."""

    def explain(self, error: MatlabError) -> InputError:
        if isinstance(error, UnknownUsedError):
            return error.unknown.error
        return self.error_at((error.origin if isinstance(error, RaggedError) else 0) or self.origin, str(error))

    def run(self, block: Node) -> str | None:
        for statement in block.children:
            try:
                with self.budget:
                    jump = getattr(self, f"_{statement.data}")(*statement.children)
            except MatlabError as error:
                raise self.explain(error) from None
            if jump:
                return jump
        return None

    def _show(self, expression: Node) -> None:
        head = expression.children[0] if expression.data == "call" else expression
        if head.data != "name" or head.children[0].value not in _DISPLAY:
            self.outputs(expression, 0)

    def _command(self, token: Token) -> None:
        name, *words = self.read(token)
        if name not in _DISPLAY:
            self.invoke(name, words, 0)

    def _jump(self, token: Token) -> str:
        return self.read(token)

    def _choose(self, *parts: Node) -> str | None:
        for condition, block in zip(parts[::2], parts[1::2], strict=False):
            if is_true(self.value(condition)):
                return self.run(block)
        return self.run(parts[-1]) if len(parts) % 2 else None

    def _repeat(self, condition: Node, block: Node) -> str | None:
        while is_true(self.value(condition)):
            self.budget.loop(1)
            if (jump := self.run(block)) in ("break", "return"):
                return None if jump == "break" else jump
        return None

    def _loop(self, name: Token, values: Node, block: Node) -> str | None:
        matrix = np.asarray(subscriptable(self.value(values)))
        if len(matrix) == 0 and matrix.shape[1]:  # MATLAB makes a pass for each empty column and Octave none.
            raise UnsupportedError(f"a loop over {kind(matrix)} is ambiguous; transpose it")
        self.budget.loop(matrix.shape[1])
        self._store([self.read(name)], EMPTY)
        for k in range(matrix.shape[1]):
            self.variables[name.value] = matrix[:, k : k + 1]
            if (jump := self.run(block)) in ("break", "return"):
                return None if jump == "break" else jump
        return None

    def _assign(self, left: Node, right: Node) -> None:
        """What cannot be evaluated makes its target Unknown: a case is refused only if its data depend on that."""
        targets = targets_of(left)
        paths = [self._path(target) for target in targets]
        try:
            for target, path, value in zip(targets, paths, self.outputs(right, len(targets)), strict=False):
                if _has_inner_subscript(target):
                    raise UnsupportedError("struct arrays and subscripts inside a cell are not supported")
                if target.data in ("call", "content"):
                    value = self._with_part(target, path, known(value), right.data == "matrix" and not right.children)
                self._store(path, value)
        except UnsupportedError as error:
            for path in paths:
                self._store(path, Unknown(self.explain(error)))

    def _path(self, target: Node) -> list[str]:
        """The variable and fields that an assignment changes: for a.b(1).c = ..., that is a.b."""
        fields: list[str] = []
        while target.data in ("field", "call", "content"):
            fields = [target.children[1].value, *fields] if target.data == "field" else []
            if len(fields) > MAX_DEPTH:
                raise MatlabError(f"fields are nested over the limit of {MAX_DEPTH} levels")
            self.budget.spend(1)
            target = target.children[0]
        if target.data != "name":
            self.value(target)  # for its line
            raise MatlabError("only a variable, a field or a part of one can stand left of =")
        return [self.read(target.children[0]), *fields]

    def _with_part(self, target: Node, path: Sequence[str], value: Value, deleting: bool) -> Value:
        """The matrix at `path` after an assignment by subscript."""
        nodes = target.children[1:]
        current: Value = self.variables
        for name in path:
            current = known(current.get(name, EMPTY)) if isinstance(current, dict) else EMPTY
        matrix = subscriptable(current)
        subscripts = self.subscripts(matrix, nodes)
        if target.data == "content":
            if any(subscript is None or subscript.size != 1 for subscript in subscripts):
                raise UnsupportedError("braces must pick exactly one cell of a cell array")
            return indexing.assign(matrix, subscripts, boxed(value))
        if deleting:
            return indexing.delete(matrix, subscripts)
        return indexing.assign(matrix, subscripts, value if isinstance(value, np.ndarray) else numeric(value))

    def _store(self, path: Sequence[str], value: Value) -> None:
        if path[0] in NOT_FINITE:
            raise MatlabError(f"{path[0]} cannot be redefined")
        value = stamped(value, self.origin)
        if isinstance(value, np.ndarray):
            self.budget.hold(value)
        struct = self.variables
        for name in path[:-1]:
            inner = struct.get(name, EMPTY)
            if isinstance(inner, Unknown):
                return
            if not isinstance(inner, dict) and not (isinstance(inner, np.ndarray) and inner.size == 0):
                raise MatlabError(f"{name} is {kind(inner)}, which cannot have fields")
            copy = dict(inner) if isinstance(inner, dict) else {}
            self.budget.spend(len(copy) / FIELDS_PER_STEP)
            struct[name] = copy
            struct = copy
        struct[path[-1]] = value
