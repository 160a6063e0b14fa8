"""Least-cost dispatch and nodal prices for every hour of a case."""

from __future__ import annotations

from dataclasses import fields, replace

import numpy as np

from gridtoll.case.case import Case, periods_of, require_case
from gridtoll.case.demand import is_coupled
from gridtoll.case.outages import warn_of_outages_elsewhen
from gridtoll.market.coupled.schedule import CoupledSchedule
from gridtoll.market.following.cautions import departures, warn_of_breaches, warn_of_following
from gridtoll.market.following.follow import follow
from gridtoll.market.following.leeway import with_leeway
from gridtoll.market.linear import solve_linear
from gridtoll.market.lossy import solve_lossy
from gridtoll.market.nonlinear import solve_nonlinear
from gridtoll.market.problem import Problem
from gridtoll.market.result import Dispatch
from gridtoll.market.settings import Model, Settings
from gridtoll.market.single_node import copper_plate, solve_single_node
from gridtoll.market.solve import Solution
from gridtoll.market.transfers import price_links
from gridtoll.network.dc import DcNetwork, Susceptance, Topology
from gridtoll.network.ratings import case_limits
from gridtoll.network.security import Contingencies, Security, outage_rows
from gridtoll.results import records_inputs
from gridtoll.solvers.ipopt import casadi
from gridtoll.support.arrays import Integers, OnProgress, after
from gridtoll.support.blas import one_blas_thread
from gridtoll.support.progress import tracking

# The share of a coupled dispatch's progress that its DC schedule stands for.
_SCHEDULING_SHARE = {"single_node": 0.9, "dc_losses": 0.5, "ac": 0.1}


def settings_of(market: Dispatch) -> Settings:
    return Settings.of(**market.settings)


def redispatch(market: Dispatch, case: Case) -> Dispatch:
    """Another case, dispatched in the same way."""
    return dispatch(case, **market.settings)


@one_blas_thread()
@records_inputs
def dispatch(
    case: Case,
    *,
    model: Model = "dc",
    contingencies: Contingencies = None,
    susceptance: Susceptance = "reactance_tap",
    window_hours: float | None = None,
    lookahead_hours: float = 0,
    on_progress: OnProgress | None = None,
) -> Dispatch:
    """Dispatches every hour at least cost, and gives its locational marginal prices (LMPs).

    In the formulas, p is the generators' MW, c and q their marginal and quadratic costs, d the load
    and H the PTDF. Links and shed load are injections too, each with its own cost and bounds. The
    limits are those of branches, interfaces (flowgates) and links.

    Stores, budgets and ramp limits couple the hours, which are then one problem, or one in each
    window. Only "dc" schedules them: the other models take its schedule as given. In them stores
    keep their MW, members of a binding budget their output, and ramp-limited generators stay within
    their ramps; their prices are those of each hour with that schedule fixed. Generators leave it
    only in an hour that needs them to, and a warning names each budget or ramp that is then passed.

    Tied offers share pro rata to their ranges, as far as the limits and the losses allow, so that
    generation and flows depend neither on the order of the rows nor on ids.

    Args:
        case: The grid, with its generators' costs or offers, and its hours.
        model: One of the models below.
        contingencies: "all", or the ids of the branches whose outage the flows must survive, one at
            a time (N-1). For "dc" and "dc_losses". After one, branches keep within
            `emergency_rating_mw`, or else their rating, and interfaces within their bounds. An
            outage that splits an island is left out.
        susceptance: A branch's in the DC model: "reactance_tap" for 1/(x tap), "reactance" for 1/x,
            or "series" for x/(r^2 + x^2).
        window_hours: For coupled hours, how many to settle at a time, as a market does, carrying
            levels and outputs on. By default all are one problem, with perfect foresight.
        lookahead_hours: How many more hours each window sees, without settling them.
        on_progress: Called now and then with the number of hours finished. Without it, a long call
            shows its progress on standard error, unless `GRIDTOLL_PROGRESS` is 0.

    Returns:
        A `Dispatch`. An hour that fails raises nothing: its `hours` says why.

    Raises:
        InputError: The model or an outage is unknown, or the case lacks a reactance, a capacity or
            a cost. Or its coupled hours are too many for memory, and a window that fits is named.

    Models:
        dc: DC-OPF: min sum(c p + q p^2) with 1'(p - d) = 0 [lambda] in each island and f_min <= H(p
            - d) <= f_max [mu]. LMP = lambda - H'mu. With `contingencies` it is
            security-constrained.
        single_node: The merit order, with no network limits, those of links included. The price is
            that of the next MW. Demand beyond all offers and rationing goes unserved, at the
            highest price offered.
        dc_losses: DC-OPF in which each branch loses its series conductance times the square of the
            angle across it. The optimum is a local one, and the global one if no price or
            resistance is negative and no limit forces a transfer. With the extra `ac`, Ipopt takes
            any hour that fails the optimality check.
        ac: AC-OPF, with voltage, reactive, MVA and angle limits. A local optimum by Ipopt, which
            needs the extra `ac`.
    """
    require_case(case)
    settings = Settings.of(model, contingencies, susceptance, window_hours, lookahead_hours)
    outages = outage_rows(case, settings.contingencies)
    with tracking("Dispatch", len(periods_of(case)), on_progress) as report:
        if is_coupled(case):
            return _dispatch_coupled(case, settings, report)
        return _dispatch_apart(case, settings, outages, report)


