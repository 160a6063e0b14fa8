"""One period's outcome as tables of who pays and who is paid."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.case.arrays import Floats, Integers, nullable, numbers, texts
from gridtoll.case.demand import generator_buses, live_generators
from gridtoll.errors import GridtollError
from gridtoll.network.controls import Controls
from gridtoll.network.dc import BASE_MVA, DcNetwork
from gridtoll.rights.book import Book
from gridtoll.rights.outcome import Outcome

Columns = dict[str, Any]


def accounts(
    network: DcNetwork,
    model: str,
    book: Book,
    controls: Controls,
    outcome: Outcome,
    *,
    with_reactive: bool,
    hours: float,
) -> dict[str, pa.Table]:
    """`outcome` is for the merged bids of `book`. Payments are for `hours`."""
    case, reactive, (merged, place) = network.case, outcome.reactive, book.merged()
    price = _at_level(network, outcome.price) if model == "dc" else outcome.price
    room = merged.most - merged.least
    mw = (
        book.least
        + (book.most - book.least)
        * ((outcome.awards - merged.least) / np.where(room, room, 1))[place]
    )
    bus = generator_buses(case)

    steps = {"mw": mw, "payment": book.sign * mw * outcome.clearing_price[place]}
    generators = {
        "generator": case.generators["generator"],
        "mw": outcome.generation,
        "loss_payment": outcome.generation * price[bus],
    }
    connected = np.isin(
        np.arange(len(price)),
        np.concatenate([network.from_bus, network.to_bus])[np.tile(network.susceptance != 0, 2)],
    )
    buses = {
        "bus": case.buses["bus"],
        "price": np.where(connected, price, np.nan),
        "angle_deg": np.degrees(outcome.angle),
    }
    branches = _branches(network, model, outcome, price)
    totals = {
        "income": steps["payment"].sum(),
        "paid": branches["line_payment"].sum() + generators["loss_payment"].sum(),
    }
    if reactive:
        steps["reactive_payment"] = book.sign * mw * reactive["right_price"][place]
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
            totals["income"] += steps["reactive_payment"].sum() + reactive["held_payment"].sum()
            totals["paid"] += sum(
                table["reactive_payment"].sum() for table in (branches, generators, buses)
            )
    if not abs(totals["income"] - totals["paid"]) <= 1e-6 * (
        1
        + np.abs(steps["payment"]).sum()
        + np.abs(price).max()
        + np.abs(branches["line_payment"]).sum()
    ):
        raise GridtollError(
            f"the auction's income, {totals['income']:,.2f}, is not what it pays out, "
            f"{totals['paid']:,.2f}"
        )
    value = float((book.sign * book.price) @ mw)
    totals = {"objective": value - outcome.generation_cost, "bid_value": value} | totals
    for table in (steps, generators, buses, branches):
        table |= {name: column * hours for name, column in table.items() if "payment" in name}

    tables = {
        "awards": _awards(book, steps, outcome.clearing_price[place]),
        "buses": buses,
        "branches": branches,
        "generators": generators,
        "binding": _binding(network, outcome),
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


def _at_level(network: DcNetwork, price: Floats) -> Floats:
    """Only differences are determined. The level is the highest at which no generator would run."""
    case, grid = network.case, network.factorise()
    island, bus = grid.island(), generator_buses(case)
    price = price - price[grid.slacks()[island]]
    rise = np.full(len(grid.slacks()), np.inf)
    margin = numbers(case.generators, "marginal_cost", np.inf) - price[bus]
    np.minimum.at(rise, island[bus], np.where(live_generators(case), margin, np.inf))
    return np.asarray(price + np.nan_to_num(rise, posinf=0)[island])


def _awards(book: Book, steps: Columns, clearing_price: Floats) -> Columns:
    number: dict[str, int] = {}
    curve = np.array([number.setdefault(key, len(number)) for key in book.ids], dtype=np.int64)
    first = book.select(np.unique(curve, return_index=True)[1])
    totals = {name: np.bincount(curve, values).astype(np.float64) for name, values in steps.items()}
    labels = {name: first.column(name) for name in ("bid", "source_bus", "sink_bus")}
    labels |= {
        "bidder": [name or key for name, key in zip(first.column("bidder"), first.ids, strict=True)]
    }
    labels |= {
        "kind": ["option" if flag else "obligation" for flag in first.is_option],
        "side": ["buy" if sign > 0 else "sell" for sign in first.sign],
    }
    columns = {name: pa.array(cells, pa.string()) for name, cells in labels.items()}
    return (
        {
            "bid": columns.pop("bid"),
            "mw": totals.pop("mw"),
            "clearing_price": clearing_price[np.unique(curve, return_index=True)[1]],
        }
        | totals
        | columns
    )


def _branches(network: DcNetwork, model: str, outcome: Outcome, price: Floats) -> Columns:
    limits, table, reactive = outcome.limits, network.case.branches, outcome.reactive

    def by_branch(values: Floats, rows: Integers = limits.branch) -> Floats:
        return np.bincount(rows, values, table.num_rows).astype(np.float64)

    at_from, at_to = (by_branch(limits.price * (limits.direction == sign)) for sign in (1, -1))
    start, end = price[network.from_bus], price[network.to_bus]
    line = (
        by_branch(limits.price * limits.sold_as_options)
        - start * (outcome.p_from - outcome.held_flow)
        - end * (outcome.p_to + outcome.held_flow)
    )
    capacity = by_branch(limits.price * limits.sold)
    columns = {
        "branch": table["branch"],
        "capacity_payment": capacity,
        "admittance_payment": line - capacity,
        "line_payment": line,
        "owner": pa.array(
            [
                owner or key
                for owner, key in zip(texts(table, "owner"), texts(table, "branch"), strict=True)
            ],
            pa.string(),
        ),
        "flow_mw": (outcome.p_from - outcome.p_to) / 2,
        "loss_mw": outcome.p_from + outcome.p_to,
        "shadow_price_from": at_from,
        "shadow_price_to": at_to,
        "capacity_value": at_from + at_to,
    }
    if model != "ac":
        # Outage factors and options' flows move with a susceptance too, which this leaves out.
        is_plain = (limits.outage < 0).all() and not limits.sold_as_options.any()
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
    by_mva = by_branch(limits.price * limits.limit)
    return columns | {
        "reactive_payment": by_reactive,
        "capacity_payment_mva": by_mva,
        "admittance_value": by_reactive - by_mva - start * outcome.p_from - end * outcome.p_to,
    }


def _binding(network: DcNetwork, outcome: Outcome) -> Columns:
    limits, ids = outcome.limits, network.case.branches["branch"]
    return {
        "branch": ids.take(limits.branch),
        "outage": ids.take(pa.array(limits.outage, mask=limits.outage < 0)),
        "limit_mw": limits.limit,
        "shadow_price": limits.price * limits.direction,
    }


def parties(tables: dict[str, pa.Table], *, with_reactive: bool) -> pa.Table:
    """What each bidder, owner and generator receives, net."""
    sources = [
        ("bidder", "awards", "bidder", "payment", -1),
        ("owner", "branches", "owner", "line_payment", 1),
        ("generator", "generators", "generator", "loss_payment", 1),
    ]
    if with_reactive:
        sources += [
            (role, table, key, "reactive_payment", sign) for role, table, key, _, sign in sources
        ] + [("compensation", "buses", "bus", "reactive_payment", 1)]
    net: dict[tuple[str, str], float] = {}
    for role, table, key, column, sign in sources:
        for party, amount in zip(
            texts(tables[table], key), numbers(tables[table], column, 0).tolist(), strict=True
        ):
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
