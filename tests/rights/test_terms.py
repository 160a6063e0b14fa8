"""Auctions of rights with terms and classes."""

from datetime import date, datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import by_key, column, total, triangle
from gridtoll.rights import sifting
from linked_grids import two_islands
from terms import (
    CLASSES,
    MONTHS,
    PATH,
    feasibility,
    in_force,
    independent_auction,
    stamps,
    term_bids,
    timed_triangle,
    year_case,
)

WEEK = {"start": "2023-07-03", "end": "2023-07-10"}
BID = {"bid": "b", "max_mw": 900, "price": 5} | PATH
WEEK_BIDS = [
    BID | WEEK | {"bid": "peak", "max_mw": 200, "price": 9, "time_of_use": "peak"},
    BID | WEEK | {"bid": "off", "max_mw": 200, "price": 2, "time_of_use": "off"},
    BID | WEEK | {"bid": "all", "max_mw": 50, "price": 6},
]


@pytest.mark.parametrize("case", [triangle(), timed_triangle(hours=168), timed_triangle(hours=30)])
def test_a_week_by_hand(case):
    cleared = gt.auction(case, WEEK_BIDS, time_of_use=CLASSES)
    assert_allclose(column(cleared.awards, "mw"), [70, 70, 50])
    assert_allclose(column(cleared.awards, "duration_h"), [80, 88, 168])
    assert_allclose(column(cleared.awards, "payment"), [70 * 80 * 9, 70 * 88 * 2, 44_800])
    assert by_key(cleared.hours, "time_of_use", "duration_h") == {"off": 88, "peak": 80}
    assert total(cleared.branches, "line_payment") == pytest.approx(120 * (80 * 9 + 88 * 2))


@pytest.mark.parametrize(
    ("seed", "secure"), [(0, False), (1, False), (2, False), (3, True), (4, True)]
)
def test_twelve_months_and_two_classes_against_an_independent_program(seed, secure):
    case, bids = year_case(seed), term_bids(seed)
    for bid in bids[::9]:
        bid |= {"side": "sell", "kind": "obligation"}
    cleared = gt.auction(case, bids, contingencies="all" if secure else None)
    objective, mw, price, income = independent_auction(case, bids, secure)
    assert cleared.objective == pytest.approx(objective, rel=1e-9)
    assert_allclose(column(cleared.awards, "mw"), mw, atol=1e-6)
    assert_allclose(column(cleared.awards, "duration_h"), in_force(bids).sum(axis=0))
    assert_allclose(
        column(cleared.awards, "clearing_price")[mw > 1e-9], price[mw > 1e-9], atol=1e-6
    )
    for table, name in (("awards", "payment"), ("hours", "income"), ("branches", "line_payment")):
        assert total(cleared[table], name) == pytest.approx(income, rel=1e-9)
    assert total(cleared.parties, "net_balance") == pytest.approx(0, abs=1e-9 * income)


@pytest.mark.parametrize("seed", range(3))
def test_the_estimate_of_a_large_auction_changes_nothing(seed, monkeypatch):
    case, bids = year_case(seed), term_bids(seed, 300)
    monkeypatch.setattr(sifting, "_FEW", 10)
    cleared = gt.auction(case, bids)
    objective, mw, _, income = independent_auction(case, bids)
    assert cleared.objective == pytest.approx(objective, rel=1e-9)
    assert_allclose(column(cleared.awards, "mw"), mw, atol=1e-5)
    assert total(cleared.awards, "payment") == pytest.approx(income, rel=1e-8)


def test_row_order_and_ids_change_no_award():
    case, bids = year_case(5), term_bids(5)
    bids += [bid | {"bid": f"twin {bid['bid']}"} for bid in bids[:20]]
    first, second = (
        by_key(gt.auction(case, rows).awards, "bid", "payment") for rows in (bids, bids[::-1])
    )
    assert first == second
    assert all(first[f"b{number}"] == first[f"twin b{number}"] for number in range(20))
    use, bound = feasibility(case, bids, False)
    assert (use @ column(gt.auction(case, bids).awards, "mw") <= bound + 1e-6).all()


@pytest.mark.parametrize(
    ("zone", "start", "end", "hours"),
    [
        ("America/New_York", "2023-03-01", "2023-04-01", 743),
        ("America/New_York", "2023-11-01", "2023-12-01", 721),
        ("America/Santiago", "2023-04-01", "2023-05-01", 721),
        ("America/Santiago", "2023-09-03", "2023-09-04", 23),
        ("Asia/Kolkata", "2023-03-01", "2023-04-01", 744),
    ],
)
def test_clock_changes_fall_off_peak(zone, start, end, hours):
    bids = [bid | {"start": start, "end": end} for bid in WEEK_BIDS]
    peak = 16 * np.busday_count(start, end)
    bids = bids if peak else bids[1:]
    cleared = gt.auction(triangle(), bids, time_of_use=CLASSES, timezone=zone)
    assert (
        column(cleared.awards, "duration_h").tolist() == [peak, hours - peak, hours][-len(bids) :]
    )


