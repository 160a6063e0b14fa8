"""The unit that a price file states: in its headers, in a column of units, or in a title."""

from __future__ import annotations

import re
from functools import lru_cache

import pyarrow.compute as pc

from gridtoll.errors import InputError, some_of
from gridtoll.io.prices.headers import CURRENCIES, plain, roles_of
from gridtoll.io.prices.markets import MARKETS
from gridtoll.tables.names import fold
from gridtoll.tables.sheet import Sheet, as_text

_UNITS = {plain(name): unit for market in MARKETS for name, unit in market.units.items()}
_CENTS = {"c", "ct", "cent", "cents", "centavos", "ctvs", "ctm"}


@lru_cache(maxsize=4096)
def _unit_in(text: str) -> tuple[str | None, float | None]:
    """The currency, and the factor that gives a price per MWh, as far as a text states them."""
    words = fold(_UNITS.get(plain(text), text).replace("¢", " cents ")).split("_")
    currency = next((word.upper() for word in words if word in CURRENCIES), None)
    per = next((at for at, word in enumerate(words) if word in ("kwh", "mwh")), None)
    if per is None:
        return currency, None
    money = set(words[max(per - 3, 0) : per])
    share = 1000 if "mills" in money else 100 if money & _CENTS else 1
    return currency, (1000 if words[per] == "kwh" else 1) / share


def _stated_for_all(sheet: Sheet) -> list[str]:
    """The cells of the columns of units, each of which may hold only one, and then the titles."""
    texts = []
    for at, name in enumerate(sheet.header):
        if "unit" in roles_of(name):
            cells = pc.unique(as_text(sheet.columns[at]).drop_null()).to_pylist()
            if len({_unit_in(cell) for cell in cells}) > 1:
                message = f"has prices in {some_of(cells)}; keep the rows of one unit"
                raise InputError(sheet.origin.problem(message, column=name))
            texts += cells[:1]
    return texts + [title for title in sheet.titles if re.search("/ *[km]wh", title, re.I)]


def scales_to_mwh(sheet: Sheet, at: list[int], *, are_parts: bool) -> list[float]:
    """By column. A part of a price that states no unit is in that of the others."""
    own = [_unit_in(sheet.header[column])[1] for column in at]
    shared = [*(own if are_parts else ()), *(_unit_in(text)[1] for text in _stated_for_all(sheet))]
    default = next(filter(None, shared), 1.0)
    return [scale or default for scale in own]


def stated_currency(sheet: Sheet, at: list[int]) -> str | None:
    texts = [*(sheet.header[column] for column in at), *_stated_for_all(sheet)]
    return next(filter(None, (_unit_in(text)[0] for text in texts)), None)
