"""Text to tokens. MATLAB's spacing rules are settled here, so that the grammar can be LALR(1).

Between [ ] or { } a space separates elements (`[1 -2]` has two, `[1 - 2]` one) and a line end separates rows.
A quote is a transpose after a value and opens text elsewhere. `end` inside brackets is an index.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from typing import Any

from lark import Token

from lasserre_opf.grid.matlab.limits import MAX_DEPTH, MAX_TOKENS, Budget, MatlabError
from lasserre_opf.grid.matlab.plain_rows import GAP, cell_rows, leading_numbers, number_rows
from lasserre_opf.grid.matlab.values import scalar

_TOKEN = re.compile(
    r"""(?P<space>[ \t\f\v\xa0\u2000-\u200a\u202f\u3000\ufeff]+|\.\.\.[^\n]*\n?)
      | (?P<comment>[%\#][^\n]*)
      | (?P<number>(?:[0-9]+(?:\.(?![*/\\^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?[ij]?)
      | (?P<name>[A-Za-z][A-Za-z0-9_]*)
      | (?P<field>\.[A-Za-z][A-Za-z0-9_]*)
      | (?P<handle>@[A-Za-z][A-Za-z0-9_.]*|@\([A-Za-z0-9_,~ ]*\))
      | (?P<symbol>[=~!<>]=|&&|\|\||\.[*/\\^']|[-+*/\\^<>&|~!=:,;\n()\[\]{}'"])""",
    re.VERBOSE,
)
_TEXT = {"'": re.compile(r"'((?:[^'\n]|'')*+)'"), '"': re.compile(r'"((?:[^"\n]|"")*+)"')}
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_GAP = re.compile(GAP)
_COMMAND = re.compile(
    r"(clear|clearvars|close|format|more|warning)((?:[ \t]++[A-Za-z][\w:]*+){1,99}+)[ \t]*+(?![^;,%\n])"
)
_PLACEHOLDER = re.compile(r"[ \t]*+[,\]]")
_SYMBOLS = {
    symbol: name
    for name, symbols in {
        "OR_ELSE": "||",
        "AND_THEN": "&&",
        "OR": "|",
        "AND": "&",
        "COMPARE": "== ~= != < <= > >=",
        "ADD": "+ -",
        "MULTIPLY": r"* / \ .* ./ .\ ",
        "POWER": "^ .^",
        "NOT": "~ !",
        "_TRANSPOSE": "' .'",
        "_ASSIGN": "=",
        "_COLON": ":",
        "_COMMA": ",",
        "_LPAR": "(",
        "_RPAR": ")",
        "_LSQB": "[",
        "_RSQB": "]",
        "_LBRACE": "{",
        "_RBRACE": "}",
    }.items()
    for symbol in symbols.split()
}
_KEYWORDS = (
    {word: "_" + word.upper() for word in ("if", "elseif", "else", "for", "while")}
    | dict.fromkeys(("end", "endfunction", "endif", "endfor", "endwhile"), "_END")
    | {"function": "FUNCTION"}
    | dict.fromkeys(("return", "break", "continue"), "JUMP")
)
# These could change any variable, even from an expression whose value is never used.
_REFUSED = {"eval", "evalc", "evalin", "assignin", "global", "persistent", "switch", "try", "parfor", "classdef"}
_ENDS_VALUE = {"CONSTANT", "NAME", "FIELD", "LAST", "UNSUPPORTED", "_TRANSPOSE", "_RPAR", "_RSQB", "_RBRACE"}
_STARTS_VALUE = {"CONSTANT", "NAME", "LAST", "UNSUPPORTED", "LAMBDA", "NOT", "_LPAR", "_LSQB", "_LBRACE"}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class Scanner:
    """Iterate for the tokens of `source`. A token's `line` is `offset` plus its line number."""

    def __init__(self, source: str, offset: int, budget: Budget) -> None:
        self.source, self.budget = source, budget
        self.position, self.line = 0, offset + 1
        self.previous, self.spaced, self.in_header = "", False, False
        self.open: list[tuple[str, bool, int]] = []  # bracket, whether it lists elements, line

    @property
    def listing(self) -> bool:
        return bool(self.open) and self.open[-1][1]

    def __iter__(self) -> Iterator[Token]:
        yield self._token("_SEPARATOR", "\n")
        while self.position < len(self.source):
            self.budget.tokens += 1
            if self.budget.tokens > MAX_TOKENS:
                raise MatlabError(f"the file is over the limit of {MAX_TOKENS:,} tokens besides plain numbers")
            yield from self._next()
        if self.open:
            bracket, _, self.line = self.open[-1]
            raise MatlabError(f"this {bracket} is never closed; is the file cut short?")

    def _token(self, name: str, spelling: str, value: Any = None) -> Token:
        token = Token(name, spelling, line=self.line)
        if value is not None:
            token.value = value
        self.previous, self.spaced = name, False
        return token

    def _next(self) -> Iterator[Token]:
        start = self.position
        if (match := _TOKEN.match(self.source, start)) is None:
            character = self.source[start]
            name = unicodedata.name(character, "a control character").lower()
            raise MatlabError(f"unexpected character {character!r} ({name})")
        word, self.position = match[0], match.end()
        after_value = self.previous in _ENDS_VALUE
        match match.lastgroup:
            case "space":
                self.spaced = True
                self.line += word.endswith("\n")
            case "comment":
                self._skip_block(word, start)
            case "number" if word[-1] in "ij":
                yield from self._element("UNSUPPORTED", word, "complex numbers are not supported")
            case "number" if self._starts_element() and (run := leading_numbers(self.source, start)):
                self.position = run.end
                self.budget.tokens += run.rows.size // 16
                yield from self._element("CONSTANT", word, run.rows)
                yield self._token("_COMMA", " ")
            case "number":
                yield from self._element("CONSTANT", word, scalar(float(word.lower().replace("d", "e"))))
            case "name":
                yield from self._name(word, start)
            case "field":
                yield self._token("FIELD", word, word[1:])
            case "handle":
                name = "LAMBDA" if word[1] == "(" else "UNSUPPORTED"
                yield from self._element(name, word, "function handles are not supported")
            case _ if word == '"' or (word == "'" and (not after_value or (self.spaced and self.listing))):
                if (quoted := _TEXT[word].match(self.source, start)) is None:
                    raise MatlabError(f"the text that opens with {word} is not closed on its line")
                self.position = quoted.end()
                yield from self._element("CONSTANT", quoted[0], quoted[1].replace(word * 2, word))
            case _ if word in ";\n" or (word == "," and not self.open):
                yield from self._separator(word)
            case _:
                yield from self._symbol(word)

    def _starts_element(self) -> bool:
        fresh = self.previous in ("_LSQB", "_ROW_END", "_COMMA") or (self.spaced and self.previous in _ENDS_VALUE)
        return fresh and self.listing and self.open[-1][0] == "["

    def _element(self, name: str, spelling: str, value: Any = None) -> Iterator[Token]:
        """The token, after the comma that a space before it stands for."""
        if self.listing and self.spaced and self.previous in _ENDS_VALUE:
            sign = name == "ADD" and not self.source[self.position : self.position + 1].isspace()
            if sign or name in _STARTS_VALUE:
                yield self._token("_COMMA", " ")
        yield self._token(name, spelling, value)

    def _skip_block(self, comment: str, start: int) -> None:
        """%{ and %} count only when alone on their lines, and they nest."""
        line_start = self.source.rfind("\n", 0, start) + 1
        if comment[1:2] != "{" or not _BLOCK_MARK.match(self.source, line_start):
            return
        depth = 0
        for mark in _BLOCK_MARK.finditer(self.source, line_start):
            depth += 1 if mark[1] == "{" else -1
            if depth == 0:
                self.line += self.source.count("\n", start, mark.end())
                self.position = mark.end()
                return
        raise MatlabError("this block comment is never closed by a line holding only %}")

    def _name(self, word: str, start: int) -> Iterator[Token]:
        if word in _REFUSED:
            raise MatlabError(f"`{word}` is not supported in a case file")
        if self.open:
            yield from self._element("LAST" if word == "end" else "NAME", word)
            return
        if self.previous == "_SEPARATOR" and (command := _COMMAND.match(self.source, start)):
            self.position = command.end()
            yield self._token("COMMAND", word, command[0].split())
            return
        name = _KEYWORDS.get(word, "NAME")
        if self.in_header and self.previous in _ENDS_VALUE:  # if (a) b = 1; end
            self.in_header = False
            yield self._token("_SEPARATOR", " ")
        self.in_header |= name in ("_IF", "_ELSEIF", "_FOR", "_WHILE")
        yield self._token(name, word)
        if name == "_ELSE":
            yield self._token("_SEPARATOR", " ")

    def _separator(self, word: str) -> Iterator[Token]:
        self.in_header = False
        yield self._token("_ROW_END" if self.listing else "_SEPARATOR", word)
        self.line += word == "\n"
        if self.listing:
            yield from self._plain_rows()
        else:
            self._skip_gap()

    def _skip_gap(self) -> None:
        """Pass over empty statements or rows in one step."""
        if gap := _GAP.match(self.source, self.position):
            self.line += gap[0].count("\n")
            self.position = gap.end()

    def _symbol(self, word: str) -> Iterator[Token]:
        if word == "~" and self.listing and _PLACEHOLDER.match(self.source, self.position):
            yield from self._element("NAME", word)
            return
        subscript = self.previous in _ENDS_VALUE and not (self.spaced and self.listing)
        yield from self._element(_SYMBOLS[word], word)
        if word in _CLOSERS:
            if len(self.open) >= MAX_DEPTH:
                raise MatlabError(f"brackets are nested over the limit of {MAX_DEPTH} levels")
            self.open.append((word, word == "[" or (word == "{" and not subscript), self.line))
            if self.listing:
                yield from self._plain_rows()
        elif self.open and word == _CLOSERS[self.open[-1][0]]:
            self.open.pop()

    def _plain_rows(self) -> Iterator[Token]:
        cells = self.open[-1][0] == "{"
        if run := (cell_rows if cells else number_rows)(self.source, self.position, self.line):
            self.budget.tokens += run.rows.size // 4 if cells else 0
            self.budget.hold(run.rows)
            yield self._token("ROWS", "row", run.rows)
            self.position, self.line = run.end, self.line + run.lines
        else:
            self._skip_gap()
