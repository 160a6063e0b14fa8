"""What generators and stores earn in a dispatch."""

from __future__ import annotations

import numpy as np

from gridtoll import _core
from gridtoll.case.case import Case
from gridtoll.case.demand import generator_buses, hourly_costs, live_generators, storage_buses
from gridtoll.market.generators import generator_offers
from gridtoll.market.offers import OfferKind, Offers
from gridtoll.market.result import Dispatch
from gridtoll.support.arrays import Floats, numbers


def generator_profits(
    case: Case, offers: Offers, lmp: Floats, generation: Floats, costs: Floats
) -> Floats:
    """Income at the nodal price less the cost offered, per hour: hours by generators."""
    own = offers[offers.are(OfferKind.GENERATOR)]
    span = zip(own.start.tolist(), own.end.tolist(), strict=True)
    prices = own.price.tolist(), own.cost_column.tolist(), own.slope.tolist()
    blocks, profits = zip(own.item.tolist(), span, *prices, strict=True), np.empty(generation.shape)
    sales = [np.ascontiguousarray(matrix) for matrix in (lmp, generation, costs)]
    _core.profits(list(blocks), generator_buses(case), sales, profits)
    return profits


def market_profits(market: Dispatch) -> Floats:
    """Those of the generators and then of the stores, which pay that price for what they take."""
    case, lmp = market.case, np.asarray(market.lmp)
    offers, _ = generator_offers(case, live_generators(case))
    profits = generator_profits(
        case, offers, lmp, np.asarray(market.generation), hourly_costs(case)
    )
    if case.storage.num_rows == 0:
        return profits
    running = np.asarray(market.discharge_mw) * numbers(case.storage, "marginal_cost", 0)
    return np.hstack([profits, lmp[:, storage_buses(case)] * market.storage_mw - running])
