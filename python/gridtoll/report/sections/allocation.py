"""Who pays under each method, where the rest of the cost goes, and the choices behind both."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from gridtoll.allocation.billing import Part as ChargePart
from gridtoll.allocation.comparison import books, by_side, by_sides_billed, unstack
from gridtoll.case.case import Case
from gridtoll.network.stores import store_names
from gridtoll.report.charts import bars, in_money
from gridtoll.report.contents import Contents
from gridtoll.report.section import SHOWN, Format, Listing, Part, Section, rate
from gridtoll.report.translations import Words
from gridtoll.support.arrays import numbers, summed, texts

_MOST_ROWS = 120
# The most bars of one chart. The table below it has more agents.
_MOST_BARS = 48


def allocation(contents: Contents, say: Words) -> Iterator[Part]:
    comparison, by_asset = contents.having("comparison"), contents.having("by_asset")
    money = "z,.0f"
    if comparison is not None:
        largest = max(
            np.abs(numbers(comparison, name)).max() for name in comparison.column_names[2:]
        )
        money = "z,.0f" if largest >= 1e5 else "z,.2f"
        if by_asset is not None:
            yield from _books(books(comparison, unstack(by_asset)), money, say)
        yield _tariffs(contents.having("tariffs"), money, say)
        yield from _bills(contents, "comparison", money, say)
    yield from _bills(contents, "loss_comparison", "z,.3f", say)
    yield _parts(contents.having("by_part"), money, say)
    yield _unpaid(contents.having("unallocated", "reason"), money, say)
    yield _choices(contents.having("choices"), say)


def _money(amount: float, form: str, say: Words) -> str:
    return say.money(amount, int(form[-2]))


def _books(table: pa.Table, money: str, say: Words) -> Iterator[Part]:
    cost, credited, surplus = (numbers(table, name)[0] for name in ("cost", "credited", "surplus"))
    amounts = (_money(amount, money, say) for amount in (cost, credited, cost - credited))
    finding = "to_recover_net" if credited > 0 else "to_recover_more" if credited else "to_recover"
    yield say(finding, *amounts)
    if surplus:
        yield say("has_surplus", _money(surplus, money, say))
    sides = zip(numbers(table, "generators"), numbers(table, "loads"), strict=True)
    # Beside a credit, a share says nothing.
    shares = [
        one / (one + other) if min(one, other) >= 0 < one + other else None for one, other in sides
    ]
    table = table.append_column("generators_part", pa.array(shares, pa.float64()))
    columns = [
        "generators",
        "loads",
        "unallocated",
        "credited",
        "cost",
        *["surplus"] * bool(surplus),
    ]
    formats = {"method": ""} | dict.fromkeys(columns, money) | {"generators_part": ".1%"}
    listing = Listing.of(table, formats, say, _MOST_ROWS)
    yield Section("books", say("books"), listing=listing, note=say("books_note"))


def _bills(contents: Contents, key: str, form: str, say: Words) -> Iterator[Part]:
    """A finding and a section for each set of methods that bill the same sides."""
    if (comparison := contents.having(key)) is None:
        return
    is_money = key == "comparison"
    buses = pa.table({}) if contents.case is None else contents.case.buses
    bus_names = dict(zip(texts(buses, "bus"), texts(buses, "name"), strict=True))
    stores = {} if contents.case is None else _store_ids(contents.case)
    for number, (sides, table) in enumerate(by_sides_billed(comparison).items()):
        names = [
            say(f"store_{side}", stores[agent])
            if agent in stores
            else say(side, (side == "load" and bus_names.get(agent)) or agent)
            for agent, side in zip(texts(table, "agent"), texts(table, "side"), strict=True)
        ]
        series = {method: numbers(table, method) for method in table.column_names[2:]}
        amounts = np.array(list(series.values()))
        top = int(amounts.mean(axis=0).argmax())
        least, most = (
            _money(end, form, say) if is_money else f"{end:,.2f}"
            for end in (amounts[:, top].min(), amounts[:, top].max())
        )
        finding, whom = "pays" if is_money else "loses", say("_".join(("bills", *sides)))
        if len(series) > 1:
            yield say(finding, names[top], least, most, whom)
        else:
            yield say(f"{finding}_by_one", names[top], most, *series, whom)
        count = min(SHOWN, max(_MOST_BARS // len(series), 3))
        first = {method: values[:count] for method, values in series.items()}
        drawn, axis = in_money(first, "charge", say) if is_money else (first, say("loss_mwh"))
        yield Section(
            f"{key}_{sides[0]}" if number else key,
            say(key, whom),
            bars(names[:count], drawn, axis),
            _with_totals(table, names, len(sides) > 1, form, say),
        )


def _store_ids(case: Case) -> dict[str, str]:
    """By what the bills call each."""
    return dict(zip(store_names(case), texts(case.storage, "storage"), strict=True))


def _with_totals(
    table: pa.Table, names: list[str], by_sides: bool, form: str, say: Words
) -> Listing:
    """The largest bills, the rest together, and the totals."""
    shown = SHOWN if len(names) > SHOWN + 1 else len(names)
    rest = [say("other_agents", len(names) - shown)] * (len(names) > shown)
    totals = [say("all_generators"), say("all_loads")] * by_sides + [say("total")]
    labels, methods = [*names[:shown], *rest, *totals], table.column_names[2:]
    columns = {}
    for method in methods:
        values = numbers(table, method)
        others = [values[shown:].sum()] * len(rest)
        columns[method] = [
            *values[:shown],
            *others,
            *by_side(table, method) * by_sides,
            values.sum(),
        ]
    formats = {"agent": ""} | dict.fromkeys(methods, form)
    listing = Listing.of(pa.table({"agent": labels} | columns), formats, say, len(labels))
    return replace(listing, totals=len(totals))


def _tariffs(table: pa.Table | None, money: str, say: Words) -> Section | None:
    """A row per group of payers, and a column per method."""
    if table is None:
        return None
    by_method, unit = unstack(table), say(texts(table, "unit")[0])
    first = next(iter(by_method.values()))
    payers = [
        ", ".join(
            [say(f"{row['side']}s")]
            + ([f"{row['base_kv']:g}\u00a0kV"] if "base_kv" in row else [])
            + ([row["area"]] if "area" in row else [])
        )
        for row in first.to_pylist()
    ]
    quantity = say("quantity", unit)
    columns = {"payers": payers, quantity: first["quantity"]}
    formats: dict[str, Format] = {"payers": "", quantity: ",.0f"}
    if len(by_method) == 1:
        columns |= {"charge": first["charge"], "tariff": first["tariff"]}
        formats |= {"charge": money, "tariff": rate}
    else:
        columns |= {method: own["tariff"] for method, own in by_method.items()}
        formats |= dict.fromkeys(by_method, rate)
    listing = Listing.of(pa.table(columns), formats, say, _MOST_ROWS)
    return Section("tariffs", say("tariffs", unit), listing=listing, note=say("tariffs_note"))


def _parts(table: pa.Table | None, money: str, say: Words) -> Section | None:
    if table is None:
        return None
    amounts = [*(part.value for part in ChargePart), "charge"]
    formats = {"transaction": ""} | dict.fromkeys(amounts, money)
    listing = Listing.of(summed(table, ["transaction"], amounts), formats, say, _MOST_ROWS)
    return Section("by_part", say("by_part"), listing=listing)


def _unpaid(table: pa.Table | None, money: str, say: Words) -> Section | None:
    if table is None:
        return None
    sums = summed(table, ["method", "reason"], ["amount"]).rename_columns({"amount": "unallocated"})
    listing = Listing.of(sums, {"method": "", "unallocated": money, "reason": ""}, say, _MOST_ROWS)
    return Section("unpaid", say("unpaid"), listing=listing, note=say("warnings_note"))


def _choices(table: pa.Table | None, say: Words) -> Section | None:
    """Those that all methods have in common, and then each one's own."""
    if table is None:
        return None

    def word(text: str) -> str:
        translated = say(f"choice_{text}")
        return text if translated == f"choice_{text}" else translated

    def line(choice: str, value: str) -> str:
        if choice == "required_revenue":
            value = say.money(float(value), 2)
        elif value in ("true", "false"):
            value = word(value)
        return f"{word(choice)}: {value}"

    made = {
        method: [line(**row) for row in own.to_pylist()] for method, own in unstack(table).items()
    }
    common = [
        line for line in next(iter(made.values())) if all(line in own for own in made.values())
    ]
    if len(made) > 1:
        own_only = {
            name: [line for line in own if line not in common] for name, own in made.items()
        }
        made = {say("every_method"): common} | own_only
    rows = [{"method": name, "choices_made": "; ".join(own)} for name, own in made.items() if own]
    formats = {"method": "", "choices_made": ""}
    listing = Listing.of(pa.Table.from_pylist(rows), formats, say, _MOST_ROWS)
    return Section("choices", say("choices"), listing=listing)
