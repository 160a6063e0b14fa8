"""What a report is made from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.allocation.charges import Charges
from gridtoll.allocation.choices import as_choices
from gridtoll.allocation.comparison import compare, stack
from gridtoll.allocation.losses import Losses
from gridtoll.allocation.methods import LOSS_METHODS
from gridtoll.case.case import Case
from gridtoll.case.hourly import Hourly
from gridtoll.congestion.result import RECOVERY_TABLES, Recovery, priced_nodes, recovered_binding
from gridtoll.congestion.summary import Summary
from gridtoll.errors import InputError
from gridtoll.market.result import Dispatch
from gridtoll.report.stores import store_charts, store_totals
from gridtoll.rights.corridors import by_corridor, by_limit
from gridtoll.rights.result import Auction
from gridtoll.support.arrays import Floats, nullable


@dataclass(frozen=True)
class Contents:
    """A report shows what its tables allow. They have the names and columns of a study's."""

    case: Case | None
    tables: dict[str, pa.Table]
    options: dict[str, Any] = field(default_factory=dict)
    summary: Summary | None = None
    warnings: tuple[str, ...] = ()

    def having(self, name: str, *columns: str) -> pa.Table | None:
        table = self.tables.get(name)
        return (
            table
            if table is not None and table.num_rows and set(columns) <= set(table.column_names)
            else None
        )


def price_columns(prices: Hourly) -> dict[str, Any]:
    """By hour, over the nodes that have a price."""
    values = np.asarray(prices)
    mean = values.mean(axis=1)
    # Only the hours with gaps are copied.
    gaps = values[has_gaps := ~np.isfinite(mean)]
    mean[has_gaps] = np.nansum(gaps, axis=1) / np.maximum(np.isfinite(gaps).sum(axis=1), 1)
    least, most = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    return {
        "min_lmp": nullable(least),
        "mean_lmp": nullable(mean + 0 * least),
        "max_lmp": nullable(most),
    }


def _with_prices(hours: pa.Table, prices: Hourly) -> pa.Table:
    return pa.table({name: hours[name] for name in hours.column_names} | price_columns(prices))


def _mean_prices(prices: Hourly) -> np.typing.NDArray[np.float64]:
    count = np.isfinite(prices).sum(axis=0)
    return np.asarray(np.nansum(prices, axis=0) / np.where(count, count, np.nan))


def of_recovery(found: Recovery, prices: Hourly | None = None) -> Contents:
    binding, nodes = recovered_binding(found), priced_nodes(found)
    rent = np.bincount(binding.hour, np.nan_to_num(binding.rent()), len(binding.periods))
    hours = found.hours.rename_columns({"status": "recovery_status"}).append_column(
        "congestion_rent", [rent.astype(np.float64)]
    )
    hours = hours.append_column("duration_h", [binding.periods.length_h])
    # The groups that turn up most often come first.
    uses = np.bincount(
        found.binding["group"].drop_null().to_numpy(), minlength=found.groups.num_rows
    )
    groups = found.groups.take(np.argsort(-uses[found.groups["group"].to_numpy()], kind="stable"))
    tables = {name: found[name] for name in RECOVERY_TABLES} | {"hours": hours, "groups": groups}
    case = found.case
    if prices is not None:
        # A bus is coloured by the zones that it is part of.
        mean = _mean_prices(prices)[nodes.column]
        weight = nodes.weight * np.isfinite(mean)
        total, weights = (
            np.bincount(nodes.bus, values, case.buses.num_rows)
            for values in (np.nan_to_num(mean) * weight, weight)
        )
        tables |= {
            "hours": _with_prices(hours, prices),
            "buses": pa.table({"mean_lmp": nullable(total / np.where(weights, weights, np.nan))}),
        }
    return Contents(case, tables, summary=Summary.of(found), warnings=found.warnings)


def of_allocations(case: Case | None, results: Mapping[str, Charges | Losses]) -> Contents:
    """Of costs, or of losses, by each method."""
    by_agent = {name: result.by_agent for name, result in results.items()}
    if all(isinstance(result, Losses) for result in results.values()):
        choices = {}
        for name, result in results.items():
            made = LOSS_METHODS[name].defaults | result.settings
            choices[name] = as_choices({key: made[key] for key in LOSS_METHODS[name].options})
        return Contents(
            case, {"loss_comparison": compare(by_agent, "loss_mwh"), "choices": stack(choices)}
        )
    tables = {"comparison": compare(by_agent, "charge")}
    for key in ("by_asset", "unallocated", "by_part", "tariffs", "choices"):
        if having := {name: one[key] for name, one in results.items() if key in one.tables}:
            tables[key] = stack(having)
    return Contents(case, tables)


def _of_dispatch(market: Dispatch) -> Contents:
    def matrix(name: str) -> Floats:
        return np.asarray(getattr(market, name))

    tables = {
        "hours": _with_prices(market.hours, market.lmp),
        "corridors": market.corridors,
        "buses": pa.table({"mean_lmp": nullable(_mean_prices(market.lmp))}),
    }
    tables |= {name: market[name] for name in ("windows", "budgets") if name in market.tables}
    if market.case.storage.num_rows:
        tables |= {"stores": store_totals(market.case, matrix)} | store_charts(market.case, matrix)
    return Contents(market.case, tables)


def contents_of(result: object) -> Contents:
    if isinstance(result, Recovery):
        return of_recovery(result)
    if isinstance(result, Dispatch):
        return _of_dispatch(result)
    if isinstance(result, Charges | Losses):
        return of_allocations(None, {result.method: result})
    if isinstance(result, Auction):
        tables = {name: result[name] for name in ("awards", "links", "hours", "adjustments")}
        if result.case and result.binding.num_rows:
            tables["auction_binding"] = by_limit(result.binding)
            tables["auction_corridors"] = by_corridor(result.case, result.binding)
        return Contents(result.case, tables | {"lines": result.branches})
    raise InputError(f"there are no plots for {type(result).__name__}")
