"""Printing. Nothing in a user's text is taken for markup or for a control sequence."""

from __future__ import annotations

import re
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import pyarrow as pa
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table

from gridtoll.report.section import Format, cell_text, holds_numbers
from gridtoll.support.arrays import OnProgress

BAD_INPUT, FAILED_HOURS = 2, 3
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
# A run that is over sooner shows no bar.
_PATIENCE_SECONDS = 0.5


def say(text: str = "") -> None:
    print(_CONTROL.sub("?", text))


def complain(text: str) -> None:
    print(_CONTROL.sub("?", text), file=sys.stderr)


def show(table: pa.Table, formats: Mapping[str, Format], *, most: int = 10) -> None:
    """The first rows of the columns in `formats`. An empty format is that of text."""
    shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name, form in formats.items():
        shown.add_column(
            _CONTROL.sub("?", name),
            justify="right" if holds_numbers(table, name, form) else "left",
            overflow="fold",
        )
    for row in table.select(list(formats)).slice(0, most).to_pylist():
        shown.add_row(
            *(_CONTROL.sub("?", cell_text(row[name], form)) for name, form in formats.items())
        )
    console = Console(
        markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 240
    )
    say()
    console.print(shown)
    if table.num_rows > most:
        say(f"and {table.num_rows - most:,} more")
    say()


@contextmanager
def progress_bar(label: str, total: int) -> Iterator[OnProgress]:
    columns = TextColumn(label), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    bar = Progress(
        *columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    )
    task, started = bar.add_task(label, total=total), time.monotonic()

    def report(done: int) -> None:
        bar.update(task, completed=done)
        if time.monotonic() - started > _PATIENCE_SECONDS:
            bar.start()

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()
