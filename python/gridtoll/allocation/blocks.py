"""Cost allocation for a study, whose hours are worked on a block at a time."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from gridtoll.allocation.agents import buses_of, owners_of, with_owners
from gridtoll.allocation.billing import Billing, calendar
from gridtoll.allocation.choices import choices_table
from gridtoll.allocation.meters import Months, Readings
from gridtoll.allocation.methods import COST_METHODS
from gridtoll.allocation.operating_hours import OperatingHours
from gridtoll.allocation.revenue import Revenue
from gridtoll.allocation.tariffs import TariffDesign
from gridtoll.case.case import periods_of
from gridtoll.market.dispatch import settings_of
from gridtoll.market.result import Dispatch
from gridtoll.support.arrays import Floats, numbers, texts

# The others look at all hours at once, or bill transactions.
STUDY_METHODS = {name: method for name, method in COST_METHODS.items() if method.adds_up}
STUDY_DEFAULTS = tuple(name for name, method in STUDY_METHODS.items() if method.is_study_default)
# The tables that each block has for each method.
BLOCK_TABLES = ("agents", "assets", "choices")


def default_methods(revenue: Revenue) -> tuple[str, ...]:
    if revenue.is_common:
        return tuple(name for name in STUDY_DEFAULTS if STUDY_METHODS[name].needs_only_total)
    return STUDY_DEFAULTS if revenue.assets.has_costs else ()


def block_parts(
    market: Dispatch, method: str, revenue: Revenue, share: float
) -> dict[str, pa.Table]:
    """What adds up over the blocks. This one is `share` of the study's hours."""
    chosen, billing = STUDY_METHODS[method], _billing(market, revenue)
    by_agent, by_asset = np.zeros(billing.payers), np.zeros(len(billing.assets))
    is_solved = not np.isnan(market.lmp).all()
    if is_solved and chosen.pooled:
        billing.choices |= chosen.defaults
        by_agent = chosen.pooled.energy(billing)
    elif is_solved:
        for bill in chosen.run(billing, {}):
            by_agent += share * bill.by_payer
            by_asset += share * bill.by_asset
    return {
        "agents": pa.table(
            billing.operation.agents.columns() | {"mwh" if chosen.pooled else "charge": by_agent}
        ),
        "assets": pa.table({"asset": np.arange(len(by_asset)), "charged": by_asset}),
        "choices": choices_table(billing),
    }


def block_readings(market: Dispatch, revenue: Revenue) -> pa.Table:
    billing = _billing(market, revenue)
    if np.isnan(market.lmp).all():
        nothing = np.zeros((0, billing.payers))
        readings = Readings(Months.of(billing.operation.clock), nothing, nothing)
    else:
        readings = Readings.of(billing)
    return readings.as_table(pa.table(billing.operation.agents.columns()))


def _billing(market: Dispatch, revenue: Revenue) -> Billing:
    operation = OperatingHours(market.case, market, "dc", settings_of(market).susceptance)
    return Billing(operation, None, False, calendar(operation.clock, False)[1], revenue)


def study_tariffs(
    design: TariffDesign, by_agent: Mapping[str, pa.Table], metered: pa.Table, missing_hours: int
) -> dict[str, pa.Table]:
    """By method, from its charges and every block's readings. All methods have the same agents."""
    first = next(iter(by_agent.values()))
    sides = texts(first, "side")
    agents = list(zip(texts(first, "agent"), sides, strict=True))
    readings = Readings.of_table(metered, periods_of(design.case), agents, missing_hours)
    bus, quantity = buses_of(design.case, agents), design.quantities(readings)
    return {
        method: design.table(method, sides, bus, numbers(table, "charge"), quantity)
        for method, table in by_agent.items()
    }


def study_charges(
    method: str, revenue: Revenue, totals: Mapping[str, pa.Table]
) -> tuple[pa.Table, pa.Table]:
    """The tables by agent and by asset, from the sums of every block's parts."""
    by_agent, pooled = totals["agents"], STUDY_METHODS[method].pooled
    sides = texts(by_agent, "side")
    charged: Floats = np.append(numbers(totals["assets"], "charged"), 0.0)
    if pooled:
        shares = pooled.shares(numbers(by_agent, "mwh"), np.array(sides))
        charge = revenue.to_allocate.sum() * shares
        by_agent = by_agent.drop_columns("mwh").append_column("charge", [charge])
        charged = revenue.to_allocate * shares.sum()
    agents = list(zip(texts(by_agent, "agent"), sides, strict=True))
    owners = owners_of(revenue.assets.case, agents)
    return with_owners(by_agent, owners), revenue.accounts(charged)
