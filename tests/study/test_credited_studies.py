"""A study credits the rent of all its blocks before it bills any."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import column, total, triangle
from gridtoll.allocation.blocks import STUDY_METHODS
from gridtoll.allocation.comparison import unstack
from gridtoll.case.case import select_hours
from gridtoll.study.plan import blocks_of

pytestmark = pytest.mark.filterwarnings("ignore:nodal prices pay", "ignore:.* have no dispatch")
METHODS = [name for name, method in STUDY_METHODS.items() if "AC" not in method.needs]


def test_blocks_give_the_charges_of_all_hours_at_once(tmp_path):
    case = select_hours(gt.example("ieee30"), slice(2000, 5000))
    load = np.asarray(case.load_profile).copy()
    load[7] = 9
    case = case.replace(
        load_profile=gt.Hourly(load, case.load_profile.ids),
        period_hours=np.resize([1, 0.5, 2], 3000),
        rationing=None,
    )
    assert len(blocks_of(case)) == 2
    terms = {"credit_rent": True, "required_revenue": 3e7}
    study = gt.run_study(case, tmp_path, allocate=METHODS, keep=(), lang=None, **terms)
    assert terms.items() <= study.settings.items()
    for name, rest in zip(METHODS, study.unallocated.to_pylist(), strict=True):
        whole = gt.allocate_costs(case, name, **terms)
        assert (whole.failed_hours, whole.surplus > 0) == (1, True)
        by_agent, by_asset = (unstack(study[table])[name] for table in ("charges", "by_asset"))
        assert by_agent["owner"] == whole.by_agent["owner"]
        assert_allclose(column(by_agent, "charge"), column(whole.by_agent, "charge"), atol=1e-4)
        for amount in ("cost", "charged", "unallocated", "credited", "surplus", "income"):
            assert_allclose(column(by_asset, amount), column(whole.by_asset, amount), atol=1e-4)
        assert [rest["amount"], rest["credited"], rest["surplus"]] == pytest.approx(
            [total(whole.unallocated, "amount"), whole.credited, whole.surplus], abs=1e-4
        )


@pytest.mark.parametrize("unit", ["mwh", "kw_month"])
@pytest.mark.parametrize("is_dated", [True, False])
def test_blocks_give_the_tariffs_of_all_hours_at_once(tmp_path, unit, is_dated):
    """A month has hours in both blocks, one hour fails, and bus 30 has no load in the first."""
    year = select_hours(gt.example("ieee30"), slice(0, 3000))
    buses = year.buses.to_pylist()
    load = np.column_stack([year.load_profile[bus["area"]] * bus["load_mw"] for bus in buses])
    load[7], load[:2400, -1] = 900, 0
    time = year.load_profile.time if is_dated else None
    hourly = gt.Hourly(load, [bus["bus"] for bus in buses], time)
    case = year.replace(load_profile=None, load_mw=hourly, rationing=None)
    assert [block.start for block in blocks_of(case)] == [0, 2400]
    terms = {"credit_rent": True, "tariff": unit, "tariff_by": ["area", "voltage"]}
    study = gt.run_study(case, tmp_path, keep=(), lang=None, **terms)
    assert any("1 hours have no dispatch, so the quantities" in line for line in study.warnings)
    for name, tariffs in unstack(study.tariffs).items():
        whole = gt.allocate_costs(case, name, **terms).tariffs
        assert tariffs.to_pylist() == [pytest.approx(row, abs=1e-5) for row in whole.to_pylist()]
    assert "tariffs" in gt.run_study(case, tmp_path, lang=None, **study.settings).tables


def test_tariffs_are_checked_before_any_hour_is_dispatched(tmp_path):
    case = triangle(buses={"area": ["N", "N", None]}, branches={"cost": [1] * 3})
    with pytest.raises(gt.InputError, match="row 3, column 'area', id 'C'"):
        gt.run_study(case, tmp_path / "out", tariff="mwh", tariff_by="area")
    with pytest.raises(gt.InputError, match="allocates none"):
        gt.run_study(case, tmp_path / "out", tariff="mwh", allocate=())
    assert not (tmp_path / "out").exists()


def test_a_study_in_which_every_hour_fails_has_no_tariff(tmp_path):
    case = triangle(branches={"cost": [1] * 3}, buses={"load_mw": [0, 0, 900]})
    study = gt.run_study(case, tmp_path, tariff="kw_month", credit_rent=True)
    assert study.tariffs["tariff"].null_count == study.tariffs.num_rows > 0


def test_a_stopped_study_resumes_and_each_scenario_has_its_own_rent(tmp_path):
    def stop(done):
        raise KeyboardInterrupt

    buses = {"bus": list("ABC"), "type": ["slack", "pv", "pq"]}
    case = triangle(buses=buses, branches={"cost": [9000] * 3})
    terms = {"credit_rent": True, "lang": None}
    terms["scenarios"] = {"light": {"buses": buses | {"load_mw": [0, 0, 50]}}}
    with pytest.raises(KeyboardInterrupt):
        gt.run_study(case, tmp_path, on_progress=stop, **terms)
    study = gt.run_study(case, tmp_path, **terms)
    assert_allclose(column(study.unallocated, "credited"), 4800)
    assert_allclose(column(gt.open_study(tmp_path / "light").unallocated, "credited"), 0)


def test_the_command_takes_a_required_revenue_without_costs(run, triangle_folder, tmp_path):
    flags = ("--required-revenue", 6000, "--credit-rent")
    status, printed = run("study", triangle_folder, *flags, "--out", tmp_path / "out")
    assert (status, "4,800" in printed) == (0, True)
    assert total(gt.open_study(tmp_path / "out").charges, "charge") == pytest.approx(1200)
    assert (
        "needs each branch's cost"
        in run("study", triangle_folder, *flags, "--allocate", "tracing")[1]
    )
    assert "allocates none" in run("study", triangle_folder, "--credit-rent")[1]
