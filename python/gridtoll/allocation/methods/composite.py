"""An embedded-cost charge and a short-run charge together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from gridtoll.allocation.billing import Bill, Billing
from gridtoll.allocation.methods.declaration import CostMethod, Payers, cost_method
from gridtoll.allocation.methods.postage_stamp import postage_stamp
from gridtoll.allocation.methods.short_run import marginal
from gridtoll.allocation.methods.sources import GERVACIO
from gridtoll.errors import require_choice


def composite_of(methods: Sequence[CostMethod]) -> CostMethod:
    usable = [method for method in methods if Payers.TRANSACTIONS in method.bills]
    embedded_ones = {method.name: method for method in usable if not method.is_short_run}
    short_run_ones = {method.name: method for method in usable if method.is_short_run}

    @cost_method(
        bills=Payers.TRANSACTIONS,
        needs="what its two parts need",
        source=GERVACIO,
        options={
            "embedded": "A method that shares the cost among transactions.",
            "short_run": f"One of {', '.join(short_run_ones)}.",
        },
        passes_options=True,
    )
    def composite(
        billing: Billing,
        *,
        embedded: str = postage_stamp.name,
        short_run: str = marginal.name,
        **options: Any,
    ) -> Iterator[Bill]:
        """An embedded-cost charge plus a short-run one. Each part takes its own options, and
        treats links in its own way."""
        require_choice("short_run", short_run, short_run_ones)
        require_choice("embedded", embedded, embedded_ones)
        second = short_run_ones[short_run]
        theirs = {name: options.pop(name) for name in second.options if name in options}
        yield from embedded_ones[embedded].run(billing, options)
        yield from second.run(billing, theirs)

    return composite
