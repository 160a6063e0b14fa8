"""Charges along the path that a contract names."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from gridtoll.allocation.assets import Assets
from gridtoll.allocation.billing import Bill, Billing, ratio
from gridtoll.allocation.methods.declaration import Payers, cost_method
from gridtoll.allocation.methods.sources import BEJAR, GERVACIO
from gridtoll.allocation.snapshots import IDLE_MW
from gridtoll.errors import raise_if_any, require_choice
from gridtoll.support.arrays import Floats, texts


@cost_method(
    bills=Payers.TRANSACTIONS,
    needs="each transaction's path (as L1;L2), and ratings or flows",
    source=f"{GERVACIO}; the rule 'flow' is from {BEJAR}",
    options={
        "rule": "'capacity', or 'flow' to share each C_l by MW among the paths that cross l in "
        "the direction of f_l."
    },
)
def contract_path(billing: Billing, *, rule: str = "capacity") -> Iterator[Bill]:
    """Contract path: t pays P_t times the sum of C_l / K_l along its path. A path may name links,
    in a direction in which they can send."""
    require_choice("rule", rule, ("capacity", "flow"))
    crossing = _crossings(billing) * billing.transactions.mw
    if rule == "capacity":
        billing.why_unpaid = "capacity that no contract takes"
        rate = billing.cost_per_mw(np.asarray(crossing.any(axis=1)))
        yield billing.bill(None, np.abs(crossing) * rate[:, np.newaxis])
        return
    billing.why_unpaid = "no path crosses it with its flow"
    for snapshots in billing.snapshots():
        charges = np.zeros(crossing.shape)
        for sign in (1, -1):
            use = np.maximum(sign * crossing, 0)
            owed = billing.cost * (snapshots.weight @ (sign * snapshots.sent >= IDLE_MW))
            charges += ratio(use, use.sum(axis=1, keepdims=True)) * owed[:, np.newaxis]
        yield billing.bill(snapshots.period, charges)


def _crossings(billing: Billing) -> Floats:
    """Assets by transactions: +1 where the path runs with the asset, and -1 against it."""
    deals, assets = billing.transactions, billing.assets
    raise_if_any(
        deals.rows.lacking(
            "path", deals.source != deals.sink, "a contract path lists its branches, as L1;L2"
        )
    )
    start, end = assets.ends
    crossing, faults = np.zeros((len(assets), len(deals.mw))), {}
    for row, path in enumerate(texts(deals.rows.table, "path")):
        names = (
            [path]
            if path in assets.names
            else [name.strip() for name in re.split("[;|,]", path) if name.strip()]
        )
        left, at = assets.find(names).tolist(), deals.source[row]
        if -1 in left:
            faults[row] = f"no {assets.noun} has the id {names[left.index(-1)]!r}"
            continue
        while (step := next((own for own in left if at in (start[own], end[own])), -1)) >= 0:
            left.remove(step)
            crossing[step, row], at = (1, end[step]) if start[step] == at else (-1, start[step])
        if left or at != deals.sink[row]:
            faults[row] = "does not lead from source_bus to sink_bus"
        elif blocked := _blocked_links(assets, crossing[assets.branch_count :, row]):
            faults[row] = f"link {blocked[0]!r} cannot send power in this direction"
    raise_if_any(
        deals.rows.problems(
            np.isin(np.arange(len(deals.mw)), list(faults)), "path", faults.__getitem__
        )
    )
    return crossing


def _blocked_links(assets: Assets, crossing: Floats) -> list[str]:
    can_send = (assets.link_capacity > 0) & assets.links.live
    blocked = (np.array([crossing > 0, crossing < 0]) & ~can_send).any(axis=0)
    return [assets.links.ids[link] for link in np.flatnonzero(blocked).tolist()]
