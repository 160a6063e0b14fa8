"""The statements of a case script.

Nothing is executed. Assignments, arithmetic and plain `if` blocks are worked out here, which
covers the unit conversions that case files carry. Anything else is refused with its line.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridtoll.io.matpower.columns import CONSTANTS, INDEX_FUNCTIONS
from gridtoll.io.matpower.expression import Evaluator, Variable
from gridtoll.io.matpower.syntax import ScriptError, Tokens
from gridtoll.tables.files import File

__all__ = ["Script", "Variable", "without_scalars"]

_SEPARATORS = (";", ",", "\n")
_BLOCKS = ("if", "for", "while", "switch", "try")
_ENDS = ("end", "endif", "endfor", "endwhile", "endfunction")


def without_scalars(variables: dict[str, Variable]) -> dict[str, Variable]:
    """Of loose variables, those that may be data rather than a script's own working."""
    return {
        name: variable
        for name, variable in variables.items()
        if name in ("baseMVA", "version")
        or np.size(variable.value) != 1
        or not isinstance(variable.value, np.ndarray)
    }


class Script:
    def __init__(self, file: File) -> None:
        self._file = file
        try:
            source = file.utf8()[0].decode()
        except ValueError:
            source = file.data.decode("latin-1")  # odd bytes can only be in comments and names
        self._tokens = Tokens(source.replace("\r\n", "\n").replace("\r", "\n"))
        self._variables: dict[str, Variable] = {}
        self._evaluator = Evaluator(self._tokens, self._variables)
        self._struct = "mpc"
        self._open_blocks = 0

    def run(self) -> dict[str, Variable]:
        """The fields of the case that the script builds."""
        tokens, first = self._tokens, True
        try:
            while not tokens.at(""):
                if tokens.skip(*_SEPARATORS):
                    continue
                if tokens.token.text == "return" or (tokens.token.text == "function" and not first):
                    break
                self._statement()
                first = False
                if not tokens.at("", *_SEPARATORS):
                    raise tokens.unexpected()
        except (ScriptError, RecursionError) as error:
            reason = (
                error if isinstance(error, ScriptError) else "the expression is nested too deeply"
            )
            message = (
                f"{reason}. Scripts are not run: load this one in MATPOWER and write it with "
                "savecase"
            )
            raise self._file.error(message, tokens.token.line) from None
        prefix = f"{self._struct}."
        fields = {
            name.removeprefix(prefix): value
            for name, value in self._variables.items()
            if name.startswith(prefix)
        }
        # Version 1 of the format returns the tables themselves.
        return fields or without_scalars(self._variables)

    def _statement(self) -> None:
        tokens = self._tokens
        if tokens.at("["):
            self._name_columns()
            return
        if tokens.token.kind != "name":
            raise tokens.unexpected()
        token = tokens.take()
        if token.text == "function":
            self._signature()
        elif token.text == "define_constants":
            self._define(CONSTANTS)
        elif token.text == "if":
            self._condition()
        elif token.text == "else" and self._open_blocks:
            self._skip_block(stop_at_else=False)
        elif token.text in _ENDS:
            self._open_blocks = max(self._open_blocks - 1, 0)
        elif tokens.skip("="):
            if token.text == self._struct:
                raise ScriptError("the whole case is assigned at once")
            self._variables[token.text] = replace(self._evaluator.expression(), line=token.line)
        elif tokens.at("(") and token.text in self._variables:
            self._assign_cells(token.text)
        else:
            raise ScriptError(f"the statement that starts with {token.text!r} is not understood")

    def _signature(self) -> None:
        tokens = self._tokens
        if tokens.token.kind == "name":
            name = tokens.take().text
            self._struct = name if tokens.at("=") else self._struct
        while not tokens.at("", "\n", ";"):
            tokens.take()

    def _define(self, values: dict[str, int]) -> None:
        self._variables.update(
            {name: Variable(np.full((1, 1), float(value))) for name, value in values.items()}
        )

    def _name_columns(self) -> None:
        """`[PQ, PV, ...] = idx_bus`"""
        tokens, names = self._tokens, []
        tokens.take()
        while not tokens.skip("]"):
            if tokens.token.kind == "name" or tokens.at("~"):
                names.append(tokens.take().text)
            else:
                tokens.expect(",")
        tokens.expect("=")
        outputs = INDEX_FUNCTIONS.get(tokens.token.text, [])
        if len(outputs) < len(names):
            raise tokens.unexpected()
        tokens.take()
        if tokens.skip("("):
            tokens.expect(")")
        self._define(
            {name: CONSTANTS[output] for name, output in zip(names, outputs, strict=False)}
        )

    def _assign_cells(self, name: str) -> None:
        variable = self._variables[name]
        matrix = variable.matrix.copy()
        cells = self._evaluator.subscripts(matrix)
        self._tokens.expect("=")
        value, shape = self._evaluator.expression().matrix, matrix[cells].shape
        if value.size != 1 and np.squeeze(value).shape != np.squeeze(matrix[cells]).shape:
            raise ScriptError("the two sides of the assignment differ in shape")
        matrix[cells] = value if value.size == 1 else value.reshape(shape)
        self._variables[name] = replace(variable, value=matrix)

    def _condition(self) -> None:
        condition = self._evaluator.expression().matrix
        if not self._tokens.at(*_SEPARATORS):
            raise self._tokens.unexpected()
        self._open_blocks += 1
        if not (condition.size and condition.all()):
            self._skip_block(stop_at_else=True)

    def _skip_block(self, *, stop_at_else: bool) -> None:
        """Goes past the `end` of the present block, or past its `else`."""
        tokens, blocks, brackets = self._tokens, 0, 0
        while not tokens.at(""):
            brackets += tokens.at("(", "[", "{") - tokens.at(")", "]", "}")
            word = tokens.token.text if tokens.token.kind == "name" and not brackets else ""
            if word == "elseif" and not blocks:
                raise tokens.unexpected()
            tokens.take()
            if word == "else" and not blocks and stop_at_else:
                return
            blocks += (word in _BLOCKS) - (word in _ENDS)
            if blocks < 0:
                self._open_blocks -= 1
                return
        raise ScriptError("an if block has no end")
