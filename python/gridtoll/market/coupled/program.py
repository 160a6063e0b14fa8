"""Coupled periods as one program, as the core and HiGHS both take it.

    minimise    sum_t h_t sum_j (c_tj x_tj + q_j x_tj^2 / 2)
    subject to  1_k' (G x_t - d_t) = 0                  in each island k    [h_t lambda_tk]
                f_min <= H_t (G x_t - d_t) + f0_t <= f_max                  [h_t mu_t]
                row_min <= A x <= row_max                                   [y]
                lower <= x <= upper

Every period has the same columns j. The rows of A are the couplings: levels, ramps and budgets.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridtoll import _core
from gridtoll.network.limits import Bounds
from gridtoll.support.arrays import Entries, Flags, Floats, Integers

# The core's stand-in for an infinite bound. An answer that nears it is unbounded.
UNLIMITED = 1e8


@dataclass(frozen=True)
class Columns:
    """Each injects `gain` times its value at two buses. A level or a spill has no gain."""

    # Columns by two ends.
    bus: Integers
    gain: Floats
    slope: Floats
    # Periods by columns, and finite.
    lower: Floats
    upper: Floats
    price: Floats
    # Of several optima, the core takes the one with the least sum of h_t x_tj times `use_price`
    # plus `haste` times the share of the periods still to come, plus for the columns that share
    # pro rata, h_t (x - a)^2 / (2 w) as in a single hour.
    use_price: Floats
    haste: Floats
    shares: Flags


@dataclass(frozen=True)
class Couplings:
    """`matrix` is a SciPy CSR array without repeated entries, whose column t n + j is x_tj.

    Bounds may be infinite. Equations are always in the problem, and other rows when needed.
    """

    matrix: Any
    lower: Floats
    upper: Floats

    def __post_init__(self) -> None:
        # SciPy chooses the width of its indices by their size, and the core takes one width.
        for name in ("indptr", "indices"):
            setattr(self.matrix, name, getattr(self.matrix, name).astype(np.int64, copy=False))


@dataclass(frozen=True)
class Program:
    # By topology: the network with a row for each limit, and their bounds in all of the program's
    # periods. Those of links are lifted, as they bound columns.
    grids: list[_core.Grid]
    bounds: list[Bounds]
    # The next two are by period, in order of time.
    topology: Integers
    length_h: Floats
    # MW, periods by buses.
    demand: Floats
    columns: Columns
    couplings: Couplings
    # Periods by columns, with NaN in periods that have none: the rows that it comes near to
    # breaking are there from the start. It changes the time taken, and not the optimum.
    guess: Floats

    @property
    def periods(self) -> int:
        return len(self.length_h)


@dataclass(frozen=True)
class Candidate:
    """A proposed optimum."""

    # Periods by columns.
    values: Floats
    # Money per MWh: lambda, periods by the most islands that any topology has, and mu by the
    # limits of each period's own topology, positive at the upper bound.
    energy_price: Floats
    binding: Entries
    # By coupling, the money by which the cost rises with the bound that it is at.
    duals: Floats


@dataclass(frozen=True)
class Answer(Candidate):
    """An optimum that has passed the core's check."""

    lmp: Floats
    # The cost less the dual bound, as a share of the money that changes hands.
    gap: float
    by_highs: bool
    # Whether several optima exist, and the rule for ties could not be applied.
    open_ties: bool
