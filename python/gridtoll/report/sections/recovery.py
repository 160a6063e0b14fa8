"""How well the prices were explained, and what they cannot tell."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from gridtoll.case.periods import hours_text
from gridtoll.congestion.breakdowns import is_congested, largest_rent_first
from gridtoll.congestion.certainty import period_of_rows, recovery_status
from gridtoll.report.charts import COLOURS, brief, figure
from gridtoll.report.contents import Contents
from gridtoll.report.names import branch_ids, branch_names, limit_label, limit_name, suggested_sums
from gridtoll.report.section import Format, Listing, Part, Section, stamp, table_section
from gridtoll.report.translations import Words
from gridtoll.support.arrays import numbers, summed, texts


def recovery(contents: Contents, say: Words) -> Iterator[Part]:
    if (score := contents.having("score")) is not None:
        yield say("right", numbers(score, "hours_right")[0])
    yield from _trial(contents, say)
    yield _after_outages(contents, say)
    yield from _suggestions(contents, say)
    yield from _fit(contents, say)
    yield from _groups(contents, say)


def _trial(contents: Contents, say: Words) -> Iterator[Part]:
    points = contents.having("trial_points")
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


def _after_outages(contents: Contents, say: Words) -> Section | None:
    """A corridor's totals do not say which outage it was limited for."""
    binding = contents.having("binding", "outage")
    if binding is None or contents.summary is None:
        return None
    length = contents.summary.periods.length_h[period_of_rows(contents.tables["hours"])]
    rows = binding.append_column("hours", [length]).filter(binding["outage"].is_valid())
    totals = largest_rent_first(summed(rows, ["limit", "kind", "outage"], ["hours", "rent"]))
    limits = zip(texts(totals, "limit"), texts(totals, "kind"), strict=True)
    names = pa.array([limit_name(key, kind, say) for key, kind in limits], pa.string())
    formats: dict[str, Format] = {
        "limit": "",
        "outage": branch_ids,
        "hours": hours_text,
        "rent": "z,.0f",
    }
    return table_section("after_outages", totals.set_column(0, "limit", names), formats, say)


def _suggestions(contents: Contents, say: Words) -> Iterator[Part]:
    formats: dict[str, Format] = {
        "branch": branch_ids,
        "state": lambda state: say(f"state_{state}"),
        "first": stamp,
        "last": stamp,
        "hours": hours_text,
    }
    yield table_section("suspected_outages", contents.having("suspected_outages"), formats, say)
    if (interfaces := contents.having("suggested_interfaces")) is not None:
        sums = suggested_sums(interfaces)
        hours = dict(zip(texts(interfaces, "interface"), numbers(interfaces, "hours"), strict=True))
        table = pa.table({"weighted_sum": list(sums.values()), "hours": list(hours.values())})
        formats = {"weighted_sum": "", "hours": hours_text}
        yield table_section("suggested_interfaces", table, formats, say)


def _fit(contents: Contents, say: Words) -> Iterator[Part]:
    hours, summary = contents.having("hours", "explained"), contents.summary
    if hours is None or summary is None:
        return
    congested = is_congested(hours)
    explained, length = numbers(hours, "explained")[congested], summary.periods.length_h[congested]
    statuses = pa.table(
        {
            "status": list(summary.hours_by_status),
            "hours": list(summary.hours_by_status.values()),
            "meaning": [say(f"{status}_meaning") for status in summary.hours_by_status],
        }
    )
    listing = Listing.of(statuses, {"status": say, "hours": hours_text, "meaning": ""}, say)
    if congested.any() and not summary.is_simulated:
        poor = hours_text(summary.hours_by_status["unexplained"])
        yield say("fit", np.median(explained), poor)
        counts, edges = np.histogram(explained.clip(0, 1), 50, (0, 1), weights=length)
        trace = {"type": "bar", "x": brief(edges[:-1] + 0.01), "y": brief(counts)}
        yield Section(
            "fit",
            say("fit_chart", np.average(explained >= 0.9, weights=length)),
            figure(
                [trace], say("explained"), say("hours"), xaxis={"tickformat": ".0%"}, height=300
            ),
            listing,
        )
    elif (recovery_status(hours) != "ok").any():
        yield Section("fit", say("statuses"), listing=listing)
    worst = hours.filter(recovery_status(hours) == "unexplained").sort_by("explained")
    formats: dict[str, Format] = {hours.column_names[0]: stamp, "explained": ".0%"}
    yield table_section("unexplained_hours", worst, formats, say)


def _groups(contents: Contents, say: Words) -> Iterator[Part]:
    if (groups := contents.having("groups")) is not None and contents.case is not None:
        names = branch_names(contents.case)
        members: dict[int, list[str]] = {}
        for row in groups.to_pylist():
            label = limit_label(row["limit"], row["kind"], names, say)
            members.setdefault(row["group"], []).append(label)
        listed = pa.table({"members": [", ".join(group[:12]) for group in members.values()]})
        yield table_section("groups", listed, {"members": ""}, say)
