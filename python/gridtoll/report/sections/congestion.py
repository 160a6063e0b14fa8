"""Where and when the grid was congested."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from gridtoll.case.periods import hours_text
from gridtoll.congestion.certainty import RENT_PARTS
from gridtoll.report.charts import (
    PART_COLOURS,
    Figure,
    bars,
    brief,
    colour_bar,
    figure,
    in_money,
)
from gridtoll.report.contents import Contents
from gridtoll.report.names import branch_ids, corridor_names, directions
from gridtoll.report.section import SHOWN, Format, Listing, Part, Section
from gridtoll.report.translations import Words
from gridtoll.support.arrays import Floats, numbers, texts
from gridtoll.tables.dates import DAY, HOUR
from gridtoll.tables.sheet import as_sheet
from gridtoll.tables.time_reader import read_clock

_MOST_DAYS, _MOST_LISTED = 1100, 36
_HOURS: dict[str, Format] = {"hours": hours_text}


def congestion(contents: Contents, say: Words) -> Iterator[Part]:
    if (corridors := contents.having("corridors")) is None:
        return
    yield from _corridors(corridors, say)
    if (months := contents.having("months")) is not None and months["month"].null_count == 0:
        yield _months(months, say)
    if (areas := contents.having("areas")) is not None and any(texts(areas, "area")):
        yield _areas(areas, say)
    hours = contents.having("hours", "congestion_rent")
    if hours is not None and hours.num_rows >= 24 and numbers(hours, "congestion_rent", 0).any():
        yield _heat_map(hours, say)


def _corridors(corridors: pa.Table, say: Words) -> Iterator[Part]:
    names, rent = corridor_names(corridors, say), numbers(corridors, "rent", 0)
    hours = numbers(corridors, "hours")
    longest = np.argsort(-hours, kind="stable")[:SHOWN]
    named = corridors.set_column(0, "corridor", [names])
    named = named.append_column("direction", [directions(corridors)])
    formats: dict[str, Format] = {"corridor": "", "branches": branch_ids, "direction": ""}
    listing = Listing.of(
        named, formats | _HOURS | {"mean_shadow_price": ",.2f"} | _rent_formats(corridors), say
    )
    if rent.any():
        yield say("worst", names[0], say.money(rent[0]), hours_text(hours[0]))
        title = say("by_rent", names[0], abs(rent[0]) / np.abs(rent).sum())
        yield Section(
            "by_rent", title, _rent_bars(names, corridors, say), listing, say("direction_note")
        )
    yield say("longest", names[longest[0]], hours_text(hours[longest[0]]))
    yield Section(
        "by_hours",
        say("by_hours", names[longest[0]]),
        bars([names[row] for row in longest], {"": hours[longest]}, say("hours")),
        None if rent.any() else listing,
        "" if rent.any() else say("direction_note"),
    )


def _months(months: pa.Table, say: Words) -> Section:
    names, rent = texts(months, "month"), numbers(months, "rent")
    formats: dict[str, Format] = {
        "month": "",
        "priced_hours": hours_text,
        "congested_hours": hours_text,
    }
    named = months.rename_columns({"hours": "congested_hours"})
    listing = Listing.of(named, formats | _rent_formats(months), say, _MOST_LISTED)
    if len(names) == 1 or not rent.any():
        return Section("months", say("months"), listing=listing)
    series, axis = in_money(_rent_series(months, say), "rent", say)
    traces = [
        {"type": "bar", "name": name, "x": names, "y": brief(values), "marker": {"color": colour}}
        for (name, values), colour in zip(series.items(), PART_COLOURS, strict=True)
    ]
    chart = figure(traces, "", axis, barmode="relative", xaxis={"type": "category"})
    return Section("months", say("by_month", names[rent.argmax()]), chart, listing)


def _areas(areas: pa.Table, say: Words) -> Section:
    names = [
        f"{area} - {other}" if other else say("inside", area) if area else say("no_area")
        for area, other in zip(texts(areas, "area"), texts(areas, "other_area"), strict=True)
    ]
    formats: dict[str, Format] = {"area": ""}
    return Section(
        "areas",
        say("areas"),
        _rent_bars(names, areas, say) if numbers(areas, "rent").any() else None,
        Listing.of(
            areas.set_column(0, "area", [names]),
            formats | _HOURS | _rent_formats(areas),
            say,
            _MOST_LISTED,
        ),
        say("areas_note"),
    )


def _rent_columns(table: pa.Table) -> list[str]:
    """A dispatch's rent is known, so it has no parts."""
    return [name for name in RENT_PARTS if name in table.column_names]


def _rent_formats(table: pa.Table) -> dict[str, Format]:
    return dict.fromkeys(["rent", *_rent_columns(table)], "z,.0f")


def _rent_series(table: pa.Table, say: Words) -> dict[str, Floats]:
    return {say(name): numbers(table, name, 0) for name in _rent_columns(table) or ["rent"]}


def _rent_bars(names: list[str], table: pa.Table, say: Words) -> Figure:
    series, axis = in_money(_rent_series(table.slice(0, SHOWN), say), "rent", say)
    return bars(names[:SHOWN], series, axis, stacked=PART_COLOURS)


def _heat_map(hours: pa.Table, say: Words) -> Section:
    clock = read_clock(as_sheet(hours.select([0]), "hours"), 0).local()
    day, hour = np.divmod(clock.ticks // (HOUR if clock.is_dated else 1), DAY // HOUR)
    # Over many years, each column is several days.
    width = int(np.ptp(day)) // _MOST_DAYS + 1
    column = (day - day.min()) // width
    cells, counts = np.zeros((2, 24, column.max() + 1))
    np.add.at(cells, (hour, column), numbers(hours, "congestion_rent", 0))
    np.add.at(counts, (hour, column), 1)
    days = day.min() + width * np.arange(cells.shape[1])
    scaled, axis = in_money({"": cells}, "rent", say)
    cells = scaled[""]
    top = float(np.percentile(cells[cells > 0], 98)) if (cells > 0).any() else 1.0
    trace = {
        "type": "heatmap",
        "x": days.astype("datetime64[D]").astype(str).tolist() if clock.is_dated else days.tolist(),
        "z": brief(np.where(counts, cells, np.nan)),
        "zmin": 0,
        "zmax": top,
    }
    trace |= {
        "colorscale": [[0, "#fff7ec"], [0.4, "#fc8d59"], [1, "#7f0000"]],
        "colorbar": colour_bar(axis),
    }
    # In figures, since Plotly has the names of months in English only.
    dates: Figure = {"tickformat": "%Y-%m-%d", "hoverformat": "%Y-%m-%d"}
    dates |= {"dtick": DAY * 1000} if len(days) < 8 else {}
    return Section(
        "heat",
        say("heat", int(cells.sum(axis=1).argmax())),
        figure([trace], say("day"), say("hour_of_day"), xaxis=dates if clock.is_dated else {}),
    )
