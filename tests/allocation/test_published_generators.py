"""Every recomputed figure of the Peruvian cases and of the Aumann-Shapley ones."""

from decimal import Decimal
from functools import cache

import numpy as np
import pandas as pd
import pytest

import gridtoll as gt
from grids import CASES, expected, total

OHMS = 484
PERU = CASES / "peru4"


def check(name, file, figure):
    rows = expected(name, file)
    assert rows
    for row in rows:
        assert figure(row) == pytest.approx(row["recomputed"], rel=1e-6, abs=1e-6), row


@cache
def peru(method):
    deals = pd.read_csv(PERU / "transactions.csv")
    if method == "mw_distance_bus_table":
        km = pd.read_csv(PERU / "bus_distances.csv").set_index(["from_bus", "to_bus"])[
            "distance_km"
        ]
        deals["distance_km"] = [
            km[tuple(sorted(ends))]
            for ends in zip(deals["source_bus"], deals["sink_bus"], strict=True)
        ]
    sold = {"transactions": deals, "in_base": True, "seller_share": 1}
    method, options = {
        "postage_stamp": (method, sold),
        "contract_path": (method, sold | {"rule": "flow"}),
        "mw_distance": ("mw_mile_distance", sold),
        "mw_distance_bus_table": ("mw_mile_distance", sold),
        "mw_electrical_distance": ("mw_mile_electrical", sold),
        "flow_based": (method, sold),
        "areas_of_influence": (method, {}),
        "tracing": (method, {"generator_share": 1}),
        "energy_distance": (method, {"plants": PERU / "plants.csv"}),
        "benefit": (method, {"plants": PERU / "plants.csv", "cost_period": "month"}),
    }[method]
    return gt.allocate_costs(gt.read_case(PERU), method, by_branch=True, **options)


@pytest.mark.parametrize(
    "method",
    ["areas_of_influence", "benefit", "contract_path", "energy_distance", "flow_based", "tracing"],
)
def test_peru_by_branch(method):
    def figure(row):
        payer = (
            {"transaction": row["transaction"]}
            if "transaction" in row
            else {"agent": (row.get("agent") or row["generator"]).removeprefix("D")}
        )
        return total(
            peru(method).by_branch,
            "charge",
            **payer,
            **({} if row["branch"] == "total" else {"branch": row["branch"]}),
        )

    check("peru4", method, figure)


def test_peru_totals():
    check(
        "peru4",
        "comparison",
        lambda row: total(peru(row["method"]).by_agent, "charge", agent=row["generator"]),
    )
    check(
        "peru4",
        "transaction_charges",
        lambda row: total(
            peru(row["method"]).by_transaction, "charge", transaction=row["transaction"]
        ),
    )


def test_peru_steps():
    mw = pd.read_csv(PERU / "transactions.csv", index_col=0)["mw"]

    def step(method, quantity, **where):
        return total(peru(method).workings, "value", quantity=quantity, **where)

    def weight(row):
        method, scale = (
            ("mw_distance", 1) if row["quantity"] == "mw_km" else ("mw_electrical_distance", OHMS)
        )
        return (
            step(method, "distance", payer=row["transaction"])
            * scale
            * (1 if row["quantity"] == "ohm" else mw[row["transaction"]])
        )

    def distance(row):
        where = {"branch": row["branch"], "payer": row["generator"]}
        own = step("energy_distance", "energy_per_distance", **where)
        return {
            "distance_ohm": step("energy_distance", "distance", **where) * OHMS,
            "gwh_per_ohm": own / OHMS,
            "share_percent": 100
            * own
            / step("energy_distance", "energy_per_distance", branch=row["branch"]),
        }[row["quantity"]]

    def flow(row):
        """Along the base flow."""
        base = step("flow_based", "base_flow", branch=row["branch"])
        return np.sign(base) * (
            base
            - step(
                "flow_based", "flow_change", branch=row["branch"], payer=row["removed_transaction"]
            )
        )

    check("peru4", "transaction_weights", weight)
    check("peru4", "energy_distance_steps", distance)
    check(
        "peru4",
        "benefit_steps",
        lambda row: (
            step("benefit", row["quantity"].removesuffix("_musd"), branch=row["branch"])
            / (1e6 if "musd" in row["quantity"] else 1)
        ),
    )
    check("peru4", "flows", flow)


