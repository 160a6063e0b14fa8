"""Bids and rights that are held, as injections at buses."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case, zones_of
from gridtoll.case.rights_schemas import BIDS, RIGHTS
from gridtoll.errors import raise_if_any
from gridtoll.rights.terms import Timeline
from gridtoll.support.arrays import Column, Flags, Floats, Integers, TableLike, numbers, texts
from gridtoll.tables.names import fold, positions
from gridtoll.tables.rows import Rows, read_rows

_KINDS = {"": False, "obligation": False, "obligacion": False, "option": True, "opcion": True}
_SIDES = {"": 1, "buy": 1, "compra": 1, "sell": -1, "venta": -1}
_BY_ROW = ("index", "source", "sink", "is_option", "sign", "least", "most", "price", "terms")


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


def read_bids(table: TableLike) -> Rows:
    return read_rows(table, BIDS, lambda rows: rows.crossed("min_mw", "max_mw"))


def read_rights(table: TableLike) -> Rows:
    return read_rows({} if table is None else table, RIGHTS)


def number_rows(*columns: Any) -> tuple[Integers, Integers]:
    """The first of each set of rows that agree in all the columns, and each row's set. Sets are
    numbered as they first appear."""
    codes = [
        pa.array(cells, pa.string()).dictionary_encode().indices.to_numpy()
        if isinstance(cells, list)
        else cells
        for cells in columns
    ]
    first, place = _sorted_sets(np.column_stack(codes))
    order = np.argsort(first)
    return first[order], np.argsort(order)[place]


def _sorted_sets(keys: Any) -> tuple[Integers, Integers]:
    """As `np.unique` by rows, which takes several times as long."""
    order = np.lexsort(keys.T[::-1])
    is_first = np.ones(len(order), dtype=bool)
    is_first[1:] = (keys[order[1:]] != keys[order[:-1]]).any(axis=1)
    place = np.empty(len(order), dtype=np.int64)
    place[order] = np.cumsum(is_first) - 1
    return order[is_first], place


@dataclass(frozen=True)
class Book:
    """A row per bid step, right or path. `sign` is -1 for a sale. `terms` are a `Timeline`'s."""

    rows: Rows
    places: Places
    index: Integers
    source: Integers
    sink: Integers
    is_option: Flags
    sign: Floats
    least: Floats
    most: Floats
    price: Floats
    terms: Integers

    @classmethod
    def of(cls, rows: Rows, places: Places, timeline: Timeline) -> Book:
        table, is_bid = rows.table, rows.schema is BIDS
        source, sink = (places.find(texts(table, name)) for name in ("source_bus", "sink_bus"))
        known = {field.name for field in rows.schema.fields}
        kinds, sides = (
            [fold(word) for word in texts(table, name)] if name in known else [""] * len(source)
            for name in ("kind", "side")
        )
        problems = rows.problems(
            ~np.isin(kinds, list(_KINDS)), "kind", "should be obligation or option"
        )
        problems += rows.problems(~np.isin(sides, list(_SIDES)), "side", "should be buy or sell")
        for name, found in (("source_bus", source), ("sink_bus", sink)):
            unknown = rows.problems(found < 0, name, "")
            problems += [
                replace(problem, message=f"no bus or zone has the id {table[name][row].as_py()!r}")
                for problem, row in zip(unknown, np.flatnonzero(found < 0).tolist(), strict=True)
            ]
        is_loop = (source == sink) & (source >= 0)
        raise_if_any(problems + rows.problems(is_loop, "sink_bus", "is the same as source_bus"))
        size = "max_mw" if is_bid else "mw"
        most = numbers(table, size) if size in known else np.ones(len(source))
        book = cls(
            rows,
            places,
            np.arange(len(source)),
            source,
            sink,
            np.array([_KINDS[word] for word in kinds], dtype=bool),
            np.array([_SIDES[word] for word in sides], dtype=np.float64),
            numbers(table, "min_mw", 0) if is_bid else most,
            most,
            numbers(table, "price") if is_bid else np.zeros(len(source)),
            timeline.terms(rows),
        )
        if is_bid or rows.schema is RIGHTS:
            book._check_shared_ids()
        return book

    def _check_shared_ids(self) -> None:
        """Rows with one id are the steps of a bid's curve, or the terms of a right."""
        if len(set(self.ids)) == len(self):
            return
        key, is_bid = self.rows.schema.key, self.rows.schema is BIDS
        first, own = number_rows(self.ids)
        shared = np.column_stack([self.source, self.sink, self.is_option, self.sign])
        differs = (shared != shared[first[own]]).any(axis=1)
        parts = "steps of a bid" if is_bid else "rows of a right"
        self.refuse(differs, key, f"the {parts} must share their source, sink, kind and side")
        if is_bid:
            written = np.array(self.column("bidder"))
            is_other = (written != "") & (written != np.array(self.parties))
            self.refuse(is_other, "bidder", "is not the bidder of this bid's other steps")
        else:
            first, own = number_rows(self.ids, self.terms)
            raise_if_any(
                self.rows.problems(
                    first[own] != self.index,
                    key,
                    lambda row: f"repeats the id of row {self.rows.origin.row(first[own[row]])}",
                )
            )

    def __len__(self) -> int:
        return len(self.index)

    def select(self, rows: Any) -> Book:
        return replace(self, **{name: getattr(self, name)[rows] for name in _BY_ROW})

    def cells(self, name: str) -> Column:
        table = self.rows.table
        if name not in table.column_names:
            return pa.nulls(len(self), pa.string())
        return table[name].take(self.index)

    def column(self, name: str) -> list[str]:
        return [cell or "" for cell in self.cells(name).to_pylist()]

    @cached_property
    def ids(self) -> list[str]:
        return self.column(self.rows.schema.key)

    @cached_property
    def names(self) -> list[str]:
        """The ids, and for a path without one its ends and its class."""
        ends = (self.column(name) for name in ("source_bus", "sink_bus", "time_of_use"))
        return [
            key or f"{source} > {sink}" + f", {kind}" * bool(kind)
            for key, source, sink, kind in zip(self.ids, *ends, strict=True)
        ]

    @cached_property
    def parties(self) -> list[str]:
        """The holder, or the bidder that some step of the bid names, or else the bid's id."""
        if self.rows.schema is not BIDS:
            return self.column("holder")
        curves = number_rows(self.ids, self.terms)[1].tolist()
        written = zip(curves[::-1], self.column("bidder")[::-1], strict=True)
        named = {curve: party for curve, party in written if party}
        return [named.get(curve, key) for curve, key in zip(curves, self.ids, strict=True)]

    @property
    def mw(self) -> Floats:
        """What is held, which is negative for a sale."""
        return self.sign * self.most

    @property
    def path(self) -> Integers:
        """One number for each pair of a source and a sink."""
        return self.source * len(self.places.names) + self.sink

    @cached_property
    def paths(self) -> Any:
        """A sparse matrix of rows by buses: the MW that one MW of the right injects."""
        return self.places.weights[self.source] - self.places.weights[self.sink]

    def labels(self) -> dict[str, Column]:
        """The columns that say what a right is."""
        return {
            "source_bus": self.cells("source_bus"),
            "sink_bus": self.cells("sink_bus"),
            "kind": pa.array(["obligation", "option"]).take(self.is_option.astype(np.int8)),
            "side": pa.array(["buy", "sell"]).take((self.sign < 0).astype(np.int8)),
        }

    def refuse(self, bad: Flags, column: str, message: str) -> None:
        if bad.any():
            own = np.isin(np.arange(self.rows.table.num_rows), self.index[bad])
            raise_if_any(self.rows.problems(own, column, message))

    def is_split(self, island: Integers) -> Flags:
        """Whether a row's buses lie in more than one island."""
        if (island == island[0]).all():
            return np.zeros(len(self), dtype=bool)
        entries = (self.places.weights[self.source] + self.places.weights[self.sink]).tocoo()
        home = np.zeros(len(self), dtype=np.int64)
        home[entries.row] = island[entries.col]
        return np.isin(np.arange(len(self)), entries.row[island[entries.col] != home[entries.row]])

    def refuse_split(self, bad: Flags, when: str = "") -> None:
        message = "the source and the sink are not in one island, nor in islands that links join"
        self.refuse(bad, "sink_bus", message + when)

    def merged(self) -> tuple[Book, Integers]:
        """Equal bids as one, in an order that ignores the rows' own, and each row's place."""
        rank = np.argsort(np.argsort(self.places.names, kind="stable"))
        keys = [rank[self.source], rank[self.sink], self.is_option, self.sign, self.price]
        first, place = _sorted_sets(np.column_stack([*keys, self.terms]))
        order = np.lexsort((self.least, self.most))
        least, most = (
            np.bincount(place[order], part[order], len(first)).astype(np.float64)
            for part in (self.least, self.most)
        )
        return replace(self.select(first), least=least, most=most), place

    def shares_of(self, total: Floats, place: Integers) -> Floats:
        """By row, its part of the MW of the merged bids: its minimum, and the rest pro rata."""
        room = self.most - self.least
        least, whole = (np.bincount(place, part, len(total)) for part in (self.least, room))
        return np.asarray(self.least + room * ((total - least) / np.where(whole, whole, 1))[place])
