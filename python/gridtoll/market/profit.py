"""What generators earn in a dispatch."""

from __future__ import annotations

import numpy as np

from gridtoll.case.case import Case
from gridtoll.case.demand import generator_buses, hourly_costs, live_generators
from gridtoll.market.dispatch import dispatch
from gridtoll.market.generators import generator_offers
from gridtoll.market.settings import Settings
from gridtoll.support.arrays import Floats, sum_by


def hourly_profits(case: Case, settings: Settings) -> Floats:
    """Income at the nodal price less the cost offered, per hour: hours by generators."""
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
    return np.asarray(np.asarray(market.lmp)[:, generator_buses(case)] * output - cost)
