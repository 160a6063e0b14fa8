"""Running a study into a folder."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import asdict

import pyarrow as pa

from gridtoll.case.arrays import OnProgress, after, texts
from gridtoll.case.case import Case, periods_of, require_case, select_hours
from gridtoll.case.hourly import Hourly
from gridtoll.congestion.recover import Method
from gridtoll.errors import require_choice
from gridtoll.io.output import Format, Output, in_parts, writing
from gridtoll.network.dc import Susceptance
from gridtoll.study.block import run_block
from gridtoll.study.pieces import Pieces
from gridtoll.study.plan import MATRICES, USUAL_MATRICES, Options, blocks_of, fingerprint
from gridtoll.study.totals import Groups, add_up, score_table

TABLES = ("hours", "binding", "true_binding", "groups", "corridors", "branches", "buses", "score")
_COLUMNS = {
    "generation": ("generators", "generator"),
    "flow": ("branches", "branch"),
    "shadow_price": ("branches", "branch"),
}


def run_study(
    case: Case,
    out: str | os.PathLike[str],
    *,
    method: Method = "sparse",
    tolerance: float | None = None,
    decimals: int | None = None,
    susceptance: Susceptance = "reactance_tap",
    keep: Iterable[str] = USUAL_MATRICES,
    format: Format = "parquet",
    on_progress: OnProgress | None = None,
) -> dict[str, pa.Table]:
    """Dispatches every hour, recovers the shadow prices from the prices alone, and stores both.

    `decimals` rounds the prices first, as a market would. `keep` names the hourly matrices to
    store. A study that was stopped resumes from its finished blocks.
    """
    require_case(case)
    options = Options(
        method,
        tolerance,
        decimals,
        susceptance,
        tuple(dict.fromkeys([keep] if isinstance(keep, str) else keep)),
    )
    for name in options.keep:
        require_choice("a table to keep", name, MATRICES)
    blocks = blocks_of(case)
    with writing(out, format, keep_work=True) as output:
        output.reserve([*TABLES, *options.keep])
        pieces = Pieces(output.work / "blocks", fingerprint(case, options))
        for index, hours in enumerate(blocks):
            if not pieces.has(index):
                pieces.save(
                    index,
                    run_block(select_hours(case, hours), options, after(on_progress, hours.start)),
                )
        output.manifest |= {"kind": "study", "case": case.name, "options": asdict(options)}
        return _assemble(case, options, pieces, blocks, output)


def _assemble(
    case: Case, options: Options, pieces: Pieces, blocks: list[slice], output: Output
) -> dict[str, pa.Table]:
    def parts(name: str) -> Iterator[pa.Table]:
        return pieces.tables(name, len(blocks))

    def matrix_parts(name: str) -> Iterator[pa.Table]:
        table, key = _COLUMNS.get(name, ("buses", "bus"))
        for index, hours in enumerate(blocks):
            yield from in_parts(
                Hourly(
                    pieces.matrix(name, index),
                    texts(getattr(case, table), key),
                    periods_of(case)[0][hours],
                )
            )

    groups = Groups(parts("groups"))
    summary = {
        "hours": pa.concat_tables(parts("hours")),
        "groups": groups.table(),
        "corridors": add_up(parts("corridors")).sort_by(
            [("rent", "descending"), ("hours", "descending")]
        ),
        "branches": add_up(parts("branches")),
        "buses": add_up(parts("buses")),
        "score": score_table(parts("score")),
    }
    for name, table in summary.items():
        output.table(name, table)
    output.table("binding", groups.renumber(parts("binding")))
    output.table("true_binding", parts("true_binding"))
    for name in options.keep:
        output.table(name, matrix_parts(name))
    return summary
