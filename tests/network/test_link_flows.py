"""Power flow with links at their settings."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import triangle
from linked_grids import linked_grid, two_islands

LINK = {"link": "D", "from_bus": "A", "to_bus": "C", "max_mw": 90, "efficiency": 0.9}


@pytest.mark.parametrize("model", ["dc", "ac"])
@pytest.mark.parametrize(("setting", "ends"), [(30, [30, -27]), (-30, [-27, 30])])
def test_a_link_is_a_load_at_one_end_and_a_supply_at_the_other(model, setting, ends):
    branches = {"r": [0.01] * 3}
    linked = triangle(branches=branches, links=[LINK | {"p_mw": setting}])
    by_hand = triangle(branches=branches, buses={"load_mw": [ends[0], 0, 150 + ends[1]]})
    ours = gt.power_flow(linked, model=model)
    assert_allclose(ours.flow, gt.power_flow(by_hand, model=model).flow, atol=1e-6)
    assert_allclose(ours.link_flow, [[setting]])


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_a_dispatch_is_a_power_flow(seed):
    case = linked_grid(seed, forced=False)
    market = gt.dispatch(case)
    served = gt.Hourly(np.asarray(case.load_mw) - market.shed, market.shed.ids)
    flows = gt.power_flow(
        case.replace(load_mw=served),
        model="dc",
        generation=market.generation,
        link_flow=market.link_flow,
    )
    assert_allclose(flows.flow, market.flow, atol=1e-6)
    assert_allclose(flows.interface_flow, market.interface_flow, atol=1e-6)


def test_generation_without_the_links_flows_is_said():
    case = triangle(links=[LINK])
    with pytest.warns(gt.GridtollWarning, match="link_flow is not, so these links .*: D"):
        gt.power_flow(case, generation=gt.dispatch(case).generation)


@pytest.mark.parametrize("model", ["dc", "ac"])
def test_an_island_that_only_a_link_feeds(model):
    units = {"generator": ["GN"], "bus": ["N"]}
    case = two_islands({"max_mw": 200, "efficiency": 0.8}, generators=units)
    flows = gt.power_flow(case, model=model, link_flow={"NS": [125, 125]})
    assert flows.hours["status"].to_pylist() == ["ok", "ok"]
    with pytest.warns(gt.GridtollWarning, match="island of bus S has no generator.* 20 MW"):
        gt.power_flow(case, model=model, link_flow={"NS": [100]})
