"""Power flow for given generation and load."""

from __future__ import annotations

from typing import Literal

import numpy as np

from gridtoll.case.case import Case, require_case
from gridtoll.case.demand import generator_buses, live_generators
from gridtoll.case.outages import outage_sets
from gridtoll.errors import InputError, require_choice, warn
from gridtoll.network.ac import AcNetwork
from gridtoll.network.ac_flow import AcFlow, fixed_load, warn_of_weak_support
from gridtoll.network.balancing import as_dispatched, voltages_of
from gridtoll.network.dc import DcNetwork, Susceptance, by_topology, topology_flows
from gridtoll.network.flow_result import MEMORY_ADVICE, PowerFlow
from gridtoll.network.links import Links
from gridtoll.network.schedule import Schedule
from gridtoll.network.slacks import Slacks
from gridtoll.network.stores import stores_as_units
from gridtoll.results import Result, inherits, records_inputs, warn_of_other_susceptance
from gridtoll.support.arrays import (
    Flags,
    Floats,
    Integers,
    OnProgress,
    TableLike,
    after,
    require_memory,
)
from gridtoll.support.progress import tracking

_NOTHING_MW = 1e-3
# Measured, for each bus and hour while they are solved. Each table is checked as it is made.
_BYTES = {"ac": 80, "dc": 30}


@inherits("market", "susceptance")
@records_inputs
def power_flow(
    case: Case,
    *,
    model: Literal["ac", "dc"] = "ac",
    market: Result | None = None,
    generation: TableLike = None,
    link_flow: TableLike = None,
    storage_mw: TableLike = None,
    reactive_limits: bool = False,
    susceptance: Susceptance = "reactance_tap",
    on_progress: OnProgress | None = None,
) -> PowerFlow:
    """Solves the power flow of every hour, with each island's slack taking up its imbalance.

    Without a market, several slacks in an island each hold their `angle_deg`, and a slack with no
    generator in service leaves the job to a bus that has one. Links are held at their given flows,
    and no rating is enforced. A store is a generator while it discharges, and a load of no MVAr
    while it charges.

    Args:
        case: The grid, with its load. A case of one hour serves any number of hours of generation.
        model: "ac" solves S = V conj(Y V) by Newton's method. "dc" is lossless and linear: f = PTDF
            (p - d), plus the flows that phase shifters drive.
        market: A dispatch of the case, which gives generation, shed load, link flows, the stores'
            MW and the default `susceptance`. In "ac" the units that run then cover the losses in
            proportion to their output, and an idle one holds no voltage unless it is a `condenser`.
        generation: In place of a market, an hourly table of MW with a column per generator. One
            without a column keeps its `p_mw`, as far as that is available.
        link_flow: The same for links: MW sent, negative from the to bus.
        storage_mw: The same for stores: MW given to the grid, negative if taken. One without a
            column is idle. Levels are not checked.
        reactive_limits: Whether, in "ac", a bus whose generators reach a reactive limit gives up
            its voltage. Without a market, a slack never does.
        susceptance: A branch's in the DC model: "reactance_tap" for 1/(x tap), "reactance" for 1/x,
            or "series" for x/(r^2 + x^2).
        on_progress: Called now and then with the number of hours finished. Without it, a long call
            shows its progress on standard error, unless `GRIDTOLL_PROGRESS` is 0.

    Returns:
        A `PowerFlow`. An hour that fails is NaN, and its `hours` says why.

    Raises:
        InputError: The model is unknown, a branch has no reactance, or the ids or hours of a table
            are not the case's.
    """
    require_choice("model", model, ("ac", "dc"))
    require_case(case)
    if market is None:
        schedule = Schedule.of(case, generation, link_flow, storage_mw)
    elif generation is None and link_flow is None and storage_mw is None:
        schedule = Schedule.of_market(case, market)
        warn_of_other_susceptance(market, susceptance)
    else:
        raise InputError(
            "a market gives generation and link_flow, and storage_mw; pass either it or them"
        )
    injections, clock = schedule.injections, schedule.periods
    require_memory(
        _BYTES[model] * len(clock) * case.buses.num_rows, "the power flow", MEMORY_ADVICE
    )
    units = stores_as_units(case, market, are_idle=market is None and storage_mw is None)
    if model == "dc":
        topologies = DcNetwork.of(units, susceptance).topologies(clock)
        net = injections.net()
        for topology in topologies if case.links.num_rows else ():
            island = topology.network.factorise().island()
            _warn_of_unfed_links(units, island, live_generators(units), topology.rows_of(net))
        if market is not None:
            return PowerFlow(case, schedule, topology_flows(topologies, net))
        flows = by_topology(topologies, lambda one: Slacks.of(one.network).flows(one.rows_of(net)))
        return PowerFlow(case, schedule, flows)
    network, load = AcNetwork.of(units), fixed_load(injections, schedule.case_hours)
    output = injections.output()
    parts: list[tuple[Integers, AcFlow]] = []
    with tracking("Power flow", len(clock), on_progress) as on_progress:
        for rows, out in outage_sets(case, clock):
            standing = network.without(out)
            groups = (
                [(np.arange(len(rows)), standing, None)]
                if market is None
                else as_dispatched(standing, injections.select(rows), voltages_of(market, rows))
            )
            for some, own, roles in groups:
                report, hours = after(on_progress, sum(len(done) for done, _ in parts)), rows[some]
                given = (output, load) if len(hours) == len(clock) else (output[hours], load[hours])
                flow = AcFlow.solve(
                    own, *given, roles, reactive_limits=reactive_limits, on_progress=report
                )
                parts.append((hours, flow))
    for _, part in parts if case.links.num_rows else ():
        taken_up = part.network.injections(part.voltage).real + part.load.real
        _warn_of_unfed_links(units, part.network.island, part.network.suppliers, taken_up)
    if market is not None:
        failed = sum(int((~part.converged).sum()) for _, part in parts)
        warn_of_weak_support(
            failed - int(np.isnan(output).any(axis=1).sum()),
            sum(int(part.is_out_of_range.sum()) for _, part in parts),
        )
    return PowerFlow(case, schedule, parts)


def _warn_of_unfed_links(case: Case, island: Integers, suppliers: Flags, imbalance: Floats) -> None:
    """Links are held at their schedule, so without a generator nothing real takes up the rest."""
    links = Links.of(case)
    fed = island[generator_buses(case)[suppliers]]
    for number in np.setdiff1d(island[links.bus[links.live]], fed).tolist():
        mw = np.fmax.reduce(np.abs(imbalance[:, island == number].sum(axis=1)))
        if mw > _NOTHING_MW:
            bus = case.buses["bus"][int(np.argmax(island == number))].as_py()
            warn(
                f"the island of bus {bus} has no generator that runs, and its links miss its load "
                f"and losses by up to {mw:,.6g} MW, which its slack takes up"
            )
