"""What a method says about itself. The rest of gridtoll knows methods only through this.

A method is a function under `cost_method` or `loss_method`. The function's name is the method's,
its docstring states the rule, and its keyword-only arguments are the options.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Flag, auto
from functools import partial
from math import inf
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from gridtoll.allocation.billing import Bill, Billing
from gridtoll.allocation.revenue import Revenue
from gridtoll.errors import InputError
from gridtoll.support.arrays import Complexes, Floats

# MVAh by agent, for the "total" and for each part of it. An imaginary part may be NaN.
LossShares: TypeAlias = dict[str, Complexes]
Returned = TypeVar("Returned")

GENERATOR_SHARE = {"generator_share": "The part that generators bear, from 0 to 1."}


class Payers(Flag):
    AGENTS = auto()
    TRANSACTIONS = auto()

    @classmethod
    def of(cls, has_transactions: bool) -> Payers:
        return cls.TRANSACTIONS if has_transactions else cls.AGENTS


@dataclass(frozen=True)
class Pooled:
    """How a study adds up a method whose shares follow from the energy of all hours together."""

    # MWh by agent, in some hours.
    energy: Callable[[Billing], Floats]
    # From the MWh and the kind of each agent, to its share of the cost.
    shares: Callable[[Floats, NDArray[np.str_]], Floats]


@dataclass(frozen=True)
class Method(Generic[Returned]):
    function: Callable[..., Returned]
    needs: str
    source: str
    # What each of the function's keyword-only arguments means.
    options: Mapping[str, str] = field(default_factory=dict)
    bills: Payers = Payers.AGENTS
    # Past this many cells of hours by branches by agents, it runs only if asked for by name.
    slow_above: float = inf
    # Whether it needs an AC power flow whatever the model, which a sample of hours can try first.
    needs_ac: bool = False

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def rule(self) -> str:
        return " ".join((self.function.__doc__ or "").split())

    @property
    def defaults(self) -> dict[str, Any]:
        parameters = inspect.signature(self.function).parameters.values()
        return {one.name: one.default for one in parameters if one.kind is one.KEYWORD_ONLY}


@dataclass(frozen=True)
class CostMethod(Method[Iterator[Bill]]):
    # Whether a study can work it out by blocks of hours: as a sum of charges, or else `pooled`.
    adds_up: bool = False
    pooled: Pooled | None = None
    is_study_default: bool = False
    # Whether it prices the dispatch, and so needs no `cost`.
    prices_dispatch: bool = False
    # Whether the sum of the costs is enough, so that a required revenue can stand for them.
    needs_only_total: bool = False
    # Whether it hands other options on, to methods that check them.
    passes_options: bool = False

    @property
    def takes_scheduler(self) -> bool:
        return "scheduler" in self.options

    def run(self, billing: Billing, options: Mapping[str, Any]) -> Iterator[Bill]:
        unknown = [option for option in options if option not in self.options]
        if unknown and not self.passes_options:
            raise InputError(
                f"{self.name} has no option {unknown[0]!r}; "
                f"it has {', '.join(self.options) or 'none of its own'}"
            )
        self.require_costs(billing.revenue)
        billing.choices |= self.defaults | dict(options)
        return self.function(billing, **options)

    def require_costs(self, revenue: Revenue) -> None:
        if not (self.prices_dispatch or revenue.required is not None):
            revenue.assets.require_costs()
        if not (self.prices_dispatch or self.needs_only_total):
            revenue.require_by_asset(self.name)


@dataclass(frozen=True)
class LossMethod(Method[LossShares]):
    @property
    def finds_own_split(self) -> bool:
        return "generator_share" not in self.options

    @property
    def has_parts(self) -> bool:
        return "parts" in self.options


def cost_method(**declared: Any) -> Callable[[Callable[..., Iterator[Bill]]], CostMethod]:
    """For a function of a `Billing`. It takes the fields of `CostMethod`."""
    return partial(CostMethod, **declared)


def loss_method(**declared: Any) -> Callable[[Callable[..., LossShares]], LossMethod]:
    """For a function of `Snapshots`. It takes the fields of `LossMethod`."""
    return partial(LossMethod, **declared)
