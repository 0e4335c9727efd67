"""The grammar, with MATLAB's order of operations. Its terminals come from the scanner."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, Protocol

from lark import Lark, Token
from lark.exceptions import UnexpectedToken
from lark.lexer import Lexer

from lasserre_opf.errors import InputError
from lasserre_opf.grid.matlab.limits import Budget, MatlabError
from lasserre_opf.grid.matlab.scanner import Scanner
from lasserre_opf.grid.matlab.values import LINES_PER_FILE


class Node(Protocol):
    """A node of the tree: `data` is the name of its rule, and its children are nodes and tokens."""

    data: str
    children: list[Any]


_GRAMMAR = """
start: block function*
function: FUNCTION (assign | show) block (_END _SEPARATOR*)?
block: (_SEPARATOR _statement?)*
_statement: assign | show | choose | repeat | loop | jump | command
assign: reference _ASSIGN expression
show: expression
choose: _IF expression block (_ELSEIF expression block)* (_ELSE block)? _END
repeat: _WHILE expression block _END
loop: _FOR (NAME _ASSIGN expression | _LPAR NAME _ASSIGN expression _RPAR) block _END
jump: JUMP
command: COMMAND

?expression: or_else | LAMBDA expression -> unsupported
?or_else: and_then | or_else OR_ELSE and_then -> lazy
?and_then: either | and_then AND_THEN either -> lazy
?either: both | either OR both -> binary
?both: comparison | both AND comparison -> binary
?comparison: span | comparison COMPARE span -> binary
?span: sum | sum _COLON sum (_COLON sum)?
?sum: product | sum ADD product -> binary
?product: signed | product MULTIPLY signed -> binary
?signed: power | (ADD | NOT) signed -> unary
?power: reference | power POWER exponent -> binary | power _TRANSPOSE -> transpose
?exponent: reference | (ADD | NOT) exponent -> unary
?reference: CONSTANT -> constant
    | NAME -> name
    | LAST -> last
    | UNSUPPORTED -> unsupported
    | _LPAR expression _RPAR -> group
    | _LSQB _rows _RSQB -> matrix
    | _LBRACE _rows _RBRACE -> cells
    | reference _LPAR _arguments? _RPAR -> call
    | reference _LBRACE _arguments _RBRACE -> content
    | reference FIELD -> field
_arguments: argument | _arguments _COMMA argument
?argument: expression | _COLON -> colon
_rows: _row | _rows _ROW_END _row
_row: (row | ROWS)?
row: _COMMA? _elements _COMMA?
_elements: expression | _elements _COMMA expression

%declare FUNCTION _IF _ELSEIF _ELSE _WHILE _FOR _END JUMP COMMAND _SEPARATOR _ROW_END _ASSIGN _COLON _COMMA
%declare OR_ELSE AND_THEN OR AND COMPARE ADD MULTIPLY POWER NOT _TRANSPOSE LAMBDA
%declare CONSTANT NAME LAST UNSUPPORTED FIELD ROWS _LPAR _RPAR _LSQB _RSQB _LBRACE _RBRACE
"""


class _Fed(Lexer):
    """Lark builds no lexer of its own: `parse` feeds it."""

    def __init__(self, _: object) -> None:
        pass

    def lex(self, *_: Any) -> Iterator[Token]:
        return iter(())


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", lexer=_Fed)


def parse(source: str, path: Path, offset: int, budget: Budget) -> Node:
    """The syntax tree of a file. The `line` of each token in it is `offset` plus its line number."""
    scanner, parser = Scanner(source, offset, budget), _parser().parse_interactive("")
    try:
        for token in scanner:
            parser.feed_token(token)
        return parser.feed_token(Token("$END", ""))
    except UnexpectedToken as error:
        if error.token.type == "$END":
            cause = "the file ends in the middle of a statement, or an `end` is missing"
        else:
            cause = "unexpected " + ("end of line" if error.token == "\n" else repr(str(error.token)[:40]))
            if scanner.open and (opened := scanner.open[-1])[2] != scanner.line:
                cause += f" inside the {opened[0]} that opens on line {opened[2] % LINES_PER_FILE}"
        cause = f"syntax error: {cause}"
    except MatlabError as error:
        cause = str(error)
    raise InputError(cause, path, scanner.line % LINES_PER_FILE)
