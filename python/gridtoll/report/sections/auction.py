"""The awards of an auction, and the limits that priced them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from gridtoll.report.charts import bars, in_money
from gridtoll.report.contents import Contents
from gridtoll.report.names import branch_ids, limit_name
from gridtoll.report.section import SHOWN, Format, Listing, Part, Section
from gridtoll.report.translations import Words
from gridtoll.support.arrays import numbers, texts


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
    awards = awards.sort_by([("mw", "descending")])
    listing = Listing.of(
        awards,
        {"bid": "", "bidder": "", "mw": ",.1f", "clearing_price": "z,.2f", "payment": "z,.2f"},
        say,
    )
    chart = bars(texts(awards, "bid")[:SHOWN], {"": numbers(awards, "mw")[:SHOWN]}, say("mw"))
    chart["data"][0]["text"] = [
        say.money(price, 2, "MW") for price in numbers(awards, "clearing_price")[:SHOWN]
    ]
    yield Section("awards", say("awards"), chart, listing)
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
    if (binding := contents.having("auction_binding")) is not None:
        binding = binding.take(np.argsort(-np.abs(numbers(binding, "shadow_price")), kind="stable"))
        limits = zip(texts(binding, "limit"), texts(binding, "kind"), strict=True)
        binding = binding.drop_columns("limit").append_column(
            "limit", [[limit_name(key, kind, say) for key, kind in limits]]
        )
        formats: dict[str, Format] = {
            "limit": "",
            "outage": branch_ids,
            "limit_mw": ",.1f",
            "shadow_price": "z,.2f",
        }
        yield Section("limits", say("limits"), listing=Listing.of(binding, formats, say))


def _paid_lines(contents: Contents, say: Words) -> pa.Table:
    """The branches and the links of an auction. What a link earns beyond its capacity is for
    its losses and its cost."""
    branches, links = contents.tables["lines"], contents.tables["links"]
    case, ids = contents.case, texts(branches, "branch")
    names = (
        dict(zip(texts(case.branches, "branch"), texts(case.branches, "name"), strict=True))
        if case
        else {}
    )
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
