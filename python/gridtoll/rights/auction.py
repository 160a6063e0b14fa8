"""The auction of transmission rights: for one period, hour by hour, or for terms together."""

from __future__ import annotations

from typing import Literal

import numpy as np

from gridtoll.case.case import Case, require_case
from gridtoll.case.demand import live_stores
from gridtoll.case.manual import lists_columns
from gridtoll.case.rights_schemas import BIDS, CONTROLS, RIGHTS
from gridtoll.errors import InputError, require_choice, warn
from gridtoll.network.controls import Controls
from gridtoll.network.dc import DcNetwork, Susceptance
from gridtoll.network.security import Contingencies, outage_rows
from gridtoll.results import inherits, records_inputs
from gridtoll.rights.accounts import parties
from gridtoll.rights.awards import rights_after
from gridtoll.rights.book import read_bids, read_rights
from gridtoll.rights.capacity import for_sale
from gridtoll.rights.clearing import Clearing
from gridtoll.rights.result import DEFINITIONS, Auction, defined, held_after
from gridtoll.rights.rounds import clear_round
from gridtoll.support.arrays import OnProgress, TableLike, numbers
from gridtoll.support.blas import one_blas_thread

MODELS = ("dc", "dc_losses", "ac")
REMEDIES = ("refuse", "honour", "scale")


@one_blas_thread()
@inherits("existing_rights", *DEFINITIONS, "contingencies", "security_factor", "susceptance")
@records_inputs
@lists_columns(BIDS, RIGHTS, CONTROLS)
def auction(
    case: Case,
    bids: TableLike,
    *,
    model: Literal["dc", "dc_losses", "ac"] = "dc",
    existing_rights: Auction | TableLike = None,
    contingencies: Contingencies = None,
    controls: TableLike = None,
    zones: TableLike = None,
    security_factor: float = 1.0,
    capacity_share: float = 1.0,
    infeasible_rights: Literal["refuse", "honour", "scale"] = "refuse",
    time_of_use: TableLike = None,
    holidays: TableLike = None,
    timezone: str | None = None,
    hourly: bool = False,
    reactive_payments: bool = False,
    susceptance: Susceptance = "reactance_tap",
    on_progress: OnProgress | None = None,
) -> Auction:
    """Clears an FTR auction: maximises bid value, subject to simultaneous feasibility.

    With x the MW awarded and b the prices bid, it is max b'x such that the flows of the awards and
    of the existing rights together keep within every branch, interface (flowgate) and link. An
    obligation clears at the price at its sink less that at its source. An option takes up capacity
    wherever it adds to a flow, frees none, and clears at the shadow prices that it loads; between
    islands it keeps to one fixed route.

    Bids with a `start`, an `end` or a `time_of_use` clear together. Each has one MW for its whole
    term, is worth its price times its hours, and must fit the outages and the ratings of all of
    them. It clears at the mean of its path's price over those hours.

    Equal bids share pro rata. Where several prices would clear a linear auction, those with the
    least rent on the limits are taken. A flow that an interface or a link must carry is relaxed to
    zero, with a warning.

    Args:
        case: The grid, with reactances and ratings.
        bids: A table with a row per step of a bid. A source or a sink is a bus, zone or hub.
        model: One of the models below.
        existing_rights: A table of the rights that are already held, or the round before. That also
            lends its zones, classes, holidays, time zone, contingencies, security factor and
            susceptance, unless they are given.
        contingencies: "all", or the ids of the branches whose outage the rights must survive, one
            at a time (N-1).
        controls: A table of the taps, phase shifters and compensation that may move.
        zones: A table of zone, bus and weight, in place of the case's own.
        security_factor: Multiplies every rating and bound; 0.9 holds a tenth back.
        capacity_share: The fraction of each limit that this round's awards may take up; 0.25 for
            each of four rounds. At 1 they take whatever the existing rights leave.
        infeasible_rights: What to do if the network cannot carry the existing rights: "refuse";
            "honour", which widens each broken limit to what they take up; or "scale", which cuts
            the rights that load it by one factor, over their whole term.
        time_of_use: A table of the classes, in place of the case's own.
        holidays: A list or a table of dates, in place of the case's own.
        timezone: That of the classes and of times without a zone, such as "America/Santiago"; by
            default the case's.
        hourly: Whether to clear each of the case's hours on its own. Otherwise there is one period
            of an hour, on the case's first, unless the bids have terms or a column `time` or
            `hour`.
        reactive_payments: Whether to settle reactive power too. Only for "ac".
        susceptance: A branch's in the DC model: "reactance_tap" for 1/(x tap), "reactance" for 1/x,
            or "series" for x/(r^2 + x^2).
        on_progress: Called now and then with the number of hours finished. Without it, a long call
            shows its progress on standard error, unless `GRIDTOLL_PROGRESS` is 0.

    Returns:
        An `Auction`, with the awards, the prices, and who pays and is paid.

    Raises:
        InputError: A row is bad, the model does not take an argument or an option, or no period can
            be cleared, as when the existing rights are not feasible.

    Models:
        dc: A linear program on the PTDF, in which links are lossless and free. It alone takes
            options, `contingencies`, a `capacity_share`, rights to honour and bids that span
            segments, and then no controls but phase shifts. Series controls need the extra `ac`.
        dc_losses: Branches and links have losses, which generators cover at their cost. Stores,
            budgets and ramp limits take no part. A local optimum by Ipopt, which needs the extra
            `ac`.
        ac: The same on the AC equations, with voltage and reactive limits. A right draws MVAr at
            its sink's power factor.
    """
    require_case(case)
    require_choice("model", model, MODELS)
    require_choice("infeasible_rights", infeasible_rights, REMEDIES)
    if reactive_payments and model != "ac":
        raise InputError("reactive_payments needs the model 'ac'")
    if not 0 < capacity_share <= 1:
        raise InputError(f"capacity_share must be above 0 and at most 1; got {capacity_share!r}")
    case = defined(case, existing_rights, zones=zones, time_of_use=time_of_use, holidays=holidays)
    case = for_sale(case, security_factor)
    network, rows = DcNetwork.of(case, susceptance), read_bids(bids)
    if rows.table.num_rows == 0:
        raise InputError(rows.origin.problem("there are no bids"))
    if model != "dc":
        _warn_of_coupling(case)
    clearing = Clearing(
        network,
        model,
        Controls.of(case, controls, model),
        outage_rows(case, contingencies),
        capacity_share,
        infeasible_rights,
        reactive_payments,
    )
    held = read_rights(held_after(existing_rights))
    tables, kept, timeline = clear_round(clearing, (rows, held), timezone, hourly, on_progress)
    return Auction(
        float(np.nansum(numbers(tables["hours"], "objective"))),
        parties=parties(tables, with_reactive=reactive_payments),
        rights=rights_after(kept, timeline, tables["awards"]),
        **tables,
    )


def _warn_of_coupling(case: Case) -> None:
    """An auction has no loads, and so no schedule that could give water or a budget a value."""
    ignored = ["stores cover none"] * bool(live_stores(case).any())
    ignored += ["budgets do not limit them"] * bool(case.budgets.num_rows)
    if ignored:
        warn(f"generators cover the auction's losses at their own cost: {', and '.join(ignored)}")
