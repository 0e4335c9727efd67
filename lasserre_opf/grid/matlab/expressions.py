"""The value of an expression in one workspace. Each kind of node in the grammar has a method of its name."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from lark import Token, Tree

from lasserre_opf.grid.matlab import indexing, operators
from lasserre_opf.grid.matlab.grammar import Node
from lasserre_opf.grid.matlab.limits import COMPUTED_PER_STEP, Budget, MatlabError, UnsupportedError
from lasserre_opf.grid.matlab.values import (
    Matrix,
    RaggedError,
    Unknown,
    Value,
    boxed,
    concatenate,
    is_true,
    kind,
    numeric,
    one_number,
    scalar,
    stamped,
)


class UnknownUsedError(UnsupportedError):
    """An expression needs a value that an earlier statement could not give."""

    def __init__(self, unknown: Unknown) -> None:
        self.unknown = unknown


def known(value: Value) -> Value:
    if isinstance(value, Unknown):
        raise UnknownUsedError(value)
    return value


def subscriptable(value: Value) -> Matrix:
    if not isinstance(value := known(value), np.ndarray):
        raise UnsupportedError(f"subscripts on {kind(value)} are not supported")
    return value


def _stray_sign(rows: Sequence[Node | Token], parts: Sequence[Value]) -> RaggedError | None:
    """The error for a row that is short because it has `- 100` for `-100`, unless most rows are as short as it is."""
    shapes = [part.shape for part in parts if isinstance(part, np.ndarray)]
    total, widest = sum(height for height, _ in shapes), max(width for _, width in shapes)
    for row, part in zip(rows, parts, strict=True):
        if isinstance(row, Token) or not isinstance(part, np.ndarray):
            continue
        size = part.shape[1]
        signs = [node.children[1] for node in row.children if node.data == "binary" and node.children[1].type == "ADD"]
        if signs and size < widest <= size + len(signs) and 2 * sum(h for h, w in shapes if w == size) <= total:
            cause = f"this row has {size} values where other rows of the matrix have {widest}"
            return RaggedError(f"{cause}: a {signs[0]} with a space after it joins two numbers into one", signs[0].line)
    return None


class Expressions(ABC):
    """`origin` is the file and line of the token seen last, for errors."""

    def __init__(self, budget: Budget, variables: dict[str, Value]) -> None:
        self.budget, self.variables = budget, variables
        self.origin = 0
        self._extents: list[int] = []  # what `end` means in the subscripts being evaluated

    @abstractmethod
    def invoke(self, name: str, arguments: Sequence[Value], count: int) -> Sequence[Value]:
        """At least `count` outputs of the function `name`."""

    def read(self, token: Token) -> Any:
        self.origin = token.line or self.origin
        return token.value

    def value(self, node: Node) -> Value:
        with self.budget:
            result = known(getattr(self, f"_{node.data}")(*node.children))
        if isinstance(result, np.ndarray):
            self.budget.hold(result)
        return result

    def outputs(self, node: Node, count: int) -> Sequence[Value]:
        """The values of an expression that may be a call with no output or several."""
        head, *arguments = node.children if node.data == "call" else [node]
        if head.data == "name" and (name := self.read(head.children[0])) not in self.variables:
            values = [self.value(argument) for argument in arguments]
            results = self.invoke(name, values, count)
            for result in results:
                if isinstance(result, np.ndarray):
                    self.budget.hold(result)
            return results
        if count > 1:
            raise MatlabError(f"the right side gives one value where {count} are needed")
        return [self.value(node)]

    def subscripts(self, matrix: Matrix, nodes: Sequence[Node]) -> indexing.Subscripts:
        found = []
        for k, node in enumerate(nodes):
            self._extents.append(matrix.size if len(nodes) == 1 else matrix.shape[k] if k < 2 else 1)
            try:
                found.append(None if node.data == "colon" else numeric(self.value(node)))
            finally:
                self._extents.pop()
        # A colon stands for a whole dimension, or for everything.
        spans = (matrix.size,) if len(nodes) == 1 else matrix.shape
        sizes = [span if s is None else s.size for s, span in zip(found, spans, strict=False)]
        self.budget.spend(2 + (sum(sizes) + math.prod(sizes)) / COMPUTED_PER_STEP)
        return found

    def _constant(self, token: Token) -> Value:
        return self.read(token)

    def _name(self, token: Token) -> Value:
        name = self.read(token)
        return self.variables[name] if name in self.variables else self.invoke(name, [], 1)[0]

    def _last(self, token: Token) -> Value:
        self.read(token)
        if not self._extents:
            raise MatlabError("`end` stands outside a subscript")
        return scalar(self._extents[-1])

    def _colon(self) -> Value:
        raise UnsupportedError("a colon as a function's argument is not supported")

    def _unsupported(self, token: Token, *_: Node) -> Value:
        raise UnsupportedError(self.read(token))

    def _group(self, inner: Node) -> Value:
        return self.value(inner)

    def _call(self, head: Node, *arguments: Node) -> Value:
        if head.data == "name" and head.children[0].value not in self.variables:
            return self.outputs(Tree("call", [head, *arguments]), 1)[0]
        matrix = subscriptable(self.value(head))
        return indexing.select(matrix, self.subscripts(matrix, arguments))

    def _content(self, head: Node, *arguments: Node) -> Value:
        cells = subscriptable(self.value(head))
        chosen = indexing.select(cells, self.subscripts(cells, arguments))
        if chosen.dtype != object or chosen.size != 1:
            raise UnsupportedError("braces must pick exactly one cell of a cell array")
        return chosen[0, 0]

    def _field(self, head: Node, token: Token) -> Value:
        struct, name = self.value(head), self.read(token)
        if not isinstance(struct, dict):
            raise MatlabError(f"{kind(struct)} has no field {name}")
        if name not in struct:
            raise MatlabError(f"there is no field {name} yet; there are {', '.join(list(struct)[:12]) or 'none'}")
        return struct[name]

    def _binary(self, left: Node, operator: Token, right: Node) -> Value:
        # A long sum is a chain down the left side. Walking it keeps the sum from counting as deep nesting.
        chain = [(operator, right)]
        while left.data == "binary":
            left, operator, right = left.children
            chain.append((operator, right))
        result = self.value(left)
        for operator, right in reversed(chain):
            operand = self.value(right)
            result = operators.binary(self.read(operator), result, operand, self.budget)
        return result

    def _lazy(self, left: Node, operator: Token, right: Node) -> Value:
        def truth(node: Node) -> bool:
            return is_true(scalar(one_number(self.value(node))))

        return scalar((truth(left) or truth(right)) if operator == "||" else (truth(left) and truth(right)))

    def _unary(self, operator: Token, operand: Node) -> Value:
        return operators.unary(self.read(operator), self.value(operand))

    def _transpose(self, operand: Node) -> Value:
        return np.asarray(subscriptable(self.value(operand))).T

    def _span(self, *parts: Node) -> Value:
        start, *step, stop = (one_number(self.value(part)) for part in parts)
        return operators.span(start, step[0] if step else 1.0, stop)

    def _matrix(self, *rows: Node | Token) -> Value:
        parts = [self._stack(row, cells=False) for row in rows]
        try:
            return concatenate(parts, 0)
        except RaggedError as error:
            raise _stray_sign(rows, parts) or error from None

    def _cells(self, *rows: Node | Token) -> Value:
        return concatenate([self._stack(row, cells=True) for row in rows], 0) if rows else np.empty((0, 0), object)

    def _stack(self, row: Node | Token, cells: bool) -> Value:
        """One row between brackets, or a run of rows from the fast path."""
        if isinstance(row, Token):
            return self.read(row)
        elements = [self.value(element) for element in row.children]
        result = stamped(concatenate([boxed(element) for element in elements] if cells else elements, 1), self.origin)
        if isinstance(result, np.ndarray):
            self.budget.hold(result)
        return result
