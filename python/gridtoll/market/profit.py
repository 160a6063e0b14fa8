"""What generators and stores earn in a dispatch."""

from __future__ import annotations

import numpy as np

from gridtoll.case.case import Case
from gridtoll.case.demand import generator_buses, hourly_costs, live_generators, storage_buses
from gridtoll.market.dispatch import dispatch
from gridtoll.market.generators import generator_offers
from gridtoll.market.settings import Settings
from gridtoll.support.arrays import Floats, numbers, sum_by


def hourly_profits(case: Case, settings: Settings) -> Floats:
    """Income at the nodal price less the cost offered, per hour: hours by the generators and then
    the stores, which pay that price for what they take."""
    market = dispatch(case, **vars(settings))
    output = np.asarray(market.generation)
    offers, _ = generator_offers(case, live_generators(case))
    mw = np.clip(output[:, offers.item], offers.start, offers.end) - np.clip(
        0, offers.start, offers.end
    )
    cost = sum_by(
        mw * (offers.prices(hourly_costs(case)) + offers.slope * mw / 2),
        offers.item,
        output.shape[1],
    )
    lmp = np.asarray(market.lmp)
    profit: Floats = lmp[:, generator_buses(case)] * output - cost
    if case.storage.num_rows == 0:
        return profit
    running = np.asarray(market.discharge_mw) * numbers(case.storage, "marginal_cost", 0)
    return np.hstack([profit, lmp[:, storage_buses(case)] * market.storage_mw - running])
