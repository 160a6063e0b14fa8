"""What any model of the auction finds for one period."""

from __future__ import annotations

from dataclasses import dataclass, field

from gridtoll.case.arrays import Floats, Integers


@dataclass(frozen=True)
class Limits:
    """Those that bind. `direction` is 1 at the from end and -1 at the to end."""

    branch: Integers
    outage: Integers
    direction: Floats
    limit: Floats
    price: Floats
    # The MW of it that the awards take up, and how many of them are options'.
    sold: Floats
    sold_as_options: Floats


@dataclass(frozen=True)
class Outcome:
    """MW and prices. A bus without branches has a price of NaN."""

    is_local: bool
    awards: Floats
    clearing_price: Floats
    price: Floats
    angle: Floats
    across: Floats
    p_from: Floats
    p_to: Floats
    # The lossless flow of the rights that were already held.
    held_flow: Floats
    limits: Limits
    generation: Floats
    generation_cost: float
    controls: Floats
    # Voltages, reactive powers and reactive prices, in the AC model.
    reactive: dict[str, Floats] = field(default_factory=dict)
