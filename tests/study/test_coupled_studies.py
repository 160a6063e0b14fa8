"""A study of coupled hours is one dispatch of them all: at once, resumed, or on a cluster."""

import warnings

import distributed
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridtoll as gt
from coupled_grids import random_tables
from failing import assert_same_tables, contents_of
from grids import column
from gridtoll.market.coupled.roll import Rolling
from gridtoll.study.plan import MATRICES
from gridtoll.study.warning_log import of_all_blocks
from lossy_grids import by_ipopt, with_losses

pytestmark = pytest.mark.filterwarnings(
    "ignore::gridtoll.GridtollWarning",
    "ignore:Port 8787",
    "ignore::ResourceWarning",
    "ignore::pytest.PytestUnraisableExceptionWarning",
)
PERIODS = 24
ROLLING = {"window_hours": 4, "lookahead_hours": 2}


@pytest.fixture(autouse=True)
def short_blocks(monkeypatch):
    """Blocks of 10 periods, and legs of 8."""
    monkeypatch.setattr("gridtoll.study.plan._CORE_HOURS", 1)
    monkeypatch.setattr("gridtoll.study.schedule._LEG_PERIODS", 8)


@pytest.fixture
def windows_run(monkeypatch):
    """The first period of each window that is solved."""
    starts, run = [], Rolling.run

    def counting(rolling, windows, *arguments):
        starts.extend(window.start for window in windows)
        return run(rolling, windows, *arguments)

    monkeypatch.setattr(Rolling, "run", counting)
    return starts


def shuffled_case(seed, **options):
    """With its hours in no order, and costs to allocate."""
    tables = random_tables(seed, periods=PERIODS, buses=4, quadratic=False, **options)
    order = np.random.default_rng(seed).permutation(PERIODS)
    for name in ("load_mw", "inflow_mw", "available_mw"):
        tables[name] = {key: values[order] for key, values in tables[name].items()}
    tables["branches"] = [row | {"cost": 1e5} for row in tables["branches"]]
    return gt.Case(**tables | {"period_hours": tables["period_hours"][order]})


def valley(inflow=30.0, **changes):
    """A reservoir behind a line, a ramp limit and a budget. Load peaks twice."""
    hour = np.arange(PERIODS)
    tables = {
        "buses": {"bus": ["dam", "city"]},
        "branches": [
            {
                "branch": "L",
                "from_bus": "dam",
                "to_bus": "city",
                "x": 0.1,
                "rating_mw": 50,
                "cost": 1e5,
            }
        ],
        "generators": {
            "generator": ["gas", "oil"],
            "bus": ["city", "city"],
            "p_max_mw": [80, 200],
            "marginal_cost": [40, 90],
            "ramp_up_mw": [15, None],
        },
        "storage": [
            {"storage": "lake", "bus": "dam", "discharge_mw": 80, "energy_mwh": 300}
            | {"initial_mwh": 150}
        ],
        "budgets": [{"budget": "fuel", "generator": "gas", "max": 1200}],
        "load_mw": {"hour": hour, "city": 100 + 50 * np.sin(hour / 2)},
        "inflow_mw": {"hour": hour, "lake": np.full(PERIODS, inflow)},
    }
    return gt.Case(**tables | changes)


def assert_is_the_dispatch(study, market):
    for name in {*MATRICES, "windows", "budgets"} & {*market.tables}:
        if name == "flow":
            assert_allclose(study.hourly(name), market.flow, atol=1e-9)
        elif name in ("windows", "budgets"):
            assert study[name].equals(market[name]), name
        else:
            assert study.hourly(name).ids == getattr(market, name).ids
            assert_allclose(study.hourly(name), getattr(market, name), atol=1e-9, err_msg=name)
    assert study.hours.select(market.hours.column_names).equals(market.hours)
    assert study.true_binding.equals(market.binding)


@pytest.mark.parametrize(
    ("seed", "scarce", "settings"),
    [
        (2, False, {}),
        (17, False, ROLLING | {"contingencies": "all"}),
        (8, True, ROLLING),
        (12, False, {"window_hours": 13}),
    ],
)
def test_the_tables_are_those_of_one_dispatch(tmp_path, seed, scarce, settings):
    case = shuffled_case(seed, scarce=scarce)
    study = gt.run_study(case, tmp_path, keep=MATRICES, lang=None, allocate=(), **settings)
    market = gt.dispatch(case, **settings)
    assert_is_the_dispatch(study, market)
    assert set(study.warnings) == set(market.warnings)


