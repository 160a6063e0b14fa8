"""Every method of allocating the losses of an AC power flow, behind one function."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gridtoll.allocation.billing import calendar, fraction, ratio
from gridtoll.allocation.charges import by_months
from gridtoll.allocation.methods import LOSS_METHODS
from gridtoll.allocation.methods.declaration import LossMethod, LossShares
from gridtoll.allocation.methods.manual import lists_methods
from gridtoll.allocation.operating_hours import OperatingHours
from gridtoll.case.case import Case, require_case
from gridtoll.errors import InputError, require_choice
from gridtoll.market.dispatch import settings_of
from gridtoll.market.result import Dispatch
from gridtoll.results import Result, records_inputs
from gridtoll.support.arrays import Complexes, nullable
from gridtoll.support.blas import one_blas_thread
from gridtoll.support.progress import tracking


@dataclass(frozen=True, repr=False)
class Losses(Result):
    """The result of `allocate_losses`: means over the hours solved, and the energy in all.

    With `by_month`, every table starts with a column `month` (as 2025-01).

    Attributes:
        method: The method's name.
        by_agent: A row per agent: `agent` (a generator, a store, or a load's bus), `side`
            (generator or load), `loss_mw` (mean MW), `loss_mvar` (mean MVAr; empty if the method
            covers active losses only), `loss_mwh` (MWh). A share may be negative.
        parts: With `parts=True`, a row per agent and part: `agent`, `side`, `part` (its name),
            `loss_mw` (mean MW), `loss_mvar` (mean MVAr), `loss_mwh` (MWh).
        totals: The losses of all branches and links: `loss_mw` (mean MW), `loss_mvar` (mean
            MVAr), `loss_mwh` (MWh), `unallocated_mw` (mean MW that no agent bears),
            `unallocated_mvar` (mean MVAr), `hours` (h solved).
        failed_hours: How many hours had no dispatch or no power flow.
    """

    method: str
    by_agent: pa.Table
    parts: pa.Table | None
    totals: pa.Table
    failed_hours: int

    def _preview(self) -> pa.Table:
        return self.by_agent.sort_by([("loss_mwh", "descending")])

    def _summary(self) -> str:
        return f"Losses by {self.method}: {sum(self.totals['loss_mwh'].to_pylist()):,.4f} MWh"


def _options(method: LossMethod, generator_share: float | None, parts: bool) -> dict[str, object]:
    options: dict[str, object] = {"parts": True} if parts else {}
    if generator_share is not None and method.finds_own_split:
        raise InputError(f"{method.name} finds its own split, and takes no generator_share")
    if parts and not method.has_parts:
        with_parts = (name for name, other in LOSS_METHODS.items() if other.has_parts)
        raise InputError(f"only {', '.join(with_parts)} has parts")
    if generator_share is not None:
        options["generator_share"] = fraction("generator_share", generator_share)
    return options


@one_blas_thread()
@records_inputs
@lists_methods(LOSS_METHODS.values())
def allocate_losses(
    case: Case,
    method: str,
    *,
    market: Dispatch | None = None,
    generator_share: float | None = None,
    parts: bool = False,
    by_month: bool = False,
) -> Losses:
    """Shares out the losses of the branches in each hour's AC power flow, and of the DC links.

    Links are held at their dispatched or scheduled flows. A link's users are the generators
    upstream of it and the loads downstream, by tracing. In the formulas, P and Q are an agent's MW
    and MVAr, V the bus voltages and I the currents injected.

    Under a dispatch, the units that run cover each hour's losses in proportion to their output,
    and an idle unit holds no voltage unless it is a `condenser`. A store is such a unit while it
    discharges, and a load of no MVAr while it charges.

    Args:
        case: The grid, with resistances and reactances.
        method: One of the methods below.
        market: A dispatch of the case. Without one, generation is chosen as in `allocate_costs`.
        generator_share: The part that generators bear, from 0 to 1; half by default. Only for
            the methods that list it.
        parts: Whether to give the table `parts` too. Only for the methods that list it.
        by_month: Whether to give the shares for each calendar month.

    Returns:
        Each agent's share, and the totals.

    Raises:
        InputError: The method is unknown or lacks such an option, or no hour has a power flow.
    """
    require_case(case)
    require_choice("method", method, LOSS_METHODS)
    options = _options(LOSS_METHODS[method], generator_share, parts)
    susceptance = (
        settings_of(market).susceptance if isinstance(market, Dispatch) else "reactance_tap"
    )
    operation = OperatingHours(case, market, "ac", susceptance)
    months, period = calendar(operation.clock, by_month)
    count, agents = period.max() + 1, operation.agents
    shares: LossShares = {}
    loss, hours = np.zeros(count, dtype=np.complex128), np.zeros(count)
    with tracking(f"Losses by {method}", len(period)) as operation.on_progress:
        for snapshots in operation.snapshots(period, model="ac", depth=4):
            at = snapshots.period
            for name, values in LOSS_METHODS[method].function(snapshots, **options).items():
                shares.setdefault(name, np.zeros((count, len(agents)), np.complex128))[at] += values
            loss[at] += snapshots.durations @ snapshots.total_losses
            hours[at] += snapshots.durations.sum()
    labels = agents.columns()

    def means(energy: Complexes, at: int, prefix: str = "loss") -> dict[str, object]:
        return {
            f"{prefix}_mw": ratio(energy.real, hours[at]),
            f"{prefix}_mvar": nullable(ratio(energy.imag, hours[at])),
        }

    def table(name: str, at: int, **more: object) -> pa.Table:
        return pa.table(
            labels | more | means(shares[name][at], at) | {"loss_mwh": shares[name][at].real.copy()}
        )

    def totals(at: int) -> pa.Table:
        whole = loss[at : at + 1]
        return pa.table(
            means(whole, at)
            | {"loss_mwh": whole.real.copy()}
            | means(whole - shares["total"][at].sum(), at, "unallocated")
            | {"hours": [hours[at]]}
        )

    split = (
        [
            pa.concat_tables(table(name, at, part=[name] * len(agents)) for name in shares)
            for at in range(count)
        ]
        if parts
        else None
    )
    return Losses(
        method,
        by_months(months, [table("total", at) for at in range(count)]),
        split and by_months(months, split),
        by_months(months, [totals(at) for at in range(count)]),
        sum(map(len, operation.failed.values())),
    )
