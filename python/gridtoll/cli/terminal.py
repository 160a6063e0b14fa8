"""Printing. Nothing in a user's text is taken for markup or for a control sequence."""

from __future__ import annotations

import re
import sys
import time
from collections.abc import Mapping
from contextlib import AbstractContextManager

import pyarrow as pa
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn
from rich.table import Table

from gridtoll.report.section import Format, cell_text, holds_numbers
from gridtoll.support.progress import Lines, Task, shown_by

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


class Bar:
    """A task's progress on a terminal, in one line that is gone when the task ends."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._bar = Progress(
            TextColumn(task.label, markup=False),
            BarColumn(bar_width=20),
            TextColumn("{task.description}", markup=False),
            console=Console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
        )

    def refresh(self) -> None:
        if time.monotonic() - self._task.started > _PATIENCE_SECONDS:
            own = self._task.telling()
            # A row cannot go back to having no total, so each state gets a new one.
            for row in self._bar.task_ids:
                self._bar.remove_task(row)
            self._bar.add_task(self._task.status(), total=own.total, completed=own.done)
            self._bar.start()

    def close(self, *, is_finished: bool) -> None:
        if self._bar.live.is_started:
            self._bar.stop()


def showing_progress() -> AbstractContextManager[None]:
    is_live = sys.stderr.isatty() and Console(stderr=True).is_interactive
    return shown_by(Bar if is_live else Lines)