def test_callalli_santuario():
    name = "callalli_santuario"
    plants = pd.read_csv(CASES / name / "plants.csv")
    given = pd.read_csv(CASES / name / "parameters.csv", index_col=0)["value"]
    cost = given["annual_cost_usd"]
    case = gt.Case(
        {"bus": [1, 2]},
        {"branch": ["L"], "from_bus": [1], "to_bus": [2], "cost": [cost]},
        plants[["generator"]].assign(bus=1),
    )
    result = gt.allocate_costs(case, "benefit", plants=plants, by_branch=True)

    def step(quantity, **where):
        return total(result.workings, "value", quantity=quantity, **where)

    def preliminary(row):
        own = {
            quantity: step(quantity, payer=row["generator"])
            for quantity in ("benefit", "energy_share", "preliminary")
        }
        figures = {
            "benefit_share": own["benefit"] / step("benefit"),
            "amount_musd": own["preliminary"] / 1e6,
            "share_percent": 100 * own["preliminary"] / cost,
        }
        return (own | figures)[row["quantity"]]

    def filtered(row):
        quantity = {"after_cut_musd": "after_cut", "mean_musd": "mean_with_previous"}.get(
            row["quantity"]
        )
        return (
            step(quantity, payer=row["generator"])
            if quantity
            else total(result.by_agent, "charge", agent=row["generator"])
        ) / 1e6

    def company(row):
        share = (
            sum(
                total(result.by_agent, "charge", agent=plant)
                for plant in plants["generator"][plants["company"] == row["company"]]
            )
            / cost
        )
        return (
            share
            * {
                "usd_per_year": cost,
                "share_percent": 100,
                "soles_per_month": given["monthly_charge_soles"],
            }[row["quantity"]]
        )

    summary = {
        "present_cost_musd": step("present_cost") / 1e6,
        "total_benefit_musd": step("benefit") / 1e6,
        "k": step("k"),
        "benefit_part_musd": step("k") * cost / 1e6,
        "reliability_part_musd": (1 - step("k")) * cost / 1e6,
        "filter_factor": total(result.by_agent, "charge") / step("mean_with_previous"),
        "monthly_charge_soles": step("annual_cost")
        * (1.12 ** (1 / 12) - 1)
        / 0.12
        * given["soles_per_usd"],
    }
    for file, figure in (
        ("preliminary", preliminary),
        ("filtered", filtered),
        ("companies", company),
        ("summary", lambda row: summary[row["quantity"]]),
    ):
        check(name, file, figure)


def test_chilca_san_juan(run, tmp_path):
    name = "chilca_san_juan"
    assert run("settle", CASES / name, "--out", tmp_path)[0] == 0
    payments, months, owners = (
        pd.read_parquet(tmp_path / f"{table}.parquet")
        for table in ("payments", "months", "by_owner")
    )
    assert (
        payments.groupby("month")["invoice"].sum().tolist()
        == months["invoiced"].tolist()
        == [round(Decimal(amount), 2) for amount in months["amount"]]
    )
    assert owners["invoiced"].sum() == months["invoiced"].sum()
    usage = pd.read_csv(CASES / name / "generation.csv")
    paid = payments.set_index(["month", "agent"])
    april = paid.loc["2010-04"]
    before = payments[payments["month"] < "2010-04"].groupby("agent")["carried"].sum()
    # Alone, April has nothing to true up.
    alone = (
        gt.settle(usage[usage["month"] == "2010-04"], base_charge=months["amount"].iloc[-1])
        .payments.to_pandas()
        .set_index("agent")
    )
    columns = {
        "energy_per_distance": ("weight", 1),
        "share_percent": ("share", 100),
        "payment": ("payment", 1),
        "change_from_plain_month": ("true_up", 1),
    }
    energy = usage.groupby("generator")["energy_gwh"].sum()

    def cell(table, row):
        return table.at[row["generator"], columns[row["quantity"]][0]] * columns[row["quantity"]][1]

    def true_up(row):
        march = paid.loc["2010-03"].iloc[0]
        others = {
            "monthly_rate_percent": {"all": 100 * (march["carried"] / march["payment"] - 1)},
            "period_total": {"all": payments["carried"].sum()},
        }
        others |= {"energy_gwh": energy, "mean_distance": energy / april["weight"]}
        return (
            others[row["quantity"]][row["generator"]]
            if row["quantity"] in others
            else cell(april, row)
        )

    check(name, "monthly_amount", lambda row: months.set_index("month").at[row["month"], "amount"])
    check(
        name,
        "monthly_allocation",
        lambda row: cell(alone if row["month"] == "2010-04" else paid.loc[row["month"]], row),
    )
    check(
        name,
        "carried_payments",
        lambda row: (
            before[row["generator"]]
            if row["month"] == "total"
            else paid.at[(row["month"], row["generator"]), "carried"]
        ),
    )
    check(name, "true_up", true_up)


