"""What a method of recovery returns, for one topology or for several together."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gridtoll.network.binding import Corridors
from gridtoll.network.dc import DcNetwork
from gridtoll.network.limits import Limits
from gridtoll.support.arrays import Flags, Floats, Integers

# Least squares gives every branch a value; below this share of the hour's largest it is zero.
_ROUNDING_ERROR = 1e-9


@dataclass(frozen=True)
class Estimates:
    """By hour and binding limit. `group` indexes `groups`, or is -1."""

    hour: Integers
    limit: Integers
    shadow_price: Floats
    standard_error: Floats
    group: Integers
    groups: list[list[int]]

    def where(self, kept: Flags) -> Estimates:
        names = ("hour", "limit", "shadow_price", "standard_error", "group")
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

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
        return cls(
            hour, branch, values[hour, branch], np.full(len(hour), np.nan), number[branch], groups
        )

    @classmethod
    def join(cls, parts: list[tuple[Integers, Estimates]], limits: Limits) -> Estimates:
        """Each part comes with the hours that it numbers from zero."""
        numbers: dict[tuple[int, ...], int] = {}
        columns = []
        for hours, part in parts:
            renumbered = np.array(
                [*(numbers.setdefault(tuple(group), len(numbers)) for group in part.groups), -1]
            )
            columns.append(
                (
                    hours[part.hour],
                    part.limit,
                    part.shadow_price,
                    part.standard_error,
                    renumbered[part.group],
                )
            )
        joined = [np.concatenate(column) for column in zip(*columns, strict=True)]
        order = np.lexsort((limits.monitored[joined[1]], joined[0]))
        hour, limit, shadow_price, standard_error, group = (column[order] for column in joined)
        return cls(
            hour,
            limit,
            shadow_price,
            standard_error,
            group,
            [list(group) for group in numbers],
        )


@dataclass(frozen=True)
class Fits:
    """`explained` and `noise` are by hour. Each of the `parts` comes with its hours."""

    limits: Limits
    explained: Floats
    noise: Floats
    parts: list[tuple[Integers, Estimates]]
    # Hours by branches, for the methods that give every branch a value.
    matrix: Floats | None
