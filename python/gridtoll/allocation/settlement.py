"""Monthly payments, the true-up that closes each year, and invoices in cents."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Decimal

import numpy as np
import pyarrow as pa

from gridtoll.allocation.billing import fraction, ratio
from gridtoll.case.manual import lists_columns
from gridtoll.case.market_schemas import INDEX, MONTHS, USAGE
from gridtoll.errors import InputError, Problem, raise_if_any, some_of
from gridtoll.results import Result, records_inputs
from gridtoll.support.arrays import Floats, Integers, TableLike, nullable, numbers, texts
from gridtoll.support.blas import one_blas_thread
from gridtoll.tables.names import fold
from gridtoll.tables.numerals import read_numbers
from gridtoll.tables.rows import Rows, read_rows
from gridtoll.tables.sheet import Sheet

_MONTHS_PER_YEAR = 12
_MONEY = pa.decimal128(20, 2)


@dataclass(frozen=True, repr=False)
class Settlement(Result):
    """The result of `settle`. Invoices are decimals in cents, and a negative one is a refund.

    Attributes:
        payments: A row per month and agent: `month` (as 2025-01), `agent`, `side` (if the usage
            has it), `owner`, `weight` (energy over distance, or charge, in the usage's units; the
            year's in a month that settles it), `share` (a fraction of all weights), `payment`
            (money), `invoice` (money, in cents), `true_up` (money: the part of the payment that
            settles the year), `carried` (money: the payment with interest up to the true-up).
        months: A row per month: `month`, `update_factor` (a ratio), `amount` (money to collect),
            `invoiced` (money, in cents).
        by_owner: A row per owner: `owner`, `invoiced` (money, in cents, over all months).
    """

    payments: pa.Table
    months: pa.Table
    by_owner: pa.Table

    def _summary(self) -> str:
        return (
            f"Settlement: {sum(self.months['invoiced'].to_pylist()):,} over "
            f"{self.months.num_rows} months"
        )


@one_blas_thread()
@records_inputs
@lists_columns(USAGE, MONTHS, INDEX)
def settle(
    usage: TableLike,
    *,
    base_charge: float | None = None,
    months: TableLike = None,
    index: TableLike = None,
    annual_rate: float = 0.12,
) -> Settlement:
    """Bills each month by its own use, and makes each twelfth, and the last, settle its year.

    A month's amount is split by energy over distance, or by charge. At the true-up, earlier
    payments earn interest, and the pot is split by the year's energy over the mean distance.
    Invoices add up to each month's amount; spare cents go to the largest remainders.

    Args:
        usage: A table of month, agent, and energy with an optional distance, or else charge, as
            in the `by_agent` of `allocate_costs(by_month=True)`. It may have side and owner.
        base_charge: The amount of a month before its update. By default, the sum of its charges.
        months: A table of month, and update_factor or a column of readings for each row of
            `index`. By default every factor is 1.
        index: A table of index, weight and base_value. A month's factor is the sum of weight
            times reading over base_value.
        annual_rate: The interest that earlier payments earn until the true-up, as a fraction.

    Returns:
        The payments and invoices, by month, agent and owner.

    Raises:
        InputError: A row is bad, a month is missing, or a month's amount has no payer.
    """
    monthly_rate = (1 + fraction("annual_rate", annual_rate)) ** (1 / _MONTHS_PER_YEAR) - 1
    rows = read_rows(usage, USAGE, _check_usage)
    table = rows.table
    labels, month = np.unique(_months_of(rows), return_inverse=True)
    raise_if_any(
        [
            rows.origin.problem(f"has no rows for {gap}", column="month")
            for gap in np.setdiff1d(np.arange(labels[0], labels[-1]), labels)
        ]
    )
    keys = list(zip(texts(table, "agent"), texts(table, "side"), strict=True))
    agents = sorted(set(keys))
    number = {key: at for at, key in enumerate(agents)}
    agent = np.array([number[key] for key in keys])
    shape = (len(labels), len(agents))
    owners = {key: owner for key, owner in zip(keys, texts(table, "owner"), strict=True) if owner}
    owner = [owners.get(key, key[0]) for key in agents]

    use, distance = np.zeros(shape), np.full(shape, np.nan)
    by_charge = "energy" not in table.column_names
    use[month, agent] = numbers(table, "charge" if by_charge else "energy", 0)
    distance[month, agent] = numbers(table, "distance", 1)
    if not (by_charge if base_charge is None else 0 <= base_charge < np.inf):
        raise InputError("usage by energy needs a base_charge, which is zero or more")
    factor = _update_factors(labels, months, index)
    amount = factor * (use.sum(axis=1) if base_charge is None else base_charge)
    weight = use / np.nan_to_num(distance, nan=1)
    unused = (weight.sum(axis=1) == 0) & (amount != 0)
    raise_if_any(
        [
            rows.origin.problem(f"no one has any use in {label}, so its amount has no payer")
            for label in labels[unused]
        ]
    )
    share = ratio(weight, weight.sum(axis=1, keepdims=True))
    plain = share * amount[:, np.newaxis]

    payment, carried = plain.copy(), plain.copy()
    for first in range(0, len(labels), _MONTHS_PER_YEAR):
        last = min(first + _MONTHS_PER_YEAR, len(labels)) - 1
        carried[first:last] *= (1 + monthly_rate) ** np.arange(last - first, 0, -1)[:, np.newaxis]
        paid, year = carried[first:last].sum(axis=0), slice(first, last + 1)
        mean_distance = ratio(
            np.nansum(distance[year], axis=0), np.isfinite(distance[year]).sum(axis=0)
        )
        weight[last] = ratio(use[year].sum(axis=0), mean_distance)
        share[last] = ratio(weight[last], weight[last].sum())
        payment[last] = carried[last] = share[last] * (paid.sum() + amount[last]) - paid

    cents = np.array([to_cents(row, total) for row, total in zip(payment, amount, strict=True)])
    names, of_owner = np.unique(owner, return_inverse=True)
    columns = {
        "month": np.repeat(labels.astype(str), len(agents)),
        "agent": [key[0] for key in agents] * len(labels),
    }
    columns |= (
        {"side": [key[1] for key in agents] * len(labels)} if "side" in table.column_names else {}
    )
    columns |= {
        "owner": owner * len(labels),
        "weight": weight.ravel(),
        "share": share.ravel(),
        "payment": payment.ravel(),
    }
    columns |= {
        "invoice": _money(cents.ravel()),
        "true_up": (payment - plain).ravel(),
        "carried": nullable(carried.ravel()),
    }
    return Settlement(
        pa.table(columns),
        pa.table(
            {
                "month": labels.astype(str),
                "update_factor": factor,
                "amount": amount,
                "invoiced": _money(cents.sum(axis=1)),
            }
        ),
        pa.table(
            {
                "owner": names,
                "invoiced": _money(
                    np.array([cents[:, of_owner == at].sum() for at in range(len(names))])
                ),
            }
        ),
    )


def to_cents(amounts: Floats, total: float) -> Integers:
    """Whole cents that add up to the total. Those rounded down the most get the spare ones."""
    exact = np.round(amounts * 100, 6)
    cents = np.floor(exact).astype(np.int64)
    spare = int(Decimal(f"{total * 100:.6f}").to_integral_value(ROUND_HALF_UP)) - int(cents.sum())
    cents[np.argsort(cents - exact, kind="stable")[:spare]] += 1
    return cents


def _money(cents: Integers) -> pa.Array:
    return pa.array([Decimal(cent).scaleb(-2) for cent in cents.tolist()], _MONEY)


def _months_of(rows: Rows) -> np.typing.NDArray[np.datetime64]:
    return np.asarray(rows.table["month"].to_numpy(), dtype="datetime64[M]")


def _check_usage(rows: Rows) -> list[Problem]:
    table = rows.table
    if table.num_rows == 0 or {"energy", "charge"}.isdisjoint(table.column_names):
        return [rows.origin.problem("needs rows of month, agent, and energy or charge")]
    everyone = np.full(table.num_rows, "distance" in table.column_names)
    problems = rows.lacking("distance", everyone, "other rows have a distance") + rows.repeated(
        "month", "agent", "side"
    )
    return problems + rows.problems(numbers(table, "distance") == 0, "distance", "must be positive")


def _update_factors(
    labels: np.typing.NDArray[np.datetime64], months: TableLike, index: TableLike
) -> Floats:
    if months is None:
        if index is not None:
            raise InputError("an index needs its monthly readings, in months")
        return np.ones(len(labels))
    rows = read_rows(months, MONTHS, lambda rows: rows.repeated("month"))
    own, factor = _months_of(rows), numbers(rows.table, "update_factor")
    if not np.isin(labels, own).all():
        raise InputError(
            rows.origin.problem(f"has no row for {some_of(labels[~np.isin(labels, own)])}")
        )
    if index is not None and np.isnan(factor).any():
        factor = np.where(np.isnan(factor), _indexed(rows, read_rows(index, INDEX)), factor)
    raise_if_any(
        rows.problems(
            np.isnan(factor) & np.isin(own, labels),
            "update_factor",
            "is empty, and no index has all its readings",
        )
    )
    return np.asarray(factor[np.argsort(own)][np.searchsorted(np.sort(own), labels)])


def _indexed(months: Rows, index: Rows) -> Floats:
    weight = numbers(index.table, "weight")
    base = numbers(index.table, "base_value")
    header = [fold(name) for name in months.table.column_names]
    names = [fold(name) for name in texts(index.table, "index")]
    problems = index.problems(
        ~np.isin(names, header), "index", f"{months.origin.source} has no column of its readings"
    )
    problems += index.problems(base == 0, "base_value", "must be positive")
    problems += (
        [index.origin.problem(f"the weights add up to {weight.sum():g}, not 1", column="weight")]
        if abs(weight.sum() - 1) > 1e-6
        else []
    )
    raise_if_any(problems)
    sheet = Sheet(
        months.origin,
        months.table.column_names,
        [column.combine_chunks() for column in months.table.columns],
    )
    readings = read_numbers(sheet, [header.index(name) for name in names], problems)
    raise_if_any(problems)
    return np.asarray(np.column_stack(readings) @ (weight / base))
