"""What the terminal says of bills."""

from __future__ import annotations

import pyarrow as pa

from gridtoll.allocation.comparison import by_sides_billed
from gridtoll.cli.terminal import say, show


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
