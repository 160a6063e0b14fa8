"""What a header of a price file means, from the markets' records or else from its words."""

from __future__ import annotations

import re
from functools import lru_cache

from gridtoll.io.prices.markets import MARKETS, PLAIN_HEADERS
from gridtoll.tables.dates import HOUR, time_of_day
from gridtoll.tables.names import fold
from gridtoll.tables.time_headers import header_words, stated_zone, states_end
from gridtoll.tables.vocabulary import is_remark

COMPONENTS = ("lmp", "energy", "loss", "congestion", "other")
_BRACKETED = re.compile(r"[(\[\uff08].*")


def plain(header: str) -> str:
    """Without its unit, case, accents and spacing: `DeliveryDate` is `Delivery date`."""
    return fold(_BRACKETED.sub("", header)).replace("_", "")


def _listed() -> dict[str, dict[str, int]]:
    """By header, each role that it can have, and its rank among the headers of that role."""
    pairs = [
        (plain(name), role)
        for market in MARKETS
        for role, names in market.columns.items()
        for name in names.split()
    ]
    roles: dict[str, dict[str, int]] = {}
    for rank, (name, role) in enumerate(pairs):
        roles.setdefault(name, {}).setdefault(role, 0 if name in PLAIN_HEADERS else rank + 1)
    return roles


_LISTED = _listed()
_UNLISTED_RANK = 10_000
_IRRELEVANT = {plain(name) for market in MARKETS for name in market.irrelevant.split()}

_TIME_WORDS = {
    "date": "date day fecha dia",
    "hour": "hour hora hr",
    "period": "period periodo",
    "interval": "interval intervalo",
    "time": "time stamp tiempo",
    "side": "start starting begin beginning inicio inicial end ending fin final termino",
    "": "utc gmt local ept delivery trading market operating oper opr operacion of de del y",
}
_TIME_ROLE = {word: role for role, words in _TIME_WORDS.items() for word in words.split()}
_TIME_WORD = re.compile("|".join(sorted(_TIME_ROLE, key=len, reverse=True)))

_PRICE_WORDS = {
    "lmp": "lmp price prices precio precios cmg pml",
    "energy": "energy energia",
    "loss": "loss losses perdida perdidas",
    "congestion": "congestion",
    "": """nodal marginal local locational zonal spot total system component componente cost costo
        of de del en per por usd us mxn clp eur mw mwh kwh h da dam rt rtm mda mtr day ahead real
        time tiempo hourly horario""",
}
_PRICE_ROLE = {word: role for role, words in _PRICE_WORDS.items() for word in words.split()}
_HOUR_COLUMN = re.compile(r"(?:he|hb|h|hora|hour|hourending|hourbeginning)(\d\d?)(x?)")
# Losses in MW are no part of a price.
_QUANTITY = re.compile(r"(energ|loss|p[eé]rd|conges)\w* *[(\[][kMG]Wh?[)\]]", re.IGNORECASE)
CURRENCIES = frozenset({"usd", "mxn", "clp", "nzd", "eur", "cop", "brl", "cad", "aud", "gbp"})


@lru_cache(maxsize=4096)
def roles_of(header: str) -> dict[str, int]:
    """The roles that a header can have. Of several columns of one role, the lowest rank wins."""
    if _QUANTITY.search(header):
        return {}
    if listed := _LISTED.get(plain(header)):
        return listed
    role = None if is_irrelevant(header) else _time_role(header) or _price_role(header)
    return {role: _UNLISTED_RANK} if role else {}


def is_irrelevant(header: str) -> bool:
    return plain(header) in _IRRELEVANT or is_index(header) or is_remark(header)


def is_bare_side(header: str) -> bool:
    """Whether it is only a word such as `Inicio`, which may as well name a node."""
    return {_TIME_ROLE[word] for word in _time_words(header)} == {"side"}


def is_index(header: str) -> bool:
    """Whether it heads the row labels that pandas writes."""
    return fold(header) in ("", "unnamed_0", "index_level_0")


def _time_words(header: str) -> list[str]:
    """`INTERVALENDTIME_GMT` has four. A header with any other word has none."""
    name = re.sub(r"(?<=utc|gmt)\d+$", "", plain(header))
    words = _TIME_WORD.findall(name)
    return words if "".join(words) == name else []


def _time_role(header: str) -> str | None:
    words = _time_words(header)
    kinds = {_TIME_ROLE[word] for word in words} - {""}
    if kinds == {"side"}:
        return "time"
    kinds -= {"side"}
    return None if not kinds else kinds.pop() if len(kinds) == 1 else "time"


def _price_role(header: str) -> str | None:
    words = header_words(_BRACKETED.sub("", header).replace("MWh", "mwh").replace("kWh", "kwh"))
    kinds = {_PRICE_ROLE.get(word) for word in words} - {""}
    if not kinds:
        return "lmp" if {"marginal"} < set(words) and {"cost", "costo"} & set(words) else None
    # MWh of energy or of losses are no price.
    if "lmp" not in kinds and {"mw", "mwh", "kwh"} & set(words) and not CURRENCIES & set(words):
        return None
    parts = kinds - {"lmp"} or kinds
    return parts.pop() if len(parts) == 1 else None


def is_end(header: str) -> bool | None:
    """Whether a header says that its labels end their periods; `None` if it does not say."""
    said = states_end(header)
    return states_end(" ".join(_time_words(header))) if said is None else said


def zone_of(header: str) -> str | None:
    """The time zone that a header names."""
    return stated_zone(header) or stated_zone(" ".join(_time_words(header)))


def component_named(word: str) -> str | None:
    return next((name for name in COMPONENTS if name in roles_of(word)), None)


def hour_of_column(header: str) -> tuple[int, bool] | None:
    """The seconds that a header such as `HE 2` or `02:30` stands for, and whether it is a clock
    time. A repeated hour, `HE 2X`, is one second later."""
    if match := _HOUR_COLUMN.fullmatch(plain(header)):
        return (int(match[1]) * HOUR + bool(match[2]), False) if int(match[1]) <= 25 else None
    seconds = time_of_day(header) if ":" in header else None
    return None if seconds is None else (seconds, True)
