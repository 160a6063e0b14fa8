"""Bids and rights that are held, as injections at buses."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridtoll.case.case import Case, zones_of
from gridtoll.case.rights_schemas import BIDS, RIGHTS
from gridtoll.errors import raise_if_any
from gridtoll.support.arrays import Flags, Floats, Integers, TableLike, numbers, texts
from gridtoll.tables.names import fold, positions
from gridtoll.tables.rows import Rows, read_rows

_KINDS = {"": False, "obligation": False, "obligacion": False, "option": True, "opcion": True}
_SIDES = {"": 1, "buy": 1, "compra": 1, "sell": -1, "venta": -1}


@dataclass(frozen=True)
class Places:
    """The buses, and then the zones. `weights` is a sparse matrix of places by buses."""

    names: list[str]
    buses: int
    weights: Any

    @classmethod
    def of(cls, case: Case) -> Places:
        from scipy.sparse import csr_array

        zones, count = zones_of(case), case.buses.num_rows
        places = (
            np.concatenate([np.arange(count), count + zones.zone]),
            np.concatenate([np.arange(count), zones.bus]),
        )
        weights = csr_array(
            (np.concatenate([np.ones(count), zones.weight]), places),
            shape=(count + len(zones.ids), count),
        )
        return cls(texts(case.buses, "bus") + zones.ids, count, weights)

    def find(self, names: list[str]) -> Integers:
        bus = positions(names, self.names[: self.buses])
        zone = positions(names, self.names[self.buses :])
        return np.where((bus < 0) & (zone >= 0), self.buses + zone, bus)


@dataclass(frozen=True)
class Book:
    """A row per bid step or right. `sign` is -1 for an offer to sell."""

    rows: Rows
    index: Integers
    places: Places
    source: Integers
    sink: Integers
    is_option: Flags
    sign: Floats
    least: Floats
    most: Floats
    price: Floats

    @classmethod
    def bids(cls, places: Places, table: TableLike) -> Book:
        rows = read_rows(table, BIDS, lambda rows: rows.crossed("min_mw", "max_mw"))
        book = cls._of(
            rows, places, numbers(rows.table, "min_mw", 0), numbers(rows.table, "max_mw")
        )
        # Rows with one id are the steps of one curve.
        _, first, curve = np.unique(
            np.array(book.ids, dtype=str), return_index=True, return_inverse=True
        )
        terms = np.column_stack([book.source, book.sink, book.is_option, book.sign])
        raise_if_any(
            rows.problems(
                (terms != terms[first[curve]]).any(axis=1),
                "bid",
                "the steps of a bid must share their source, sink, kind and side",
            )
        )
        return book

    @classmethod
    def rights(cls, places: Places, table: TableLike) -> Book:
        rows = read_rows({} if table is None else table, RIGHTS)
        return cls._of(rows, places, numbers(rows.table, "mw"), numbers(rows.table, "mw"))

    @classmethod
    def _of(cls, rows: Rows, places: Places, least: Floats, most: Floats) -> Book:
        source, sink = (places.find(texts(rows.table, name)) for name in ("source_bus", "sink_bus"))
        kinds = [fold(word) for word in texts(rows.table, "kind")]
        sides = [fold(word) * (rows.schema is BIDS) for word in texts(rows.table, "side")]
        problems = rows.problems(
            ~np.isin(kinds, list(_KINDS)), "kind", "should be obligation or option"
        )
        problems += rows.problems(~np.isin(sides, list(_SIDES)), "side", "should be buy or sell")
        for name, found in (("source_bus", source), ("sink_bus", sink)):
            unknown = rows.problems(found < 0, name, "")
            problems += [
                replace(
                    problem, message=f"no bus or zone has the id {rows.table[name][row].as_py()!r}"
                )
                for problem, row in zip(unknown, np.flatnonzero(found < 0).tolist(), strict=True)
            ]
        raise_if_any(
            problems
            + rows.problems(
                (source == sink) & (source >= 0), "sink_bus", "is the same as source_bus"
            )
        )
        is_option = np.array([_KINDS[word] for word in kinds], dtype=bool)
        sign = np.array([_SIDES[word] for word in sides], dtype=np.float64)
        price = numbers(rows.table, "price", 0) if rows.schema is BIDS else np.zeros(len(sign))
        return cls(
            rows, np.arange(len(sign)), places, source, sink, is_option, sign, least, most, price
        )

    def __len__(self) -> int:
        return len(self.index)

    def select(self, rows: Any) -> Book:
        names = ("index", "source", "sink", "is_option", "sign", "least", "most", "price")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def column(self, name: str) -> list[str]:
        cells = texts(self.rows.table, name)
        return [cells[row] for row in self.index.tolist()]

    @property
    def ids(self) -> list[str]:
        return self.column(self.rows.schema.key)

    @property
    def paths(self) -> Any:
        """A sparse matrix of rows by buses: the MW that one MW of the right injects."""
        return self.places.weights[self.source] - self.places.weights[self.sink]

    def refuse(self, bad: Flags, column: str, message: str) -> None:
        raise_if_any(
            self.rows.problems(
                np.isin(np.arange(self.rows.table.num_rows), self.index[bad]), column, message
            )
        )

    def require_one_island(self, island: Integers) -> None:
        entries = (self.places.weights[self.source] + self.places.weights[self.sink]).tocoo()
        home = np.zeros(len(self), dtype=np.int64)
        home[entries.row] = island[entries.col]
        self.refuse(
            np.isin(np.arange(len(self)), entries.row[island[entries.col] != home[entries.row]]),
            "sink_bus",
            "the source and the sink are not in one island, nor in islands that links join",
        )

    def merged(self) -> tuple[Book, Integers]:
        """Equal bids as one, in an order that ignores the rows' own, and each row's place."""
        rank = np.argsort(np.argsort(self.places.names, kind="stable"))
        terms = np.column_stack(
            [rank[self.source], rank[self.sink], self.is_option, self.sign, self.price]
        )
        _, first, place = np.unique(terms, axis=0, return_index=True, return_inverse=True)
        order = np.lexsort((self.least, self.most))
        least, most = (
            np.bincount(place[order], part[order], len(first)).astype(np.float64)
            for part in (self.least, self.most)
        )
        return replace(self.select(first), least=least, most=most), place
