"""One round after another, and on to the payout."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import by_key, column, total, triangle
from terms import (
    CLASSES,
    PATH,
    feasibility,
    in_force,
    injections,
    signs,
    stamps,
    term_bids,
    timed_triangle,
    year_case,
)

DAY = {"start": "2023-07-03", "end": "2023-07-04"}
BID = {"bid": "b", "bidder": "Y", "max_mw": 900, "price": 5} | PATH
RIGHT = {"right": "r", "holder": "X", "mw": 100} | PATH


def three_rounds(case, seed, **options):
    """In the last, holders offer back half of what they have."""
    first = gt.auction(case, term_bids(seed, 30), capacity_share=0.5, **options)
    second = gt.auction(case, term_bids(seed + 100, 30), existing_rights=first)
    sales = [
        {
            name: row[name]
            for name in ("source_bus", "sink_bus", "kind", "start", "end", "time_of_use")
        }
        | {
            "bid": f"s{at}",
            "bidder": row["holder"],
            "side": "sell",
            "max_mw": row["mw"] / 2,
            "price": 2,
        }
        for at, row in enumerate(second.rights.to_pylist())
    ]
    return (
        first,
        second,
        gt.auction(case, sales + term_bids(seed + 200, 30), existing_rights=second),
    )


@pytest.mark.parametrize("seed", range(4))
def test_rounds_stay_feasible_and_are_paid_what_they_hold(seed):
    case, secure = year_case(seed, changing=seed > 1), seed == 1
    rounds = three_rounds(case, seed, contingencies="all" if secure else None)
    for cleared, share in zip(rounds, (0.5, 1, 1), strict=True):
        rights = cleared.rights.to_pylist()
        use, bound = feasibility(case, rights, secure)
        assert (use @ column(cleared.rights, "mw") - share * bound).max() == pytest.approx(
            0, abs=1e-5
        )
    assert (signs(rights) < 0).any()

    market = gt.dispatch(case, contingencies="all" if secure else None)
    paid = gt.pay_rights(rounds[-1], market)
    spread = -np.asarray(market.lmp) @ injections(case, rights)
    spread = np.where([row["kind"] == "option" for row in rights], spread.clip(0), spread)
    target = spread * in_force(rights) * signs(rights) * column(cleared.rights, "mw")
    assert_allclose(column(paid.by_right, "target"), target.sum(axis=0), rtol=1e-9, atol=1e-5)
    assert_allclose(column(paid.hours, "target"), target.sum(axis=1), atol=1e-6)
    assert all(paid.hours["is_adequate"].to_pylist())
    assert (target.sum(axis=1) <= column(market.hours, "congestion_rent") + 1e-4).all()
    income = sum(total(cleared.awards, "payment") for cleared in rounds)
    assert total(paid.by_holder, "cost") == pytest.approx(income)
    assert total(paid.by_holder, "profit") == pytest.approx(target.sum() - income)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_rights_mean_the_same_after_a_round_trip_through_a_file(tmp_path, suffix):
    case = year_case(0, changing=False)
    cleared, market = three_rounds(case, 0)[-1], gt.dispatch(case)
    frame = cleared.rights.to_pandas()
    getattr(frame, f"to_{suffix}")(tmp_path / f"rights.{suffix}", index=False)
    direct, saved = (gt.pay_rights(own, market) for own in (cleared, tmp_path / f"rights.{suffix}"))
    assert_allclose(
        column(saved.statements, "profit"), column(direct.statements, "profit"), atol=1e-6
    )


def test_each_round_offers_its_share():
    cleared, won = None, []
    for _ in range(4):
        cleared = gt.auction(triangle(), [BID], existing_rights=cleared, capacity_share=0.3)
        won += column(cleared.awards, "mw").tolist()
    assert_allclose(won, [36, 36, 36, 12])
    assert cleared.rights["right"].to_pylist() == ["b", "b#2", "b#3", "b#4"]


def test_a_sale_frees_capacity_for_the_next_round_and_owes_its_payout():
    sale = BID | {"bid": "s", "bidder": "X", "side": "sell", "max_mw": 50, "price": 1}
    first = gt.auction(triangle(), [sale, BID | {"max_mw": 150}])
    for held in (first, first.awards, first.rights):
        second = gt.auction(triangle(), [BID], existing_rights=held)
        assert total(second.awards, "mw") == pytest.approx(0, abs=1e-9)
        paid = gt.pay_rights(held, gt.dispatch(triangle()))
        assert by_key(paid.by_right, "right", "paid") == pytest.approx({"s": -1200, "b": 6000})
        assert by_key(paid.by_holder, "holder", "cost") == pytest.approx({"X": -30, "Y": 150})


def test_a_right_won_for_one_hour_holds_and_earns_in_that_hour_alone():
    case = timed_triangle()
    first = gt.auction(case, [BID | {"max_mw": 10, "time": "2023-07-03 07:00"}])
    for held in (first, first.awards):
        assert total(gt.pay_rights(held, gt.dispatch(case)).by_right, "target") == pytest.approx(
            400
        )
        later = gt.auction(case, [BID], existing_rights=held, hourly=True)
        assert_allclose(column(later.awards, "mw"), 120 - 10 * (np.arange(24) == 7))
    with pytest.warns(gt.GridtollWarning, match="bids have none"):
        assert total(gt.auction(case, [BID], existing_rights=first).awards, "mw") == pytest.approx(
            110
        )


def test_later_steps_inherit_the_classes_zones_and_settings():
    case = timed_triangle(branches={"r": [0, 0, 0.1]})
    hub = {"zone": ["hub"], "bus": ["C"]}
    bid = BID | DAY | {"sink_bus": "hub", "time_of_use": "peak"}
    options = {
        "zones": hub,
        "time_of_use": CLASSES,
        "susceptance": "series",
        "security_factor": 0.5,
    }
    cleared = gt.auction(case, [bid], capacity_share=0.4, **options)
    for expected in (32, 16, 0):
        cleared = gt.auction(case, [bid], existing_rights=cleared, capacity_share=0.4)
        assert total(cleared.awards, "mw") == pytest.approx(expected, abs=1e-9)
    prices = {"time": stamps("2023-07-03", 24), "A": np.zeros(24), "C": np.ones(24)}
    assert total(gt.pay_rights(cleared, prices).by_right, "target") == pytest.approx(80 * 16)


def test_other_classes_than_the_auctions_are_flagged():
    cleared = gt.auction(timed_triangle(time_of_use=CLASSES), [BID | {"time_of_use": "peak"}])
    other = timed_triangle(time_of_use=[CLASSES[0] | {"last_hour": 8}])
    with pytest.warns(gt.GridtollWarning, match="auctioned under other time_of_use"):
        gt.pay_rights(cleared, gt.dispatch(other))


@pytest.mark.parametrize(
    "change", [{"bidder": "Y"}, {"max_mw": 101}, {"end": "2023-07-05"}, {"time_of_use": None}]
)
def test_only_the_holder_can_sell_an_option(change):
    terms = DAY | {"kind": "option", "time_of_use": "peak"}
    sale = BID | terms | {"bid": "s", "bidder": "X", "side": "sell", "max_mw": 100, "price": 1}
    options = {"existing_rights": [RIGHT | terms], "time_of_use": CLASSES}
    cleared = gt.auction(triangle(), [sale, BID | terms], **options)
    assert_allclose(column(cleared.awards, "mw"), [100, 120])
    with pytest.raises(gt.InputError, match=r"row 1.*'s'.*than its bidder holds"):
        gt.auction(triangle(), [sale | change, BID | terms], **options)
    with pytest.raises(gt.InputError, match="than its bidder holds"):
        gt.auction(triangle(), [sale], existing_rights=cleared)


@pytest.mark.parametrize("term", [{}, DAY])
def test_rights_that_a_derating_makes_infeasible(term):
    case = triangle(branches={"rating_mw": [None, None, 40]})
    held = [RIGHT | term, RIGHT | term | {"right": "q", "mw": 20}]
    held.append(RIGHT | term | {"right": "back", "source_bus": "B", "sink_bus": "A", "mw": 30})
    bids = [BID | term, BID | term | {"bid": "c", "source_bus": "C", "sink_bus": "A", "max_mw": 5}]
    with pytest.raises(gt.InputError, match=r"'AC' already carries 70 MW.*r, q.*honour"):
        gt.auction(case, bids, existing_rights=held)

    with pytest.warns(gt.GridtollWarning, match="honoured.*AC"):
        honoured = gt.auction(case, bids, existing_rights=held, infeasible_rights="honour")
    assert_allclose(column(honoured.rights, "mw"), [100, 20, 30, 5, 5])
    assert by_key(honoured.adjustments, "limit", "after_mw") == pytest.approx({"AC": 70})

    with pytest.warns(gt.GridtollWarning, match="scaled down: r, q"):
        scaled = gt.auction(case, bids, existing_rights=held, infeasible_rights="scale")
    assert_allclose(column(scaled.rights, "mw"), [62.5, 12.5, 30, 5, 5])
    assert by_key(scaled.adjustments, "right", "before_mw") == {"r": 100, "q": 20}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore:existing rights are")
def test_remedies_on_a_year_with_new_outages(seed):
    case, bids, secure = year_case(seed), term_bids(seed + 1, 30), seed == 0
    first = gt.auction(year_case(seed, changing=False), term_bids(seed, 30))
    options = {"existing_rights": first, "contingencies": "all" if secure else None}
    scaled = gt.auction(case, bids, infeasible_rights="scale", **options)
    use, bound = feasibility(case, scaled.rights.to_pylist(), secure)
    assert scaled.adjustments.num_rows
    assert (use @ column(scaled.rights, "mw") <= bound + 1e-5).all()

    honoured = gt.auction(case, bids, infeasible_rights="honour", **options)
    use, bound = feasibility(case, honoured.rights.to_pylist(), secure)
    mw, count = column(honoured.rights, "mw"), first.rights.num_rows
    assert_allclose(mw[:count], column(first.rights, "mw"))
    assert (use @ mw <= np.maximum(bound, use[:, :count] @ mw[:count]) + 1e-5).all()


def test_energy_and_an_auction_for_other_hours_are_flagged():
    case = timed_triangle()
    market = gt.dispatch(case)
    parties = gt.settle_energy(market, auction=gt.auction(case, [BID | DAY])).parties
    assert total(parties, "auction_balance", party="Y") == pytest.approx(-600 * 24)
    for bid in (BID, BID | DAY | {"end": "2023-07-09"}):
        with pytest.warns(gt.GridtollWarning, match="the auction's balances are for"):
            gt.settle_energy(market, auction=gt.auction(case, [bid]))


def test_an_expansion_tests_each_term_on_its_own():
    line = [{"branch": "new", "from_bus": "A", "to_bus": "C", "x": 0.1, "rating_mw": 20}]
    held = [
        RIGHT | DAY | {"mw": 50},
        RIGHT | {"right": "q", "mw": 80, "start": "2023-07-04", "end": "2023-07-06"},
    ]
    proposal = gt.assess_expansion(triangle(), line, existing_rights=held)
    assert_allclose(column(proposal.counterflow, "mw"), [0, 30], atol=1e-9)
    assert by_key(proposal.loading, "branch", "loading")["new"] == pytest.approx(1.6)


def test_rights_that_are_over_by_a_rounding_error_leave_an_auction_feasible():
    cleared = gt.auction(triangle(), [BID], existing_rights=[RIGHT | {"mw": 120 + 1e-6}])
    assert total(cleared.awards, "mw") == 0
