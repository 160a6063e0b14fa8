"""Whose name is on an invoice, and its amount in cents."""

from __future__ import annotations

import unicodedata
from collections import Counter
from decimal import ROUND_HALF_UP, Decimal

import numpy as np
import pyarrow as pa

from gridtoll.support.arrays import Floats, Integers

_MONEY = pa.decimal128(20, 2)


def account_names(owners: list[str], ids: list[str], kinds: list[str]) -> list[str]:
    """Each row's owner, or else its own id. Where that id is also an owner's, or that of another
    kind of thing, its kind goes in front, as in `load 7`, so that no two share an account."""
    # Names that look the same are the same owner's.
    plain = {name: " ".join(unicodedata.normalize("NFC", name).split()) for name in set(owners)}
    owners, taken = [plain[name] for name in owners], set(plain.values())
    rows = list(zip(owners, ids, kinds, strict=True))
    alone = sorted({(key, kind) for owner, key, kind in rows if not owner and key})
    count = Counter(key for key, _ in alone)
    names = {(key, kind): key for key, kind in alone if count[key] == 1 and key not in taken}
    taken |= set(names.values())
    for key, kind in alone:
        if (key, kind) not in names:
            name = f"{kind or 'agent'} {key}"
            while name in taken:
                name += "'"
            names[key, kind] = name
            taken.add(name)
    return [owner or names.get((key, kind), "") for owner, key, kind in rows]


def to_cents(amounts: Floats, total: float) -> Integers:
    """Whole cents that add up to the total. Those rounded down the most get the spare ones."""
    exact = np.round(amounts * 100, 6)
    cents = np.floor(exact).astype(np.int64)
    spare = int(Decimal(f"{total * 100:.6f}").to_integral_value(ROUND_HALF_UP)) - int(cents.sum())
    cents[np.argsort(cents - exact, kind="stable")[:spare]] += 1
    return cents


def as_money(cents: Integers) -> pa.Array:
    return pa.array([Decimal(cent).scaleb(-2) for cent in cents.tolist()], _MONEY)


def total_by(group: Integers, cents: Integers, count: int) -> pa.Array:
    total = np.zeros(count, dtype=np.int64)
    np.add.at(total, group, cents)
    return as_money(total)
