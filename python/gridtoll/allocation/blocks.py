"""Cost allocation for a study, whose hours are worked on a block at a time."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from gridtoll.allocation.assets import Assets
from gridtoll.allocation.billing import Billing, calendar
from gridtoll.allocation.costs import allocate_costs
from gridtoll.allocation.methods import COST_METHODS
from gridtoll.allocation.operating_hours import OperatingHours
from gridtoll.case.case import Case
from gridtoll.market.dispatch import settings_of
from gridtoll.market.result import Dispatch
from gridtoll.support.arrays import numbers, texts

# The others look at all hours at once, or bill transactions.
STUDY_METHODS = {name: method for name, method in COST_METHODS.items() if method.adds_up}
STUDY_DEFAULTS = tuple(name for name, method in STUDY_METHODS.items() if method.is_study_default)


def default_methods(case: Case) -> tuple[str, ...]:
    return STUDY_DEFAULTS if Assets(case).has_costs else ()


def block_part(case: Case, market: Dispatch, method: str, share: float) -> pa.Table:
    """By agent, what adds up over the blocks. This one is `share` of the study's hours."""
    susceptance, pooled = settings_of(market).susceptance, STUDY_METHODS[method].pooled
    operation = OperatingHours(case, market, "dc", susceptance)
    if np.isnan(market.lmp).all():
        values = np.zeros(len(operation.agents))
    elif pooled:
        values = pooled.energy(Billing(operation, None, False, calendar(operation.clock, False)[1]))
    else:
        charges = allocate_costs(case, method, market=market, susceptance=susceptance)
        values = share * numbers(charges.by_agent, "charge")
    return pa.table(operation.agents.columns() | {"mwh" if pooled else "charge": values})


def study_charges(case: Case, method: str, total: pa.Table) -> pa.Table:
    """agent, side, charge: from the sum of every block's part."""
    pooled = STUDY_METHODS[method].pooled
    if pooled is None:
        return total
    shares = pooled.shares(numbers(total, "mwh"), np.array(texts(total, "side")))
    return total.drop_columns("mwh").append_column("charge", [Assets(case).cost.sum() * shares])
