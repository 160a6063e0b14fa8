"""The spread of prices, and the hours that could not be dispatched."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gridtoll.case.periods import hours_text
from gridtoll.report.charts import brief, figure
from gridtoll.report.contents import Contents
from gridtoll.report.section import Format, Part, Section, stamp, table_section
from gridtoll.report.translations import Words
from gridtoll.support.arrays import numbers, texts


def prices(contents: Contents, say: Words) -> Iterator[Part]:
    hours = contents.having("hours", "mean_lmp")
    if hours is None or hours["mean_lmp"].null_count == hours.num_rows:
        return
    hours = hours.filter(np.isfinite(numbers(hours, "mean_lmp")))
    share, length = np.linspace(0, 100, 401), numbers(hours, "duration_h", 1)
    traces = [
        {
            "type": "scatter",
            "mode": "lines",
            "name": say(name),
            "x": brief(share),
            "y": brief(
                np.percentile(
                    numbers(hours, name), 100 - share, method="inverted_cdf", weights=length
                )
            ),
        }
        for name in ("max_lmp", "mean_lmp", "min_lmp")
    ]
    spread = np.average(numbers(hours, "max_lmp") - numbers(hours, "min_lmp"), weights=length)
    yield Section(
        "duration",
        say("duration", say.money(spread, 2, "MWh")),
        figure(traces, say("share_of_hours"), say("price")),
    )


def failures(contents: Contents, say: Words) -> Iterator[Part]:
    if (hours := contents.having("hours", "status")) is None:
        return
    failed = np.array([not status.endswith("optimal") for status in texts(hours, "status")])
    if failed.any():
        yield say("failed_count", hours_text(numbers(hours, "duration_h", 1)[failed].sum()))
        formats: dict[str, Format] = {hours.column_names[0]: stamp, "status": say, "detail": ""}
        yield table_section("failed_hours", hours.filter(failed), formats, say)
