"""What a reader left out of its input, told briefly and in order of what it costs."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum

from gridtoll.errors import some_of, warn

_IDS_SHOWN = 3


class Cost(IntEnum):
    """How much leaving a thing out matters, the most first."""

    CHANGES_RESULTS = 0
    UNKNOWN = 1  # a name that gridtoll has never heard of
    AC_ONLY = 2


@dataclass
class Omissions:
    """Gathers what was left out of one source, and gives one warning for each `Cost`."""

    source: str
    _found: dict[Cost, dict[str, dict[str, None]]] = field(default_factory=dict)

    def add(self, cost: Cost, what: str, ids: Iterable[object] = ()) -> None:
        """`what` is a short clause. The ids of all that share it are listed after it, cut short."""
        self._found.setdefault(cost, {}).setdefault(what, {}).update(dict.fromkeys(map(str, ids)))

    def warn(self) -> None:
        for _, found in sorted(self._found.items()):
            clauses = (
                f"{what}: {some_of(ids, _IDS_SHOWN)}" if ids else what
                for what, ids in found.items()
            )
            warn(f"{self.source}: " + "; ".join(clauses))
        self._found.clear()
