"""Which column of a price file holds what."""

from __future__ import annotations

import re
from dataclasses import dataclass

from gridtoll.io.prices.markets import MARKETS, PLAIN_HEADERS
from gridtoll.tables.names import fold

COMPONENTS = ("lmp", "energy", "loss", "congestion", "other")

# By role, the headers of every market. Where a file has several, the first here wins.
_ROLES = {
    role: sorted(
        (name for market in MARKETS for name in market.columns.get(role, "").split()),
        key=lambda name: name not in PLAIN_HEADERS,
    )
    for role in dict.fromkeys(role for market in MARKETS for role in market.columns)
}
_KNOWN = {name for names in _ROLES.values() for name in names}
_HOUR_COLUMN = re.compile(r"(?:he|h|hora|hour)_?(\d\d?)")


def plain(header: str) -> str:
    return fold(re.sub(r"[(\[].*", "", header))


def component_named(word: str) -> str | None:
    return next((name for name in COMPONENTS if fold(word) in _ROLES[name]), None)


def count_known(cells: list[str]) -> int:
    return sum(plain(cell) in _KNOWN for cell in cells[:40] if cell.lstrip("+-.0123456789"))


@dataclass(frozen=True)
class Columns:
    """Where a file has each kind of column."""

    names: list[str]
    at: dict[str, int]
    # Columns named for an hour of the day, by its number.
    hours: dict[int, int]

    @classmethod
    def of(cls, header: list[str]) -> Columns:
        names = [plain(name) for name in header]
        first = {name: at for at, name in reversed(list(enumerate(names)))}
        at = {
            role: first[found[0]]
            for role, known in _ROLES.items()
            if (found := [name for name in known if name in first])
        }
        hours = {
            int(match[1]): at
            for at, name in enumerate(names)
            if (match := _HOUR_COLUMN.fullmatch(name))
        }
        if "component" in at and at["component"] == at.get("amount"):
            del at["amount" if hours else "component"]
        return cls(names, at, hours)

    @property
    def is_long(self) -> bool:
        """Whether the nodes run down the rows."""
        return "node" in self.at and (
            len(self.hours) > 1 or any(role in self.at for role in (*COMPONENTS, "amount"))
        )
