"""Which run of the market some prices are from: day-ahead or real-time."""

from __future__ import annotations

import re
from functools import lru_cache

from gridtoll.io.prices.markets import MARKETS
from gridtoll.tables.names import fold
from gridtoll.tables.sheet import Sheet
from gridtoll.tables.time_headers import header_words

_RUNS = [
    (re.compile(f"(?<![a-z])(?:{words})(?![a-z])"), run)
    for market in MARKETS
    for words, run in market.run_words.items()
]


@lru_cache(maxsize=1024)
def run_in(text: str) -> str | None:
    """The run that a text names. A word holds over two letters, which may mean something else."""
    spellings = fold(text), "_".join(header_words(text))
    found = [
        (len(word[0]) > 2, run)
        for pattern, run in _RUNS
        for spelling in spellings
        for word in pattern.finditer(spelling)
    ]
    runs = {run for is_word, run in found if is_word} or {run for _, run in found}
    return runs.pop() if len(runs) == 1 else None


def run_named(sheet: Sheet, headers: list[str]) -> str | None:
    """By the headers of the prices, or else the titles, the sheet, the file or its folder."""
    *folders, name = re.split(r"[/\\]", sheet.origin.source)
    texts = [*headers, " ".join(sheet.titles), *reversed(name.split(", sheet "))]
    # A folder may be named for anything, so only one named for the run alone counts.
    texts += [
        folder
        for folder in reversed(folders)
        if folder.lower().endswith(".zip")
        or any(words.fullmatch(fold(folder)) for words, _ in _RUNS)
    ]
    return next(filter(None, map(run_in, texts)), None)