def agent(row):
    return {"agent": row["agent"].removeprefix("L")}


def test_bus5_power_flow():
    case = gt.read_case(CASES / "bus5")
    flow = gt.power_flow(case)

    def branch(row):
        end, unit = row["quantity"].split("_")
        sent, lost = (
            part[row["branch"]][0]
            for part in (
                (flow.flow, flow.loss_mw) if unit == "mw" else (flow.flow_mvar, flow.loss_mvar)
            )
        )
        return {"from": sent, "to": lost - sent, "loss": lost}[end]

    def bus(row):
        if row["quantity"].startswith("generation"):
            hourly = flow.generation if row["quantity"] == "generation_mw" else flow.generation_mvar
            return hourly[f"G{row['bus']}"][0] if f"G{row['bus']}" in hourly.ids else 0
        return (
            flow.voltage[row["bus"]][0]
            if row["quantity"] == "v_pu"
            else np.radians(flow.angle_deg[row["bus"]][0])
        )

    check("bus5", "branch_flows", branch)
    check("bus5", "bus_state", bus)


@pytest.mark.parametrize(
    ("name", "file"),
    [("bus5", "loss_allocation"), ("bus5", "loss_components"), ("ieee30", "loss_allocation")],
)
def test_aumann_shapley_losses(name, file):
    losses = gt.allocate_losses(gt.read_case(CASES / name), "aumann_shapley", parts=True)
    check(
        name,
        file,
        lambda row: total(losses.parts, f"loss_{row['unit']}", part=row["part"], **agent(row)),
    )
    check(name, "loss_totals", lambda row: total(losses.by_agent, f"loss_{row['unit']}"))
    assert (
        abs(total(losses.totals, "unallocated_mw")) + abs(total(losses.totals, "unallocated_mvar"))
        < 1e-8
    )


def test_loss_baselines():
    case = gt.read_case(CASES / "bus5")
    results = {
        "pro_rata": gt.allocate_losses(case, "pro_rata"),
        "proportional_sharing": gt.allocate_losses(case, "tracing"),
    }
    check(
        "bus5",
        "loss_baselines",
        lambda row: total(results[row["method"]].by_agent, f"loss_{row['unit']}", **agent(row)),
    )


def test_aumann_shapley_costs():
    small, large = (
        gt.allocate_costs(gt.read_case(CASES / name), "aumann_shapley", by_branch=True)
        for name in ("bus5", "ieee30")
    )
    check(
        "bus5",
        "cost_power_injection",
        lambda row: total(
            small.by_branch,
            "charge",
            **agent(row),
            **({} if row["branch"] == "total" else {"branch": row["branch"]}),
        ),
    )
    use = large.workings.to_pandas().set_index("payer")["value"]

    def figure(row):
        is_generator = row["agent"].startswith("G")
        if row["quantity"] == "unallocated":
            return large.cost / 2 - total(
                large.by_agent, "charge", side="generator" if is_generator else "load"
            )
        if row["quantity"] == "usage_percent":
            return (
                50
                * use[agent(row)["agent"]]
                / use[use.index.str.startswith("G") == is_generator].sum()
            )
        return total(large.by_agent, "charge", **agent(row))

    # The paper gives no formula for its current-injection costs.
    for row in (
        row for row in expected("ieee30", "cost_totals") if row["quantity"] != "cost_current"
    ):
        assert figure(row) == pytest.approx(row["recomputed"], rel=1e-6, abs=1e-6), row
    assert total(large.unallocated, "amount") == pytest.approx(174)
