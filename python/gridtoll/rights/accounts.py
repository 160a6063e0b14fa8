"""The outcome of one period or segment as tables of who pays and who is paid."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.case.demand import cost_columns, generator_buses, hourly_costs, live_generators
from gridtoll.errors import GridtollError
from gridtoll.network.controls import Controls
from gridtoll.network.dc import BASE_MVA, DcNetwork
from gridtoll.network.limits import LimitKind
from gridtoll.rights.book import Book
from gridtoll.rights.capacity import Capacity
from gridtoll.rights.outcome import Outcome
from gridtoll.rights.segments import Segment
from gridtoll.support.arrays import Floats, nullable, numbers, texts

Columns = dict[str, Any]


def accounts(
    segment: Segment,
    model: str,
    bids: Book,
    controls: Controls,
    outcome: Outcome,
    *,
    with_reactive: bool,
) -> dict[str, pa.Table]:
    """The tables of the network. `bids` are those of the outcome."""
    capacity, hours = segment.capacity, segment.hours
    network, connected = capacity.network, capacity.connected
    case, reactive, bus = network.case, outcome.reactive, generator_buses(network.case)
    price = _at_level(capacity, segment.hour, outcome.price) if model == "dc" else outcome.price
    mw = bids.sign * outcome.awards
    payments = mw * outcome.clearing_price
    generators = {
        "generator": case.generators["generator"],
        "mw": outcome.generation,
        "loss_payment": outcome.generation * price[bus],
    }
    buses = {
        "bus": case.buses["bus"],
        "price": np.where(connected, price, np.nan),
        "angle_deg": np.degrees(outcome.angle),
    }
    branches = _branches(network, model, outcome, price)
    links = _links(capacity, outcome, price)
    totals = {
        "income": payments.sum(),
        "paid": branches["line_payment"].sum()
        + links["line_payment"].sum()
        + generators["loss_payment"].sum(),
    }
    if reactive:
        generators |= {
            "mvar": reactive["generation"],
            "reactive_payment": reactive["generation"] * reactive["price"][bus],
        }
        buses |= {
            "voltage": reactive["voltage"],
            "reactive_price": np.where(connected, reactive["price"], np.nan),
            "reactive_payment": -reactive["q_shunt"] * reactive["price"],
        }
        totals["voltage_rent"] = reactive["voltage_rent"].sum()
        if with_reactive:
            totals["income"] += mw @ reactive["right_price"] + reactive["held_payment"].sum()
            totals["paid"] += sum(
                table["reactive_payment"].sum() for table in (branches, generators, buses)
            )
    if not abs(totals["income"] - totals["paid"]) <= 1e-6 * (
        1
        + np.abs(payments).sum()
        + np.abs(price).max()
        + np.abs(branches["line_payment"]).sum()
        + np.abs(links["line_payment"]).sum()
    ):
        raise GridtollError(
            f"the auction's income, {totals['income']:,.2f}, is not what it pays out, "
            f"{totals['paid']:,.2f}"
        )
    value = float(bids.price @ mw)
    totals = {"objective": value - outcome.operating_cost, "bid_value": value} | totals
    for table in (generators, buses, branches, links):
        table |= {name: column * hours for name, column in table.items() if "payment" in name}

    tables = {
        "buses": buses,
        "branches": branches,
        "generators": generators,
        "binding": _binding(outcome) | {"duration_h": np.full(len(outcome.binding), hours)},
        "links": links,
        "controls": {
            "element": pa.array(controls.element, pa.string()),
            "control": pa.array(controls.kind, pa.string()),
            "setting": outcome.controls,
        },
        "hours": {"status": ["locally optimal" if outcome.is_local else "optimal"]}
        | {name: [amount * hours] for name, amount in totals.items()},
    }
    return {
        name: pa.table(
            {
                key: nullable(column) if isinstance(column, np.ndarray) else column
                for key, column in table.items()
            }
        )
        for name, table in tables.items()
    }


def _at_level(capacity: Capacity, hour: int, price: Floats) -> Floats:
    """Only differences are determined. The level is the highest at which no generator would run."""
    case, reference = capacity.network.case, capacity.reference
    bus, price = generator_buses(case), price - price[reference]
    cost, column = numbers(case.generators, "marginal_cost", np.inf), cost_columns(case)[: len(bus)]
    cost[column >= 0] = hourly_costs(case)[hour, column[column >= 0]]
    rise = np.full(len(price), np.inf)
    np.minimum.at(rise, reference[bus], np.where(live_generators(case), cost - price[bus], np.inf))
    return np.asarray(price + np.nan_to_num(rise, posinf=0)[reference])


def _branches(network: DcNetwork, model: str, outcome: Outcome, price: Floats) -> Columns:
    limits, table, reactive = outcome.limits, network.case.branches, outcome.reactive
    # An interface's shadow price falls on its members, times their factors.
    at, member, weight = limits.weights(limits.monitored[outcome.binding])
    at_from, at_to = (
        np.bincount(
            member, np.maximum(sign * outcome.shadow_price[at] * weight, 0), table.num_rows
        ).astype(np.float64)
        for sign in (1, -1)
    )
    start, end = price[network.from_bus], price[network.to_bus]
    held_flow, capacity, options = (
        values[: table.num_rows]
        for values in (outcome.held_flow, outcome.capacity_rent, outcome.option_rent)
    )
    line = options - start * (outcome.p_from - held_flow) - end * (outcome.p_to + held_flow)
    columns = {
        "branch": table["branch"],
        "capacity_payment": capacity,
        "admittance_payment": line - capacity,
        "line_payment": line,
        "owner": _owners(table, "branch"),
        "flow_mw": (outcome.p_from - outcome.p_to) / 2,
        "loss_mw": outcome.p_from + outcome.p_to,
        "shadow_price_from": at_from,
        "shadow_price_to": at_to,
        "capacity_value": at_from + at_to,
    }
    if model != "ac":
        # Outage factors and options' flows move with a susceptance too, which this leaves out.
        is_plain = (limits.outage[outcome.binding] < 0).all() and not outcome.option_rent.any()
        return columns | {
            "susceptance_value": BASE_MVA
            * outcome.across
            * (end - start - at_from + at_to)
            * (1 if is_plain else np.nan)
        }
    by_reactive = (
        -reactive["price"][network.from_bus] * reactive["q_from"]
        - reactive["price"][network.to_bus] * reactive["q_to"]
    )
    by_mva = reactive["limit_rent"]
    return columns | {
        "reactive_payment": by_reactive,
        "capacity_payment_mva": by_mva,
        "admittance_value": by_reactive - by_mva - start * outcome.p_from - end * outcome.p_to,
    }


def _links(capacity: Capacity, outcome: Outcome, price: Floats) -> Columns:
    """A link is paid the price difference on what it carries for the awards, which covers its
    losses and its cost."""
    table, limits = capacity.network.case.links, outcome.limits
    own, end_prices = limits.of_kind(LimitKind.LINK), price[capacity.links.bus]
    ends = outcome.link_ends - np.outer(outcome.held_flow[own], [-1, 1])
    shadow_price = np.bincount(
        limits.monitored[outcome.binding], outcome.shadow_price, len(limits.kind)
    )
    return {
        "link": table["link"],
        "flow_mw": outcome.link_sent[0] - outcome.link_sent[1],
        "loss_mw": 0.0 - outcome.link_ends.sum(axis=1),
        "shadow_price": shadow_price[own],
        "capacity_payment": outcome.capacity_rent[own],
        "line_payment": outcome.option_rent[own] + (ends * end_prices).sum(axis=1),
        "owner": _owners(table, "link"),
    }


def _owners(table: pa.Table, key: str) -> Any:
    """Whatever has no owner stands for its own."""
    named = zip(texts(table, "owner"), texts(table, key), strict=True)
    return pa.array([owner or own for owner, own in named], pa.string())


def _binding(outcome: Outcome) -> Columns:
    labels = outcome.limits.labels(outcome.binding)
    first = {name: labels.pop(name) for name in ("branch", "outage")}
    return first | {"limit_mw": outcome.bound, "shadow_price": outcome.shadow_price} | labels


def parties(tables: dict[str, pa.Table], *, with_reactive: bool) -> pa.Table:
    """What each bidder, owner and generator receives, net."""
    sources = [
        ("bidder", "awards", "bidder", "payment", -1),
        ("owner", "branches", "owner", "line_payment", 1),
        ("generator", "generators", "generator", "loss_payment", 1),
        ("owner", "links", "owner", "line_payment", 1),
    ]
    if with_reactive:
        sources += [
            (role, table, key, "reactive_payment", sign) for role, table, key, _, sign in sources
        ] + [("compensation", "buses", "bus", "reactive_payment", 1)]
    net: dict[tuple[str, str], float] = {}
    for role, table, key, column, sign in sources:
        names = tables[table][key].combine_chunks().dictionary_encode()
        amounts = np.bincount(names.indices, numbers(tables[table], column, 0))
        for party, amount in zip(names.dictionary.to_pylist(), amounts.tolist(), strict=True):
            net[party, role] = net.get((party, role), 0.0) + sign * amount
    if with_reactive:
        net["existing rights", "holder"] = -sum(net.values())
    return pa.table(
        {
            "party": [key[0] for key in net],
            "role": [key[1] for key in net],
            "net_balance": list(net.values()),
        }
    )
