"""The awards of an auction, and the limits that priced them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.case.periods import hours_text
from gridtoll.report.charts import bars, in_money
from gridtoll.report.contents import Contents
from gridtoll.report.names import branch_ids, branch_names, limit_label, limit_name
from gridtoll.report.network_map import network_map
from gridtoll.report.section import SHOWN, Listing, Part, Section, stamp
from gridtoll.report.translations import Words
from gridtoll.support.arrays import numbers, texts

_MOST_AWARDS = 50


def auction(contents: Contents, say: Words) -> Iterator[Part]:
    if (awards := contents.having("awards")) is None:
        return
    mw = numbers(awards, "mw")
    yield say(
        "cleared",
        int((mw > 1e-6).sum()),
        len(mw),
        mw.sum(),
        say.money(numbers(awards, "payment").sum(), 2),
    )
    if "locally optimal" in texts(contents.tables["hours"], "status"):
        yield say("local")
    if (adjusted := contents.having("adjustments")) is not None:
        yield say(adjusted["action"][0].as_py())
    corridors = contents.having("auction_corridors")
    if (
        drawn := network_map(replace(contents, tables={"corridors": corridors}), say)
        if corridors
        else None
    ):
        yield replace(drawn, title=say("auction_map"))
    yield from _limits(contents, say)
    # The largest are those of the most energy, since terms differ in length.
    awards = awards.take(np.argsort(-mw * numbers(awards, "duration_h", 1), kind="stable"))
    chart = bars(texts(awards, "bid")[:SHOWN], {"": numbers(awards, "mw")[:SHOWN]}, say("mw"))
    chart["data"][0]["text"] = [
        say.money(price, 2, "MWh") for price in numbers(awards, "clearing_price", 0)[:SHOWN]
    ]
    note = say("term_note") if "start" in awards.column_names else ""
    yield Section("awards", say("awards"), chart, _awards(awards, say), note)
    kinds = ("capacity_payment", "admittance_payment")
    lines = _paid_lines(contents, say).group_by("line", use_threads=False)
    lines = lines.aggregate([(kind, "sum") for kind in kinds] + [("name", "first")])
    size = sum(np.abs(numbers(lines, f"{kind}_sum")) for kind in kinds)
    lines = lines.take(np.argsort(-size, kind="stable")[:SHOWN])
    yield Section(
        "lines",
        say("lines"),
        bars(
            texts(lines, "name_first"),
            *in_money({say(kind): numbers(lines, f"{kind}_sum") for kind in kinds}, "payment", say),
        ),
    )


def _awards(awards: pa.Table, say: Words) -> Listing:
    awards = awards.filter(numbers(awards, "mw") > 1e-6)
    rows = awards.slice(0, _MOST_AWARDS).to_pylist()
    kinds = [say(f"{row['kind']}_{row['side']}") for row in rows]
    columns = {"right_kind": kinds, "term": [_term(row, say) for row in rows]}
    for name, cells in columns.items():
        awards = awards.append_column(
            name, pa.array(cells + [""] * (awards.num_rows - len(rows)), pa.string())
        )
    names = dict.fromkeys(("bid", "bidder", "source_bus", "sink_bus", *columns), "")
    amounts = {"mw": ",.1f", "clearing_price": "z,.2f", "payment": "z,.2f"}
    return Listing.of(awards, names | amounts, say, _MOST_AWARDS)


def _term(award: dict[str, Any], say: Words) -> str:
    if "start" not in award:
        return say("one_hour")
    ends = [stamp(award[name]) for name in ("start", "end")]
    if all(end.endswith(" 00:00") for end in ends):
        ends = [end.removesuffix(" 00:00") for end in ends]
    # A date is not broken at the end of a line.
    span = "\u00a0→ ".join(end.replace("-", "\u2011") for end in ends)
    return f"{span}, {award['time_of_use']}" if award["time_of_use"] else span


def _limits(contents: Contents, say: Words) -> Iterator[Part]:
    amounts = {"limit_mw": ",.1f", "shadow_price": "z,.2f", "hours": hours_text, "rent": ",.2f"}
    branches = branch_names(contents.case)
    for key, name, formats in (
        ("limits", "auction_binding", amounts),
        ("adjustments", "adjustments", {"right_id": "", "before_mw": ",.1f", "after_mw": ",.1f"}),
    ):
        if (table := contents.having(name)) is not None:
            limits = zip(texts(table, "limit"), texts(table, "kind"), strict=True)
            names = [limit_label(own, kind, branches, say) if own else None for own, kind in limits]
            table = table.drop_columns("limit").append_column("limit", pa.array(names, pa.string()))
            table = table.rename_columns(
                [own + "_id" * (own == "right") for own in table.column_names]
            )
            columns: dict[str, Any] = {"limit": "", "outage": branch_ids} | formats
            filled = {
                own: form for own, form in columns.items() if table[own].null_count < len(table)
            }
            yield Section(key, say(key), listing=Listing.of(table, filled, say, _MOST_AWARDS))


def _paid_lines(contents: Contents, say: Words) -> pa.Table:
    """The branches and the links of an auction. What a link earns beyond its capacity is for
    its losses and its cost."""
    branches, links = contents.tables["lines"], contents.tables["links"]
    ids, names = texts(branches, "branch"), branch_names(contents.case)
    link_names = [limit_name(key, "link", say) for key in texts(links, "link")]
    capacity, whole = (
        np.append(numbers(branches, name), numbers(links, name))
        for name in ("capacity_payment", "line_payment")
    )
    return pa.table(
        {
            "line": pa.array(ids + link_names, pa.string()),
            "name": pa.array(
                [names.get(key) or branch_ids(key) for key in ids] + link_names, pa.string()
            ),
            "capacity_payment": capacity,
            "admittance_payment": whole - capacity,
        }
    )
