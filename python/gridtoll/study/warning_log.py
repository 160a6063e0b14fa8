"""A study's warnings: each told once, and the same however its blocks were run."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from gridtoll.case.periods import hours_text
from gridtoll.errors import holding_warnings, warn
from gridtoll.support.provenance import current_record

# A warning that starts with a count speaks of its own block only.
_COUNTED = re.compile(
    r"(in |)(\d[\d,]*(?:\.\d+)?)(?= (?:hours|prices)\b)(?: hours, (\d[\d,.e+-]*)(?= MWh))?(.*)",
    re.DOTALL,
)


class WarningLog:
    """Keeps apart the warnings of the case, which is study 0, and of each scenario."""

    def __init__(self) -> None:
        # Those of a command, as it read the case.
        self._earlier = dict(current_record().warnings)
        self._told = set(self._earlier)
        self._by_study: dict[int, dict[str, None]] = {}

    @contextmanager
    def of(self, study: int) -> Iterator[dict[str, None]]:
        """Gives the study's warnings so far, to which those raised meanwhile are added."""
        try:
            with holding_warnings() as held:
                held.update(self._by_study.get(study, self._earlier))
                self._by_study[study] = held
                yield held
        finally:
            # They may explain an error.
            self._tell(held)

    def tell_early(self, messages: Iterable[str]) -> None:
        """Of a block that has just finished, those that need not wait for the others."""
        self._tell(message for message in messages if not _COUNTED.fullmatch(message))

    def _tell(self, messages: Iterable[str]) -> None:
        for message in messages:
            if message not in self._told:
                self._told.add(message)
                warn(message)


def of_all_blocks(messages: Iterable[str]) -> list[str]:
    """Each once, with the counts of like warnings added up, and the energy that follows a count."""
    totals: dict[tuple[str, str | None, bool], list[float]] = {}
    for message in messages:
        if counted := _COUNTED.fullmatch(message):
            start, count, mwh, end = counted.groups()
            total = totals.setdefault((start, end, bool(mwh)), [0, 0])
            total[0] += float(count.replace(",", ""))
            total[1] += float((mwh or "0").replace(",", ""))
        else:
            totals[message, None, False] = [0, 0]
    return [
        start if end is None else start + hours_text(count) + f" hours, {mwh:,.6g}" * has_mwh + end
        for (start, end, has_mwh), (count, mwh) in totals.items()
    ]