def _dispatch_apart(
    case: Case, settings: Settings, outages: Integers | None, on_progress: OnProgress
) -> Dispatch:
    if (model := settings.model) == "single_node":
        problem, solution, failures = solve_single_node(copper_plate(case), on_progress)
        topologies = [Topology(problem.network, np.arange(problem.hours), np.arange(0))]
        return Dispatch(_with_idle_limits(problem), topologies, solution, failures, model, False)
    warn_of_outages_elsewhen(case, periods_of(case))
    whole = Problem.of(DcNetwork.of(case, settings.susceptance))
    topologies, limits = whole.network.topologies(periods_of(case)), whole.limits
    parts: list[tuple[Integers, Solution]] = []
    failures = {}
    for topology in topologies:
        problem = whole.during(topology)
        report = after(on_progress, sum(len(hours) for hours, _ in parts))
        if model == "dc":
            problem, solution, failed = solve_linear(problem, outages, report)
        elif model == "dc_losses":
            security = None if outages is None else Security.of(problem.network, outages)
            problem, solution, failed = solve_lossy(problem, topology.hours, security, report)
        else:
            solution, failed = solve_nonlinear(problem, topology.hours, model, report)
        # Each topology's limits after outages follow those of the topologies before it.
        limit = solution.binding.item
        limit[limit >= len(whole.limits)] += len(limits.post_outage)
        limits = limits.after_outages(problem.limits.post_outage)
        parts.append((topology.hours, solution))
        failures |= {int(topology.hours[hour]): shortage for hour, shortage in failed.items()}
    whole = replace(whole, limits=limits)
    solution = price_links(whole, Solution.join(parts))
    return Dispatch(whole, topologies, solution, failures, model, outages is not None)


def _with_idle_limits(problem: Problem) -> Problem:
    """The tables of a single node name the case's own limits, of which none binds."""
    case = problem.network.case
    return replace(problem, limits=case_limits(case, *np.zeros((2, case.branches.num_rows))))


def _dispatch_coupled(case: Case, settings: Settings, report: OnProgress) -> Dispatch:
    if settings.model == "dc":
        return dispatch_on_schedule(case, settings, schedule_hours(case, settings, report))
    if settings.model == "ac":
        casadi()  # if it is missing, say so before the schedule is made
    hours, share = len(periods_of(case)), _SCHEDULING_SHARE[settings.model]
    schedule = schedule_hours(case, settings, lambda done: report(int(share * done)))
    market = dispatch_on_schedule(
        case, settings, schedule, lambda done: report(int(share * hours + (1 - share) * done))
    )
    warn_of_breaches(case, np.asarray(market.generation))
    report(hours)
    return market


def schedule_hours(
    case: Case, settings: Settings, on_progress: OnProgress | None = None
) -> CoupledSchedule:
    """The DC schedule of all of a case's coupled hours."""
    from gridtoll.market.coupled.roll import Rolling

    warn_of_outages_elsewhen(case, periods_of(case))
    rolling = Rolling(case, settings)
    return rolling.join(
        [part for part, _ in rolling.run(rolling.windows, rolling.start, on_progress)]
    )


def dispatch_on_schedule(
    case: Case, settings: Settings, schedule: CoupledSchedule, on_progress: OnProgress | None = None
) -> Dispatch:
    """`case` has just the hours of the schedule, which may be some of those it was made for. For a
    model other than "dc", such a cut should be of the whole schedule `with_leeway`."""
    with_outages = settings.contingencies is not None
    if (model := settings.model) != "dc":
        warn_of_following(case, model)
        found = follow(case, settings, with_leeway(case, schedule), on_progress)
        problem, solution = found.problem, price_links(found.problem, found.solution)
        problem = _with_idle_limits(problem) if model == "single_node" else problem
        remarks = departures(case, found)
        return Dispatch(
            problem,
            found.topologies,
            solution,
            found.failures,
            model,
            with_outages,
            schedule,
            remarks,
        )
    problem = Problem.of(DcNetwork.of(case, settings.susceptance))
    problem = replace(problem, limits=problem.limits.after_outages(schedule.post_outage))
    shared = (column.name for column in fields(Solution) if column.name != "extra")
    solution = price_links(problem, Solution(*(getattr(schedule, name) for name in shared)))
    topologies = problem.network.topologies(periods_of(case))
    return Dispatch(problem, topologies, solution, schedule.failures, "dc", with_outages, schedule)
