"""The full charge for a transaction, in its four parts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from gridtoll.allocation.billing import Bill, Billing, Part, flag
from gridtoll.allocation.methods.declaration import CostMethod, Payers, cost_method
from gridtoll.allocation.methods.long_run import long_run_incremental, long_run_marginal
from gridtoll.allocation.methods.postage_stamp import postage_stamp
from gridtoll.allocation.methods.short_run import incremental, marginal
from gridtoll.allocation.methods.sources import GERVACIO
from gridtoll.errors import require_choice
from gridtoll.support.arrays import numbers

# Each short-run method, and its long-run form.
_PAIRS = {
    pair[0].name: pair
    for pair in ((incremental, long_run_incremental), (marginal, long_run_marginal))
}


def composite_of(methods: Sequence[CostMethod]) -> CostMethod:
    embedded_ones = {
        method.name: method
        for method in methods
        if Payers.TRANSACTIONS in method.bills and not method.prices_dispatch
    }

    @cost_method(
        bills=Payers.TRANSACTIONS,
        needs="what its two methods need",
        source=GERVACIO,
        options={
            "embedded": "A method that shares the cost among transactions.",
            "short_run": f"One of {', '.join(_PAIRS)}.",
            "long_run": "Takes the long-run form of that method, which adds reinforcement.",
        },
        passes_options=True,
        needs_only_total=True,
    )
    def composite(
        billing: Billing,
        *,
        embedded: str = postage_stamp.name,
        short_run: str = marginal.name,
        long_run: bool = False,
        **options: Any,
    ) -> Iterator[Bill]:
        """Operation + opportunity + reinforcement + the existing system. An incremental or marginal
        method gives the first and the third, the transaction's `opportunity_cost` the second, and
        an embedded-cost method the last; `by_part` shows each. The two methods take their own
        options, and treat links in their own ways."""
        require_choice("short_run", short_run, _PAIRS)
        require_choice("embedded", embedded, embedded_ones)
        second = _PAIRS[short_run][flag("long_run", long_run)]
        theirs = {name: options.pop(name) for name in second.options if name in options}
        billing.shows_parts = True
        yield from embedded_ones[embedded].run(billing, options)
        yield from second.run(billing, theirs)
        opportunity = numbers(billing.transactions.rows.table, "opportunity_cost", 0)
        if opportunity.any():
            billing.unplaced_name = f"opportunity costs and {billing.unplaced_name}"
            yield billing.unplaced_bill(None, opportunity, Part.OPPORTUNITY)

    return composite
