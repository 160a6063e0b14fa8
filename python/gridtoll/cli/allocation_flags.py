"""The flags that the commands which allocate costs share."""

from __future__ import annotations

import json
from typing import Annotated, Any, Literal

from typer import Option

from gridtoll.allocation.tariffs import Unit
from gridtoll.case.case import Case
from gridtoll.errors import InputError
from gridtoll.market.dispatch import dispatch
from gridtoll.market.result import Dispatch
from gridtoll.market.settings import Model
from gridtoll.network.dc import Susceptance

CreditRent = Annotated[
    bool,
    Option(
        "--credit-rent",
        help="Allocate only what nodal prices have not already paid each branch and link.",
    ),
]
RequiredRevenue = Annotated[
    float | None,
    Option(metavar="MONEY", help="The money to recover, to which all costs are scaled."),
]
Tariff = Annotated[
    Unit | None, Option(help="Also give tariffs: per MWh, per kWh, or per kW of peak and month.")
]
TariffBy = Annotated[
    str,
    Option(
        metavar="GROUPS",
        help="voltage, area or both, with a comma between. Each side has its own tariff.",
    ),
]
MarketModel = Annotated[
    Literal["dc", "dc_losses", "ac"] | None,
    Option(
        help="Dispatch the case by this model, for its generation and prices. By default dc, if "
        "the case has offers, and several hours or no p_mw."
    ),
]


def chosen_market(
    case: Case,
    model: Model | None,
    susceptance: Susceptance,
    window_hours: float | None,
    lookahead_hours: float,
) -> Dispatch | None:
    """The dispatch that the flags ask for, if they ask for one."""
    if model is None and window_hours is None and not lookahead_hours:
        return None
    return dispatch(
        case,
        model=model or "dc",
        susceptance=susceptance,
        window_hours=window_hours,
        lookahead_hours=lookahead_hours,
    )


def given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def tariff_groups(text: str) -> list[str]:
    return text.replace(",", " ").split()


def parse_options(pairs: list[str] | None) -> dict[str, Any]:
    """A value is a number, true, false or a list where it can be, and otherwise text."""
    parsed = {}
    for pair in pairs or []:
        name, sign, text = pair.partition("=")
        if not sign:
            raise InputError(f"an option is written NAME=VALUE; got {pair!r}")
        try:
            parsed[name.replace("-", "_")] = json.loads(
                text.lower() if text.lower() in ("true", "false") else text
            )
        except RecursionError:
            raise InputError(f"the value of the option {name} is nested too deeply") from None
        except ValueError:
            parsed[name.replace("-", "_")] = text
    return parsed
