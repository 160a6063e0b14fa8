"""How much of a recovered rent to believe."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridtoll.case.case import Case, branch_ends
from gridtoll.congestion.estimates import Estimates
from gridtoll.support.arrays import Flags, Floats, Integers, numbers, texts

# The least confidence at which a limit's rent counts as confident.
CONFIDENT = 0.9
# A shadow price is negligible below this share of its hour's largest, and this many noises.
_NEGLIGIBLE_SHARE, _NEGLIGIBLE_NOISES = 0.02, 30
RENT_PARTS = ("confident_rent", "ambiguous_rent", "unexplained_rent")


def is_in_doubt(rows: Estimates, noise: Floats) -> Flags:
    """By hour, whether a row is not confident, other than one of a few cents beside a large one."""
    size, largest = np.abs(rows.shadow_price), np.zeros(len(noise))
    np.maximum.at(largest, rows.hour, size)
    negligible = np.minimum(_NEGLIGIBLE_SHARE * largest, _NEGLIGIBLE_NOISES * noise)
    doubtful = (rows.confidence < CONFIDENT) & (size >= negligible[rows.hour])
    return np.bincount(rows.hour[doubtful], minlength=len(noise)) > 0


def recovery_status(hours: pa.Table) -> np.typing.NDArray[np.str_]:
    """A study's `status` is its dispatch's, so it keeps the recovery's under another name."""
    name = "recovery_status" if "recovery_status" in hours.column_names else "status"
    return np.array(texts(hours, name), dtype=np.str_)


def period_of_rows(hours: pa.Table) -> Integers:
    """By row of `binding`, its row of `hours`. Stamps would not do: a clock change repeats one."""
    return np.repeat(np.arange(hours.num_rows), numbers(hours, "binding", 0).astype(np.int64))


def split_rent(
    case: Case, method: str, hours: pa.Table, binding: pa.Table, groups: pa.Table
) -> dict[str, Floats]:
    """Each of the `RENT_PARTS` by row of `binding`; NaN where the row has no rent."""
    part, rent = rent_part(case, method, hours, binding, groups), numbers(binding, "rent")
    return {name: rent * (part == at) + 0.0 for at, name in enumerate(RENT_PARTS)}


def rent_part(
    case: Case, method: str, hours: pa.Table, binding: pa.Table, groups: pa.Table
) -> Integers:
    """By row of `binding`, which of the `RENT_PARTS` it belongs to."""
    status = recovery_status(hours)[period_of_rows(hours)]
    confidence = numbers(binding, "confidence")
    is_alone = ~_has_rival(case, binding, groups) & (status == "ok")
    is_sure = np.where(np.isnan(confidence), is_alone, confidence >= CONFIDENT)
    # The other methods spread a shadow price over branches that do not bind.
    is_sure &= method == "sparse"
    return np.select([status == "unexplained", is_sure], [2, 0], 1)


def _has_rival(case: Case, binding: pa.Table, groups: pa.Table) -> Flags:
    """Whether a row's group reaches beyond its corridor. Parallel circuits are no rivals."""
    rows = pc.index_in(groups["branch"], value_set=case.branches["branch"].combine_chunks())
    ends = np.sort(branch_ends(case), axis=0)
    corridors: dict[int, set[object]] = {}
    for group, limit, row in zip(
        groups["group"].to_pylist(), texts(groups, "limit"), rows.to_pylist(), strict=True
    ):
        corridors.setdefault(group, set()).add(limit if row is None else tuple(ends[:, row]))
    contested = [group for group, members in corridors.items() if len(members) > 1]
    return np.isin(numbers(binding, "group", -1), contested)
