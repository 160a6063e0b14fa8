"""Who pays, under each method."""

from __future__ import annotations

from collections.abc import Iterator

from gridtoll.report.charts import bars, in_money
from gridtoll.report.contents import Contents
from gridtoll.report.section import SHOWN, Listing, Part, Section
from gridtoll.report.translations import Words
from gridtoll.support.arrays import numbers, texts


def allocation(contents: Contents, say: Words) -> Iterator[Part]:
    buses = (
        {}
        if contents.case is None
        else dict(
            zip(texts(contents.case.buses, "bus"), texts(contents.case.buses, "name"), strict=True)
        )
    )
    for key, finding, unit, spec in (
        ("comparison", "pays", "charge", "z,.0f"),
        ("loss_comparison", "loses", "loss_mwh", "z,.3f"),
    ):
        if (table := contents.having(key)) is None:
            continue
        names = [
            say(side, (side == "load" and buses.get(agent)) or agent)
            for agent, side in zip(texts(table, "agent"), texts(table, "side"), strict=True)
        ]
        series = {method: numbers(table, method)[:SHOWN] for method in table.column_names[2:]}
        first = [values[0] for values in series.values()]
        is_money = unit == "charge"
        extremes = (
            say.money(end) if is_money else f"{end:,.2f}" for end in (min(first), max(first))
        )
        yield say(finding, names[0], *extremes)
        listing = Listing.of(
            table.set_column(0, "agent", [names]), {"agent": ""} | dict.fromkeys(series, spec), say
        )
        drawn, axis = in_money(series, unit, say) if is_money else (series, say(unit))
        yield Section(key, say(key), bars(names[:SHOWN], drawn, axis), listing)
