"""What a proposed line does to the rights that exist, and what it would earn."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case, require_case
from gridtoll.case.network_schemas import BRANCHES
from gridtoll.network.controls import Controls
from gridtoll.network.dc import DcNetwork, Susceptance
from gridtoll.network.security import Contingencies, Security, outage_rows
from gridtoll.results import Result, inherits, records_inputs
from gridtoll.rights.auction import auction
from gridtoll.rights.book import Book, Places, read_rights
from gridtoll.rights.calendar import Calendar
from gridtoll.rights.capacity import Capacity, for_sale
from gridtoll.rights.existing import held_on
from gridtoll.rights.result import DEFINITIONS, Auction, defined, held_after
from gridtoll.rights.segments import Segment, closed, term_segments, term_timeline
from gridtoll.rights.terms import Timeline, has_term
from gridtoll.rights.usage import Usage
from gridtoll.support.arrays import Floats, Integers, TableLike, nullable, numbers
from gridtoll.support.blas import one_blas_thread
from gridtoll.support.progress import tracking
from gridtoll.tables.rows import read_rows


@dataclass(frozen=True, repr=False)
class Expansion(Result):
    """The result of `assess_expansion`.

    Attributes:
        is_feasible: Whether the existing rights are simultaneously feasible on the new network.
        loading: What they do to it, as a row per branch: `branch`, `flow_mw` (MW), `loading` (a
            fraction of its limit in that direction). With terms, in the branch's worst segment.
        counterflow: A row per right: `right`, `mw` (the MW that the builder must take on against
            it, or buy back, for the least total).
        auction: The `Auction` on the new network, with the rights so amended; `None` without bids.
        earnings: What that auction pays the new branches (money); `None` without bids.
    """

    is_feasible: bool
    loading: pa.Table
    counterflow: pa.Table
    auction: Auction | None
    earnings: float | None

    def _summary(self) -> str:
        verdict = "fit" if self.is_feasible else "do not fit"
        earned = "" if self.earnings is None else f", and it earns {self.earnings:,.2f}"
        return f"Expansion: the existing rights {verdict}{earned}"


@one_blas_thread()
@inherits("existing_rights", *DEFINITIONS, "contingencies", "security_factor", "susceptance")
@records_inputs
@tracking("Expansion")
def assess_expansion(
    case: Case,
    new_branches: TableLike,
    *,
    existing_rights: Auction | TableLike = None,
    bids: TableLike = None,
    contingencies: Contingencies = None,
    security_factor: float = 1.0,
    susceptance: Susceptance = "reactance_tap",
    **options: Any,
) -> Expansion:
    """Tests the simultaneous feasibility of existing FTRs on the DC network with more branches.

    If they no longer fit, it finds the least counterflow that restores them. With bids, it clears
    an auction on the new network to value the new branches.

    Args:
        case: The grid as it is. The test is on its first hour, or on every hour of the rights'
            terms if they have any.
        new_branches: The proposal, as a table like the case's `branches`.
        existing_rights: A table of the rights that are held, or an `Auction`, as in `auction`.
        bids: A table of bids, as in `auction`.
        contingencies: "all", or the ids of the branches whose outage the rights must survive, one
            at a time (N-1).
        security_factor: Multiplies every rating and bound; 0.9 holds a tenth back.
        susceptance: A branch's in the DC model: "reactance_tap" for 1/(x tap), "reactance" for 1/x,
            or "series" for x/(r^2 + x^2).
        **options: Other keywords of `auction`, such as `model` and `zones`.

    Returns:
        An `Expansion`.

    Raises:
        InputError: A row is bad, a new branch has an id that is taken, or the auction fails.
    """
    require_case(case)
    added = read_rows(new_branches, BRANCHES).table
    case = for_sale(
        case.replace(
            branches=pa.concat_tables([case.branches, added], promote_options="permissive")
        ),
        security_factor,
    )
    tables = {name: options.pop(name, None) for name in ("zones", "time_of_use", "holidays")}
    case = defined(case, existing_rights, **tables)
    rows, outages = read_rights(held_after(existing_rights)), outage_rows(case, contingencies)
    timeline = term_timeline(case, [rows], options.get("timezone"))
    held = Book.of(rows, Places.of(case), timeline)
    segments = _segments(DcNetwork.of(case, susceptance), outages, held, timeline)
    usages = [held_on(own.capacity, held.select(own.held)) for own in segments]
    for own, usage in zip(segments, usages, strict=True):
        usage.held.refuse_split(usage.held.is_split(own.capacity.reference), own.when)
    is_feasible = not any(usage.broken_by_held() for usage in usages)
    counterflow = np.zeros(len(held)) if is_feasible else _least_counterflow(held, segments)

    cleared, earnings = None, None
    if bids is not None:
        table = held.rows.table
        amended = table.set_column(
            table.column_names.index("mw"), "mw", pa.array(held.most - counterflow)
        )
        listed = (
            None
            if outages is None
            else "all"
            if len(outages) == case.branches.num_rows
            else case.branches["branch"].take(outages).to_pylist()
        )
        cleared = auction(
            case,
            bids,
            existing_rights=amended,
            contingencies=listed,
            susceptance=susceptance,
            **options,
        )
        is_new = np.isin(cleared.branches["branch"].to_pylist(), added["branch"].to_pylist())
        earnings = float(numbers(cleared.branches, "line_payment")[is_new].sum())
    return Expansion(
        is_feasible,
        _loading(case, usages),
        pa.table({"right": pa.array(held.ids, pa.string()), "mw": counterflow}),
        cleared,
        earnings,
    )


def _segments(
    network: DcNetwork, outages: Integers | None, held: Book, timeline: Timeline
) -> list[Segment]:
    if not has_term(held.terms).any():
        security = None if outages is None else Security.of(network, outages)
        rows = np.arange(len(held))
        return [Segment(Capacity(network, security, 0), 0, 1.0, rows, rows, np.arange(1))]
    held = closed(held, timeline, held, network.case)
    calendar = Calendar.around(timeline, held.terms, held.terms)
    can_adjust = network.case.links.num_rows > 0
    return term_segments(network, outages, calendar, (held, held), can_adjust=can_adjust)


def _loading(case: Case, usages: list[Usage]) -> pa.Table:
    branches = np.arange(case.branches.num_rows)
    flows = np.array([usage.held_flow[branches] for usage in usages])
    limits = [own.limits.bound(branches, 0, flow) for own, flow in zip(usages, flows, strict=True)]
    loading = np.abs(flows) / np.maximum(np.abs(limits), 1e-12)
    worst = np.where(np.isnan(loading), np.abs(flows), loading).argmax(axis=0), branches
    columns = {"flow_mw": flows[worst], "loading": nullable(loading[worst])}
    return pa.table({"branch": case.branches["branch"]} | columns)


def _least_counterflow(held: Book, segments: list[Segment]) -> Floats:
    """An auction in which every right is offered back at one price."""
    from gridtoll.rights.constraints import Feasibility
    from gridtoll.rights.linear import LinearAuction

    # With this price, each MWh that is given up costs the same, whichever its side.
    offers = replace(held, sign=-held.sign, least=np.zeros(len(held)), price=held.sign)
    merged, place = offers.merged()
    controls, tests = Controls.of(segments[0].capacity.network.case, None, "dc"), []
    for own in segments:
        members = np.unique(place[own.held])
        usage = Usage(own.capacity, held.select(own.held))
        tests.append(Feasibility(usage, own.hours, members, merged.select(members), controls))
    return offers.shares_of(LinearAuction(merged, tests).awards, place)
