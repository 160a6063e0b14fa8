"""The choices that moved an allocation, as a table that can be stored and shown with it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.allocation.billing import Billing
from gridtoll.case.demand import is_coupled
from gridtoll.errors import some_of


def choices_table(billing: Billing, seller_share: float | None = None) -> pa.Table:
    operation, revenue, choices = billing.operation, billing.revenue, dict(billing.choices)
    choices.pop("scheduler", None)
    if billing.given:
        choices |= {"seller_share": seller_share, "in_base": billing.given.in_base}
    if "market" in choices or revenue.income is not None:
        settings = operation.settings
        choices |= {"market": settings.model, "contingencies": settings.contingencies}
        if settings.window_hours is not None and is_coupled(operation.case):
            choices["window_hours"] = settings.window_hours
            choices["lookahead_hours"] = settings.lookahead_hours
    if "market" in choices or choices.get("model") == "dc":
        choices["susceptance"] = operation.susceptance
    choices |= {"required_revenue": revenue.required, "credit_rent": revenue.income is not None}
    return as_choices(choices)


def as_choices(choices: Mapping[str, Any]) -> pa.Table:
    made = {name: _text(value) for name, value in choices.items() if value is not None}
    return pa.table(
        {
            "choice": pa.array(list(made), pa.string()),
            "value": pa.array(list(made.values()), pa.string()),
        }
    )


def _text(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, int | float | np.number):
        return f"{value:.15g}"
    if isinstance(value, str):
        return value
    if isinstance(value, os.PathLike):
        return Path(value).name
    if isinstance(value, Mapping) and all(map(np.isscalar, value.values())):
        return some_of(f"{key}: {_text(weight)}" for key, weight in value.items())
    if isinstance(value, list | tuple | set) and all(map(np.isscalar, value)):
        return some_of(map(_text, value))
    return "a table"
