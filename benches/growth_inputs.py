"""Synthetic inputs of any length for the jobs of `growth.py`, made when a job first asks."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv
from scipy.sparse.csgraph import breadth_first_order

import gridtoll as gt
from auction import market as with_bids
from coupled_cases import with_coupling
from harness import bus_rows, column, incidence, year

START, HOUR = np.datetime64("2025-01-01T00", "s"), np.timedelta64(1, "h")
TRANSACTIONS = 10


@dataclass
class Inputs:
    """What is costly to make is kept in `folder`, for the processes of later jobs."""

    grid: str
    hours: int
    folder: Path

    def _kept(self, name: str, make: Callable[[], Any]) -> Any:
        path = self.folder / f"{self.grid} {name}.pickle"
        if not path.exists():
            # A process may be stopped at any moment.
            draft = path.with_suffix(".draft")
            draft.write_bytes(pickle.dumps(make()))
            draft.replace(path)
        return pickle.loads(path.read_bytes())

    @cached_property
    def out(self) -> Path:
        """A name that is free, for a job to write to."""
        return self.folder / "out" / f"{self.grid} {self.hours}"

    @cached_property
    def case(self) -> gt.Case:
        """The synthetic year, begun again if it is too short, with costs and lengths."""
        return self._kept(f"case {self.hours}", lambda: self._cut(self._kept("year", self._year)))

    def _year(self) -> gt.Case:
        """Emergency ratings and condensers give its hours an N-1 dispatch and an AC flow."""
        case = year(self.grid)
        length = 1 + 1000 * np.abs(column(case.branches, "x"))
        branches = dict(zip(case.branches.column_names, case.branches.columns, strict=True))
        emergency = {"emergency_rating_mw": 1.3 * column(case.branches, "rating_mw")}
        return case.replace(
            branches=branches | emergency | {"length_km": length, "cost": length},
            generators=case.generators.append_column("condenser", [[True] * len(case.generators)]),
            rationing=[{"step": 1, "share": 1, "cost": 5000}],
        )

    def _cut(self, whole: gt.Case) -> gt.Case:
        rows = np.arange(self.hours)
        tables = {
            name: gt.Hourly(np.asarray(table)[rows % len(table)], table.ids, START + rows * HOUR)
            for name in ("load_profile", "available_mw")
            if (table := getattr(whole, name)) is not None
        }
        return whole.replace(**tables)

    @cached_property
    def coupled_case(self) -> gt.Case:
        return with_coupling(self.case)

    @cached_property
    def market(self) -> gt.Dispatch:
        return self._kept(f"market {self.hours}", lambda: gt.dispatch(self.case))

    @cached_property
    def cents(self) -> gt.Hourly:
        lmp = self.market.lmp
        return gt.Hourly(np.round(lmp, 2), lmp.ids, START + np.arange(self.hours) * HOUR)

    @cached_property
    def recovery(self) -> gt.Recovery:
        return gt.recover_shadow_prices(self.case, self.cents)

    @cached_property
    def bids(self) -> pa.Table:
        """One for each bus."""
        count = self.case.buses.num_rows
        return self._kept("bids", lambda: pa.table(with_bids(self.grid, count)[1]))

    @cached_property
    def hourly_bids(self) -> pa.Table:
        """Their prices differ by hour, so that no hour can take the answer of the one before."""
        row, hour = np.indices((len(self.bids), self.hours)).reshape(2, -1)
        price = column(self.bids, "price")[row] * (1 + 0.2 * np.sin(row + hour))
        bids = self.bids.drop_columns("price").take(row).append_column("price", [price])
        return bids.append_column("time", [START + hour * HOUR])

    @cached_property
    def term_bids(self) -> pa.Table:
        """Each is for one of the months that the hours reach, or for all of them."""
        last = (START + (self.hours - 1) * HOUR).astype("datetime64[M]")
        months = np.arange(START.astype("datetime64[M]"), last + 2).astype("datetime64[s]")
        row = np.arange(len(self.bids))
        first, is_whole = row % (len(months) - 1), row % 7 == 0
        bids = self.bids.append_column("start", [months[np.where(is_whole, 0, first)]])
        return bids.append_column("end", [months[np.where(is_whole, -1, first + 1)]])

    @cached_property
    def rights(self) -> pa.Table:
        rights = self.bids.drop_columns("price").rename_columns({"bid": "right", "max_mw": "mw"})
        kind = np.where(np.arange(len(rights)) % 2, "option", "obligation")
        return rights.append_column("kind", [kind])

    @cached_property
    def paths(self) -> pa.Table:
        return self.bids.select(["source_bus", "sink_bus"]).slice(0, 1 + len(self.bids) // 10)

    @cached_property
    def new_line(self) -> list[dict[str, Any]]:
        ends = {"from_bus": self.bids["source_bus"][0], "to_bus": self.bids["sink_bus"][0]}
        line = {name: bus.as_py() for name, bus in ends.items()}
        return [line | {"branch": "new", "x": 0.01, "rating_mw": 100}]

    @cached_property
    def transactions(self) -> pa.Table:
        return self._kept("transactions", self._transactions)

    def _transactions(self) -> pa.Table:
        case, deals = self.case, self.bids.select(["source_bus", "sink_bus"]).slice(0, TRANSACTIONS)
        ends = (bus_rows(case, case.branches[end]) for end in ("from_bus", "to_bus"))
        names = dict(
            zip(map(frozenset, zip(*ends, strict=True)), case.branches["branch"], strict=True)
        )
        graph, paths = incidence(case).T @ incidence(case), []
        for source, bus in zip(*(bus_rows(case, own) for own in deals.columns), strict=True):
            before, path = breadth_first_order(abs(graph), source)[1], []
            while bus != source:
                path.insert(0, names[frozenset((bus, before[bus]))].as_py())
                bus = before[bus]
            paths.append(path)
        return pa.table(
            dict(zip(deals.column_names, deals.columns, strict=True))
            | {"transaction": range(len(deals)), "mw": [5.0] * len(deals)}
            | {"path": [";".join(own) for own in paths]}
            | {"distance_km": [20.0 * len(own) for own in paths]}
        )

    @cached_property
    def usage(self) -> gt.Charges:
        return gt.allocate_costs(self.case, "postage_stamp", market=self.market, by_month=True)

    @cached_property
    def metered_case(self) -> gt.Case:
        """With a load for each bus and hour, which makes its files as large as a case's get."""
        load = np.asarray(self.case.load_profile)[:, :1] * column(self.case.buses, "load_mw")
        ids, time = self.case.buses["bus"].to_pylist(), START + np.arange(self.hours) * HOUR
        return self.case.replace(load_profile=None, load_mw=gt.Hourly(load.round(3), ids, time))

    @cached_property
    def case_folder(self) -> Path:
        gt.write_case(self.metered_case, self.out)
        return self.out

    @cached_property
    def price_file(self) -> Path:
        """A row for each hour and node, as markets publish them."""
        hour, node = np.indices(self.cents.shape).reshape(2, -1)
        rows = {"time": START + hour * HOUR, "node": pa.array(self.cents.ids).take(node)}
        self.out.mkdir(parents=True)
        csv.write_csv(pa.table(rows | {"price": np.ravel(self.cents)}), self.out / "prices.csv")
        return self.out / "prices.csv"
