"""The three parts of the rent, and its totals by corridor, month and area."""

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import column, total, triangle, with_column, with_rows
from gridtoll.congestion.breakdowns import is_congested
from gridtoll.congestion.certainty import CONFIDENT, RENT_PARTS, split_rent
from linked_grids import linked_grid

# On the triangle, these are a shadow price of 60 on A-C, which is rated 80 MW.
CONGESTED, FLAT, RENT = [10, 30, 50], [10, 10, 10], 60 * 80
PARALLEL, RIVALS = 0, 1


def part_of(status, *, method="sparse", **row):
    twin = {"branch": "CA", "from_bus": "C", "to_bus": "A", "x": 0.1}
    case = triangle().replace(branches=with_rows(triangle().branches, twin))
    members = ["AC", "CA", "AC", "BC"]
    groups = pa.table({"group": [PARALLEL] * 2 + [RIVALS] * 2, "branch": members, "limit": members})
    hours = pa.table({"status": ["ok", status], "binding": [0, 1]})
    binding = pa.table({name: pa.array([row[name]], pa.float64()) for name in row} | {"rent": [7]})
    parts = split_rent(case, method, hours, binding, groups)
    assert sorted(rent.item() for rent in parts.values()) == [0, 0, 7]
    return max(parts, key=parts.get).removesuffix("_rent")


@pytest.mark.parametrize(
    ("status", "row", "part"),
    [
        ("ok", {"confidence": CONFIDENT}, "confident"),
        ("ok", {"confidence": 0.89}, "ambiguous"),
        ("ok", {"confidence": 0.95, "group": RIVALS}, "confident"),
        ("ambiguous", {"confidence": 0.95}, "confident"),
        ("ambiguous", {"confidence": 0.3}, "ambiguous"),
        ("unexplained", {"confidence": 1}, "unexplained"),
        ("ok", {}, "confident"),
        ("ok", {"confidence": None, "group": PARALLEL}, "confident"),
        ("ok", {"confidence": None, "group": RIVALS}, "ambiguous"),
        ("ambiguous", {}, "ambiguous"),
        ("unexplained", {"group": RIVALS}, "unexplained"),
        ("ok", {"method": "least_squares"}, "ambiguous"),
        ("ok", {"method": "screened", "confidence": None}, "ambiguous"),
        ("unexplained", {"method": "screened"}, "unexplained"),
    ],
)
def test_the_part_that_a_row_belongs_to(status, row, part):
    assert part_of(status, **row) == part


def test_an_imperfect_fit_is_not_congestion():
    hours = {
        "status": ["ok", "ok", "ambiguous", "unexplained", "no_prices"],
        "explained": [0.4, 1, 0.99, 0.1, None],
        "binding": [0, 1, 2, 0, 0],
    }
    assert is_congested(pa.table(hours)).tolist() == [False, True, True, True, False]


def recover(case, time, rows):
    prices = {"time": time} | dict(zip("ABC", np.array(rows, dtype=float).T, strict=True))
    return gt.recover_shadow_prices(case, pa.table(prices))


def test_months_are_local_and_hours_are_lengths():
    # 23:00 on the last day of January, in Lima.
    utc = np.datetime64("2024-02-01T04", "s").astype(int) + 1800 * np.arange(5)
    time = pa.array(utc, pa.timestamp("s", "America/Lima"))
    months = recover(triangle(), time, [CONGESTED, FLAT, CONGESTED, CONGESTED, [np.nan] * 3]).months
    assert months.select(["month", "priced_hours", "hours"]).to_pydict() == {
        "month": ["2024-01", "2024-02"],
        "priced_hours": [1, 1],
        "hours": [0.5, 1],
    }
    assert_allclose(column(months, "rent"), [RENT / 2, RENT])


def test_an_hour_that_the_clock_repeats_counts_twice():
    time = np.array(["2024-10-27T01", "2024-10-27T02", "2024-10-27T02"], "datetime64[s]")
    found = recover(triangle(), time, [FLAT, CONGESTED, CONGESTED])
    assert (total(found.months, "hours"), total(found.areas, "hours")) == (2, 2)


def test_without_dates_or_areas_there_is_one_row():
    found = gt.recover_shadow_prices(triangle(), gt.Hourly([CONGESTED, FLAT], list("ABC")))
    rents = {"rent": RENT, "confident_rent": RENT, "ambiguous_rent": 0, "unexplained_rent": 0}
    both = rents | {"hours": 1, "unrated": 0}
    assert found.months.to_pylist() == [pytest.approx({"month": None, "priced_hours": 2} | both)]
    assert found.areas.to_pylist() == [pytest.approx({"area": None, "other_area": None} | both)]


@pytest.mark.parametrize(
    ("areas", "row"),
    [("NSN", ("N", None)), ("SSN", ("N", "S")), ([None, "S", "N"], ("N", None))],
)
def test_a_limit_between_two_areas_has_the_row_of_the_pair(areas, row):
    case = triangle(buses={"area": list(areas)})
    (found,) = gt.recover_shadow_prices(case, gt.dispatch(case).lmp).areas.to_pylist()
    assert (found["area"], found["other_area"], found["rent"]) == (*row, pytest.approx(RENT))


def test_without_congestion_the_tables_are_still_there():
    found = gt.recover_shadow_prices(triangle(), gt.Hourly([FLAT], list("ABC")))
    assert (found.areas.num_rows, total(found.months, "hours")) == (0, 0)


@pytest.mark.parametrize("method", ["sparse", "least_squares"])
@pytest.mark.parametrize("seed", range(3))
def test_every_breakdown_adds_up_to_the_rows(seed, method):
    case = linked_grid(seed)
    areas = [f"area {bus % 3}" for bus in range(case.buses.num_rows)]
    case = case.replace(buses=with_column(case.buses, "area", areas))
    found = gt.recover_shadow_prices(case, gt.dispatch(case).lmp, method=method)
    rent = column(found.binding, "rent")
    assert "link" in found.binding["kind"].to_pylist()
    for table in (found.months, found.areas):
        assert total(table, "rent") == pytest.approx(np.nansum(rent))
        assert total(table, "unrated") == np.isnan(rent).sum()
    for table in (found.months, found.areas, found.corridors):
        parts = sum(column(table, name) for name in RENT_PARTS)
        assert_allclose(parts, column(table, "rent"), atol=1e-9)


def test_a_study_has_the_breakdowns_of_its_whole_year(mexico, tmp_path):
    study = gt.run_study(mexico, tmp_path, lang=None, allocate=(), keep=())
    found = gt.recover_shadow_prices(mexico, gt.dispatch(mexico).lmp)
    for name in ("months", "areas"):
        assert study[name].schema == found[name].schema
        assert study[name].to_pylist() == [pytest.approx(row) for row in found[name].to_pylist()]
    rows = found.binding.to_pandas()
    assert_allclose(column(study.months, "rent"), rows.groupby(rows["time"].dt.month)["rent"].sum())
