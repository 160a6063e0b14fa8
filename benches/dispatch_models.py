"""Dispatch with losses, N-1 dispatch, and an hour in which hundreds of limits bind."""

from __future__ import annotations

import time
from collections.abc import Iterator
from functools import partial

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import gridtoll as gt
from gridtoll.market.nonlinear import solve_nonlinear
from gridtoll.market.problem import Problem
from gridtoll.network.dc import DcNetwork
from harness import (
    Comparison,
    Floats,
    agree,
    best,
    best_from_scratch,
    bus_rows,
    column,
    hourly_inputs,
    incidence,
    path_of,
    year,
)

NAME, CROWDED = "case1354_pegase", "case8387_pegase"
# Consecutive, so that each starts from the one before.
IPOPT_HOURS = np.arange(4000, 4008)
SECURITY_HOURS = np.arange(100, 8760, 365)
SHED_COST = 3000.0
TOLERANCE_MW = 1e-5


def compare() -> Iterator[Comparison]:
    yield from _with_losses()
    rationed = year(NAME).replace(rationing={"share": [1], "cost": [SHED_COST]})
    normal = rationed.replace(branches=rationed.branches.drop_columns("emergency_rating_mw"))
    yield _secure(normal, "RATE_A")
    yield _secure(rationed, "emergency ratings")
    yield _crowded_hour()


def _with_losses() -> Iterator[Comparison]:
    case = year(NAME)
    plain, _ = best_from_scratch(case, gt.dispatch)
    ours, market = best_from_scratch(case, partial(gt.dispatch, model="dc_losses"), 1)
    cost, passed = column(market.hours, "cost"), market.hours["solver"].to_pylist().count("ipopt")
    job = f"A year's dispatch with losses, {NAME} ({passed} hours passed to Ipopt{_failed(cost)})"
    yield Comparison(job, "the same year without losses", ours, plain)

    problem, ends = Problem.of(DcNetwork.of(case, "reactance_tap")).select(IPOPT_HOURS), []
    theirs, failures = solve_nonlinear(
        problem, IPOPT_HOURS, "dc_losses", lambda _: ends.append(time.perf_counter())
    )
    assert not failures
    fixed = column(case.generators, "fixed_cost") @ column(case.generators, "in_service")
    agree(cost[IPOPT_HOURS], theirs.cost + fixed, atol=0, rtol=1e-6)
    agree(np.asarray(market.lmp)[IPOPT_HOURS], theirs.lmp, atol=0.01)
    # The first hour builds the cold solver, and the second the warm one.
    warm = np.diff(ends[1:])
    peer = f"warm Ipopt, without building its model; {len(warm)} hours scaled to a year"
    yield Comparison(job, peer, ours, warm.mean() * len(cost))


def _failed(cost: Floats) -> str:
    failed = np.isnan(cost).sum()
    return f", {failed} without a solution" if failed else ""


def _secure(case: gt.Case, ratings: str) -> Comparison:
    plain, _ = best_from_scratch(case, gt.dispatch)
    ours, market = best_from_scratch(case, partial(gt.dispatch, contingencies="all"), 1)
    grid, cost = _Grid(case), column(market.hours, "cost")
    factors, flow = grid.outage_factors(), np.asarray(market.flow)
    emergency = column(case.branches, "emergency_rating_mw")
    emergency = np.where(np.isnan(emergency), grid.rating, emergency)
    assert np.isfinite(cost[SECURITY_HOURS]).all()
    for own in flow[SECURITY_HOURS]:
        assert (np.abs(own + factors * own[:, None]) - emergency).max() <= TOLERANCE_MW

    # A secure dispatch is optimal if no less is spent under just the limits that it reaches.
    demand, capacity = hourly_inputs(case)
    for hour in SECURITY_HOURS[::6]:
        after = np.abs(flow[hour] + factors * flow[hour][:, None])
        outage, monitored = np.nonzero(after >= emergency - TOLERANCE_MW)
        pick = sparse.eye_array(len(emergency), format="csr")
        rows = pick[monitored] + pick[outage] * factors[outage, monitored][:, None]
        model = grid.on_flows(demand[hour], capacity[hour], (rows, emergency[monitored]))
        agree(cost[hour], _solve(model, {}), atol=0, rtol=1e-7)
    job = (
        f"A year's N-1 dispatch, {NAME}, with rationing and {ratings} after outages "
        f"({market.highs_hours} hours passed to HiGHS{_failed(cost)})"
    )
    return Comparison(job, "the same year without outages", ours, plain)


