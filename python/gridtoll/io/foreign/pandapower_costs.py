"""pandapower's polynomial and piecewise costs."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridtoll.errors import InputError, Problem
from gridtoll.io.foreign.fields import name_rows
from gridtoll.io.foreign.hours import offer_blocks
from gridtoll.io.foreign.pandapower_tables import Elements, Tables
from gridtoll.support.arrays import Floats
from gridtoll.support.omissions import Cost

# Offers are stacked from a finite minimum, so this stands for an export without limit.
_UNLIMITED_MW = 1e6
_COSTED = ("ext_grid", "gen", "sgen", "load", "storage", "dcline")


@dataclass
class Costs:
    """By element, per MW as pandapower counts them. `marginal` is also by step, and
    `reactive` has the linear and the quadratic terms of MVAr.

    `pieces` are rows of first MW, last MW and price, for the elements with several prices.
    """

    elements: Elements
    fixed: Floats
    marginal: Floats
    quadratic: Floats
    reactive: Floats
    pieces: dict[int, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, elements: Elements) -> Costs:
        """An element without a cost is free, unless no element has one."""
        tables, count = elements.tables, len(elements)
        unset = 0.0 if has_costs(tables) else np.nan
        costs = cls(
            elements,
            np.zeros(count),
            np.full((tables.hours, count), unset),
            np.zeros(count),
            np.zeros((2, count)),
        )
        piecewise = _rows_for(elements, "pwl_cost")
        piecewise = piecewise.frame[piecewise.frame["power_type"] == "p"]
        for element, points in zip(piecewise["element"], piecewise["points"], strict=True):
            at, pieces = (
                elements.frame.index.get_loc(element),
                _as_pieces(element, elements, points),
            )
            costs.marginal[:, at] = pieces[0, 2]
            costs.pieces.pop(at, None)
            if np.ptp(pieces[:, 2]):
                costs.pieces[at] = pieces
        polynomial = _rows_for(elements, "poly_cost")
        rows = elements.frame.index.get_indexer(polynomial.frame["element"])
        costs.fixed[rows] = polynomial.numbers("cp0_eur", 0)
        costs.marginal[:, rows] = polynomial.hourly("cp1_eur_per_mw")
        costs.quadratic[rows] = polynomial.numbers("cp2_eur_per_mw2", 0)
        costs.reactive[0, rows] = polynomial.numbers("cq1_eur_per_mvar", 0)
        costs.reactive[1, rows] = polynomial.numbers("cq2_eur_per_mvar2", 0)
        costs.pieces = {at: pieces for at, pieces in costs.pieces.items() if at not in rows}
        given = np.bincount(rows, minlength=count)
        given += np.bincount(
            elements.frame.index.get_indexer(piecewise["element"]), minlength=count
        )
        elements.name("of several costs of one element, only the last counts", given > 1)
        return costs

    def offers(self, sign: int, lower: Floats, upper: Floats) -> list[dict[str, Any]]:
        """`sign` turns the elements' MW into output. Makes `lower` finite, and sets `fixed`."""
        ids, offers, falls = self.elements.ids, [], np.zeros(len(self.elements), dtype=bool)
        for at, pieces in self.pieces.items():
            starts, prices = (sign * pieces[:, :2]).min(axis=1), sign * pieces[:, 2]
            order = np.argsort(starts)
            falls[at] = (np.diff(prices[order]) < 0).any()
            # pandapower's first piece passes through the origin, and a case's whole curve does.
            self.fixed[at] += (
                np.diff(prices[order]) @ np.maximum(-starts[order][1:], 0) * (sign > 0)
            )
            lower[:, at] = np.maximum(lower[:, at], -_UNLIMITED_MW)
            limits = lower[:, at].min(), upper[:, at].max()
            offers += offer_blocks(ids[at], starts[order], prices[order], *limits)
        self.elements.name("piecewise costs that fall are taken cheapest step first", falls)
        self.elements.name(
            "piecewise costs of consumers apply to the MW consumed, unlike in pandapower's OPF",
            np.isin(np.arange(len(falls)), list(self.pieces)) & (sign < 0),
        )
        return offers


def has_costs(tables: Tables) -> bool:
    return bool(len(tables["poly_cost"]) or len(tables["pwl_cost"]))


def _rows_for(elements: Elements, table: str) -> Elements:
    costs = elements.tables[table]
    is_own = (costs.frame["et"] == elements.kind) & costs.frame["element"].isin(
        elements.frame.index
    )
    return costs[is_own.to_numpy(bool)]


def _as_pieces(element: int, elements: Elements, points: Any) -> Floats:
    with suppress(TypeError, ValueError):
        pieces = np.asarray(points, dtype=np.float64)
        if pieces.ndim == 2 and pieces.shape[1] == 3 and not np.isnan(pieces).any():
            return pieces[np.argsort(pieces[:, 0])]
    fault = "must be a list of [first MW, last MW, price]"
    raise InputError(Problem(fault, "pwl_cost", column="points", id=f"{elements.kind} {element}"))


def name_other_costs(tables: Tables) -> None:
    for table in ("poly_cost", "pwl_cost"):
        frame = tables[table].frame
        strays = [
            f"{kind} {element}"
            for kind, element in zip(frame["et"], frame["element"], strict=True)
            if kind not in _COSTED or element not in tables.net[kind].index
        ]
        what = "costs of elements that do not exist, or cannot be dispatched, are left out"
        name_rows(tables.omissions, Cost.CHANGES_RESULTS, what, strays)
    piecewise = tables["pwl_cost"]
    is_reactive = (piecewise.frame["power_type"] != "p").to_numpy(bool)
    piecewise.name("piecewise costs of reactive power are left out", is_reactive, Cost.AC_ONLY)
