"""What limits and corridors are called, so that an id is never taken for a count."""

from __future__ import annotations

import re

import pyarrow as pa

from gridtoll.case.case import Case
from gridtoll.report.translations import Words
from gridtoll.support.arrays import numbers, texts


def case_name(name: str, say: Words) -> str:
    """The mark that `synthetic_year` leaves in a name is no part of the user's text."""
    return re.sub(r"\(synthetic year, seed (\d+)\)", lambda mark: say("synthetic", mark[1]), name)


def branch_ids(ids: str) -> str:
    """Marks those of a list of ids that are numbers, as in `#14, #22`."""
    return re.sub(r"(?:^|(?<=, ))(?=[\d.]+(?:, |$))", "#", ids)


def limit_name(name: str, kind: str, say: Words) -> str:
    """Anything but a branch, or a corridor of them, says what it is."""
    return branch_ids(name) if kind == "branch" else f"{say(kind)} {name}"


def branch_names(case: Case | None) -> dict[str, str]:
    if case is None:
        return {}
    return dict(zip(texts(case.branches, "branch"), texts(case.branches, "name"), strict=True))


def limit_label(limit: str, kind: str, names: dict[str, str], say: Words) -> str:
    """With a branch's own name, if `names` has one, as in `#44 (Querétaro - Central)`."""
    name = names.get(limit) if kind == "branch" else None
    return limit_name(limit, kind, say) + (f" ({name})" if name else "")


def suggested_sums(interfaces: pa.Table) -> dict[str, str]:
    """Each suggested interface as the sum of its branches, as in `+1.00 #14, -0.50 #22`."""
    terms: dict[str, list[str]] = {}
    for row in interfaces.to_pylist():
        term = f"{row['factor']:+.2f}\u00a0{branch_ids(row['branch'])}"
        terms.setdefault(row["interface"], []).append(term)
    return {name: ", ".join(own) for name, own in terms.items()}


def corridor_names(corridors: pa.Table, say: Words) -> list[str]:
    """`69 - 77` alone would read as a range."""
    return [
        f"{say('corridor')} {name}"
        if kind == "branch" and re.fullmatch(r"\d+ - \d+", name)
        else limit_name(name, kind, say)
        for name, kind in zip(texts(corridors, "corridor"), texts(corridors, "kind"), strict=True)
    ]


def directions(corridors: pa.Table) -> list[str]:
    """The way that each one binds most, along its name or against it, and in what share of its
    hours."""
    forward = numbers(corridors, "forward_hours") / numbers(corridors, "hours")
    return [
        f"→\u00a0{share:.0%}" if share >= 0.5 else f"←\u00a0{1 - share:.0%}" for share in forward
    ]
