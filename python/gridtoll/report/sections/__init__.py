"""The findings, charts and tables that some contents allow."""

from __future__ import annotations

from gridtoll.report.contents import Contents
from gridtoll.report.network_map import network_map
from gridtoll.report.section import Part
from gridtoll.report.sections.allocation import allocation
from gridtoll.report.sections.auction import auction
from gridtoll.report.sections.congestion import congestion
from gridtoll.report.sections.coupled import coupled
from gridtoll.report.sections.dispatch import failures, prices
from gridtoll.report.sections.recovery import recovery
from gridtoll.report.translations import Words


def parts_of(contents: Contents, say: Words) -> list[Part]:
    builders = (congestion, prices, coupled, recovery, allocation, auction, failures)
    return [
        network_map(contents, say),
        *(part for build in builders for part in build(contents, say)),
    ]
