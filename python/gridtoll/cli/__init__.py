"""The command line. Exit status: 0 done, 2 bad input or a failure, 3 finished with failed hours."""

from __future__ import annotations

import logging
import re
import shlex
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Annotated

import typer

from gridtoll._core import __version__, set_threads
from gridtoll.cli import allocate, auction, check, dispatch, ptdf, recover, rights, settle, study
from gridtoll.cli.options import as_flags
from gridtoll.cli.streams import Stream
from gridtoll.cli.terminal import BAD_INPUT, complain, showing_progress
from gridtoll.errors import GridtollError, GridtollWarning
from gridtoll.support.provenance import recording
from gridtoll.support.system_errors import reason_for, within_memory

app = typer.Typer(
    help="Where a grid was congested, who should pay for it, and what rights to it are worth.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    study.study,
    dispatch.dispatch,
    recover.recover,
    allocate.allocate,
    settle.settle,
    auction.auction,
    rights.payouts,
    rights.paths,
    ptdf.ptdf,
    check.check,
):
    app.command()(command)

# Options that take every following word, so that a shell's glob can follow them.
_GREEDY = ("--prices",)
# What loading a library or starting a thread says when the process has reached a limit.
_EXHAUSTED = re.compile(
    "failed to map segment|allocate memory|start new thread|temporarily unavailable|many open files"
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gridtoll {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
    threads: Annotated[
        int | None, typer.Option(min=1, max=4096, help="Threads to use; by default one per core.")
    ] = None,
) -> None:
    set_threads(threads)


def main(arguments: Sequence[str] | None = None) -> None:
    words = list(sys.argv[1:] if arguments is None else arguments)
    output = Stream(sys.stdout)
    with redirect_stdout(output), redirect_stderr(Stream(sys.stderr)):
        status = _run(words)
        output.flush()
        # A reader that has seen enough, such as `head`, is no failure.
        is_lost = output.failure and not isinstance(output.failure, BrokenPipeError)
        if output.failure and is_lost and status != BAD_INPUT:
            complain(f"error: standard output: cannot be written: {reason_for(output.failure)}")
            status = BAD_INPUT
    sys.exit(status)


def _run(words: list[str]) -> int | str | None:
    """The exit status."""
    with _plain_warnings(), recording(command=shlex.join(["gridtoll", *words])):
        try:
            with within_memory(), showing_progress():
                app(_repeat_greedy(words), prog_name="gridtoll")
        except SystemExit as stop:
            return stop.code
        except Exception as error:
            if (line := _failure(error)) is None:
                raise
            complain(f"error: {line}")
            return BAD_INPUT
    return 0


def _failure(error: Exception) -> str | None:
    """In a line, unless it is a fault of gridtoll's own."""
    if isinstance(error, GridtollError):
        return as_flags(str(error))
    if isinstance(error, OSError):
        return f"{error.filename}: {reason_for(error)}" if error.filename else reason_for(error)
    if isinstance(error, ImportError | RuntimeError) and _EXHAUSTED.search(str(error)):
        return f"out of memory, threads or open files ({reason_for(error)}); try fewer --threads"
    return None


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Each warning once, and none of the tracebacks that Dask logs as it loses a cluster."""
    told: set[str] = set()

    def tell(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in told:
            told.add(str(message))
            complain(f"warning: {as_flags(str(message))}")

    silenced = logging.root.manager.disable
    with warnings.catch_warnings():
        warnings.simplefilter("always", GridtollWarning)
        warnings.showwarning = tell
        logging.disable()
        try:
            yield
        finally:
            logging.disable(silenced)


def _repeat_greedy(arguments: Sequence[str]) -> list[str]:
    """`--prices a b` becomes `--prices a --prices b`."""
    spelled_out: list[str] = []
    option = None
    for word in arguments:
        if word.startswith("-"):
            option = word if word in _GREEDY else None
        elif option and spelled_out[-1] != option and not word.startswith("example:"):
            spelled_out.append(option)
        spelled_out.append(word)
    return spelled_out
