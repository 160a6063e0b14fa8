"""The command line. Exit status: 0 done, 2 bad input, 3 finished with failed hours."""

from __future__ import annotations

import shlex
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from gridtoll._core import __version__, set_threads
from gridtoll.cli import allocate, auction, check, dispatch, ptdf, recover, rights, settle, study
from gridtoll.cli.terminal import BAD_INPUT, complain
from gridtoll.errors import GridtollError, GridtollWarning
from gridtoll.support.provenance import recording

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
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    words = list(sys.argv[1:] if arguments is None else arguments)
    with warnings.catch_warnings(), recording(command=shlex.join(["gridtoll", *words])):
        warnings.simplefilter("default", GridtollWarning)
        warnings.showwarning = lambda message, *_, **__: complain(f"warning: {message}")
        try:
            app(
                _repeat_greedy(words),
                prog_name="gridtoll",
            )
        except GridtollError as error:
            complain(f"error: {error}")
            sys.exit(BAD_INPUT)
        except MemoryError:
            complain("error: out of memory; study fewer hours, or keep fewer tables")
            sys.exit(BAD_INPUT)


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
