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
from gridtoll.results import Result, records_inputs
from gridtoll.rights.auction import Auction, auction
from gridtoll.rights.book import Book, Places
from gridtoll.rights.capacity import Capacity, for_sale
from gridtoll.rights.usage import Usage
from gridtoll.support.arrays import Floats, TableLike, nullable, numbers
from gridtoll.tables.rows import read_rows


@dataclass(frozen=True, repr=False)
class Expansion(Result):
    """The result of `assess_expansion`.

    Attributes:
        is_feasible: Whether the existing rights are simultaneously feasible on the new network.
        loading: What they do to it, as a row per branch: `branch`, `flow_mw` (MW), `loading` (a
            fraction of its limit in that direction).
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


@records_inputs
def assess_expansion(
    case: Case,
    new_branches: TableLike,
    *,
    existing_rights: TableLike = None,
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
        case: The grid as it is. The test is on its first hour.
        new_branches: The proposal, as a table like the case's `branches`.
        existing_rights: A table of the rights that are held, as in `auction`.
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
    from gridtoll.rights.linear import with_links_rerouted

    require_case(case)
    added = read_rows(new_branches, BRANCHES).table
    case = for_sale(
        case.replace(
            branches=pa.concat_tables([case.branches, added], promote_options="permissive")
        ),
        security_factor,
    )
    case = case.replace(zones=options.pop("zones")) if "zones" in options else case
    network = DcNetwork.of(case, susceptance)
    held = Book.rights(Places.of(case), existing_rights)
    outages = outage_rows(case, contingencies)
    capacity = Capacity(network, None if outages is None else Security.of(network, outages), 0)
    held.require_one_island(capacity.reference)
    usage = with_links_rerouted(Usage(capacity, held.select(slice(0)), held))
    is_feasible, flow = not usage.broken_by_held(), usage.held_flow[: case.branches.num_rows]
    counterflow = np.zeros(len(held)) if is_feasible else _least_counterflow(capacity, held)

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
            if len(outages) == len(flow)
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
    limit = capacity.limits.bound(np.arange(len(flow)), 0, flow)
    loading = pa.table(
        {
            "branch": case.branches["branch"],
            "flow_mw": flow,
            "loading": nullable(np.abs(flow) / np.maximum(np.abs(limit), 1e-12)),
        }
    )
    return Expansion(
        is_feasible,
        loading,
        pa.table({"right": pa.array(held.ids, pa.string()), "mw": counterflow}),
        cleared,
        earnings,
    )


def _least_counterflow(capacity: Capacity, held: Book) -> Floats:
    """An auction in which every right is offered back at one price."""
    from gridtoll.rights.linear import LinearAuction

    offers = replace(
        held, sign=-np.ones(len(held)), least=np.zeros(len(held)), price=np.ones(len(held))
    )
    merged, place = offers.merged()
    sold = (
        LinearAuction(Usage(capacity, merged, held), Controls.of(capacity.network.case, None, "dc"))
        .clear()
        .awards
    )
    return np.asarray(held.most * (sold / np.where(merged.most, merged.most, 1))[place])
