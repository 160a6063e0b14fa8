"""Payouts by month, holder and right."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import by_key, column, total, triangle
from linked_grids import linked_grid
from terms import CLASSES, PATH, stamps, term_bids, timed_triangle, year_case

RIGHT = {"right": "r", "holder": "X", "mw": 10} | PATH


def spreads(first, values):
    return {"time": stamps(first, len(values)), "A": np.zeros(len(values)), "C": values}


def test_a_term_and_a_class_are_honoured():
    market = gt.dispatch(timed_triangle(time_of_use=CLASSES))
    rights = [
        RIGHT | {"start": "2023-07-03 00:00", "end": "2023-07-03 06:00"},
        RIGHT | {"right": "peak", "time_of_use": "peak"},
        RIGHT | {"right": "late", "start": "2023-07-03 20:30", "time_of_use": "off"},
        RIGHT | {"right": "half", "start": "2023-07-03 23:30"},
    ]
    assert_allclose(
        column(gt.pay_rights(rights, market).by_right, "target"), [2400, 6400, 400, 200]
    )


def test_a_months_surplus_makes_up_its_own_cuts_alone():
    rights = [
        RIGHT | {"clearing_price": 2},
        RIGHT | {"right": "q", "holder": "Y", "mw": 30, "payment": 60},
    ]
    paid = gt.pay_rights(
        rights, spreads("2023-07-31 22:00", [10, 10, 10, 10]), rent=[200, 450, 300, 900]
    )
    assert paid.by_month["month"].to_pylist() == ["2023-07", "2023-08"]
    for name, amounts in {"cut": [200, 100], "make_up": [50, 100], "surplus": [0, 400]}.items():
        assert_allclose(column(paid.by_month, name), amounts, atol=1e-9)
    assert_allclose(column(paid.statements, "shortfall"), [37.5, 112.5, 0, 0], atol=1e-9)
    assert_allclose(column(paid.statements, "cost"), [40, 30, 40, 30])
    assert by_key(paid.by_holder, "holder", "profit") == pytest.approx({"X": 282.5, "Y": 1027.5})
    assert paid.limits.num_rows == 0


def test_a_holder_who_sold_is_cut_only_on_what_is_left():
    rights = [RIGHT | {"mw": 100}, RIGHT | {"right": "s", "mw": 100, "side": "sell"}]
    rights.append(RIGHT | {"right": "q", "holder": "Y", "mw": 100})
    paid = gt.pay_rights(rights, spreads("2023-07-03", [10]), rent=[500])
    assert by_key(paid.by_holder, "holder", "paid") == pytest.approx({"X": 0, "Y": 500})


def test_the_limit_behind_a_shortfall_by_hand():
    """At 70 MW, AC earns 60 x 70 and the 120 MW of rights claim 60 x 80."""
    case = timed_triangle(hours=3, rating_mw={"time": stamps("2023-07-03", 3), "AC": [80, 70, 70]})
    paid = gt.pay_rights([RIGHT | {"mw": 120}], gt.dispatch(case))
    expected = {"month": "2023-07", "limit": "AC", "kind": "branch", "outage": None}
    amounts = {"claims": 9600, "rent": 8400, "deficit": 1200}
    assert paid.limits.to_pylist() == [pytest.approx(expected | amounts)]


@pytest.mark.parametrize(("seed", "secure"), [(0, False), (1, False), (0, True)])
def test_books_add_up_when_outages_cause_shortfalls(seed, secure):
    cleared = gt.auction(year_case(seed, changing=False), term_bids(seed))
    market = gt.dispatch(year_case(seed), contingencies="all" if secure else None)
    paid = gt.pay_rights(cleared, market)
    assert total(paid.by_right, "cut") > 0
    for name in ("target", "paid", "cut", "make_up", "shortfall", "cost", "profit"):
        totals = [total(paid[table], name) for table in ("by_holder", "by_month", "statements")]
        assert_allclose(totals, total(paid.by_right, name), atol=1e-6)
    months = {name: column(paid.by_month, name) for name in paid.by_month.column_names[1:]}
    assert_allclose(months["paid"] + months["make_up"] + months["surplus"], months["rent"])
    assert_allclose(np.minimum(months["shortfall"], months["surplus"]), 0, atol=1e-6)
    assert "remainder" not in paid.limits["kind"].to_pylist()
    assert total(paid.limits, "deficit") == pytest.approx(total(paid.by_right, "cut"))


@pytest.mark.parametrize("seed", range(6))
def test_deficits_add_up_across_links(seed):
    case = linked_grid(seed + 1, forced=False)
    market, buses = gt.dispatch(case), case.buses["bus"].to_pylist()
    ends = np.argsort(np.nanmean(market.lmp, axis=0))[[0, -1]]
    right = RIGHT | {"mw": 5000, "source_bus": buses[ends[0]], "sink_bus": buses[ends[1]]}
    paid = gt.pay_rights([right], market)
    assert total(paid.limits, "deficit") == pytest.approx(total(paid.by_right, "cut"))


def test_part_of_a_term_is_settled_on_request():
    right = RIGHT | {"start": "2023-07-01", "end": "2023-08-01", "payment": 7440}
    market = gt.dispatch(timed_triangle())
    with pytest.raises(gt.InputError, match=r"row 1.*start.*'r'.*prices run from 2023-07-03 00:00"):
        gt.pay_rights([right], market)
    with pytest.raises(gt.InputError, match=r"row 1.*end.*'r'.*give start and end"):
        gt.pay_rights([right], market, start="2023-07-03")
    paid = gt.pay_rights([right], market, start="2023-07-03 12:00", end="2023-07-04")
    assert paid.hours.num_rows == 12
    assert [total(paid.by_right, name) for name in ("target", "cost")] == pytest.approx([4800, 120])
    with pytest.raises(gt.InputError, match="end is 2023-07-05 00:00, but the prices run"):
        gt.pay_rights([right], market, start="2023-07-03", end="2023-07-05")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": "2024-01-01", "end": "2024-02-01"}, "start.*prices run"),
        ({"start": "2023-07-04"}, "start.*prices run"),
        ({"end": "2023-07-03"}, "end.*prices run"),
        ({"start": "2023-07-03 09:00", "end": "2023-07-03 08:00"}, "end.*not after the start"),
        ({"time_of_use": "peak"}, "time_of_use.*no class is named 'peak'"),
        ({"start": 3, "end": 5}, "start.*is a number, but the hours have times"),
        ({"side": "short"}, "side.*buy or sell"),
        ({"right": "r"}, "repeats the id of row 1"),
    ],
)
def test_a_bad_right_names_its_row(change, message):
    with pytest.raises(gt.InputError, match=f"row 2.*{message}"):
        gt.pay_rights([RIGHT, RIGHT | {"right": "x"} | change], gt.dispatch(timed_triangle()))


def test_a_class_needs_prices_with_times():
    with pytest.raises(gt.InputError, match=r"row 1.*needs dates and times"):
        gt.pay_rights(
            [RIGHT | {"time_of_use": "peak"}], gt.dispatch(triangle()), time_of_use=CLASSES
        )


def test_hours_that_the_prices_lack_are_counted():
    prices = spreads("2023-07-03", np.ones(8))
    prices = {name: [*cells[:3], *cells[5:]] for name, cells in prices.items()}
    rights = [RIGHT | {"start": "2023-07-03", "end": "2023-07-03 08:00"}, RIGHT | {"right": "q"}]
    with pytest.warns(gt.GridtollWarning, match="some hours of r count for nothing"):
        paid = gt.pay_rights(rights, prices)
    assert paid.by_right["missing_hours"].to_pylist() == [2, 0]
    assert_allclose(column(paid.by_right, "target"), 60)


def test_prices_of_separate_islands_are_not_compared():
    out = [
        {"branch": key, "start": "2023-07-03 04:00", "end": "2023-07-03 06:00"}
        for key in ("AB", "BC")
    ]
    market = gt.dispatch(timed_triangle(load=70, outages=out))
    with pytest.warns(gt.GridtollWarning, match="separate islands"):
        paid = gt.pay_rights([RIGHT | {"source_bus": "B"}, RIGHT | {"right": "q"}], market)
    assert paid.by_right["missing_hours"].to_pylist() == [2, 0]


def test_the_rent_is_matched_by_time():
    prices, time = spreads("2023-07-03", [10, 20]), stamps("2023-07-03", 3)
    paid = gt.pay_rights([RIGHT], prices, rent={"time": time[1::-1], "rent": [200, 100]})
    assert all(paid.hours["is_adequate"].to_pylist())
    with pytest.raises(gt.InputError, match="no amount for 2023-07-03 00:00"):
        gt.pay_rights([RIGHT], prices, rent={"time": time[1:], "rent": [200, 100]})


def test_no_rights_are_paid_nothing():
    lost = gt.auction(triangle(), [{"bid": "b", "max_mw": 5, "price": -1} | PATH])
    paid = gt.pay_rights(lost, gt.dispatch(triangle()))
    assert (paid.by_right.num_rows, total(paid.by_month, "surplus")) == (0, pytest.approx(4800))
