"""What a case lacks, where the lack changes the answer and nothing would refuse it."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridtoll.case.case import Case, branch_ends, periods_of, rows_of
from gridtoll.case.demand import live_buses, live_stores, storage_buses
from gridtoll.case.periods import Periods
from gridtoll.case.storage import Stores
from gridtoll.errors import some_of
from gridtoll.support.arrays import Integers, numbers, texts
from gridtoll.tables.asides import are_totals
from gridtoll.tables.clock import could_be_clock_change
from gridtoll.tables.dates import DAY, HOUR

# The share of its length that a run of periods may lack, and still be meant to be whole.
_MOST_MISSING = 0.1
_LIMITS = ("rating_mw", "rating_from_mw", "rating_to_mw", "angle_min_deg", "angle_max_deg")


def absences(case: Case, *, has_bids: bool = False) -> list[str]:
    """A clause for each. A case with no costs or bids is for power flows, and needs no limit."""
    has_costs = (
        _has_any(case.generators, "marginal_cost", "heat_rate")
        or case.offers.num_rows > 0
        or case.marginal_cost is not None
    )
    has_limits = (
        _has_any(case.branches, *_LIMITS) or case.interfaces.num_rows or case.rating_mw is not None
    )
    has_load = (
        _has_any(case.buses, "load_mw", "shunt_mw")
        or case.load_mw is not None
        or (numbers(case.generators, "p_min_mw") < 0).any()
    )
    found = []
    if (has_costs or has_bids) and case.branches.num_rows and not has_limits:
        found.append(
            "no branch has a rating, so none can be congested (give rating_mw, or inf for no limit)"
        )
    if not has_load and (has_costs or case.load_profile is not None) and not has_bids:
        found.append("no bus has a load (give load_mw, in buses or as an hourly table)")
    periods = periods_of(case)
    if holes := [periods.describe(row) for row in _before_holes(periods).tolist()]:
        found.append(f"the hourly tables have no row for the period after {some_of(holes, 3)}")
    if empty := _empty_stores(case):
        found.append(
            "these stores can never hold anything (give charge_mw, initial_mwh or an hourly "
            f"inflow_mw): {some_of(empty, 3)}"
        )
    if partial := _partly_weighted(case):
        found.append(
            "these budgets give a factor for some members only, and a MWh of the others counts "
            f"for 1: {some_of(partial, 3)}"
        )
    if strays := _stray_buses(case):
        found.append(f"these count as buses, though no branch reaches them: {some_of(strays, 3)}")
    return found


def _empty_stores(case: Case) -> list[str]:
    stores = Stores.of(rows_of(case, "storage"))
    fills = (stores.charge_mw > 0) | (stores.initial_mwh > stores.min_mwh)
    fills |= np.isin(np.arange(len(stores)), stores.downstream)
    flowing = set(() if case.inflow_mw is None else case.inflow_mw.ids)
    empty = np.flatnonzero(live_stores(case) & ~fills).tolist()
    return [stores.ids[row] for row in empty if stores.ids[row] not in flowing]


def _partly_weighted(case: Case) -> list[str]:
    """Bounds may stand on one row, so people expect the same of a factor."""
    ids, factor = np.array(texts(case.budgets, "budget")), numbers(case.budgets, "factor")
    is_weighted = ~np.isnan(factor) & (np.abs(factor) != 1)
    return [str(key) for key in np.intersect1d(ids[is_weighted], ids[np.isnan(factor)])]


def _before_holes(periods: Periods) -> Integers:
    """The rows before gaps in times that otherwise run on, unlike typical days or chosen hours.

    The hour that clocks skip is no gap, and nor is a 29 February. Stated lengths may be weights.
    """
    if not periods.is_dated or periods.states_lengths():
        return np.arange(0)
    order = np.argsort(periods.ticks, kind="stable")
    ends = periods.ticks[order[:-1]] + np.round(periods.length_h[order[:-1]] * HOUR).astype(int)
    gaps = periods.ticks[order[1:]] - ends
    at = np.flatnonzero(gaps > 0)
    is_skipped = (gaps[at] == HOUR) & could_be_clock_change(ends[at]) & (not periods.timezone)
    is_leap_day = (gaps[at] == DAY) & np.array(
        [time[5:10] == "02-29" for time in map(str, ends[at].astype("datetime64[s]"))], dtype=bool
    )
    at = at[~(is_skipped | is_leap_day)]
    # A mistyped year leaves a long gap, but beside a single row.
    is_stray = (gaps[at] > 300 * DAY) & np.isin(at, (0, len(gaps) - 1))
    runs_on = gaps[at[~is_stray]].sum() <= _MOST_MISSING * periods.length_h.sum() * HOUR
    return order[at] if runs_on and len(periods) > 2 else np.arange(0)


def _has_any(table: pa.Table, *columns: str) -> bool:
    return any(not np.isnan(numbers(table, column)).all() for column in columns)


def _stray_buses(case: Case) -> list[str]:
    """Those that look like a total that does not add up, or like a footer."""
    buses, ids = rows_of(case, "buses"), case.buses["bus"].combine_chunks()
    is_prose = pc.match_substring(ids, " ").to_numpy(zero_copy_only=False)
    is_suspect = are_totals(ids) | (is_prose & live_buses(case))
    if not (is_suspect.any() and case.branches.num_rows):
        return []
    ends = [rows_of(case, "links").lookup(end, buses) for end in ("from_bus", "to_bus")]
    for rows in (*branch_ends(case), *ends, rows_of(case, "generators").lookup("bus", buses)):
        is_suspect[rows] = False
    is_suspect[storage_buses(case)] = False
    return [repr(bus) for bus in ids.filter(is_suspect).to_pylist()]