def test_another_model_follows_the_schedule_across_blocks(tmp_path):
    line = valley().branches.to_pylist()[0] | {"r": 0.05}
    units = valley().generators.slice(0, 1)
    steps = [{"step": "all", "share": 1, "cost": 500}]
    case = valley(branches=[line], generators=units, rationing=steps, period_hours=0.75)
    study = gt.run_study(case, tmp_path, model="dc_losses", lang=None, allocate=())
    market = gt.dispatch(case, model="dc_losses")
    assert_allclose(study.hourly("generation"), market.generation, atol=1e-5)
    assert_array_equal(study.hourly("level_mwh"), market.level_mwh)
    assert any("MWh more load is shed" in message for message in market.warnings)
    assert [message[:15] for message in study.warnings] == [one[:15] for one in market.warnings]


def test_the_hours_and_the_energy_of_like_warnings_add_up():
    told = ["in 1.5 hours, 1,000.5 MWh more", "odd", "in 999 hours, 2e-01 MWh more", "odd"]
    assert of_all_blocks(told) == ["in 1,000.5 hours, 1,000.7 MWh more", "odd"]


def test_the_bills_and_the_report_come_from_the_one_schedule(tmp_path, windows_run):
    case = valley()
    study = gt.run_study(case, tmp_path, credit_rent=True, tariff="mwh", **ROLLING)
    assert windows_run == [0, 4, 8, 12, 16, 20]
    market = gt.dispatch(case, **ROLLING)
    for method in ("postage_stamp", "tracing", "areas_of_influence"):
        charges = gt.allocate_costs(case, method, market=market, credit_rent=True).by_agent
        stored = study.charges.to_pandas().query("method == @method")
        assert list(stored["agent"]) == charges["agent"].to_pylist()
        assert_allclose(stored["charge"], column(charges, "charge"), atol=1e-7)
    assert_allclose(column(study.unallocated, "credited"), column(market.corridors, "rent")[0])
    assert study.settings["window_hours"] == 4


def test_the_stores_totals_are_those_of_their_hours(tmp_path):
    case = shuffled_case(3)
    study = gt.run_study(case, tmp_path, keep=(), lang=None, allocate=())
    assert not {"level_mwh", "ramp_price"} & set(study.tables)
    market, totals = gt.dispatch(case), study.stores.to_pandas().set_index("storage")
    length = market.hours.to_pandas().set_index("hour")["duration_h"]
    for name, table, per in (
        ("charged_mwh", "charge_mw", 1),
        ("discharged_mwh", "discharge_mw", 1),
        ("spilled_mwh", "spill_mw", 1),
        ("mean_level_mwh", "level_mwh", length.sum()),
        ("mean_water_value", "water_value", length.sum()),
    ):
        assert_allclose(totals[name], length @ getattr(market, table).to_pandas() / per, atol=1e-9)
    assert_array_equal(totals["final_mwh"], market.level_mwh.to_pandas().loc[PERIODS - 1])


def stop_once(folder, stored, **options):
    def stop(done):
        if any(folder.glob(f".gridtoll-work/blocks/{stored}")):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        gt.run_study(valley(), folder, lang=None, on_progress=stop, **options)
    assert "run the same study again to resume" in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("stored", "damaged", "settings", "again"),
    [
        ("schedule/0", None, ROLLING, [8, 12, 16, 20]),
        ("1", "schedule/1/carried.level_mwh.npy", ROLLING, [8, 12, 16, 20]),
        ("schedule/0", None, {}, []),
    ],
)
def test_a_stopped_study_resumes(tmp_path, windows_run, stored, damaged, settings, again):
    reference, folder = (
        gt.run_study(valley(), tmp_path / "a", lang=None, **settings),
        tmp_path / "b",
    )
    stop_once(folder, stored, **settings)
    assert {path.suffix for path in folder.rglob("*")} <= {
        "",
        ".json",
        ".npy",
        ".arrow",
        ".growing",
        ".pages",
    }
    if damaged:
        (folder / ".gridtoll-work/blocks" / damaged).write_bytes(b"")
    windows_run.clear()
    seen = []
    study = gt.run_study(valley(), folder, lang=None, on_progress=seen.append, **settings)
    assert windows_run == again
    assert_same_tables(study, reference)
    assert study.warnings == reference.warnings
    assert seen == sorted(seen)
    assert (seen[0] >= 6, seen[-1]) == (True, PERIODS)


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        (valley(inflow=31), ROLLING),
        (valley(), ROLLING | {"lookahead_hours": 3}),
    ],
)
def test_other_inflows_or_windows_start_again(tmp_path, windows_run, case, settings):
    stop_once(tmp_path, "schedule/0", **ROLLING)
    with pytest.warns(gt.GridtollWarning, match="starts again"):
        gt.run_study(case, tmp_path, lang=None, **settings)
    assert windows_run == [0, 4, 0, 4, 8, 12, 16, 20]


