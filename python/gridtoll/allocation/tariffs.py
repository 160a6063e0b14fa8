"""Tariffs: the charges of a group of payers, over the quantity that they are billed for."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa

from gridtoll.allocation.billing import Billing, calendar
from gridtoll.allocation.parties import Parties
from gridtoll.case.case import Case, rows_of
from gridtoll.case.periods import Periods
from gridtoll.errors import InputError, raise_if_any, require_choice, some_of, warn
from gridtoll.support.arrays import Floats, Integers, nullable

Unit = Literal["mwh", "kwh", "kw_month"]
UNITS = {"mwh": "MWh", "kwh": "kWh", "kw_month": "kW-month"}
# The column of the buses that each way of grouping goes by.
_GROUPS = {"voltage": "base_kv", "area": "area"}
_HOURS_PER_MONTH = 730
_KILO = 1000
_HALF_A_CENT = 0.005


@dataclass(frozen=True)
class TariffDesign:
    unit: Unit
    # Columns of the buses. The two sides are always apart.
    columns: tuple[str, ...]

    @classmethod
    def of(cls, case: Case, unit: Unit | None, by: str | Iterable[str]) -> TariffDesign | None:
        names = list(by) if isinstance(by, Iterable) and not isinstance(by, str) else [by]
        for name in names:
            require_choice("tariff_by", name, ("side", *_GROUPS))
        columns = tuple(column for name, column in _GROUPS.items() if name in names)
        if unit is None:
            if columns:
                raise InputError(f"tariff_by needs a tariff: one of {', '.join(UNITS)}")
            return None
        require_choice("tariff", unit, UNITS)
        buses = rows_of(case, "buses")
        raise_if_any(
            [
                buses.origin.problem("the tariff goes by it, and it is missing", column=column)
                for column in columns
                if column not in case.buses.column_names
            ]
        )
        return cls(unit, columns)

    def table(self, billing: Billing, parties: Parties, by_payer: Floats) -> pa.Table:
        """From each payer's charge over all hours."""
        buses = rows_of(billing.operation.case, "buses")
        bus = np.concatenate([role.bus for role in parties.roles])
        has_payer = np.isin(np.arange(buses.table.num_rows), bus)
        for column in self.columns:
            raise_if_any(buses.lacking(column, has_payer, "the tariff goes by it"))
        sides = [side for role in parties.roles for side in role.sides]
        places = {column: buses.table[column].take(bus) for column in self.columns}
        keys = list(zip(sides, *(place.to_pylist() for place in places.values()), strict=True))
        groups = {key: at for at, key in enumerate(sorted(set(keys)))}
        group = np.array([groups[key] for key in keys], dtype=np.int64)
        charge, quantity = (
            np.bincount(group, np.concatenate(parts), len(groups)).astype(np.float64)
            for parts in (
                [by_payer * role.share for role in parties.roles],
                [_quantities(billing, self.unit)] * len(parties.roles),
            )
        )
        unrated = (quantity == 0) & (np.abs(charge) >= _HALF_A_CENT)
        if unrated.any():
            names = (" ".join(map(str, key)) for key, at in groups.items() if unrated[at])
            warn(
                f"no tariff collects {charge[unrated].sum():,.2f} of the charges, which fall on "
                f"groups without any {UNITS[self.unit]}: {some_of(names)}"
            )
        tariff = np.where(unrated, np.nan, charge / np.where(quantity == 0, np.inf, quantity))
        first = np.unique(group, return_index=True)[1]
        return pa.table(
            {"side": pa.array(sides, pa.string()).take(first)}
            | {column: place.take(first) for column, place in places.items()}
            | {
                "charge": charge,
                "quantity": quantity,
                "unit": pa.array([UNITS[self.unit]] * len(groups), pa.string()),
                "tariff": nullable(tariff),
            }
        )


def _quantities(billing: Billing, unit: Unit) -> Floats:
    """By payer. A kW-month is a kW of the payer's own peak in a calendar month."""
    month, covered = _months(billing.operation.clock)
    energy, peak = np.zeros(billing.payers), np.zeros((len(covered), billing.payers))
    if billing.given:
        energy, peak[:] = billing.given.mw * billing.operation.durations.sum(), billing.given.mw
    else:
        for snapshots, mw in billing.metered(month):
            energy += snapshots.durations @ mw
            peak[snapshots.period] = np.maximum(peak[snapshots.period], mw.max(axis=0))
    if unit == "kw_month":
        return np.asarray(_KILO * covered @ peak)
    return energy * (_KILO if unit == "kwh" else 1)


def _months(periods: Periods) -> tuple[Integers, Floats]:
    """Each period's month, and how much of each month the periods make up."""
    labels, month = calendar(periods, periods.is_dated)
    hours = np.bincount(month, periods.length_h)
    if labels is None:
        return month, hours / _HOURS_PER_MONTH
    first = np.array(labels, dtype="datetime64[M]")
    whole = ((first + 1).astype("datetime64[h]") - first.astype("datetime64[h]")).astype(np.float64)
    # A clock change makes a whole month an hour longer or shorter.
    is_whole = np.abs(hours - whole) <= (1 if periods.timezone else 0)
    return month, np.where(is_whole, 1.0, hours / whole)
