"""What the terminal says of bills."""

from __future__ import annotations

from collections.abc import Mapping

import pyarrow as pa

from gridtoll.allocation.comparison import by_sides_billed
from gridtoll.cli.terminal import say, show
from gridtoll.report.section import Format, rate

_MOST_ROWS = 30


def show_bills(comparison: pa.Table, title: str, form: str, most: int) -> None:
    """Methods that bill different sides are shown apart."""
    for sides, table in by_sides_billed(comparison).items():
        whom = " and ".join(f"{side}s" for side in sides) + " alone" * (len(sides) == 1)
        say(f"{title}, by methods that bill {whom}:")
        formats = {"agent": "", "side": ""} | dict.fromkeys(table.column_names[2:], form)
        show(table, formats, most=most)


def show_books(books: pa.Table, form: str) -> None:
    say("Generators + loads + unallocated + credited = cost:")
    amounts = ["generators", "loads", "unallocated", "credited", "cost"]
    amounts += ["surplus"] * any(books["surplus"].to_pylist())
    show(books, {"method": ""} | dict.fromkeys(amounts, form), most=books.num_rows)


def show_parts(by_part: pa.Table, method: str) -> None:
    say(f"The parts of {method}:")
    _show_all(by_part)


def show_tariffs(by_method: Mapping[str, pa.Table]) -> None:
    """Several methods stand side by side, without their charges."""
    if not by_method:
        return
    first = next(iter(by_method.values()))
    if len(by_method) == 1:
        say(f"Tariffs by {next(iter(by_method))}:")
        _show_all(first, base_kv="g", tariff=rate)
        return
    table = first.drop_columns(["charge", "tariff"])
    for method, own in by_method.items():
        table = table.append_column(method, own["tariff"])
    say("Tariffs:")
    _show_all(table, base_kv="g", **dict.fromkeys(by_method, rate))


def _show_all(table: pa.Table, **formats: Format) -> None:
    usual = {one.name: "z,.2f" if pa.types.is_floating(one.type) else "" for one in table.schema}
    show(table, {name: formats.get(name, form) for name, form in usual.items()}, most=_MOST_ROWS)
