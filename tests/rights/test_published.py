"""Every recomputed figure of the auction cases. Where one is not unique, its range."""

import re
from functools import cache

import numpy as np
import pytest

import gridtoll as gt
from grids import CASES, column, expected, total

MODELS = {"dc": "dc", "dcl": "dc_losses", "ac": "ac", "single": "single_node"}
CELLS = {
    "award": ("awards", "bid", "mw"),
    "right_price": ("awards", "bid", "clearing_price"),
    "right_payment": ("awards", "bid", "payment"),
    "right_payment_q": ("awards", "bid", "reactive_payment"),
    "generation": ("generators", "generator", "mw"),
    "generation_mvar": ("generators", "generator", "mvar"),
    "loss_payment": ("generators", "generator", "loss_payment"),
    "loss_payment_total": ("generators", None, "loss_payment"),
    "reactive_payment": ("generators", "generator", "reactive_payment"),
    "price_q": ("buses", "bus", "reactive_price"),
    "flow": ("branches", "branch", "flow_mw"),
    "loss": ("branches", "branch", "loss_mw"),
    "mu_from": ("branches", "branch", "shadow_price_from"),
    "mu_to": ("branches", "branch", "shadow_price_to"),
    "line_payment_q": ("branches", "branch", "reactive_payment"),
    "auction_income": ("hours", None, "income"),
    "total_paid": ("hours", None, "paid"),
}
CELLS |= {name: ("buses", "bus", name) for name in ("price", "angle_deg", "voltage")}
CELLS |= {name: ("hours", None, name) for name in ("objective", "bid_value", "voltage_rent")}
CELLS |= {
    name: ("branches", "branch", name)
    for name in (
        "line_payment",
        "capacity_payment",
        "admittance_payment",
        "capacity_payment_mva",
        "capacity_value",
        "susceptance_value",
    )
}


def files(pattern):
    return [
        (path.parts[-3], path.stem)
        for name in ("gribik3_dc", "gribik3_ac", "garver6")
        for path in sorted((CASES / name / "expected").iterdir())
        if re.search(pattern, path.stem)
    ]


def case_of(name, **variants):
    return gt.read_case(
        CASES / name, **{table: CASES / name / f"{file}.csv" for table, file in variants.items()}
    )


def check(name, file, figure):
    wrong = []
    for row in expected(name, file):
        low, high = (
            (row["recomputed"],) * 2
            if row["unique"] == "yes"
            else (float(row["low"]), float(row["high"]))
        )
        value = figure(row)
        if not low - row["tolerance"] <= value <= high + row["tolerance"]:
            wrong.append((row["scenario"], row["quantity"], row["item"], value, low, high))
    assert not wrong


@cache
def cleared(name, model, scenario, limits=False):
    folder, options = CASES / name, {"model": model, "susceptance": "series"}
    if name == "gribik3_dc":
        return gt.auction(
            case_of(name),
            folder / "bids.csv",
            existing_rights=folder / "existing_rights.csv",
            **options,
        )
    if name == "gribik3_ac":
        return gt.auction(
            case_of(name, generators=f"generators_{scenario}" + "_free_q" * (not limits)),
            folder / "bids.csv",
            **options,
        )
    if scenario in MODELS:
        return gt.auction(
            case_of(name),
            folder / "bids_case1.csv",
            existing_rights=folder / "existing_rights_example.csv",
            **options | {"model": MODELS[scenario]},
        )
    return gt.auction(case_of(name), folder / f"bids_{scenario}.csv", **options)


@pytest.mark.parametrize(("name", "file"), files("auction|settlement"))
def test_auctions(name, file):
    def figure(row):
        result = cleared(
            name, MODELS.get(file.split("_")[-1], "ac"), row["scenario"], "q_limits" in file
        )
        if row["quantity"] == "balance":
            return total(result.hours, "income") - total(result.hours, "paid")
        table, key, value = CELLS[row["quantity"]]
        assert not key or str(row["item"]) in getattr(result, table)[key].to_pylist()
        return total(getattr(result, table), value, **({key: row["item"]} if key else {}))

    check(name, file, figure)


