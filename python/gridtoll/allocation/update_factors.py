"""The factors that update each month's amount: as stated, or from an index."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gridtoll.case.market_schemas import INDEX, MONTHS
from gridtoll.errors import InputError, raise_if_any, some_of
from gridtoll.support.arrays import Floats, TableLike, numbers, texts
from gridtoll.tables.names import fold
from gridtoll.tables.numerals import read_numbers
from gridtoll.tables.rows import Rows, read_rows
from gridtoll.tables.sheet import Sheet


def months_of(rows: Rows) -> NDArray[np.datetime64]:
    return np.asarray(rows.table["month"].to_numpy(), dtype="datetime64[M]")


def update_factors(labels: NDArray[np.datetime64], months: TableLike, index: TableLike) -> Floats:
    if months is None:
        if index is not None:
            raise InputError("an index needs its monthly readings, in months")
        return np.ones(len(labels))
    rows = read_rows(months, MONTHS, lambda rows: rows.repeated("month"))
    own, factor = months_of(rows), numbers(rows.table, "update_factor")
    if not np.isin(labels, own).all():
        raise InputError(
            rows.origin.problem(f"has no row for {some_of(labels[~np.isin(labels, own)])}")
        )
    if index is not None and np.isnan(factor).any():
        factor = np.where(np.isnan(factor), _indexed(rows, read_rows(index, INDEX)), factor)
    raise_if_any(
        rows.problems(
            np.isnan(factor) & np.isin(own, labels),
            "update_factor",
            "is empty, and no index has all its readings",
        )
    )
    return np.asarray(factor[np.argsort(own)][np.searchsorted(np.sort(own), labels)])


def _indexed(months: Rows, index: Rows) -> Floats:
    weight = numbers(index.table, "weight")
    base = numbers(index.table, "base_value")
    header = [fold(name) for name in months.table.column_names]
    names = [fold(name) for name in texts(index.table, "index")]
    problems = index.problems(
        ~np.isin(names, header), "index", f"{months.origin.source} has no column of its readings"
    )
    problems += index.problems(base == 0, "base_value", "must be positive")
    problems += (
        [index.origin.problem(f"the weights add up to {weight.sum():g}, not 1", column="weight")]
        if abs(weight.sum() - 1) > 1e-6
        else []
    )
    raise_if_any(problems)
    sheet = Sheet(
        months.origin,
        months.table.column_names,
        [column.combine_chunks() for column in months.table.columns],
    )
    readings = read_numbers(sheet, [header.index(name) for name in names], problems)
    raise_if_any(problems)
    return np.asarray(np.column_stack(readings) @ (weight / base))
