"""What every result has: its tables, a summary, and what it was computed from."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import wraps
from html import escape
from typing import Any, ParamSpec, TypeVar

import pyarrow as pa

from gridtoll.case.case import Case
from gridtoll.case.hourly import Hourly
from gridtoll.errors import InputError, gathering_warnings, some_of, warn
from gridtoll.support.docstrings import docstring_of, wrapped
from gridtoll.support.printing import as_text, cell_of
from gridtoll.support.system_errors import within_memory

_ROWS_SHOWN = 6
_SHARED = ("tables", "case", "settings", "warnings")
# These say how a calculation runs, and leave its result as it is.
_NOT_SETTINGS = ("on_progress", "scheduler")


@dataclass(frozen=True)
class _Inputs:
    case: Case | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


class NotInModel(InputError, AttributeError):
    """A table that this result's model does not give, so that `hasattr` says no."""


class Result:
    """The base of every result.

    `result[name]` is one of its `tables` in Arrow. The attribute of that name is the same table,
    or an `Hourly` if it has a row per hour and a column per id.
    """

    # Not a field, so that results which are dataclasses keep their constructors.
    _inputs = _Inputs()
    # Or `__getitem__` would be tried with 0, 1, 2...
    __iter__ = None

    def __init_subclass__(cls) -> None:
        """Ends the docstring, whose last section is `Attributes:`, with what every result has."""
        about = {
            name: getattr(cls, name).__doc__ or getattr(Result, name).__doc__ for name in _SHARED
        }
        shared = (wrapped(f"{name}: {text}") for name, text in about.items())
        cls.__doc__ = "\n".join([docstring_of(cls), *shared])

    @property
    def tables(self) -> list[str]:
        """The names of the tables that it has. `result[name]` gives one as an Arrow table."""
        return [name for name, value in vars(self).items() if isinstance(value, pa.Table | Hourly)]

    @property
    def case(self) -> Case | None:
        """The case that it was computed from, if there was one."""
        return self._inputs.case

    @property
    def settings(self) -> dict[str, Any]:
        """The method and the keyword arguments that shaped it, defaults included."""
        return dict(self._inputs.settings)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of its own calculation, and of the results that went into it."""
        return self._inputs.warnings

    def __getitem__(self, name: str) -> pa.Table:
        if name not in self.tables:
            raise InputError(f"there is no table {name!r}; there are {some_of(self.tables, 20)}")
        table = getattr(self, name)
        return table.to_arrow() if isinstance(table, Hourly) else table

    def show(self, name: str | None = None, *, rows: int = 10) -> None:
        """Prints the first rows of a table as text.

        Args:
            name: One of `tables`; by default the main one.
            rows: How many rows to print.
        """
        table = self._preview() if name is None else self[name]
        print(as_text(table, rows))

    def _summary(self) -> str:
        """One line, which starts with the name of the class."""
        raise NotImplementedError

    def _preview(self) -> pa.Table:
        """The table whose first rows a notebook shows."""
        return self[self.tables[0]]

    def __repr__(self) -> str:
        return f"<{self._summary()}>"

    def _repr_html_(self) -> str:
        table = self._preview()
        rows = [
            _row("td", list(cells.values())) for cells in table.slice(0, _ROWS_SHOWN).to_pylist()
        ]
        return (
            f"<p><b>{escape(self._summary())}</b></p>"
            f"<table>{_row('th', table.column_names)}{''.join(rows)}</table>"
            f"<p>{len(rows)} of {table.num_rows:,} rows. "
            f"Tables: {escape(', '.join(self.tables))}.</p>"
        ) + "".join(f"<p>Warning: {escape(line)}</p>" for line in self.warnings[:_ROWS_SHOWN])


def _row(tag: str, cells: list[object]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell_of(cell))}</{tag}>" for cell in cells) + "</tr>"


Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned", bound=Result)


def records_inputs(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Has a function's result keep its case, settings and warnings, or those that it inherits."""
    signature = inspect.signature(function)

    @wraps(function)
    def recording(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        for name, value in kwargs.items():
            # An iterator of ids would be spent by the time that the next step reads it.
            if isinstance(value, Iterator) and not hasattr(value, "__arrow_c_stream__"):
                kwargs[name] = tuple(value)
        with gathering_warnings() as heard, within_memory():
            result = function(*args, **kwargs)
        call = signature.bind(*args, **kwargs)
        call.apply_defaults()
        earlier = [value for value in call.arguments.values() if isinstance(value, Result)]
        cases = [call.arguments.get("case"), *(value.case for value in earlier)]
        inherited = [line for value in earlier for line in value.warnings]
        vars(result)["_inputs"] = _Inputs(
            next((case for case in cases if case is not None), None),
            _settings(call),
            tuple(dict.fromkeys([*inherited, *heard])),
        )
        return result

    return recording


def inherits(
    argument: str, *names: str
) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """Has a function take some keywords, unless it is given them, from the result that is its
    keyword `argument` or else its first one."""

    def decorate(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        @wraps(function)
        def inheriting(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
            if isinstance(earlier := kwargs.get(argument, args[0] if args else None), Result):
                for name, value in earlier.settings.items():
                    if name in names and value is not None:
                        kwargs.setdefault(name, list(value) if isinstance(value, tuple) else value)
            return function(*args, **kwargs)

        return inheriting

    return decorate


def warn_of_other_susceptance(market: Result, susceptance: str) -> None:
    if (own := market.settings.get("susceptance", susceptance)) != susceptance:
        warn(
            f"the market was dispatched with susceptance={own!r}, so the DC flows under "
            f"{susceptance!r} are not its own, and may break its limits; leave susceptance out"
        )


def _settings(call: inspect.BoundArguments) -> dict[str, Any]:
    given = {"method": call.arguments["method"]} if "method" in call.arguments else {}
    return {
        # The caller may go on to change a list.
        name: tuple(value) if isinstance(value, list) else value
        for name, value in (given | call.kwargs).items()
        if name not in _NOT_SETTINGS and not isinstance(value, Result)
    }


def declared_tables(result: type[Result]) -> list[str]:
    """The tables that a result which is a dataclass may have, known before there is one."""
    return [name for name, kind in inspect.get_annotations(result).items() if "pa.Table" in kind]
