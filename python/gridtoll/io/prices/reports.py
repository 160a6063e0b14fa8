"""Which of its market's reports a file is, and so how long its periods are."""

from __future__ import annotations

import re

import numpy as np

from gridtoll.io.prices.context import Context
from gridtoll.io.prices.markets import has_headers
from gridtoll.io.prices.records import Report
from gridtoll.io.prices.stated import HOW_TO_STATE_LENGTH, HOW_TO_STATE_SIDE
from gridtoll.io.prices.titles import says
from gridtoll.support.arrays import Integers
from gridtoll.tables.dates import HOUR


def report_of(context: Context, stamps: Integers, written: str = "") -> tuple[Report | None, bool]:
    """The report with these stamps, of which one is `written` so, and whether that is certain."""
    reports, sheet = context.market.reports, context.sheet
    if len(reports) == 1 and reports[0].minutes == 60:
        return (None if (stamps % HOUR).any() else reports[0]), True
    fitting = [report for report in reports if not (stamps % (60 * report.minutes)).any()]
    # Reports of short periods may have stamps in between.
    possible = [report for report in reports if report in fitting or report.minutes < 60]
    for report in possible:
        if has_headers(context.columns.names, report.known_by):
            return report, True
    for report in possible:
        if report.known_by_title and says(sheet, {report.known_by_title: "it"}):
            return report, True
    if len(fitting) < 2:
        return (fitting[0] if fitting else possible[-1] if possible else None), True
    distinct = np.unique(stamps)
    for report in fitting:
        if report.written_as and re.fullmatch(report.written_as, written):
            if not (np.diff(distinct) == HOUR).any():
                return report, len(distinct) > 1
            if context.stated.step is None:
                context.doubts.append(
                    f"stamps are written as for periods of {report.minutes} minutes but are an "
                    f"hour apart, so they are taken to start hours; if not, give "
                    f"{HOW_TO_STATE_LENGTH} and {HOW_TO_STATE_SIDE}"
                )
    by_length = [report for report in fitting if 60 * report.minutes == context.stated.step]
    return (by_length or fitting)[0], len(distinct) > 1
