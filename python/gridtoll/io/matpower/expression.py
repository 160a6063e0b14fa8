"""Arithmetic on numbers and matrices, as MATLAB reads it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridtoll.io.matpower.syntax import ScriptError, Tokens
from gridtoll.support.arrays import Floats, Integers

_NUMBERS = {
    "pi": np.pi,
    "Inf": np.inf,
    "inf": np.inf,
    "NaN": np.nan,
    "nan": np.nan,
    "true": 1,
    "false": 0,
}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "abs": np.abs,
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "cos": np.cos,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "tan": np.tan,
}
_OPERATORS: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}
_MOST_CELLS = 20_000_000


@dataclass
class Variable:
    """A matrix, a text or a list of texts, and the lines that it was written on."""

    value: Floats | str | list[str]
    line: int | None = None
    row_lines: list[int] = field(default_factory=list)
    # The cells in each row, if some were short and have been filled with NaN.
    row_lengths: list[int] = field(default_factory=list)

    @property
    def matrix(self) -> Floats:
        if not isinstance(self.value, np.ndarray):
            raise ScriptError("text is used as a number")
        return self.value


class Evaluator:
    """Reads an expression at the cursor and works it out."""

    def __init__(self, tokens: Tokens, variables: dict[str, Variable]) -> None:
        self._tokens, self._variables = tokens, variables
        self._in_brackets = False
        self._ends: list[int] = []

    def expression(self) -> Variable:
        first = self._sum()
        if not self._tokens.skip(":"):
            return first
        bounds = [first, self._sum()] + ([self._sum()] if self._tokens.skip(":") else [])
        start, *middle, stop = (_scalar(bound.matrix) for bound in bounds)
        step = middle[0] if middle else 1.0
        count = (stop - start) / step + 1e-10 if step else -1
        if not count < _MOST_CELLS:
            raise ScriptError("the range is too long")
        return Variable(start + step * np.arange(max(np.floor(count) + 1, 0))[np.newaxis])

    def subscripts(self, matrix: Floats) -> tuple[Integers, Integers]:
        """At `(`: the rows and columns, from 0, ready to index the matrix with."""
        self._tokens.expect("(")
        outer, self._in_brackets = self._in_brackets, False
        indices = []
        for size, closing in zip(matrix.shape, ",)", strict=True):
            self._ends.append(size)
            numbers = (
                np.arange(1, size + 1)
                if self._tokens.skip(":")
                else self.expression().matrix.ravel("F")
            )
            self._ends.pop()
            self._tokens.expect(closing)
            if not ((numbers >= 1) & (numbers <= size) & (numbers == np.round(numbers))).all():
                raise ScriptError("an index is outside the table")
            indices.append(numbers.astype(np.int64) - 1)
        self._in_brackets = outer
        if len(indices[0]) * len(indices[1]) > _MOST_CELLS:
            raise ScriptError("the selection is too large")
        return indices[0][:, np.newaxis], indices[1][np.newaxis]

    def _sum(self) -> Variable:
        tokens, left = self._tokens, self._product()
        while tokens.at("+", "-"):
            # Between brackets, `1 -2` is two cells and `1 - 2` is one.
            if self._in_brackets and tokens.token.spaced and not tokens.is_followed_by_space():
                break
            left = _apply(left, tokens.take().text, self._product())
        return left

    def _product(self) -> Variable:
        left = self._signed(self._power)
        while self._tokens.at("*", "/", ".*", "./"):
            left = _apply(left, self._tokens.take().text, self._signed(self._power))
        return left

    def _signed(self, operand: Callable[[], Variable]) -> Variable:
        if self._tokens.at("+", "-"):
            sign = -1 if self._tokens.take().text == "-" else 1
            return Variable(sign * self._signed(operand).matrix)
        return operand()

    def _power(self) -> Variable:
        left = self._atom()
        while self._tokens.at("^", ".^", "'"):
            symbol = self._tokens.take().text
            left = (
                Variable(left.matrix.T)
                if symbol == "'"
                else _apply(left, symbol, self._signed(self._atom))
            )
        return left

    def _atom(self) -> Variable:
        tokens = self._tokens
        if tokens.at("("):
            return self._parenthesised()
        if tokens.at("[", "{"):
            return self._table()
        if tokens.token.kind == "symbol":
            raise tokens.unexpected()
        token = tokens.take()
        if token.kind == "text":
            return Variable(token.text)
        if token.kind == "number":
            return _number(float(token.text.lower().replace("d", "e")))
        called = tokens.at("(") and not (self._in_brackets and tokens.token.spaced)
        if token.text in self._variables:
            variable = self._variables[token.text]
            return (
                Variable(variable.matrix[self.subscripts(variable.matrix)]) if called else variable
            )
        if token.text in _FUNCTIONS and called:
            with np.errstate(all="ignore"):
                return Variable(_FUNCTIONS[token.text](self._parenthesised().matrix))
        if token.text == "end" and self._ends:
            return _number(self._ends[-1])
        if token.text in _NUMBERS and not called:
            return _number(_NUMBERS[token.text])
        raise ScriptError(f"{token.text!r} is not known")

    def _parenthesised(self) -> Variable:
        self._tokens.expect("(")
        outer, self._in_brackets = self._in_brackets, False
        inner = self.expression()
        self._in_brackets = outer
        self._tokens.expect(")")
        return inner

    def _table(self) -> Variable:
        tokens = self._tokens
        if tokens.at("[") and (plain := tokens.take_plain_table()):
            return _stack(*plain)
        closing = "]" if tokens.take().text == "[" else "}"
        outer, self._in_brackets = self._in_brackets, True
        rows: list[list[Variable]] = []
        lines, new_row = [], True
        while not tokens.at(closing):
            if tokens.skip(";", "\n"):
                new_row = True
            elif not tokens.skip(","):
                if new_row:
                    rows.append([])
                    lines.append(tokens.token.line)
                elif (
                    not tokens.token.spaced
                    and tokens.token.kind != "symbol"
                    and not tokens.follows(",")
                ):
                    raise tokens.unexpected()
                rows[-1].append(self.expression())
                new_row = False
        self._in_brackets = outer
        tokens.take()
        if closing == "}":
            return Variable(
                [cell.value if isinstance(cell.value, str) else "" for row in rows for cell in row]
            )
        if sum(cell.matrix.size for row in rows for cell in row) > _MOST_CELLS:
            raise ScriptError("the table is too large")
        try:
            blocks = [
                np.hstack([cell.matrix for cell in row if cell.matrix.size] or [np.empty((0, 0))])
                for row in rows
            ]
        except ValueError:
            raise ScriptError("the parts of a row differ in height") from None
        return _stack(
            [row for block in blocks for row in block],
            [line for line, block in zip(lines, blocks, strict=True) for _ in block],
        )


def _number(value: float) -> Variable:
    return Variable(np.full((1, 1), value, dtype=np.float64))


def _scalar(matrix: Floats) -> float:
    if matrix.size != 1:
        raise ScriptError("a single number is needed here")
    return float(matrix.flat[0])


def _stack(rows: list[Floats] | Floats, lines: list[int]) -> Variable:
    if isinstance(rows, np.ndarray):
        return Variable(rows, row_lines=lines)
    lengths = [len(row) for row in rows]
    if len(rows) * max(lengths, default=0) > _MOST_CELLS:
        raise ScriptError("the table is too large")
    matrix = np.full((len(rows), max(lengths, default=0)), np.nan)
    for target, row in zip(matrix, rows, strict=True):
        target[: len(row)] = row
    return Variable(matrix, row_lines=lines, row_lengths=lengths if len(set(lengths)) > 1 else [])


def _apply(left: Variable, symbol: str, right: Variable) -> Variable:
    first, second = left.matrix, right.matrix
    by_cell = {
        "*": 1 in (first.size, second.size),
        "/": second.size == 1,
        "^": first.size == second.size == 1,
    }
    if not by_cell.get(symbol, 1 in (first.size, second.size) or first.shape == second.shape):
        raise ScriptError(f"{symbol} is not supported between matrices of these shapes")
    with np.errstate(all="ignore"):
        return Variable(_OPERATORS[symbol[-1]](first, second))