def _crowded_hour() -> Comparison:
    case = gt.read_case(path_of(CROWDED))
    ours, market = best_from_scratch(case, gt.dispatch)
    demand = column(case.buses, "load_mw") + column(case.buses, "shunt_mw", 0)
    capacity = column(case.generators, "p_max_mw") * column(case.generators, "in_service")
    grid, timed = _Grid(case), []
    for form, build in (("angles", grid.on_angles), ("flows and angles", grid.on_flows)):
        barrier = {"solver": "ipm", "run_crossover": "off"}
        seconds, cost = best(partial(_solve, build(demand, capacity), barrier), 1)
        agree(column(market.hours, "cost"), cost, atol=0, rtol=1e-6)
        timed.append((seconds, form))
    seconds, form = min(timed)
    job = f"One hour's dispatch, {CROWDED}, in which {market.binding.num_rows} limits bind"
    return Comparison(job, f"HiGHS's barrier on {form}, without crossover", ours, seconds)


def _solve(model: highspy.HighsLp, options: dict[str, str]) -> float:
    highs = highspy.Highs()
    for option, value in ({"output_flag": False} | options).items():
        highs.setOptionValue(option, value)
    highs.passModel(model)
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()


class _Grid:
    """A case of one island with linear costs, stated without gridtoll. Angles are in hundredths of
    a radian, so that susceptances are per unit."""

    def __init__(self, case: gt.Case) -> None:
        self.case, self.edges, branches = case, incidence(case), case.branches
        b = column(branches, "in_service") / column(branches, "x") / column(branches, "tap")
        self.weighted = sparse.diags_array(b) @ self.edges
        self.forced = 100 * b * np.radians(column(branches, "shift_deg"))
        angles = [
            100 * b * np.radians(column(branches, name, sign * 1e9)) - self.forced
            for name, sign in (("angle_min_deg", -1), ("angle_max_deg", 1))
        ]
        self.rating = column(branches, "rating_mw", np.inf)
        self.least = np.maximum(-self.rating, np.min(angles, axis=0))
        self.most = np.minimum(self.rating, np.max(angles, axis=0))
        self.buses = sparse.eye_array(case.buses.num_rows, format="csc")
        self.supply = sparse.hstack(
            [self.buses[:, bus_rows(case, case.generators["bus"])]]
            + [self.buses] * case.rationing.num_rows
        )

    def outage_factors(self) -> Floats:
        """Outages by branches; zero for an outage that splits the grid."""
        edges, weighted = self.edges[:, 1:], self.weighted[:, 1:]
        moved = weighted @ splu((edges.T @ weighted).tocsc()).solve(edges.T.toarray())
        left = 1 - moved.diagonal()
        np.fill_diagonal(moved, -left)
        return moved.T / np.where(np.abs(left) < 1e-8, np.inf, left)[:, None]

    def on_angles(self, demand: Floats, capacity: Floats) -> highspy.HighsLp:
        load = demand - self.edges.T @ self.forced
        blocks = [[self.supply, -self.edges.T @ self.weighted], [None, self.weighted]]
        rows = np.r_[load, self.least + self.forced], np.r_[load, self.most + self.forced]
        return self._model(demand, capacity, blocks, rows, ([], []))

    def on_flows(
        self, demand: Floats, capacity: Floats, sums: tuple[sparse.sparray, Floats] | None = None
    ) -> highspy.HighsLp:
        """`sums` are further weights on the flows, and their ratings."""
        count = len(self.rating)
        weights, rating = sums or (sparse.csr_array((0, count)), np.empty(0))
        blocks = [
            [self.supply, None, -self.edges.T],
            [None, self.weighted, -sparse.eye_array(count)],
            [None, None, weights],
        ]
        rows = np.r_[demand, self.forced, -rating], np.r_[demand, self.forced, rating]
        return self._model(demand, capacity, blocks, rows, (self.least, self.most))

    def _model(
        self, demand: Floats, capacity: Floats, blocks: list, rows: tuple, flows: tuple
    ) -> highspy.HighsLp:
        """The columns are outputs, shed load, angles and any flows."""
        units, matrix = self.case.generators, sparse.block_array(blocks, format="csc")
        live, free = column(units, "in_service"), np.r_[0, np.full(len(demand) - 1, np.inf)]
        shed = np.tile(np.maximum(demand, 0), self.case.rationing.num_rows)
        least = np.minimum(column(units, "p_min_mw") * live, capacity)
        cost = np.r_[column(units, "marginal_cost"), np.full(len(shed), SHED_COST)]
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_ = np.pad(cost, (0, matrix.shape[1] - len(cost)))
        model.offset_ = column(units, "fixed_cost") @ live
        model.col_lower_ = np.r_[least, 0 * shed, -free, flows[0]]
        model.col_upper_ = np.r_[capacity, shed, free, flows[1]]
        model.row_lower_, model.row_upper_ = rows
        model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
        model.a_matrix_.value_ = matrix.data
        return model
