"""Every recomputed figure of the wheeling cases, file by file."""

from functools import cache

import numpy as np
import pytest

import gridtoll as gt
from grids import CASES, column, expected, total

METHODS = {
    "sensitivity": ("line_sensitivity", {"step_mw": 1}),
    "sensitivity_half_split": ("line_sensitivity", {"step_mw": 1, "seller_share": 0.5}),
    "sensitivity_dc": ("line_sensitivity", {"model": "dc"}),
    "modulus": ("modulus", {"stacked": True}),
    "modulus_independent": ("modulus", {}),
    "postage_stamp": ("postage_stamp", {"peak_mw": 477}),
    "contract_path": ("contract_path", {}),
    "flow_weighted": ("mw_mile_flow", {}),
} | {
    f"capacity_{use}": ("mw_mile_capacity", {"use": use})
    for use in ("absolute", "dominant", "signed")
}
FILES = [
    (name, path.stem)
    for name in ("wood6", "ieee14", "bus15", "honduras114")
    for path in sorted((CASES / name / "expected").iterdir())
]


@cache
def charges(name, deals, method):
    method, options = METHODS[method]
    return gt.allocate_costs(
        gt.read_case(CASES / name),
        method,
        transactions=deals,
        by_branch=True,
        **({"seller_share": 0.3} | options),
    )


@cache
def full_flow(name, deals):
    case = gt.read_case(CASES / name)
    buses = case.buses.to_pandas().set_index("bus")
    for deal in read(deals) if deals else []:
        buses.loc[str(deal["source_bus"]), "load_mw"] -= deal["mw"]
        buses.loc[str(deal["sink_bus"]), "load_mw"] += deal["mw"]
    return gt.power_flow(case.replace(buses=buses)).flow


def read(path):
    import pyarrow.csv

    return pyarrow.csv.read_csv(path).to_pylist()


def figure(name, deals, kind, row):
    if kind == "base_flow" or row.get("method", "").startswith("full_ac"):
        return full_flow(name, deals)[row["branch"]][0]
    result = charges(name, deals, row.get("method", "sensitivity"))
    if kind == "charges":
        return total(
            result.by_agent,
            "charge",
            **({} if row["party"] == "total" else {"agent": row["party"]}),
        )
    if kind == "branch_charges":
        return total(result.by_branch, "charge", branch=row["branch"])
    if kind == "all_methods":
        return total(result.by_transaction, "charge", transaction=row["transaction"])
    if kind == "final_flow":
        return total(result.workings, "value", branch=row["branch"])
    change = total(result.workings, "value", branch=row["branch"], payer=row["transaction"])
    return (
        change
        if kind == "flow_change"
        else change
        / next(deal["mw"] for deal in read(deals) if deal["transaction"] == row["transaction"])
    )


@pytest.mark.parametrize(("name", "file"), FILES)
def test_figures(name, file):
    deals = next(
        (
            path
            for path in (CASES / name).glob("transactions_*")
            if file.startswith(path.stem.partition("_")[2])
        ),
        None,
    )
    kind = file.removeprefix(deals.stem.partition("_")[2] + "_") if deals else file
    for row in expected(name, file):
        assert figure(name, deals, kind, row) == pytest.approx(
            row["recomputed"], rel=1e-6, abs=1e-6
        ), row


def test_exact_sensitivities_are_the_limit_of_a_small_step():
    case = gt.read_case(CASES / "ieee14")
    deals = CASES / "ieee14" / "transactions_multilateral_a.csv"
    exact, small = (
        column(
            gt.allocate_costs(
                case, "line_sensitivity", transactions=deals, step_mw=step
            ).by_transaction,
            "charge",
        )
        for step in (None, 1e-3)
    )
    np.testing.assert_allclose(exact, small, rtol=1e-4)
