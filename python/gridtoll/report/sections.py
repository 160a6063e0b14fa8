"""The findings, charts and tables that some facts allow."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from gridtoll.case.arrays import numbers, texts
from gridtoll.case.clock import read_clock
from gridtoll.case.dates import DAY, HOUR
from gridtoll.case.sheet import as_sheet
from gridtoll.report.facts import Facts
from gridtoll.report.network_map import network_map
from gridtoll.report.section import COLOURS, Listing, Section, bars, brief, figure
from gridtoll.report.words import Words

_SHOWN = 12
_MOST_DAYS = 1100
# A sentence for the top of the report, or a section.
Part = str | Section | None


def parts_of(facts: Facts, say: Words) -> list[Part]:
    builders = (_congestion, _prices, _recovery, _allocation, _auction, _failures)
    return [network_map(facts, say), *(part for build in builders for part in build(facts, say))]


def _congestion(facts: Facts, say: Words) -> Iterator[Part]:
    hours = facts.having("hours", "congestion_rent")
    corridors = facts.having("corridors")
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


def _prices(facts: Facts, say: Words) -> Iterator[Part]:
    hours = facts.having("hours", "mean_lmp")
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


def _recovery(facts: Facts, say: Words) -> Iterator[Part]:
    score = facts.having("score")
    hours = facts.having("hours", "explained")
    points = facts.having("trial_points")
    if score is not None:
        yield say("right", numbers(score, "hours_right")[0])
    if points is not None:
        scores = facts.tables["trial_scores"]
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
    if (groups := facts.having("groups")) is not None and facts.case is not None:
        names = dict(
            zip(
                texts(facts.case.branches, "branch"),
                texts(facts.case.branches, "name"),
                strict=True,
            )
        )
        members: dict[int, list[str]] = {}
        for row in groups.to_pylist():
            members.setdefault(row["group"], []).append(
                f"{row['branch']} ({names[row['branch']]})"
                if names[row["branch"]]
                else row["branch"]
            )
        listed = pa.table({"branches": [", ".join(group[:12]) for group in members.values()]})
        yield Section("groups", say("groups"), listing=Listing.of(listed, {"branches": ""}, say))


def _allocation(facts: Facts, say: Words) -> Iterator[Part]:
    buses = (
        {}
        if facts.case is None
        else dict(zip(texts(facts.case.buses, "bus"), texts(facts.case.buses, "name"), strict=True))
    )
    for key, finding, unit, spec in (
        ("comparison", "pays", "charge", "z,.0f"),
        ("loss_comparison", "loses", "loss_mwh", "z,.3f"),
    ):
        if (table := facts.having(key)) is None:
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


def _auction(facts: Facts, say: Words) -> Iterator[Part]:
    if (awards := facts.having("awards")) is None:
        return
    mw = numbers(awards, "mw")
    yield say(
        "cleared", int((mw > 1e-6).sum()), len(mw), mw.sum(), numbers(awards, "payment").sum()
    )
    if "locally optimal" in texts(facts.tables["hours"], "status"):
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
    lines = (
        facts.tables["lines"]
        .group_by("branch", use_threads=False)
        .aggregate([(kind, "sum") for kind in kinds])
    )
    lines = lines.take(
        np.argsort(-sum(np.abs(numbers(lines, f"{kind}_sum")) for kind in kinds), kind="stable")[
            :_SHOWN
        ]
    )
    names = (
        {}
        if facts.case is None
        else dict(
            zip(
                texts(facts.case.branches, "branch"),
                texts(facts.case.branches, "name"),
                strict=True,
            )
        )
    )
    yield Section(
        "lines",
        say("lines"),
        bars(
            [names.get(key) or key for key in texts(lines, "branch")],
            {say(kind): numbers(lines, f"{kind}_sum") for kind in kinds},
            say("payment"),
        ),
    )


def _failures(facts: Facts, say: Words) -> Iterator[Part]:
    hours = facts.having("hours", "status")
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
