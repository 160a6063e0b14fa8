"""Synthetic grids with losses, and Ipopt's dispatch of them."""

import warnings
from contextlib import contextmanager

import numpy as np
import pytest

import gridtoll as gt
from grids import column, random_grid, with_column
from gridtoll.market import lossy
from gridtoll.market.solve import Status
from gridtoll.support.arrays import Entries
from linked_grids import linked_grid

KINDS = ("plain", "quadratic", "tied", "linked", "zero_x", "angles", "negative")


def lossy_grid(kind, seed, hours=3):
    """Some have phase shifts and some rationing. `linked` ones have islands and interfaces."""
    rng = np.random.default_rng(seed)
    if kind == "linked":
        return linked_grid(seed, hours=hours, quadratic=seed % 2 == 1)
    case = random_grid(seed, hours=hours, tied=kind == "tied", quadratic=kind == "quadratic")
    branches, units, x = case.branches, case.generators, column(case.branches, "x")
    if kind == "zero_x":
        x[0] = 0
        branches = with_column(branches, "x", x)
    if kind == "angles":
        most = rng.uniform(1, 4, len(x))
        branches = with_column(with_column(branches, "angle_max_deg", most), "angle_min_deg", -most)
    if kind == "negative":
        units = with_column(units, "marginal_cost", column(units, "marginal_cost") - 25)
    r = x * rng.uniform(0.02, 0.3, len(x)) * (rng.random(len(x)) < 0.9)
    return case.replace(branches=with_column(branches, "r", r), generators=units)


def with_losses(case, **options):
    """Without the warnings of islands and of outages that are left out."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gt.GridtollWarning)
        return gt.dispatch(case, model="dc_losses", **options)


@contextmanager
def failing_core(hours=slice(None)):
    """The core fails these hours of every problem."""
    by_core = lossy._by_core

    def failing(problem, on_progress):
        found = by_core(problem, on_progress)
        failed = np.arange(problem.hours)[hours]
        part = found.select(failed)
        part.status[:], part.binding, part.taken = Status.UNVERIFIED, Entries.none(), Entries.none()
        for values in (part.cost, part.rent, part.lmp, part.generation, *part.extra.values()):
            values[:] = False if values.dtype == bool else np.nan
        found.put(failed, part)
        return found

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lossy, "_by_core", failing)
        yield


def by_ipopt(case, **options):
    with failing_core():
        return with_losses(case, **options)
