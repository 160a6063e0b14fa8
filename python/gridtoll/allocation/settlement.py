"""Monthly payments, the true-up that closes each year, and invoices in cents."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gridtoll.allocation.billing import fraction, ratio
from gridtoll.allocation.invoices import account_names, as_money, to_cents, total_by
from gridtoll.allocation.receipts import AssetAccounts
from gridtoll.allocation.update_factors import months_of, update_factors
from gridtoll.case.manual import lists_columns
from gridtoll.case.market_schemas import ASSETS, INDEX, MONTHS, USAGE
from gridtoll.errors import InputError, Problem, raise_if_any, some_of
from gridtoll.results import Result, records_inputs
from gridtoll.support.arrays import Floats, Integers, TableLike, nullable, numbers, texts
from gridtoll.support.blas import one_blas_thread
from gridtoll.tables.rows import Rows, read_rows

_MONTHS_PER_YEAR = 12


@dataclass(frozen=True, repr=False)
class Settlement(Result):
    """The result of `settle`. Invoices are decimals in cents, and a negative one is a refund.

    An agent or an asset without an owner stands for itself. Where another has the same name, it is
    written with its side or kind, as in "load 7". The last two tables need the assets, and in each
    of their rows cost + adjustment = payment + credited + unallocated.

    Attributes:
        payments: A row per month and agent: `month` (as 2025-01), `agent`, `side` (if the usage
            has it), `owner`, `weight` (energy over distance, or charge, in the usage's units; the
            year's in a month that settles it), `share` (a fraction of all weights), `payment`
            (money), `invoice` (money, in cents), `true_up` (money: the part of the payment that
            settles the year), `carried` (money: the payment with interest up to the true-up).
        months: A row per month: `month`, `update_factor` (a ratio), `amount` (money to collect),
            `invoiced` (money, in cents).
        by_owner: A row per owner: `owner`, `invoiced` (money, in cents, over all months).
        receipts: A row per month and owner of branches or links, in money: `month`, `owner` (empty
            for money that belongs to no asset), `cost`, `adjustment` (what the update factor or a
            base charge adds), `payment` (its part of the month's amount), `credited` (paid by nodal
            prices), `unallocated` (paid by no one), `surplus` (paid by nodal prices beyond the
            cost), `received` (the payment in cents; these add up to the month's invoices).
        by_line_owner: The same over all months: `owner`, `cost`, `adjustment`, `payment`,
            `credited`, `unallocated`, `surplus`, `received`.
    """

    payments: pa.Table
    months: pa.Table
    by_owner: pa.Table
    receipts: pa.Table | None = None
    by_line_owner: pa.Table | None = None

    def _summary(self) -> str:
        return (
            f"Settlement: {sum(self.months['invoiced'].to_pylist()):,} over "
            f"{self.months.num_rows} months"
        )


@one_blas_thread()
@records_inputs
@lists_columns(USAGE, ASSETS, MONTHS, INDEX)
def settle(
    usage: TableLike,
    *,
    assets: TableLike = None,
    base_charge: float | None = None,
    months: TableLike = None,
    index: TableLike = None,
    annual_rate: float = 0.12,
) -> Settlement:
    """Bills each month by its own use, and makes each twelfth, and the last, settle its year.

    A month's amount is split by energy over distance, or by charge. At the true-up, earlier
    payments earn interest, and the pot is split by the year's energy over the mean distance.
    Invoices add up to each month's amount; spare cents go to the largest remainders. The owners of
    branches and links receive that amount, in proportion to what was charged for their assets.

    Args:
        usage: The result of `allocate_costs(by_month=True)`, or of `open_study` on the folder of
            such an allocation. Or a table of month, agent, and energy with an optional distance,
            or else charge, as in that result's `by_agent`. It may have side and owner.
        assets: With a table of usage, that result's `by_asset`, for the tables of who receives.
        base_charge: The amount of a month before its update. By default, the sum of its charges.
        months: A table of month, and update_factor or a column of readings for each row of
            `index`. By default every factor is 1.
        index: A table of index, weight and base_value. A month's factor is the sum of weight
            times reading over base_value.
        annual_rate: The interest that earlier payments earn until the true-up, as a fraction.

    Returns:
        The payments and invoices, by month, agent and owner, and what line owners receive.

    Raises:
        InputError: A row is bad, a month is missing, a month's amount has no payer, or the usage
            and the assets disagree.
    """
    monthly_rate = (1 + fraction("annual_rate", annual_rate)) ** (1 / _MONTHS_PER_YEAR) - 1
    if isinstance(usage, Result):
        usage, assets = _tables_of(usage, assets)
    rows = read_rows(usage, USAGE, _check_usage)
    table = rows.table
    labels, month = np.unique(months_of(rows), return_inverse=True)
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
    owner = _owners(table, agents, month, agent)

    use, distance = np.zeros(shape), np.full(shape, np.nan)
    by_charge = "energy" not in table.column_names
    use[month, agent] = numbers(table, "charge" if by_charge else "energy", 0)
    distance[month, agent] = numbers(table, "distance", 1)
    if not (by_charge if base_charge is None else 0 <= base_charge < np.inf):
        raise InputError("usage by energy needs a base_charge, which is zero or more")
    factor = update_factors(labels, months, index)
    amount = factor * (use.sum(axis=1) if base_charge is None else base_charge)
    weight = use / np.nan_to_num(distance, nan=1)
    share = ratio(weight, weight.sum(axis=1, keepdims=True))
    # Charges are then money as they stand, though credits may cancel their sum.
    as_charged = base_charge is None and "distance" not in table.column_names
    unused = (weight.sum(axis=1) <= 0) & (amount != 0) & (not as_charged)
    raise_if_any(
        [
            rows.origin.problem(f"no one has any net use in {label}, so its amount has no payer")
            for label in labels[unused]
        ]
    )
    plain = use * factor[:, np.newaxis] if as_charged else share * amount[:, np.newaxis]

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
        pot = paid.sum() + amount[last]
        due = _due(use[year], carried[year]) if as_charged else share[last] * pot
        payment[last] = carried[last] = due - paid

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
        "owner": owner,
        "weight": weight.ravel(),
        "share": share.ravel(),
        "payment": payment.ravel(),
    }
    columns |= {
        "invoice": as_money(cents.ravel()),
        "true_up": (payment - plain).ravel(),
        "carried": nullable(carried.ravel()),
    }
    received: tuple[pa.Table, ...] = ()
    if assets is not None:
        accounts = AssetAccounts.of(assets, labels)
        if by_charge:
            accounts.require_same_charges(use)
        received = accounts.pay(amount, factor if base_charge is None else None)
    return Settlement(
        pa.table(columns),
        pa.table(
            {
                "month": labels.astype(str),
                "update_factor": factor,
                "amount": amount,
                "invoiced": as_money(cents.sum(axis=1)),
            }
        ),
        pa.table({"owner": names, "invoiced": total_by(of_owner, cents.ravel(), len(names))}),
        *received,
    )


def _tables_of(result: Result, assets: TableLike) -> tuple[pa.Table, TableLike]:
    """An allocation's charges by agent, and by asset unless those are given."""
    columns = result["by_agent"].column_names if "by_agent" in result.tables else []
    if not {"month", "charge"} <= set(columns):
        raise InputError("settle needs monthly charges; give by_month=True to allocate_costs")
    has_own = assets is None and "by_asset" in result.tables
    return result["by_agent"], result["by_asset"] if has_own else assets


def _owners(
    table: pa.Table, agents: list[tuple[str, str]], month: Integers, agent: Integers
) -> list[str]:
    """By month and agent. A month that names no owner has the last one named, or the first."""
    stated = np.full((month.max() + 1, len(agents)), "", dtype=object)
    stated[month, agent] = texts(table, "owner")
    owner = stated[(stated != "").argmax(axis=0), np.arange(len(agents))]
    owners = []
    for named in stated:
        owner = np.where(named != "", named, owner)
        owners += owner.tolist()
    ids, sides = (list(column) * len(stated) for column in zip(*agents, strict=True))
    return account_names(owners, ids, sides)


def _due(charges: Floats, carried: Floats) -> Floats:
    """By agent, its part of a year's pot, from the months' charges before and after updates and
    interest. With charges of one sign that is its share of them all. With both signs their sum may
    be next to nothing, so each grows by the mean, and the rest is split by size."""
    year, size = charges.sum(axis=0), np.abs(charges).sum(axis=0)
    due = year * ratio(np.abs(carried).sum(), size.sum())
    return np.asarray(due + (carried.sum() - due.sum()) * ratio(size, size.sum()))


def _check_usage(rows: Rows) -> list[Problem]:
    table = rows.table
    if table.num_rows == 0 or {"energy", "charge"}.isdisjoint(table.column_names):
        return [rows.origin.problem("needs rows of month, agent, and energy or charge")]
    if len(methods := dict.fromkeys(texts(table, "method"))) > 1:
        message = f"has the charges of several methods ({some_of(methods)}); keep the rows of one"
        return [rows.origin.problem(message, column="method")]
    everyone = np.full(table.num_rows, "distance" in table.column_names)
    problems = rows.lacking("distance", everyone, "other rows have a distance") + rows.repeated(
        "month", "agent", "side"
    )
    return problems + rows.problems(numbers(table, "distance") == 0, "distance", "must be positive")
