"""What must hold for every method of allocation, and the cases that trip them."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import CASES, by_key, column, data, random_grid, total, triangle, with_column, with_rows
from oracles import at_buses, dense_ptdf, values

ON_DC = [
    "postage_stamp",
    "tracing",
    "areas_of_influence",
    "equivalent_bilateral_exchanges",
    "energy_distance",
]
ON_AC = [*ON_DC, "zbus", "aumann_shapley"]
LOSSES = ["pro_rata", "tracing", "incremental", "zbus", "aumann_shapley"]
WHEELING = [
    "postage_stamp",
    "contract_path",
    "mw_mile_electrical",
    "mw_mile_flow",
    "mw_mile_capacity",
    "flow_based",
    "modulus",
    "line_sensitivity",
]


def assert_books_balance(charges):
    assert total(charges.by_agent, "charge") + total(
        charges.unallocated, "amount"
    ) == pytest.approx(charges.cost)
    if charges.by_branch is not None:
        detail, agents = (
            table.to_pandas().groupby(["agent", "side"])["charge"].sum()
            for table in (charges.by_branch, charges.by_agent)
        )
        assert_allclose(detail.reindex(agents.index, fill_value=0), agents, atol=1e-7)


@pytest.mark.filterwarnings("ignore:without branch")
@pytest.mark.parametrize("method", [*ON_DC, "benefit"])
@pytest.mark.parametrize("seed", [1, 2, 4, 5, 9])
@pytest.mark.filterwarnings("ignore:.*only because of its id")
def test_the_books_balance_over_many_hours(seed, method):
    case = random_grid(seed)
    assert_books_balance(gt.allocate_costs(case, method, market=gt.dispatch(case), by_branch=True))


def rearranged(case, seed):
    """The first generator with output in two parts, every id renamed and every table shuffled."""
    rng = np.random.default_rng(seed)
    tables = {name: getattr(case, name).to_pandas() for name in ("buses", "branches", "generators")}
    units, share = tables["generators"], rng.uniform(0.3, 0.7)
    parts = [
        units.iloc[[1]].assign(
            generator=name,
            **{key: units.at[1, key] * part for key in ("p_mw", "q_min_mvar", "q_max_mvar")},
        )
        for name, part in (("G2", share), ("G2 bis", 1 - share))
    ]
    tables["generators"] = pd.concat([units.drop(1), *parts])
    for table in tables.values():
        for name in {"bus", "from_bus", "to_bus", "branch", "generator"} & set(table):
            table[name] = "z" + table[name]
    return gt.Case(
        **{name: table.sample(frac=1, random_state=seed) for name, table in tables.items()}
    )


@pytest.mark.parametrize(
    ("allocate", "method"),
    [(gt.allocate_costs, name) for name in ON_AC] + [(gt.allocate_losses, name) for name in LOSSES],
)
@pytest.mark.parametrize("seed", range(2))
def test_splitting_renaming_and_reordering_change_nothing(allocate, method, seed):
    case = gt.read_case(CASES / "ieee14")
    before, after = (
        allocate(one, method).by_agent.to_pandas() for one in (case, rearranged(case, seed))
    )
    after["agent"] = after["agent"].str[1:].str.removesuffix(" bis")
    assert_allclose(
        after.groupby(["agent", "side"]).sum(), before.groupby(["agent", "side"]).sum(), atol=1e-6
    )


@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize("in_base", [False, True])
@pytest.mark.parametrize("method", WHEELING)
def test_transactions_balance_in_any_order(method, in_base, model):
    case = gt.read_case(CASES / "wood6")
    deals = pd.read_csv(CASES / "wood6" / "transactions_multilateral_a.csv")
    first, second = (
        gt.allocate_costs(
            case, method, transactions=table, model=model, in_base=in_base, by_branch=True
        )
        for table in (deals, deals[::-1])
    )
    assert_books_balance(first)
    assert_allclose(
        column(first.by_transaction, "charge"), column(second.by_transaction, "charge")[::-1]
    )


@pytest.mark.parametrize("method", LOSSES)
def test_losses_add_up_with_a_phase_shifter(method):
    case = gt.read_case(CASES / "ieee14")
    case = case.replace(
        branches=with_column(case.branches, "shift_deg", 3.0 * (np.arange(20) == 8)),
        load_profile={"hour": [0, 1], "all": [1, 0.8]},
    )
    assert total(gt.allocate_losses(case, method).by_agent, "loss_mwh") == pytest.approx(
        np.sum(gt.power_flow(case).loss_mw), abs=1e-7
    )


def test_incremental_losses_follow_finite_differences():
    case = gt.read_case(CASES / "bus5")
    load, base = column(case.buses, "load_mw"), np.sum(gt.power_flow(case).loss_mw)
    marginal = [
        np.sum(
            gt.power_flow(
                case.replace(
                    buses=with_column(case.buses, "load_mw", load + 1e-4 * unit), power_factor=None
                )
            ).loss_mw
        )
        - base
        for unit in np.eye(5)
    ]
    shares = column(gt.allocate_losses(case, "incremental").by_agent, "loss_mw")[3:]
    assert_allclose(shares / shares[1], marginal * load / (marginal * load)[1], atol=1e-4)


def test_zbus_equals_the_dense_formulas():
    case = gt.read_case(CASES / "bus5")
    flow, start, end = (
        gt.power_flow(case),
        *(at_buses(case, case.branches[name]) for name in ("from_bus", "to_bus")),
    )
    series = (1 / (values(case.branches, "r") + 1j * values(case.branches, "x")))[:, None]
    half = 0.5j * values(case.branches, "b")[:, None]
    ends = [
        (start, series * (start - end) + half * start),
        (end, series * (end - start) + half * end),
    ]
    impedance = np.linalg.inv(sum(at.T @ into for at, into in ends))
    voltage = (np.asarray(flow.voltage) * np.exp(1j * np.radians(flow.angle_deg)))[0]
    place = np.vstack([at_buses(case, case.generators["bus"]), np.eye(5)])
    power = np.concatenate(
        [
            (np.asarray(flow.generation) + 1j * np.asarray(flow.generation_mvar))[0],
            -values(case.buses, "load_mw") - 1j * values(case.buses, "load_mvar"),
        ]
    )
    current = (power / 100 / (place @ voltage)).conj()
    assert_allclose(
        column(gt.allocate_losses(case, "zbus").by_agent, "loss_mw"),
        100 * (current.conj() * (place @ impedance.real @ place.T @ current)).real,
        atol=1e-8,
    )
    use = sum(
        np.abs(((at @ voltage)[:, None] * (into @ impedance @ place.T * current).conj()).real)
        for at, into in ends
    )
    assert_allclose(
        column(gt.allocate_costs(case, "zbus").by_agent, "charge"),
        values(case.branches, "cost") @ (use / use.sum(axis=1, keepdims=True)),
    )


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_exchanges_equal_the_sum_over_pairs(seed):
    case = random_grid(seed, hours=1)
    market, factors = gt.dispatch(case), dense_ptdf(case)
    output = np.asarray(market.generation)[0]
    load = (np.asarray(case.load_mw) - market.shed)[0]
    use = np.abs(
        (factors @ at_buses(case, case.generators["bus"]).T)[:, :, None] - factors[:, None, :]
    ) * np.outer(output, load)
    shares = np.einsum(
        "l,lgd->gd",
        values(case.branches, "cost")
        / np.where(use.sum(axis=(1, 2)) > 1e-6, use.sum(axis=(1, 2)), np.inf),
        use,
    )
    assert_allclose(
        column(gt.allocate_costs(case, "equivalent_bilateral_exchanges").by_agent, "charge"),
        np.concatenate([shares.sum(axis=1), shares.sum(axis=0)]) / 2,
        atol=1e-8,
    )


def ring(**changes):
    return triangle(branches={"cost": [100, 100, 100]}, generators={"p_mw": [100, 50]}, **changes)


def test_tracing_names_a_bus_that_exports_what_it_does_not_have():
    with pytest.raises(gt.InputError, match="id 'A': exports 40 MW that it does not have"):
        gt.allocate_costs(ring(), "tracing", flows={"AB": [20], "BC": [70], "AC": [120]})


def test_tracing_a_circulating_flow_a_negative_load_and_an_idle_bus():
    case = ring(buses={"load_mw": [0, -20, 170]})
    case = case.replace(
        buses=with_rows(case.buses, {"bus": "D"}),
        branches=with_rows(
            case.branches, {"branch": "CD", "from_bus": "C", "to_bus": "D", "cost": 7}
        ),
    )
    charges = gt.allocate_costs(
        case,
        "tracing",
        flows={"branch": ["AB", "BC", "AC", "CD"], "flow_mw": [500, 570, -400, 0]},
        by_branch=True,
    )
    assert_books_balance(charges)
    assert by_key(charges.unallocated, "branch", "amount") == {"CD": 7}
    assert total(charges.by_agent, "charge", agent="B") / total(
        charges.by_agent, "charge", agent="GB"
    ) == pytest.approx(20 / 50)


def test_tracing_bills_period_by_period():
    time = [f"2024-{month:02}-01" for month in range(1, 13)]
    case = gt.Case(
        {"bus": [1, 2]},
        {"branch": ["L"], "from_bus": [1], "to_bus": [2], "x": [0.1], "cost": [1200]},
        {"generator": ["G1", "G2"], "bus": [1, 1], "p_max_mw": [50, 150], "marginal_cost": [1, 2]},
        load_mw={"time": time, "2": [50, 200] * 6},
    )
    charges = gt.allocate_costs(case, "tracing", generator_share=1, by_month=True)
    assert [
        total(charges.by_agent, "charge", agent=name) for name in ("G1", "G2")
    ] == pytest.approx([750, 450])
    assert total(charges.by_agent, "charge", agent="G2", month="2024-02") == pytest.approx(75)


def test_hours_without_a_dispatch_are_unallocated_with_that_reason():
    charges = gt.allocate_costs(ring(load_mw={"hour": [0, 1], "C": [150, 900]}), "tracing")
    assert (
        charges.failed_hours,
        total(charges.unallocated, "amount", reason="1 hours failed (no dispatch)"),
    ) == (1, 150)


@pytest.mark.parametrize(
    ("method", "options", "charge"),
    [
        ("incremental", {}, 200),
        ("marginal", {"prices": "before"}, 0),
        ("marginal", {}, 400),
        ("composite", {"peak_mw": 100}, 400 + 10),
    ],
)
def test_short_run_charges(method, options, charge):
    case = gt.Case(
        {"bus": [1, 2], "load_mw": [0, 90]},
        {
            "branch": ["L"],
            "from_bus": [1],
            "to_bus": [2],
            "x": [0.1],
            "rating_mw": [100],
            "cost": [50],
        },
        {
            "generator": ["G1", "G2"],
            "bus": [1, 2],
            "p_max_mw": [500, 500],
            "marginal_cost": [10, 30],
        },
    )
    charges = gt.allocate_costs(
        case,
        method,
        transactions={"transaction": ["T"], "source_bus": [1], "sink_bus": [2], "mw": [20]},
        **options,
    )
    assert total(charges.by_transaction, "charge") == pytest.approx(charge)
    assert_books_balance(charges)


def test_the_stamp_by_voltage_spares_users_the_levels_below_them():
    case = triangle(
        buses={"base_kv": [400, 400, 110], "load_mw": [0, 50, 150]},
        branches={"cost": [100, 30, 30]},
        generators={"p_mw": [200, 0]},
    )
    assert by_key(
        gt.allocate_costs(case, "postage_stamp", by_voltage=True, generator_share=0).by_agent,
        "agent",
        "charge",
    ) == {"GA": 0, "GB": 0, "B": 25, "C": 135}


def test_benefit_is_worked_out_by_dispatching_without_the_branch():
    """Without AB, GA sells 80 MW at its own cost, and GB none; without BC, GB cannot sell."""
    case = triangle(
        branches={"cost": [0, 1000, 0]},
        generators={"p_max_mw": [200, 50]},
        rationing={"share": [1], "cost": [100]},
    )
    charges = gt.allocate_costs(case, "benefit", by_branch=True)
    assert total(charges.workings, "value", quantity="benefit", payer="GB") == pytest.approx(
        50 * (55 - 30) * 8760 * (1 - 1.12**-4) / 0.12
    )
    assert total(charges.by_agent, "charge", agent="GB") == pytest.approx(1000)


def test_generators_in_an_importing_area_are_not_relevant():
    case = gt.Case(
        {"bus": [1, 2]},
        {"branch": ["L"], "from_bus": [1], "to_bus": [2], "x": [0.1], "cost": [10]},
        {"generator": ["G1", "G2"], "bus": [1, 2], "p_max_mw": [300, 50], "marginal_cost": [9, 1]},
        load_mw={"hour": [0, 1], "1": [100, 100], "2": [10, 150]},
    )
    assert by_key(gt.allocate_costs(case, "energy_distance").by_agent, "agent", "charge") == {
        "G1": 10,
        "G2": 0,
        "1": 0,
        "2": 0,
    }


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("modulus", {}, "needs transactions"),
        ("tracing", {"share": 1}, "no option 'share'"),
        ("tracing", {"generator_share": 2}, "from 0 to 1"),
        ("zbus", {}, "singular"),
        ("tracing", {"by_month": True}, "labelled with times"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*only because of its id")
def test_what_a_method_lacks_is_named(method, options, message):
    with pytest.raises(gt.InputError, match=message):
        gt.allocate_costs(ring(), method, **options)


@pytest.mark.parametrize(("method", "runs_on_dc"), [("tracing", True), ("aumann_shapley", False)])
@pytest.mark.filterwarnings("ignore:.*only because of its id")
def test_the_dc_model_is_advised_only_for_a_method_that_runs_on_it(method, runs_on_dc):
    case = triangle(
        branches={"cost": [1, 1, 1], "b": [0.1] * 3},
        generators={"p_mw": [100, 50]},
        load_mw={"hour": [0], "C": [5000]},
    )
    with pytest.raises(gt.InputError, match="no hour has flows: no convergence") as error:
        gt.allocate_costs(case, method, model="ac")
    assert ("the model 'dc'" in str(error.value)) == runs_on_dc


def test_all_methods_side_by_side(run, tmp_path):
    status, printed = run("allocate", CASES / "peru4", "--out", tmp_path)
    assert status == 0
    assert "zbus is left out: the admittance matrix is singular" in printed
    assert pd.read_parquet(tmp_path / "comparison.parquet")["tracing"].sum() == pytest.approx(2900)
    assert run("allocate", CASES / "bus5", "--losses")[1].count("of 10.2006 MWh allocated") == 5


def test_index_updates_owners_and_cents():
    usage = {
        "month": ["ene-24"] * 3,
        "agent": list("abc"),
        "owner": list("XXY"),
        "energy": [1, 1, 1],
    }
    index = {"index": ["copper", "dollar"], "weight": [0.25, 0.75], "base_value": [200, 4]}
    settled = gt.settle(
        usage,
        base_charge=80,
        months={"month": ["2024-01"], "copper": [400], "dollar": [4]},
        index=index,
    )
    assert settled.payments["invoice"].to_pylist() == [
        Decimal(text) for text in ("33.34", "33.33", "33.33")
    ]
    assert by_key(settled.by_owner, "owner", "invoiced") == {
        "X": Decimal("66.67"),
        "Y": Decimal("33.33"),
    }


def test_a_case_is_settled_by_month(run, tmp_path, mexico):
    assert run("settle", "example:mexico", "--out", tmp_path)[0] == 0
    months = pd.read_parquet(tmp_path / "months.parquet")
    assert (len(months), float(months["invoiced"].sum())) == (
        12,
        pytest.approx(total(gt.allocate_costs(mexico, "tracing").by_agent, "charge"), abs=0.1),
    )


def infrafair(path):
    sheets = pd.read_excel(data("infrafair", path), sheet_name=None)
    nodes, lines = sheets["Network"], sheets["Flows"]
    ends, bus = lines["Line"].str.split("-", expand=True), nodes["Node"].astype(int)
    ids = lines["Line"] if lines["Line"].is_unique else lines.index
    flows = pd.DataFrame(
        {
            "branch": ids,
            "flow_mw": lines["Flow sn1"].astype(float),
            "loss_mw": lines.get("Losses sn1", 0),
        }
    )
    branches = {
        "branch": ids,
        "from_bus": ends[0].astype(int),
        "to_bus": ends[1].astype(int),
        "cost": flows["flow_mw"].abs(),
    }
    return gt.Case(
        {"bus": bus, "load_mw": nodes["Demand sn1"]},
        branches,
        {"generator": bus, "bus": bus, "p_mw": nodes["Generation sn1"]},
    ), flows


@pytest.mark.parametrize(("side", "share"), [("generation", 1), ("demand", 0)])
def test_tracing_equals_the_published_tables(side, share):
    case, flows = infrafair("Simple_ex/Simple_Example.xlsx")
    charges = gt.allocate_costs(case, "tracing", flows=flows, generator_share=share, by_branch=True)
    published = pd.read_csv(
        data("infrafair/Simple_ex/published_results", f"{side}_flow_contribution.csv"), index_col=0
    ).iloc[:-1]
    for node, row in published.iterrows():
        assert_allclose(
            [
                total(charges.by_branch, "charge", agent=str(node), branch=line)
                for line in row.index
            ],
            row,
            atol=0.51,
        )


def test_tracing_a_continent():
    case, flows = infrafair("EU_ex/EU_Example.xlsx")
    charges = gt.allocate_costs(case, "tracing", flows=flows)
    assert_books_balance(charges)
    assert total(charges.unallocated, "amount") < 0.001 * charges.cost
