"""What generators earn in a dispatch."""

from __future__ import annotations

import numpy as np

from gridtoll.case.arrays import Floats, sum_by
from gridtoll.case.case import Case
from gridtoll.case.demand import generator_buses, live_generators
from gridtoll.market.dispatch import Settings, dispatch
from gridtoll.market.problem import generator_offers


def hourly_profits(case: Case, settings: Settings) -> Floats:
    """Income at the nodal price less the cost offered, per hour: hours by generators."""
    market = dispatch(case, **vars(settings))
    output = np.asarray(market.generation)
    offers, _ = generator_offers(case, live_generators(case))
    mw = np.clip(output[:, offers.generator], offers.start, offers.end) - np.clip(
        0, offers.start, offers.end
    )
    cost = sum_by(mw * (offers.price + offers.slope * mw / 2), offers.generator, output.shape[1])
    return np.asarray(np.asarray(market.lmp)[:, generator_buses(case)] * output - cost)
