"""Interfaces, also called flowgates or nomograms: weighted sums of branch flows."""

from __future__ import annotations

import numpy as np

from gridtoll.case.case import Case, rows_of
from gridtoll.case.hourly import Hourly
from gridtoll.case.periods import Periods
from gridtoll.case.transfers import Interfaces
from gridtoll.support.arrays import Floats, numbers


def interface_members(case: Case) -> tuple[list[tuple[int, float]], ...]:
    """The (branch, factor) terms of each interface."""
    if case.interfaces.num_rows == 0:
        return ()
    interfaces = Interfaces.of(case.interfaces)
    members: list[list[tuple[int, float]]] = [[] for _ in interfaces.ids]
    for interface, branch, factor in zip(
        interfaces.of_row.tolist(),
        rows_of(case, "interfaces").lookup("branch", rows_of(case, "branches")).tolist(),
        numbers(case.interfaces, "factor", 1).tolist(),
        strict=True,
    ):
        members[interface].append((branch, factor))
    return tuple(members)


def interface_table(case: Case, periods: Periods, sent: Floats, received: Floats | None) -> Hourly:
    """MW by interface, from those into each branch's from end and, with losses, out of its to end.

    A transfer is metered where it enters its members, as a rating is.
    """
    members = interface_members(case)
    flows = np.zeros((len(sent), len(members)))
    for at, terms in enumerate(members):
        branch, weight = (np.array(column) for column in zip(*terms, strict=True))
        start, end = sent[:, branch], (sent if received is None else received)[:, branch]
        ahead = np.where(weight > 0, start, end) @ weight
        back = np.where(weight > 0, end, start) @ weight
        flows[:, at] = np.where(ahead + back >= 0, ahead, back)
    return Hourly(flows, Interfaces.of(case.interfaces).ids, periods)


def transfer_tables(case: Case) -> list[str]:
    """The hourly flows that a result has only if its case has interfaces, or links."""
    tables = {"interface_flow": case.interfaces, "link_flow": case.links}
    return [name for name, table in tables.items() if table.num_rows]