def test_a_case_without_a_zone_lends_its_span_to_an_auction_with_one():
    case, bid = timed_triangle("2023-03-12"), BID | {"time_of_use": "off"}
    cleared = gt.auction(case, [bid], time_of_use=CLASSES, timezone="America/New_York")
    assert column(cleared.awards, "duration_h").tolist() == [23]


def test_a_holiday_is_off_peak():
    case = triangle(time_of_use=CLASSES, holidays=["2023-07-04"])
    assert column(gt.auction(case, WEEK_BIDS).awards, "duration_h").tolist() == [64, 104, 168]


def test_classes_and_holidays_are_stored_with_a_case(tmp_path):
    case = triangle(time_of_use=CLASSES, holidays=["2023-07-04"])
    for name in ("folder", "case.xlsx"):
        gt.write_case(case, tmp_path / name)
        awards = gt.auction(gt.read_case(tmp_path / name), WEEK_BIDS).awards
        assert column(awards, "duration_h").tolist() == [64, 104, 168]


def test_spanish_headers_and_days():
    classes = [{"bloque": "Punta", "días": "lun a vie", "primera hora": 7, "última hora": 22}]
    bid = {"oferta": "o", "mw": 10, "precio": 3, "inicio": "17/07/2023", "fin": "24/07/2023"}
    awards = gt.auction(triangle(), [bid | PATH | {"bloque": "punta"}], time_of_use=classes).awards
    assert awards.select(["time_of_use", "duration_h"]).to_pylist() == [
        {"time_of_use": "Punta", "duration_h": 80}
    ]


def test_an_outage_or_a_derating_limits_only_the_terms_that_it_touches():
    rating = {"time": stamps("2023-07-03", 72), "AC": [80] * 30 + [40] + [80] * 41}
    outage = [{"branch": "AB", "start": "2023-07-05 10:00", "end": "2023-07-05 12:00"}]
    case = timed_triangle(hours=72, rating_mw=rating, outages=outage)
    days = [BID | {"start": f"2023-07-0{day}", "end": f"2023-07-0{day + 1}"} for day in (3, 4, 5)]
    cleared = gt.auction(case, days)
    assert_allclose(column(cleared.awards, "mw"), [120, 60, 80])
    assert_allclose(column(cleared.awards, "payment"), np.array([120, 60, 80]) * 5 * 24)
    assert cleared.hours["outages"].to_pylist() == [None, None, None, "AB"]


def test_a_bid_that_an_outage_cuts_off_wins_nothing():
    out = [{"branch": key, "start": "2023-07-04", "end": "2023-07-05"} for key in ("AB", "BC")]
    bids = [BID | WEEK | {"bid": "to B", "sink_bus": "B"}, BID | WEEK]
    with pytest.warns(gt.GridtollWarning, match="parts the source.*to B"):
        cleared = gt.auction(timed_triangle(hours=168, outages=out), bids)
    assert_allclose(column(cleared.awards, "mw"), [0, 80])
    assert cleared.awards["clearing_price"].to_pylist() == [None, pytest.approx(5)]


def test_terms_over_a_link():
    bid = {"bid": "b", "source_bus": "N", "sink_bus": "S", "max_mw": 50}
    bids = [bid | WEEK | {"price": 3}, bid | WEEK | {"bid": "c", "price": 9, "time_of_use": "peak"}]
    cleared = gt.auction(two_islands(), bids, time_of_use=CLASSES)
    assert_allclose(column(cleared.awards, "mw"), [10, 50])
    assert total(cleared.links, "line_payment") == pytest.approx(60 * 3 * 168)


def test_numbered_hours_have_terms_too():
    case = triangle(load_mw={"hour": range(10), "C": [150] * 10})
    bids = [BID | {"start": 0, "end": 4}, BID | {"bid": "c", "start": 2, "price": 1}]
    cleared = gt.auction(case, bids)
    assert_allclose(column(cleared.awards, "mw"), [120, 0])
    assert total(gt.pay_rights(cleared, gt.dispatch(case)).by_right, "paid") == pytest.approx(
        19_200
    )


def test_a_payment_does_not_depend_on_when_others_bid():
    mine, other = BID | {"time": "2023-07-03 07:00"}, BID | {"bid": "c", "time": "2023-07-03 23:00"}
    for case in (timed_triangle(), triangle()):
        assert_allclose(column(gt.auction(case, [mine, other]).awards, "payment"), 600)


