"""Prices as JSON."""

from __future__ import annotations

import json
from contextlib import suppress
from typing import Any

from gridtoll.io.prices.markets import MARKETS
from gridtoll.tables.files import File
from gridtoll.tables.sheet import Sheet, as_sheet

# Rows whose keys all differ would make a table with the square of their number of cells.
_MOST_CELLS_PER_VALUE = 100


def read_json(file: File) -> Sheet:
    """An answer of a market's web service, or a plain list of rows."""
    answer = file.json()
    if isinstance(answer, list):
        return _sheet_of(file, answer)
    services = {market.name: market.web_service for market in MARKETS if market.web_service}
    for keys in services.values():
        rows = None
        with suppress(KeyError, TypeError, AttributeError):
            rows = [
                {key: value for key, value in node.items() if key != keys.hours} | hour
                for node in answer[keys.nodes]
                for hour in node[keys.hours]
            ]
        if rows is not None:
            sheet = _sheet_of(file, rows)
            sheet.titles = [" ".join(str(_flat(file, answer.get(key, ""))) for key in keys.title)]
            return sheet
    expected = (
        f"{name}'s web service: it needs {keys.nodes} with {keys.hours}"
        for name, keys in services.items()
    )
    raise file.error(f"is not an answer of {'; nor of '.join(expected)}")


def _sheet_of(file: File, rows: list[Any]) -> Sheet:
    for number, row in enumerate(rows, 1):
        if not isinstance(row, dict):
            raise file.error('should be a list of rows, each as {"column": value, ...}', number)
    keys = dict.fromkeys(key for row in rows for key in row)
    if len(rows) * len(keys) > _MOST_CELLS_PER_VALUE * max(sum(map(len, rows)), 10_000):
        raise file.error(
            f"is not a table: its {len(rows):,} rows have {len(keys):,} different keys"
        )
    columns = {key: [row.get(key) for row in rows] for key in keys}
    for key, cells in columns.items():
        if not {list, dict}.isdisjoint(map(type, cells)):
            columns[key] = [_flat(file, cell) for cell in cells]
    return as_sheet(columns, file.name)


def _flat(file: File, cell: Any) -> Any:
    """A list or an object in a cell is text, which a column that is not used may hold."""
    try:
        return json.dumps(cell, ensure_ascii=False) if isinstance(cell, list | dict) else cell
    except RecursionError:
        raise file.error("is JSON that is nested too deeply to read") from None
