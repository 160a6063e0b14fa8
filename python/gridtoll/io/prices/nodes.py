"""Which names in price files are the same node."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from gridtoll.io.prices.price_file import PriceFile
from gridtoll.support.arrays import Integers
from gridtoll.tables.names import loose


def number_nodes(files: list[PriceFile]) -> tuple[list[str], list[tuple[PriceFile, Integers]]]:
    """The nodes, and each file with one column per node and those columns' places among them.

    Case and accents do not count, unless a file prices two such names in the same hour.
    """
    files = _by_type_where_needed(_by_id_where_needed(files))
    folded = {name: loose(name) for name in {name for file in files for name in file.nodes}}
    spelled_apart = {clash for file in files for clash in _clashes(file, folded)}
    number: dict[tuple[str, str], int] = {}
    nodes: list[str] = []
    placed = []
    for file in files:
        places = []
        for name in file.nodes:
            key = folded[name], name if folded[name] in spelled_apart else ""
            if number.setdefault(key, len(nodes)) == len(nodes):
                nodes.append(name)
            places.append(number[key])
        placed.append(_join_columns(file, np.array(places)))
    return nodes, placed


def _by_id_where_needed(files: list[PriceFile]) -> list[PriceFile]:
    """A market's nodes go by id if a name has two in any of its files, or a file has only ids."""
    first: dict[tuple[str, str], str] = {}
    by_id = set()
    for file in files:
        if file.node_ids and (
            file.node_ids == file.nodes
            or any(
                first.setdefault((file.market, name), id) != id
                for name, id in zip(file.nodes, file.node_ids, strict=True)
            )
        ):
            by_id.add(file.market)
    return [
        replace(file, nodes=file.node_ids) if file.node_ids and file.market in by_id else file
        for file in files
    ]


def _by_type_where_needed(files: list[PriceFile]) -> list[PriceFile]:
    """A name that has the prices of two types in one period takes its type, in every file."""
    shared = {
        name
        for file in files
        if file.node_types
        for name in _clashes(file, {name: name for name in file.nodes})
    }

    def typed(file: PriceFile, types: list[str]) -> PriceFile:
        pairs = zip(file.nodes, types, strict=True)
        nodes = [f"{name}_{kind}" if name in shared else name for name, kind in pairs]
        return replace(file, nodes=nodes)

    return [typed(file, file.node_types) if shared and file.node_types else file for file in files]


def _clashes(file: PriceFile, folded: dict[str, str]) -> set[str]:
    if len({folded[name] for name in file.nodes}) == len(file.nodes):
        return set()
    spellings = defaultdict[str, list[int]](list)
    for column, name in enumerate(file.nodes):
        spellings[folded[name]].append(column)
    return {
        name
        for name, columns in spellings.items()
        if len(columns) > 1 and _share_an_hour(file, columns)
    }


def _share_an_hour(file: PriceFile, columns: list[int]) -> bool:
    given = np.any([~np.isnan(values[:, columns]) for values in file.parts.values()], axis=0)
    return bool((given.sum(axis=1) > 1).any())


def _join_columns(file: PriceFile, places: Integers) -> tuple[PriceFile, Integers]:
    order = np.argsort(places, kind="stable")
    distinct, starts = np.unique(places[order], return_index=True)
    if len(distinct) == len(places):
        return file, places
    # In any hour at most one of a node's columns is not NaN, and fmax picks it.
    parts = {
        name: np.fmax.reduceat(values[:, order], starts, axis=1)
        for name, values in file.parts.items()
    }
    nodes = [file.nodes[at] for at in order[starts]]
    repriced = file.repriced
    if repriced is not None:
        repriced = np.logical_or.reduceat(repriced[:, order], starts, axis=1)
    return replace(file, nodes=nodes, parts=parts, repriced=repriced), distinct