def energy_figure(market, books, hour, row):
    hours = books.hours.to_pylist()[hour]
    item = row["item"]
    quantity = row["quantity"]
    by_party = {
        "demand_payment": ("energy_payment", -1),
        "energy_payment": ("energy_payment", 1),
        "rationing_cost": ("rationing_cost", 1),
        "net_balance": ("net_balance", 1),
    }
    if quantity in by_party:
        return by_party[quantity][1] * total(books.parties, by_party[quantity][0], party=item)
    if quantity in ("generation", "rationing"):
        return (market.generation if quantity == "generation" else market.shed)[item][hour]
    others = {
        "objective": column(market.hours, "cost")[hour],
        "rationing_total": column(market.hours, "shed_mw")[hour],
        "loss_total": np.asarray(market.loss_mw)[hour].sum(),
    }
    return (
        hours
        | others
        | {
            "demand_total": hours["demand_payment"],
            "total_paid": hours["energy_payment"] + hours["rationing_cost"],
        }
    )[quantity]


@pytest.mark.parametrize(("name", "file"), files("energy"))
def test_energy_tables(name, file):
    model = MODELS[file.split("_")[-1]]

    @cache
    def settled(scenario):
        variants = {
            "gribik3_dc": {},
            "gribik3_ac": {"generators": f"generators_{scenario}_free_q"},
            "garver6": {"generators": "generators_unlimited", "rationing": "rationing_flat"},
        }[name]
        case = case_of(name, **variants)
        first = {
            table: getattr(case, table).to_arrow().slice(0, 1)
            for table in ("load_mw", "power_factor")
            if getattr(case, table)
        }
        market = gt.dispatch(case.replace(**first), model=model, susceptance="series")
        pool = (
            gt.dispatch(case_of(name), model="single_node").lmp["N1"][0]
            if name == "garver6"
            else None
        )
        return market, gt.settle_energy(
            market, auction=cleared(name, model, scenario), pool_price=pool
        )

    check(name, file, lambda row: energy_figure(*settled(row["scenario"]), 0, row))


@pytest.mark.parametrize(("name", "file"), files("day_"))
def test_days(name, file):
    @cache
    def settled(scenario):
        variants = {"base": {}, "outage": {"on_off_hours": "on_off_hours_outage"}}.get(
            scenario, {"generators": f"generators_{scenario}"}
        )
        market = gt.dispatch(
            case_of(name, **variants), model=MODELS[file[4:]], susceptance="series"
        )
        return market, gt.settle_energy(market)

    check(
        name,
        file,
        lambda row: energy_figure(*settled(row["scenario"][:-4]), int(row["scenario"][-2:]), row),
    )


def test_losses_are_not_relaxed():
    for row in expected("garver6", "relaxed_losses")[:4:2]:
        result = cleared("garver6", "dc_losses", row["scenario"])
        assert result.objective < 0.9 * row["recomputed"]
        assert result.hours["status"].to_pylist() == ["locally optimal"]


def test_expansion():
    folder, case = CASES / "gribik3_dc", case_of("gribik3_dc")
    added = case_of("gribik3_dc", branches="branches_expanded").branches.slice(3)
    results = {
        scenario: gt.assess_expansion(
            case, new, existing_rights=folder / "existing_rights.csv", bids=folder / "bids.csv"
        )
        for scenario, new in (("before", added.slice(1)), ("after", added))
    }

    def figure(row):
        result = results[row["scenario"]]
        figures = {
            "flow": total(result.loading, "flow_mw", branch=row["item"]),
            "max_loading": column(result.loading, "loading").max(),
        }
        return (figures | {"counterflow_needed": total(result.counterflow, "mw")})[row["quantity"]]

    check("gribik3_dc", "expansion_feasibility", figure)
    assert [result.is_feasible for result in results.values()] == [True, False]
    assert results["after"].earnings == total(
        results["after"].auction.branches, "line_payment", branch="BC2"
    )
