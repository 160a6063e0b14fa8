"""Which names in price files are the same node."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from gridtoll.io.prices.page import Page
from gridtoll.support.arrays import Integers
from gridtoll.tables.names import loose


def number_nodes(pages: list[Page]) -> tuple[list[str], list[tuple[Page, Integers]]]:
    """The nodes, and each page with one column per node and those columns' places among them.

    Case and accents do not count, unless a file prices two such names in the same hour.
    """
    folded = {name: loose(name) for name in {name for page in pages for name in page.nodes}}
    spelled_apart = {clash for page in pages for clash in _clashes(page, folded)}
    number: dict[tuple[str, str], int] = {}
    nodes: list[str] = []
    placed = []
    for page in pages:
        places = []
        for name in page.nodes:
            key = folded[name], name if folded[name] in spelled_apart else ""
            if number.setdefault(key, len(nodes)) == len(nodes):
                nodes.append(name)
            places.append(number[key])
        placed.append(_join_columns(page, np.array(places)))
    return nodes, placed


def _clashes(page: Page, folded: dict[str, str]) -> set[str]:
    spellings = defaultdict[str, list[int]](list)
    for column, name in enumerate(page.nodes):
        spellings[folded[name]].append(column)
    return {
        name
        for name, columns in spellings.items()
        if len(columns) > 1 and _share_an_hour(page, columns)
    }


def _share_an_hour(page: Page, columns: list[int]) -> bool:
    given = np.any([~np.isnan(values[:, columns]) for values in page.parts.values()], axis=0)
    return bool((given.sum(axis=1) > 1).any())


def _join_columns(page: Page, places: Integers) -> tuple[Page, Integers]:
    order = np.argsort(places, kind="stable")
    distinct, starts = np.unique(places[order], return_index=True)
    if len(distinct) == len(places):
        return page, places
    # In any hour at most one of a node's columns is not NaN, and fmax picks it.
    parts = {
        name: np.fmax.reduceat(values[:, order], starts, axis=1)
        for name, values in page.parts.items()
    }
    return replace(page, nodes=[page.nodes[at] for at in order[starts]], parts=parts), distinct
