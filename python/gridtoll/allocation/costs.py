"""Every method of allocating the cost of branches, behind one function."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from typing import Any, Literal

from gridtoll.allocation import circuit, influence, regulated, short_run, stamps, tracing, wheeling
from gridtoll.allocation.charges import Charges, add_up
from gridtoll.allocation.job import Bill, Job, calendar, fraction
from gridtoll.allocation.operation import Operation
from gridtoll.allocation.transactions import Transactions
from gridtoll.case.case import Case, require_case
from gridtoll.errors import InputError, require_choice
from gridtoll.market.result import Dispatch
from gridtoll.network.dc import Susceptance
from gridtoll.results import records_inputs
from gridtoll.support.arrays import TableLike
from gridtoll.support.blas import one_blas_thread

Method = Callable[..., Iterator[Bill]]


def composite(
    job: Job, *, embedded: str = "postage_stamp", short_run: str = "marginal", **options: Any
) -> Iterator[Bill]:
    """A method that shares the cost, plus a short-run one. Each takes its own options."""
    require_choice("short_run", short_run, _SHORT_RUN)
    require_choice(
        "embedded",
        embedded,
        [name for name in FOR_TRANSACTIONS if name not in (*_SHORT_RUN, "composite")],
    )
    first, second = FOR_TRANSACTIONS[embedded], FOR_TRANSACTIONS[short_run]
    theirs = {name: options.pop(name) for name in options_of(second) if name in options}
    yield from _call(first, embedded, job, options)
    yield from second(job, **theirs)


_SHORT_RUN = ("incremental", "marginal")
FOR_TRANSACTIONS: dict[str, Method] = {
    "postage_stamp": stamps.postage_stamp,
    "contract_path": stamps.contract_path,
    "mw_mile_distance": stamps.mw_mile_distance,
    "mw_mile_electrical": stamps.mw_mile_electrical,
    "mw_mile_flow": wheeling.mw_mile_flow,
    "mw_mile_capacity": wheeling.mw_mile_capacity,
    "flow_based": wheeling.flow_based,
    "modulus": wheeling.modulus,
    "line_sensitivity": wheeling.line_sensitivity,
    "incremental": short_run.incremental,
    "marginal": short_run.marginal,
    "composite": composite,
}
FOR_AGENTS: dict[str, Method] = {
    "postage_stamp": stamps.postage_stamp,
    "tracing": tracing.tracing,
    "areas_of_influence": influence.areas_of_influence,
    "equivalent_bilateral_exchanges": influence.equivalent_bilateral_exchanges,
    "zbus": circuit.zbus,
    "aumann_shapley": circuit.aumann_shapley,
    "energy_distance": regulated.energy_distance,
    "benefit": regulated.benefit,
}


@one_blas_thread()
@records_inputs
def allocate_costs(
    case: Case,
    method: str,
    *,
    market: Dispatch | None = None,
    transactions: TableLike = None,
    model: Literal["ac", "dc"] | None = None,
    in_base: bool = False,
    seller_share: float = 0.5,
    by_branch: bool = False,
    by_month: bool = False,
    susceptance: Susceptance = "reactance_tap",
    **options: Any,
) -> Charges:
    """Shares out the branches' `cost`, which is that of all the case's hours together.

    With `transactions` they pay, split between seller and buyer; they add to the case's
    generation and load unless `in_base`. Without, generators and loads pay.

    Generation is the `market`'s. Without one it is `p_mw`, unless the case has offers and either
    several hours or no `p_mw`: then it is dispatched. `model` is by default "ac" for `p_mw` with
    `v_set`, and "dc" otherwise. `options` are the method's own.
    """
    require_case(case)
    require_choice("method", method, FOR_AGENTS | FOR_TRANSACTIONS)
    require_choice("model", model or "dc", ("ac", "dc"))
    methods = FOR_AGENTS if transactions is None else FOR_TRANSACTIONS
    if method not in methods:
        raise InputError(
            f"{method} needs transactions"
            if transactions is None
            else f"{method} charges generators and loads, and takes no transactions"
        )
    if transactions is not None and "generator_share" in options:
        raise InputError("transactions are split by seller_share, not generator_share")
    share = fraction("seller_share", seller_share)
    operation = Operation(case, market, model, susceptance)
    months, period = calendar(operation.clock, by_month)
    job = Job(
        operation,
        None if transactions is None else Transactions.of(case, transactions, in_base),
        by_branch,
        period,
    )
    if method not in _SHORT_RUN:
        job.cost  # noqa: B018 - refuses a case without costs before any work is done
    return add_up(job, _call(methods[method], method, job, options), method, months, share)


def options_of(method: Method) -> list[str]:
    return [
        name
        for name, parameter in inspect.signature(method).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    ]


def _call(method: Method, name: str, job: Job, options: dict[str, Any]) -> Iterator[Bill]:
    known = options_of(method)
    if method is not composite and (
        unknown := [option for option in options if option not in known]
    ):
        raise InputError(
            f"{name} has no option {unknown[0]!r}; "
            + (f"it has {', '.join(known)}" if known else "it has none of its own")
        )
    return method(job, **options)
