"""The tokens of a MATLAB script, and a short cut through tables of plain numbers."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from gridtoll.support.arrays import Floats

_TOKEN = re.compile(
    r"(?P<space>(?:[ \t]+|\.\.\.[^\n]*\n?|[%#][^\n]*)*)"
    r"(?:(?P<number>(?:\d+\.?(?![*/^])\d*|\d+|\.\d+)(?:[eEdD][+-]?\d+)?)"
    r"|(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)"
    r"|(?P<symbol>\.[*/^]|[=~<>!]=|.|\n|\Z))",
    re.ASCII,
)
_TEXT = re.compile(r"'((?:[^'\n]|'')*)'|\"((?:[^\"\n]|\"\")*)\"")
_BLOCK_COMMENT = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_TABLE_BODY = re.compile(r"(?:[-+0-9.eE \t\n;,]++|Inf|NaN|[%#][^\n]*+)*+(?=\])")


class ScriptError(Exception):
    """Something that this reader does not understand, and so refuses."""


@dataclass(frozen=True)
class Token:
    # number, name, text or symbol. The end of the file is the empty symbol.
    kind: str
    text: str
    line: int
    spaced: bool


class Tokens:
    """A cursor over a script. `token` is the next one that has not been taken."""

    def __init__(self, source: str) -> None:
        self._source = _without_block_comments(source)
        self._position, self._line = 0, 1
        self.token = Token("symbol", "\n", 1, False)
        self.take()

    def take(self) -> Token:
        taken = self._taken = self.token
        found = _TOKEN.match(self._source, self._position)
        assert found is not None  # the pattern matches any character, and the end
        assert found.lastgroup is not None
        self._line += found["space"].count("\n")
        kind = found.lastgroup
        text = found[found.lastgroup]
        spaced = bool(found["space"])
        self._position = found.end()
        # Straight after a value, an apostrophe transposes it.
        after_value = not spaced and (taken.kind != "symbol" or taken.text in (")", "]", "}"))
        if text == '"' or (text == "'" and not after_value):
            quoted = _TEXT.match(self._source, found.end() - 1)
            if quoted:
                kind = "text"
                text = quoted[0][1:-1].replace(text * 2, text)
                self._position = quoted.end()
        self.token = Token(kind, text, self._line, spaced)
        self._line += kind == "symbol" and text == "\n"
        return taken

    def at(self, *symbols: str) -> bool:
        return self.token.kind == "symbol" and self.token.text in symbols

    def follows(self, symbol: str) -> bool:
        return self._taken.kind == "symbol" and self._taken.text == symbol

    def skip(self, *symbols: str) -> bool:
        found = self.at(*symbols)
        if found:
            self.take()
        return found

    def expect(self, symbol: str) -> None:
        if not self.skip(symbol):
            raise self.unexpected()

    def unexpected(self) -> ScriptError:
        names = {"": "the end of the file", "\n": "the end of the line"}
        return ScriptError(
            f"{names.get(self.token.text, repr(self.token.text))} is not understood here"
        )

    def is_followed_by_space(self) -> bool:
        return self._source[self._position : self._position + 1] in (" ", "\t")

    def take_plain_table(self) -> tuple[list[Floats] | Floats, list[int]] | None:
        """At `[`: the rows and their lines, if there is nothing but numbers up to `]`."""
        body = _TABLE_BODY.match(self._source, self._position)
        if body is None:
            return None
        text = re.sub(r"[%#][^\n]*", "", body[0]).replace(",", " ")
        rows, lines = [], []
        for number, line in enumerate(text.split("\n"), start=self._line):
            for row in line.split(";"):
                if cells := row.split():
                    rows.append(cells)
                    lines.append(number)
        table: list[Floats] | Floats
        try:
            even = len({len(row) for row in rows}) == 1
            table = (
                np.array(rows, dtype=np.float64)
                if even
                else [np.array(row, dtype=np.float64) for row in rows]
            )
        except ValueError:
            return None
        self._position, self._line = body.end(), self._line + text.count("\n")
        self.take()
        self.take()
        return table, lines


def _without_block_comments(source: str) -> str:
    """Blanks `%{ ... %}`, which may nest, and keeps the line numbers."""
    parts, depth, start = [], 0, 0
    for mark in _BLOCK_COMMENT.finditer(source):
        if mark[1] == "{":
            if depth == 0:
                parts.append(source[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                parts.append("\n" * source.count("\n", start, mark.end()))
                start = mark.end()
    return "".join(parts) + ("" if depth else source[start:])
