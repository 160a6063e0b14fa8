"""Prices as JSON."""

from __future__ import annotations

import json
from contextlib import suppress

from gridtoll.io.prices.markets import MARKETS
from gridtoll.tables.files import File
from gridtoll.tables.sheet import Sheet, as_sheet


def read_json(file: File) -> Sheet:
    """An answer of a market's web service, or a plain list of rows."""
    try:
        answer = json.loads(file.utf8()[0])
    except (ValueError, RecursionError) as error:
        raise file.error(f"is not valid JSON: {error}", getattr(error, "lineno", None)) from None
    if isinstance(answer, list):
        return as_sheet(answer, file.name)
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
            sheet = as_sheet(rows, file.name)
            sheet.titles = [" ".join(str(answer.get(key, "")) for key in keys.title)]
            return sheet
    expected = (
        f"{name}'s web service: it needs {keys.nodes} with {keys.hours}"
        for name, keys in services.items()
    )
    raise file.error(f"is not an answer of {'; nor of '.join(expected)}")
