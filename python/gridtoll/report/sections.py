"""The findings, charts and tables that some contents allow."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from gridtoll.report.contents import Contents
from gridtoll.report.network_map import network_map
from gridtoll.report.section import (
    COLOURS,
    Listing,
    Section,
    bars,
    brief,
    corridor_names,
    figure,
    limit_name,
)
from gridtoll.report.translations import Words
from gridtoll.support.arrays import numbers, texts
from gridtoll.tables.clock import read_clock
from gridtoll.tables.dates import DAY, HOUR
from gridtoll.tables.sheet import as_sheet

_SHOWN = 12
_MOST_DAYS = 1100
# A sentence for the top of the report, or a section.
Part = str | Section | None


def parts_of(contents: Contents, say: Words) -> list[Part]:
    builders = (_congestion, _prices, _recovery, _allocation, _auction, _failures)
    return [
        network_map(contents, say),
        *(part for build in builders for part in build(contents, say)),
    ]


def _congestion(contents: Contents, say: Words) -> Iterator[Part]:
    hours = contents.having("hours", "congestion_rent")
    corridors = contents.having("corridors")
    if hours is None:
        return
    rent = numbers(hours, "congestion_rent", 0)
    yield say(
        "congested",
        int(((np.abs(rent) > 1e-6) | (numbers(hours, "binding", 0) > 0)).sum()),
        hours.num_rows,
        rent.sum(),
    )
    if corridors is None:
        return
    corridors = corridors.set_column(0, "corridor", [corridor_names(corridors, say)])
    top = corridors.slice(0, _SHOWN)
    longest = corridors.sort_by([("hours", "descending")]).slice(0, _SHOWN)
    first, amounts = texts(top, "corridor")[0], numbers(top, "rent", 0)
    yield say("worst", first, amounts[0], numbers(top, "hours")[0])
    yield say("longest", texts(longest, "corridor")[0], numbers(longest, "hours")[0])
    listing = Listing.of(
        corridors,
        {
            "corridor": "",
            "branches": "",
            "hours": ",.0f",
            "mean_shadow_price": ",.2f",
            "rent": ",.0f",
        },
        say,
    )
    yield Section(
        "by_rent",
        say("by_rent", first, amounts[0] / (numbers(corridors, "rent", 0).sum() or 1)),
        bars(texts(top, "corridor"), {"": amounts}, say("rent")),
        listing,
    )
    yield Section(
        "by_hours",
        say("by_hours", texts(longest, "corridor")[0]),
        bars(texts(longest, "corridor"), {"": numbers(longest, "hours")}, say("hours")),
    )
    if hours.num_rows >= 24:
        yield _heat_map(hours, say)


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
        "colorbar": {"title": {"text": say("rent"), "side": "right"}},
    }
    return Section(
        "heat",
        say("heat", int(cells.sum(axis=1).argmax())),
        figure([trace], say("day"), say("hour_of_day")),
    )


def _prices(contents: Contents, say: Words) -> Iterator[Part]:
    hours = contents.having("hours", "mean_lmp")
    if hours is None or hours["mean_lmp"].null_count == hours.num_rows:
        return
    share = np.linspace(0, 100, 401)
    traces = [
        {
            "type": "scatter",
            "mode": "lines",
            "name": say(name),
            "x": brief(share),
            "y": brief(np.nanpercentile(numbers(hours, name), 100 - share)),
        }
        for name in ("max_lmp", "mean_lmp", "min_lmp")
    ]
    spread = np.nanmean(numbers(hours, "max_lmp") - numbers(hours, "min_lmp"))
    yield Section(
        "duration", say("duration", spread), figure(traces, say("share_of_hours"), say("price"))
    )


def _recovery(contents: Contents, say: Words) -> Iterator[Part]:
    score = contents.having("score")
    hours = contents.having("hours", "explained")
    points = contents.having("trial_points")
    if score is not None:
        yield say("right", numbers(score, "hours_right")[0])
    if points is not None:
        scores = contents.tables["trial_scores"]
        true = numbers(points, "true")
        method = np.array(texts(points, "method"))
        traces = [
            {
                "type": "scatter",
                "mode": "lines",
                "x": brief([true.min(), true.max()]),
                "y": brief([true.min(), true.max()]),
                "line": {"color": "#999", "width": 1},
                "showlegend": False,
            }
        ]
        for at, name in reversed(list(enumerate(texts(scores, "method")))):
            marker = {
                "color": COLOURS[at],
                "symbol": ("circle", "x-thin-open", "square-open")[at],
                "size": 7,
            }
            traces.append(
                {
                    "type": "scatter",
                    "mode": "markers",
                    "name": name,
                    "marker": marker,
                    "x": brief(true[method == name]),
                    "y": brief(numbers(points, "recovered")[method == name]),
                }
            )
        listing = Listing.of(
            scores, {"method": "", "hours_right": ".0%", "precision": ".2f", "recall": ".2f"}, say
        )
        yield Section(
            "trial",
            say("trial"),
            figure(traces, say("true"), say("recovered"), height=460),
            listing,
            say("trial_note", int(numbers(scores, "hours")[0])),
        )
    if hours is not None:
        explained = numbers(hours, "explained")
        poor = explained < 0.9
        congested = explained[(explained < 1) | (numbers(hours, "binding") > 0)]
        if score is None and len(congested):
            yield say("fit", np.median(congested), int(poor.sum()))
            counts, edges = np.histogram(congested, 50, (0, 1))
            trace = {"type": "bar", "x": brief(edges[:-1] + 0.01), "y": counts.tolist()}
            yield Section(
                "fit",
                say("fit_chart", (congested >= 0.9).mean()),
                figure(
                    [trace], say("explained"), say("hours"), xaxis={"tickformat": ".0%"}, height=300
                ),
            )
        if poor.any():
            yield Section(
                "unexplained",
                say("unexplained"),
                listing=Listing.of(
                    hours.filter(poor).sort_by("explained"),
                    {hours.column_names[0]: "", "explained": ".0%"},
                    say,
                ),
            )
    if (groups := contents.having("groups")) is not None and contents.case is not None:
        names = dict(
            zip(
                texts(contents.case.branches, "branch"),
                texts(contents.case.branches, "name"),
                strict=True,
            )
        )
        members: dict[int, list[str]] = {}
        for row in groups.to_pylist():
            key, name = limit_name(row["limit"], row["kind"], say), names.get(row["branch"], "")
            members.setdefault(row["group"], []).append(f"{key} ({name})" if name else key)
        listed = pa.table({"branches": [", ".join(group[:12]) for group in members.values()]})
        yield Section("groups", say("groups"), listing=Listing.of(listed, {"branches": ""}, say))


def _allocation(contents: Contents, say: Words) -> Iterator[Part]:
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
        series = {method: numbers(table, method)[:_SHOWN] for method in table.column_names[2:]}
        first = [values[0] for values in series.values()]
        yield say(finding, names[0], min(first), max(first))
        listing = Listing.of(
            table.set_column(0, "agent", [names]), {"agent": ""} | dict.fromkeys(series, spec), say
        )
        yield Section(key, say(key), bars(names[:_SHOWN], series, say(unit)), listing)


def _auction(contents: Contents, say: Words) -> Iterator[Part]:
    if (awards := contents.having("awards")) is None:
        return
    mw = numbers(awards, "mw")
    yield say(
        "cleared", int((mw > 1e-6).sum()), len(mw), mw.sum(), numbers(awards, "payment").sum()
    )
    if "locally optimal" in texts(contents.tables["hours"], "status"):
        yield say("local")
    awards = awards.sort_by([("mw", "descending")])
    listing = Listing.of(
        awards,
        {"bid": "", "bidder": "", "mw": ",.1f", "clearing_price": "z,.2f", "payment": "z,.2f"},
        say,
    )
    chart = bars(texts(awards, "bid")[:_SHOWN], {"": numbers(awards, "mw")[:_SHOWN]}, say("mw"))
    chart["data"][0]["text"] = [
        f"{price:z,.2f} $/MW" for price in numbers(awards, "clearing_price")[:_SHOWN]
    ]
    yield Section("awards", say("awards"), chart, listing)
    kinds = ("capacity_payment", "admittance_payment")
    lines = _paid_lines(contents, say).group_by("line", use_threads=False)
    lines = lines.aggregate([(kind, "sum") for kind in kinds] + [("name", "first")])
    size = sum(np.abs(numbers(lines, f"{kind}_sum")) for kind in kinds)
    lines = lines.take(np.argsort(-size, kind="stable")[:_SHOWN])
    yield Section(
        "lines",
        say("lines"),
        bars(
            texts(lines, "name_first"),
            {say(kind): numbers(lines, f"{kind}_sum") for kind in kinds},
            say("payment"),
        ),
    )
    if (binding := contents.having("auction_binding")) is not None:
        binding = binding.take(np.argsort(-np.abs(numbers(binding, "shadow_price")), kind="stable"))
        limits = zip(texts(binding, "limit"), texts(binding, "kind"), strict=True)
        binding = binding.drop_columns("limit").append_column(
            "limit", [[limit_name(key, kind, say) for key, kind in limits]]
        )
        formats = {"limit": "", "outage": "", "limit_mw": ",.1f", "shadow_price": "z,.2f"}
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
            "name": pa.array([names.get(key) or key for key in ids] + link_names, pa.string()),
            "capacity_payment": capacity,
            "admittance_payment": whole - capacity,
        }
    )


def _failures(contents: Contents, say: Words) -> Iterator[Part]:
    hours = contents.having("hours", "status")
    failed = (
        [not status.endswith("optimal") for status in texts(hours, "status")]
        if hours is not None
        else []
    )
    if hours is not None and any(failed):
        yield say("failed_count", sum(failed))
        columns = [
            name
            for name in (hours.column_names[0], "status", "detail")
            if name in hours.column_names
        ]
        yield Section(
            "failed",
            say("failed"),
            listing=Listing.of(hours.filter(failed), dict.fromkeys(columns, ""), say),
        )
