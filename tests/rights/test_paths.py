"""What paths were worth, and why."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import by_key, column, total, with_column
from linked_grids import linked_grid, two_islands
from terms import CLASSES, PATH, in_force, injections, term_bids, timed_triangle, year_case


def test_a_week_by_hand():
    case = timed_triangle(hours=168, time_of_use=CLASSES)
    worth = gt.value_paths([PATH, {"source_bus": "C", "sink_bus": "B"}], gt.dispatch(case))
    assert by_key(worth.by_path, "path", "obligation") == pytest.approx(
        {"A > C": 6720, "C > B": -3360}
    )
    assert_allclose(column(worth.by_path, "option_price"), [40, 0])
    assert_allclose(column(worth.by_class, "obligation"), [3200, 3520, -1600, -1760])
    assert worth.corridors["corridor"].to_pylist() == ["A - C"] * 2
    assert_allclose(column(worth.limits, "obligation"), [6720, -3360])


@pytest.mark.parametrize(("seed", "secure"), [(0, False), (1, False), (2, True)])
def test_a_years_values_and_their_exact_parts(seed, secure):
    case, paths = year_case(seed), term_bids(seed, 25)
    market = gt.dispatch(case, contingencies="all" if secure else None)
    worth = gt.value_paths(paths, market)
    spread = -np.asarray(market.lmp) @ injections(case, paths) * in_force(paths)
    assert "remainder" not in worth.limits["kind"].to_pylist()
    for name, expected in (("obligation", spread), ("option", spread.clip(0))):
        for table in worth.tables:
            totals = [total(worth[table], name, path=path["bid"]) for path in paths]
            assert_allclose(totals, expected.sum(axis=0), atol=1e-3, rtol=1e-8)
    assert_allclose(column(worth.by_path, "hours"), in_force(paths).sum(axis=0))


def test_each_limits_part_is_its_shadow_price_times_its_shift_factors():
    case = year_case(3, changing=False)
    market, path = gt.dispatch(case), {"source_bus": "2", "sink_bus": "hub"}
    factor = np.asarray(gt.ptdf(case)) @ injections(case, [path])[:, 0]
    expected = np.asarray(market.shadow_price).sum(axis=0) * factor
    limits = gt.value_paths([path], market).limits
    parts = [total(limits, "obligation", limit=key) for key in market.shadow_price.ids]
    assert np.count_nonzero(expected) > 1
    assert_allclose(parts, expected, atol=1e-4)


def test_recovered_shadow_prices_give_the_same_parts_from_prices_alone():
    case = timed_triangle(hours=48, load=np.linspace(60, 150, 48))
    market = gt.dispatch(case)
    true, found = (
        gt.value_paths([PATH], own) for own in (market, gt.recover_shadow_prices(case, market.lmp))
    )
    assert found.corridors.to_pylist() == [pytest.approx(row) for row in true.corridors.to_pylist()]
    assert gt.value_paths([PATH], market.lmp).limits.num_rows == 0


def test_what_a_recovery_cannot_explain_is_a_remainder():
    case = year_case(0, changing=False)
    lmp = gt.dispatch(case).lmp
    noisy = np.asarray(lmp)[:200] + np.random.default_rng(0).normal(0, 0.05, (200, 9))
    found = gt.recover_shadow_prices(case, gt.Hourly(noisy, lmp.ids))
    path = {"source_bus": "2", "sink_bus": "hub"}
    worth = gt.value_paths([path], found, time_of_use=[])
    value = -(noisy @ injections(case, [path])).sum()
    explained = -(np.asarray(found.congestion) @ injections(case, [path])).sum()
    assert total(worth.corridors, "obligation") == pytest.approx(value)
    assert total(worth.corridors, "obligation", kind="remainder") == pytest.approx(
        value - explained
    )


def test_a_link_is_a_limit_and_its_losses_a_remainder():
    path = [{"source_bus": "N", "sink_bus": "S"}]
    for link, parts in (({}, {"NS": 40}), ({"efficiency": 0.9}, {"NS": 35, "remainder": 5})):
        worth = gt.value_paths(path, gt.dispatch(two_islands(link)))
        assert by_key(worth.corridors, "corridor", "obligation") == pytest.approx(parts)


@pytest.mark.parametrize("seed", [1, 2, 4, 5, 6, 7, 8])
def test_parts_are_exact_across_ideal_links_and_interfaces(seed):
    case = linked_grid(seed, hourly=False, forced=False)
    links = with_column(case.links, "efficiency", np.ones(case.links.num_rows))
    case = case.replace(links=links.drop_columns("marginal_cost"))
    buses = case.buses["bus"].to_pylist()
    worth = gt.value_paths({"source_bus": buses[1:], "sink_bus": buses[:-1]}, gt.dispatch(case))
    assert worth.limits.num_rows
    assert "remainder" not in worth.limits["kind"].to_pylist()


def test_a_bad_path_names_its_row():
    market = gt.dispatch(timed_triangle())
    with pytest.raises(gt.InputError, match=r"row 2.*sink_bus.*no bus or zone has the id 'Z'"):
        gt.value_paths([PATH, PATH | {"sink_bus": "Z"}], market)
    with pytest.raises(gt.InputError, match=r"row 1.*end.*prices run"):
        gt.value_paths([PATH | {"end": "2024-01-01"}], market)
