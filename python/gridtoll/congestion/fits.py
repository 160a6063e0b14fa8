"""What a method of recovery returns, for one topology or for several together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridtoll.case.arrays import Floats, Integers
from gridtoll.network.binding import Corridors
from gridtoll.network.dc import DcNetwork

# Least squares gives every branch a value; below this share of the hour's largest it is zero.
_ROUNDING_ERROR = 1e-9


@dataclass(frozen=True)
class Found:
    """By hour and binding branch. `group` indexes `groups`, or is -1."""

    hour: Integers
    branch: Integers
    shadow_price: Floats
    standard_error: Floats
    group: Integers
    groups: list[list[int]]
    # The branch that is out, or -1; if outages were studied.
    outage: Integers | None = None

    @classmethod
    def of_matrix(cls, values: Floats, network: DcNetwork) -> Found:
        """Least squares shares a value among all look-alikes; parallel ones are named."""
        size = np.abs(values)
        hour, branch = np.nonzero(
            size > _ROUNDING_ERROR * np.maximum(size.max(axis=1, keepdims=True), 1)
        )
        corridor = Corridors.of(network).of_branch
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
    def join(cls, parts: list[tuple[Integers, Found]]) -> Found:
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
                    part.branch,
                    part.shadow_price,
                    part.standard_error,
                    renumbered[part.group],
                )
            )
        joined = [np.concatenate(column) for column in zip(*columns, strict=True)]
        order = np.lexsort((joined[1], joined[0]))
        hour, branch, shadow_price, standard_error, group = (column[order] for column in joined)
        outages = [part.outage for _, part in parts if part.outage is not None]
        return cls(
            hour,
            branch,
            shadow_price,
            standard_error,
            group,
            [list(group) for group in numbers],
            np.concatenate(outages)[order] if outages else None,
        )


@dataclass(frozen=True)
class Fits:
    """By hour. `found` is a matrix, hours by branches, for the methods that fill one."""

    explained: Floats
    noise: Floats
    found: Found | Floats
