"""pandapower's DC lines, against its own power flow and optimal power flow."""

import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import column

# pandapower warns about itself, and gridtoll of the losses that it models otherwise.
pytestmark = pytest.mark.filterwarnings("ignore")


def network(ends=(4, 2), p_mw=50, loss_percent=0, loss_mw=0, **others):
    import pandapower as pp
    import pandapower.networks

    net = pandapower.networks.case5()
    net.line["max_loading_percent"] *= 0.75
    pp.create_dcline(net, *ends, p_mw, loss_percent, loss_mw, 1, 1, max_p_mw=60, **others)
    return net


@pytest.mark.parametrize(("p_mw", "in_service"), [(50, True), (-50, True), (0, True), (50, False)])
def test_power_flow(p_mw, in_service):
    import pandapower as pp

    net = network(p_mw=p_mw, loss_percent=4, loss_mw=1.5, in_service=in_service)
    flow = gt.power_flow(gt.from_pandapower(net), model="dc").flow
    pp.rundcpp(net)
    assert_allclose(flow, [net.res_line["p_from_mw"]], atol=1e-8)


@pytest.mark.parametrize(
    ("ends", "p_mw", "price", "carried"),
    [((4, 2), 50, 3, 60), ((4, 2), 50, 90, 0), ((2, 4), 50, 0, 0), ((2, 4), -50, 3, -60)],
)
def test_prices_and_cost(ends, p_mw, price, carried):
    import pandapower as pp

    net = network(ends, p_mw)
    pp.create_poly_cost(net, 0, "dcline", price)
    market = gt.dispatch(gt.from_pandapower(net))
    pp.rundcopp(net)
    assert_allclose(market.link_flow, [[carried]], atol=1e-9)
    assert_allclose(market.lmp, [net.res_bus["lam_p"]], atol=1e-4)
    assert column(market.hours, "cost")[0] == pytest.approx(net.res_cost)


def test_a_lossy_line_is_dispatched_with_the_loss_of_the_power_flow():
    import pandapower as pp

    market = gt.dispatch(gt.from_pandapower(network(loss_percent=4)))
    # pandapower's OPF takes the loss as a share of what arrives.
    net = network(loss_percent=100 * 4 / 96)
    pp.rundcopp(net)
    assert_allclose(market.link_loss_mw, [[2.4]])
    assert column(market.hours, "cost")[0] == pytest.approx(net.res_cost)


def test_what_differs_is_named():
    import pandapower as pp

    net = network(p_mw=0, loss_percent=1, loss_mw=1)
    pp.create_poly_cost(net, 0, "dcline", 3, cp2_eur_per_mw2=0.1)
    named = "linear term.*loss_mw.*loss_percent.*reverse only"
    with pytest.warns(gt.GridtollWarning, match=named):
        gt.from_pandapower(net)
