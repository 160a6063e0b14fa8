"""Tariffs: the charges of a group of payers, over the quantity that they are billed for."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from gridtoll.allocation.meters import Readings
from gridtoll.case.case import Case, rows_of
from gridtoll.errors import InputError, raise_if_any, require_choice, some_of, warn
from gridtoll.support.arrays import Floats, Integers, nullable

Unit = Literal["mwh", "kwh", "kw_month"]
UNITS = {"mwh": "MWh", "kwh": "kWh", "kw_month": "kW-month"}
# The column of the buses that each way of grouping goes by.
_GROUPS = {"voltage": "base_kv", "area": "area"}
_KILO = 1000
_HALF_A_CENT = 0.005
# A quantity below this share of them all is the rounding error of a dispatch.
_NO_QUANTITY = 1e-12


@dataclass(frozen=True)
class TariffDesign:
    case: Case
    unit: Unit
    # The two sides are always apart.
    by: tuple[str, ...]

    @classmethod
    def of(cls, case: Case, unit: Unit | None, by: str | Iterable[str]) -> TariffDesign | None:
        names = list(by) if isinstance(by, Iterable) and not isinstance(by, str) else [by]
        for name in names:
            require_choice("tariff_by", name, ("side", *_GROUPS))
        groups = tuple(name for name in _GROUPS if name in names)
        if unit is None:
            if groups:
                raise InputError(f"tariff_by needs a tariff: one of {', '.join(UNITS)}")
            return None
        require_choice("tariff", unit, UNITS)
        return cls(case, unit, groups)

    def require_groups(self, bus: Integers) -> None:
        """That these buses have what the tariff goes by."""
        buses = rows_of(self.case, "buses")
        has_payer = np.isin(np.arange(buses.table.num_rows), bus)
        for column in map(_GROUPS.__getitem__, self.by):
            raise_if_any(buses.lacking(column, has_payer, "the tariff goes by it"))

    def quantities(self, readings: Readings) -> Floats:
        if readings.missing_hours:
            warn(
                f"{readings.missing_hours:,} hours have no dispatch, so the quantities of the "
                "tariffs leave them out"
            )
        if self.unit == "kw_month":
            return _KILO * readings.mw_months
        return readings.mwh * (_KILO if self.unit == "kwh" else 1)

    def table(
        self, method: str, sides: list[str], bus: Integers, charge: Floats, quantity: Floats
    ) -> pa.Table:
        """From each payer's side, bus, charge and quantity."""
        places = {_GROUPS[name]: self.case.buses[_GROUPS[name]].take(bus) for name in self.by}
        keys = list(zip(sides, *(place.to_pylist() for place in places.values()), strict=True))
        groups = {key: at for at, key in enumerate(sorted(set(keys)))}
        group = np.array([groups[key] for key in keys], dtype=np.int64)
        charge, quantity = (
            np.bincount(group, values, len(groups)).astype(np.float64)
            for values in (charge, quantity)
        )
        quantity[quantity <= _NO_QUANTITY * quantity.sum()] = 0
        if (uncollected := (quantity == 0) & (np.abs(charge) >= _HALF_A_CENT)).any():
            names = (_name(*key) for key, at in groups.items() if uncollected[at])
            warn(
                f"no tariff collects {charge[uncollected].sum():,.2f} of the charges by {method}, "
                f"which fall on groups without any {UNITS[self.unit]}: {some_of(names)}"
            )
        first = np.unique(group, return_index=True)[1]
        return pa.table(
            {"side": pa.array(sides, pa.string()).take(first)}
            | {column: place.take(first) for column, place in places.items()}
            | {
                "charge": charge,
                "quantity": quantity,
                "unit": pa.array([UNITS[self.unit]] * len(groups), pa.string()),
                "tariff": nullable(charge / np.where(quantity == 0, np.nan, quantity)),
            }
        )


def _name(side: str, *places: Any) -> str:
    where = (f"in {place}" if isinstance(place, str) else f"at {place:g} kV" for place in places)
    return " ".join([f"{side}s", *where])