def test_bids_closer_than_a_period_are_flagged():
    bids = [BID | {"time": f"2023-07-03 07:{minute}"} for minute in ("00", "30")]
    with pytest.warns(gt.GridtollWarning, match="0.5 h apart"):
        assert_allclose(column(gt.auction(triangle(), bids).awards, "payment"), 300)
    assert_allclose(column(gt.auction(triangle(period_hours=0.25), bids).awards, "payment"), 150)


def test_period_hours_as_a_table():
    lengths = {"hour": [1, 0], "period_hours": [1, 3]}
    case = triangle(load_mw={"hour": [0, 1], "C": [150, 100]}, period_hours=lengths)
    assert_allclose(column(gt.auction(case, [BID], hourly=True).awards, "payment"), [1800, 600])


def test_hour_by_hour_only_the_bids_and_rights_in_force_count():
    bids = [BID | {"start": "2023-07-03 05:00", "end": "2023-07-03 09:00"}]
    held = [{"right": "r", "mw": 100, "time_of_use": "peak"} | PATH]
    case = timed_triangle(time_of_use=CLASSES)
    awards = gt.auction(case, bids, existing_rights=held, hourly=True).awards
    assert_allclose(column(awards, "mw"), [120, 120, 20, 20])
    assert awards["end"][0].as_py() == datetime(2023, 7, 3, 6)


def test_losses_with_a_term_are_those_of_one_hour_times_its_length():
    case = triangle(branches={"r": [0.01] * 3})
    hour, week = (gt.auction(case, [BID | term], model="dc_losses") for term in ({}, WEEK))
    assert week.objective == pytest.approx(168 * hour.objective)
    with pytest.raises(gt.InputError, match=r"'all'.*needs the model 'dc'"):
        gt.auction(case, WEEK_BIDS, model="dc_losses", time_of_use=CLASSES)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"time_of_use": "pico"},
            r"row 2.*time_of_use.*'x'.*no class is named 'pico'; there are peak",
        ),
        ({"end": "2023-07-01"}, r"row 2.*end.*'x'.*not after the start"),
        ({"end": "2023-07-03"}, r"row 2.*end.*'x'.*not after the start"),
        ({"start": "2023-07-08", "time_of_use": "peak"}, r"row 2.*'x'.*no hour in this term"),
        ({"time": "2023-07-04 10:00"}, r"row 2.*'x'.*give a time or a term"),
        ({"end": "2223-07-01"}, r"row 2.*'x'.*50 years"),
    ],
)
def test_a_bad_term_names_its_row(change, message):
    bids = [BID | WEEK, BID | WEEK | {"bid": "x"} | change]
    with pytest.raises(gt.InputError, match=message):
        gt.auction(timed_triangle(), bids, time_of_use=CLASSES)


def test_classes_need_times():
    bid = BID | {"time_of_use": "peak"}
    for case in (triangle(), triangle(load_mw={"hour": [0, 1], "C": [150, 150]})):
        with pytest.raises(gt.InputError, match=r"row 1.*time_of_use.*'b'.*needs dates and times"):
            gt.auction(case, [bid], time_of_use=CLASSES)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"days": "mon-fry"}, "mon-fry"),
        ({"last_hour": 24}, "last_hour"),
        ({"first_hour": 7.5}, "whole"),
    ],
)
def test_a_bad_class_names_its_row(change, message):
    with pytest.raises(gt.InputError, match=f"row 1.*{message}"):
        triangle(time_of_use=[CLASSES[0] | change])


def test_a_month_that_ends_on_its_last_day_is_flagged():
    with pytest.warns(gt.GridtollWarning, match="leave out the last day"):
        gt.auction(triangle(), [BID | {"start": "2023-07-01", "end": "2023-07-31"}])


def test_a_term_needs_the_hourly_ratings_of_all_its_hours():
    case = timed_triangle(rating_mw={"time": stamps("2023-07-03", 24), "AC": [80] * 24})
    with pytest.raises(gt.InputError, match=r"'b'.*no ratings for 2023-07-04 00:00"):
        gt.auction(case, [BID | WEEK])


def test_pythons_times_keep_their_zone_and_their_hour(monkeypatch):
    monkeypatch.setenv("PYARROW_IGNORE_TIMEZONE", "1")
    awards = gt.auction(triangle(), [BID | {"start": MONTHS[3], "end": MONTHS[4]}]).awards
    assert (awards["start"][0].as_py(), awards["duration_h"][0].as_py()) == (MONTHS[3], 721)
    starts = date(2023, 7, 9), datetime(2023, 7, 9, 20)
    bids = [BID | WEEK | {"bid": str(start), "start": start} for start in starts]
    assert column(gt.auction(triangle(), bids).awards, "duration_h").tolist() == [24, 4]
