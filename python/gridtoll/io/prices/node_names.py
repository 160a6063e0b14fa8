"""The nodes of one price file."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from gridtoll.errors import InputError
from gridtoll.io.prices.columns import Columns
from gridtoll.io.prices.labels import PROBLEMS_PER_FILE
from gridtoll.io.prices.markets import MARKETS
from gridtoll.support.arrays import Integers
from gridtoll.tables.sheet import Sheet, as_text

_SUFFIXES = {kind: end for market in MARKETS for kind, end in market.suffix_by_type.items()}


@dataclass(frozen=True)
class NodeNames:
    """With `ids` or `types`, a name may come twice. A file of ids alone has them as names too."""

    names: list[str]
    ids: list[str] | None = None
    types: list[str] | None = None


def distinct_words(sheet: Sheet, at: int) -> tuple[list[str], Integers]:
    column = as_text(sheet.columns[at])
    if column.null_count:
        empty = np.flatnonzero(column.is_null().to_numpy(zero_copy_only=False))[:PROBLEMS_PER_FILE]
        raise InputError(
            sheet.origin.problem("is empty", row, sheet.header[at]) for row in empty.tolist()
        )
    encoded = pc.dictionary_encode(column)
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.int64)


def read_nodes(sheet: Sheet, columns: Columns) -> tuple[NodeNames, Integers]:
    """The nodes, and each row's among them."""
    names, node = distinct_words(sheet, columns.at["node"])
    for role in ("node_id", "node_type"):
        if role not in columns.at or as_text(sheet.columns[columns.at[role]]).null_count:
            continue
        words, which = distinct_words(sheet, columns.at[role])
        encoded = pc.dictionary_encode(node * len(words) + which)
        codes = (divmod(code, len(words)) for code in encoded.dictionary.to_pylist())
        pairs = [(names[name], words[word]) for name, word in codes]
        node = encoded.indices.to_numpy().astype(np.int64)
        if role == "node_type":
            own = [name + _SUFFIXES.get(kind.upper(), "") for name, kind in pairs]
            return NodeNames(own, types=[kind for _, kind in pairs]), node
        return NodeNames([name for name, _ in pairs], [id for _, id in pairs]), node
    return NodeNames(names), node
