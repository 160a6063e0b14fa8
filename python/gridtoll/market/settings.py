"""The arguments of `dispatch` that shape its result."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Literal

from gridtoll.errors import InputError, require_choice
from gridtoll.network.dc import Susceptance
from gridtoll.network.security import Contingencies

Model = Literal["dc", "single_node", "dc_losses", "ac"]
MODELS = ("dc", "single_node", "dc_losses", "ac")


@dataclass(frozen=True)
class Settings:
    model: Model
    contingencies: Literal["all"] | tuple[str | int, ...] | None
    susceptance: Susceptance
    window_hours: float | None = None
    lookahead_hours: float = 0

    @classmethod
    def of(
        cls,
        model: Model,
        contingencies: Contingencies,
        susceptance: Susceptance,
        window_hours: float | None = None,
        lookahead_hours: float = 0,
    ) -> Settings:
        require_choice("model", model, MODELS)
        if contingencies is not None and model not in ("dc", "dc_losses"):
            raise InputError("contingencies need the model 'dc' or 'dc_losses'")
        if window_hours is not None and not (_is_number(window_hours) and window_hours > 0):
            raise InputError(f"window_hours must be a number above 0; got {window_hours!r}")
        if not (_is_number(lookahead_hours) and lookahead_hours >= 0):
            raise InputError(f"lookahead_hours must be 0 or more; got {lookahead_hours!r}")
        if lookahead_hours and window_hours is None:
            raise InputError("lookahead_hours needs window_hours: without it every hour is seen")
        horizon = None if window_hours is None else float(window_hours), float(lookahead_hours)
        if contingencies is None or (isinstance(contingencies, str) and contingencies == "all"):
            return cls(model, None if contingencies is None else "all", susceptance, *horizon)
        ids = (contingencies,) if isinstance(contingencies, str | int) else tuple(contingencies)
        return cls(model, ids, susceptance, *horizon)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
