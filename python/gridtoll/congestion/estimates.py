"""What a method of recovery returns, for one topology or for several together."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from gridtoll.network.binding import Corridors
from gridtoll.network.dc import DcNetwork
from gridtoll.network.limits import Limits
from gridtoll.support.arrays import Entries, Flags, Floats, Integers

# Least squares gives every branch a value; below this share of the hour's largest it is zero.
_ROUNDING_ERROR = 1e-9
_COLUMNS = ("hour", "limit", "shadow_price", "standard_error", "confidence", "group")


@dataclass(frozen=True)
class Estimates:
    """By hour and binding limit. `group` indexes `groups`, or is -1."""

    hour: Integers
    limit: Integers
    shadow_price: Floats
    standard_error: Floats
    confidence: Floats
    group: Integers
    groups: list[list[int]]

    def where(self, kept: Flags) -> Estimates:
        return replace(self, **{name: getattr(self, name)[kept] for name in _COLUMNS})

    @classmethod
    def of_matrix(cls, values: Floats, network: DcNetwork) -> Estimates:
        """Least squares shares a value among all look-alikes; parallel ones are named."""
        size = np.abs(values)
        hour, branch = np.nonzero(
            size > _ROUNDING_ERROR * np.maximum(size.max(axis=1, keepdims=True), 1)
        )
        corridor = Corridors.of(network.case, network.limits).of_limit[: values.shape[1]]
        members: dict[int, list[int]] = {}
        for index in np.flatnonzero(network.susceptance).tolist():
            members.setdefault(corridor[index], []).append(index)
        groups = [group for group in members.values() if len(group) > 1]
        number = np.full(len(corridor), -1)
        for index, group in enumerate(groups):
            number[group] = index
        unknown = np.full(len(hour), np.nan)
        return cls(hour, branch, values[hour, branch], unknown, unknown, number[branch], groups)

    @classmethod
    def join(cls, parts: list[tuple[Integers, Estimates]], limits: Limits) -> Estimates:
        """Each part comes with the hours that it numbers from zero."""
        numbers: dict[tuple[int, ...], int] = {}
        placed = []
        for hours, part in parts:
            renumbered = np.array(
                [*(numbers.setdefault(tuple(group), len(numbers)) for group in part.groups), -1]
            )
            placed.append(replace(part, hour=hours[part.hour], group=renumbered[part.group]))
        joined = {name: np.concatenate([getattr(own, name) for own in placed]) for name in _COLUMNS}
        order = np.lexsort((limits.monitored[joined["limit"]], joined["hour"]))
        columns = {name: column[order] for name, column in joined.items()}
        return cls(**columns, groups=[list(group) for group in numbers])


@dataclass
class Fits:
    """`explained` and `noise` are by hour. Each of the `parts` comes with its hours."""

    limits: Limits
    # The published prices, hours by nodes, and whether their losses were taken out before the fit.
    lmp: Floats
    has_loss_part: bool
    explained: Floats
    noise: Floats
    parts: list[tuple[Integers, Estimates]] = field(default_factory=list)
    # Hours by branches, for the methods that give every branch a value.
    matrix: Floats | None = None
    # The branches that seem in service (+1) or out (-1) against the case, and the dead nodes.
    switched: Entries = field(default_factory=Entries.none)
    dead: Entries = field(default_factory=Entries.none)
    with_losses: bool = False
    with_outages: bool = False
    # The prices without their loss part, if they had one.
    congestion: Floats | None = None

    @property
    def lmp_has_losses(self) -> bool:
        return self.with_losses or self.has_loss_part

    def live_lmp(self) -> Floats:
        """The prices with NaN at dead nodes."""
        if len(self.dead.hour) == 0:
            return self.lmp
        lmp = self.lmp.copy()
        lmp[self.dead.hour, self.dead.item] = np.nan
        return lmp
