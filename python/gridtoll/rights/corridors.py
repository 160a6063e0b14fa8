"""An auction's binding limits over all its periods, by limit and by corridor."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case
from gridtoll.case.periods import Periods
from gridtoll.network.binding import Binding
from gridtoll.network.dc import DcNetwork
from gridtoll.rights.book import number_rows
from gridtoll.support.arrays import Floats, numbers, texts
from gridtoll.tables.clock import Clock


def _rent(binding: pa.Table) -> Floats:
    sizes = [numbers(binding, name) for name in ("shadow_price", "limit_mw", "duration_h")]
    return np.asarray(np.abs(np.prod(sizes, axis=0)))


def by_limit(binding: pa.Table) -> pa.Table:
    """The largest rent first, with the means over the hours in which each binds one way."""
    names, hours = ("limit", "kind", "outage"), numbers(binding, "duration_h")
    first, own = number_rows(
        *(texts(binding, name) for name in names), numbers(binding, "shadow_price") > 0
    )
    total = np.bincount(own, hours).astype(np.float64)
    means = {
        name: np.bincount(own, hours * numbers(binding, name)) / total
        for name in ("limit_mw", "shadow_price")
    }
    labels = {name: binding[name].take(first) for name in names}
    table = pa.table(labels | means | {"hours": total, "rent": np.bincount(own, _rent(binding))})
    return table.sort_by([("rent", "descending")])


def by_corridor(case: Case, binding: pa.Table) -> pa.Table:
    """As a dispatch's `corridors`."""
    limits = DcNetwork.of(case, "reactance_tap").limits
    names = limits.labels(np.arange(len(limits)))
    keys = zip(names["limit"].to_pylist(), names["kind"].to_pylist(), strict=True)
    number = {key: at for at, key in enumerate(keys)}
    own = zip(texts(binding, "limit"), texts(binding, "kind"), strict=True)
    # An auction of one period has no column for it.
    is_single = binding.column_names[0] == "branch"
    label = np.zeros(binding.num_rows) if is_single else binding[0].cast(pa.int64()).to_numpy()
    first, period = number_rows(label)
    periods = Periods.of(Clock.counting(len(first)), numbers(binding, "duration_h")[first])
    return Binding(
        case,
        limits.with_ratings(np.ones((len(first), limits.bounds.rating.shape[1]))),
        periods,
        np.ones(len(first), dtype=bool),
        period,
        np.array([number[key] for key in own], dtype=np.int64),
        numbers(binding, "shadow_price"),
    ).by_corridor(rent=_rent(binding))
