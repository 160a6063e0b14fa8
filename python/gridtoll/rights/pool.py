"""The pool price: that of the merit order, without the network or on/off hours."""

from __future__ import annotations

import numpy as np

from gridtoll.case.case import Case
from gridtoll.case.demand import is_coupled, live_buses
from gridtoll.errors import warn
from gridtoll.market.dispatch import dispatch, settings_of
from gridtoll.market.result import Dispatch
from gridtoll.support.arrays import Floats


def pool_prices(market: Dispatch) -> Floats:
    """Money/MWh by hour.

    Coupled hours are scheduled anew in the market's windows. Were its own schedule held, water and
    budgets would set no price, and those that it has are the network's.
    """
    case = market.case.replace(on_off_hours=None)
    if not is_coupled(case):
        return np.asarray(dispatch(case, model="single_node").lmp)[:, 0]
    settings, hub = settings_of(market), int(live_buses(case).argmax())
    ideal = dispatch(
        _without_network(case, hub),
        window_hours=settings.window_hours,
        lookahead_hours=settings.lookahead_hours,
    )
    price = np.asarray(ideal.lmp)[:, hub]
    if lacking := int((np.isnan(price) & ~np.isnan(market.lmp).any(axis=1)).sum()):
        warn(
            f"{lacking:,} hours have no schedule without the network, and so no pool price; they "
            "count for nothing unless pool_price is given"
        )
    return price


def _without_network(case: Case, hub: int) -> Case:
    """Every bus hangs from the hub by a branch without a limit."""
    ids, others = case.buses["bus"], np.delete(np.arange(case.buses.num_rows), hub)
    spokes = {
        "branch": ids.take(others),
        "from_bus": ids.take(np.full(len(others), hub)),
        "to_bus": ids.take(others),
        "x": np.full(len(others), 0.1),
    }
    # The links stay, out of service, since hourly costs may name them.
    links = case.links.select([name for name in case.links.column_names if name != "in_service"])
    return case.replace(
        branches=spokes,
        links=links.append_column("in_service", [np.zeros(links.num_rows, dtype=bool)]),
        interfaces=None,
        outages=None,
        rating_mw=None,
    )