def test_scenarios_on_a_cluster(tmp_path):
    scenarios = {
        "dry": {"inflow_mw": valley(5).inflow_mw},
        "uncoupled": dict.fromkeys(("storage", "inflow_mw", "budgets"))
        | {"generators": valley().generators.drop_columns("ramp_up_mw")},
    }
    options, seen = {"scenarios": scenarios, "keep": MATRICES, "lang": None} | ROLLING, []
    gt.run_study(valley(), tmp_path / "here", **options)
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, dashboard_address=None
    ) as cluster:
        gt.run_study(
            valley(), tmp_path / "there", scheduler=cluster, on_progress=seen.append, **options
        )
    for name in ("", *scenarios):
        here, there = (gt.open_study(tmp_path / where / name) for where in ("here", "there"))
        assert_same_tables(there, here)
        assert there.warnings == here.warnings
    assert "windows" not in there.tables
    assert_is_the_dispatch(gt.open_study(tmp_path / "there/dry"), gt.dispatch(valley(5), **ROLLING))
    assert (seen, seen[-1]) == (sorted(seen), 3 * PERIODS)


def test_a_span_too_large_for_memory_is_refused_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setattr("gridtoll.market.coupled.memory.memory_bytes", lambda: 20_000)
    monkeypatch.setattr("gridtoll.study.run.writing", None)
    with pytest.raises(gt.InputError, match=r"24 coupled periods as one problem.*window_hours="):
        gt.run_study(valley(), tmp_path / "out")
    assert contents_of(tmp_path) == {}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tolerance": 1}, "belong to the method 'screened'"),
        ({"model": "ac", "contingencies": "all"}, "need the model 'dc'"),
        ({"lookahead_hours": 2}, "needs window_hours"),
    ],
)
def test_bad_options_do_not_wait_for_the_schedule(tmp_path, windows_run, options, words):
    with pytest.raises(gt.InputError, match=words):
        gt.run_study(valley(), tmp_path, **options)
    assert (windows_run, contents_of(tmp_path)) == ([], {})


def test_stores_that_cycle_in_different_blocks_share_one_warning(tmp_path):
    hour, battery = np.arange(PERIODS), {"charge_mw": 5, "discharge_mw": 5, "energy_mwh": 0}
    case = gt.Case(
        {"bus": ["a", "b"], "load_mw": [10, 10]},
        [{"branch": "L", "from_bus": "a", "to_bus": "b", "x": 0.1, "rating_mw": 1}],
        generators={"generator": ["ga", "gb"], "bus": ["a", "b"], "p_max_mw": [50, 50]},
        storage=[battery | {"storage": bus, "bus": bus, "charge_efficiency": 0.8} for bus in "ab"],
        marginal_cost={"hour": hour, "ga": np.where(hour < 3, -9, 9), "gb": 19.5 - hour},
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study = gt.run_study(case, tmp_path, lang=None)
    assert tuple(str(one.message) for one in caught) == study.warnings == gt.dispatch(case).warnings
    assert study.warnings[0].startswith("in 7 hours, store a, b charges and discharges at once")


def test_a_scenario_says_which_stores_it_leaves_dry_and_an_error_which_scenario(tmp_path):
    lakes = [row | {"storage": name} for row in valley().storage.to_pylist() for name in "xy"]
    flows = {"hour": np.arange(PERIODS), "x": np.ones(PERIODS)}
    case = valley(storage=lakes, inflow_mw=flows | {"y": flows["x"]})
    with pytest.warns(gt.GridtollWarning, match="'half' replaces all of inflow_mw.*inflow: y$"):
        gt.run_study(case, tmp_path, scenarios={"half": {"inflow_mw": flows}}, lang=None)
    with pytest.raises(gt.InputError, match=r"column 'z'.*\(in scenario 'odd'\)"):
        gt.run_study(case, tmp_path, scenarios={"odd": {"inflow_mw": flows | {"z": flows["x"]}}})


def test_the_new_tables_are_read_from_csv(tmp_path):
    study = gt.run_study(valley(), tmp_path, format="csv", lang=None, **ROLLING)
    market = gt.dispatch(valley(), **ROLLING)
    assert_allclose(study.hourly("water_value"), market.water_value)
    assert_allclose(study.hourly("ramp_price", ["gas"]), market.ramp_price)
    assert study.windows["status"].to_pylist() == ["optimal"] * 6
    assert_allclose(column(study.budgets, "used"), column(market.budgets, "used"))
    assert study.stores["storage"].to_pylist() == ["lake"]


def test_an_hour_that_the_schedule_leaves_no_room_in_has_no_runaway_price():
    ours, theirs = (solve(shuffled_case(7), window_hours=13) for solve in (with_losses, by_ipopt))
    assert np.nanmax(np.abs(ours.lmp)) < 1e4
    assert np.nanmax(np.abs(theirs.lmp)) < 1e4
    assert any("no price" in (detail or "") for detail in theirs.hours["detail"].to_pylist())
