"""What any model of the auction finds for one period."""

from __future__ import annotations

from dataclasses import dataclass, field

from gridtoll.network.limits import Limits
from gridtoll.support.arrays import Floats, Integers


@dataclass(frozen=True)
class Outcome:
    """MW and prices."""

    is_local: bool
    awards: Floats
    clearing_price: Floats
    price: Floats
    angle: Floats
    across: Floats
    p_from: Floats
    p_to: Floats
    # MW by direction and link, and what they inject by link and end.
    link_sent: Floats
    link_ends: Floats
    # The limits that bind, each with its shadow price, which is positive at its upper bound.
    limits: Limits
    binding: Integers
    shadow_price: Floats
    # The MW, or in the AC model the MVA of a branch, at which each binds.
    bound: Floats
    # The next three are by the case's own limit. An interface's rent stands with its members.
    # The lossless flow of the rights that were already held.
    held_flow: Floats
    # Shadow prices times the MW that the awards take up, and the options' part of that.
    capacity_rent: Floats
    option_rent: Floats
    generation: Floats
    # Of the generators that cover the losses, and of the links.
    operating_cost: float
    controls: Floats
    # Voltages, reactive powers and reactive prices, in the AC model.
    reactive: dict[str, Floats] = field(default_factory=dict)
