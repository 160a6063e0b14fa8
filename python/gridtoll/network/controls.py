"""Taps, phase shifters and compensation that an optimisation may move."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridtoll.case.case import Case, rows_of
from gridtoll.case.rights_schemas import CONTROLS
from gridtoll.errors import raise_if_any
from gridtoll.support.arrays import Flags, Floats, Integers, TableLike, numbers, texts
from gridtoll.tables.names import positions
from gridtoll.tables.rows import read_rows

# Each adds to the branch's or the bus's own value, except a tap, which multiplies it.
ON_ANY_MODEL = ("shift_deg", "series_r", "series_x", "series_g", "series_b")
_ON_BUSES = ("bus_mvar", "bus_shunt_mvar")
_KINDS = (*ON_ANY_MODEL, "tap_from", "tap_to", "shunt_from", "shunt_to", *_ON_BUSES)


@dataclass(frozen=True)
class Controls:
    kind: list[str]
    element: list[str]
    row: Integers
    least: Floats
    most: Floats

    @classmethod
    def of(cls, case: Case, table: TableLike, model: str) -> Controls:
        rows = read_rows({} if table is None else table, CONTROLS)
        kind, element = texts(rows.table, "control"), texts(rows.table, "element")
        on_bus = np.isin(kind, _ON_BUSES)
        allowed = _KINDS if model == "ac" else ON_ANY_MODEL
        row = np.where(
            on_bus,
            positions(element, texts(case.buses, "bus")),
            positions(element, texts(rows_of(case, "branches").table, "branch")),
        )
        least, most = numbers(rows.table, "min"), numbers(rows.table, "max")
        problems = rows.problems(
            ~np.isin(kind, allowed), "control", f"must be one of {', '.join(allowed)} in this model"
        )
        problems += rows.problems(
            row < 0, "element", lambda at: f"no {'bus' if on_bus[at] else 'branch'} has this id"
        )
        problems += rows.problems(
            np.isin(kind, ("tap_from", "tap_to")) & (least <= 0), "min", "must be positive"
        )
        problems += rows.problems(
            np.isin(kind, ("series_r", "series_g")) & (least < 0), "min", "must be zero or more"
        )
        raise_if_any(problems + rows.crossed("min", "max") + rows.repeated("element", "control"))
        return cls(kind, element, row, least, most)

    def of_kind(self, *kinds: str) -> Flags:
        return np.array([kind in kinds for kind in self.kind], dtype=bool)

    @property
    def is_linear(self) -> bool:
        return bool(self.of_kind("shift_deg").all())
