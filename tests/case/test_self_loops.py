"""A branch from a bus to itself changes no result."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import column, triangle, with_column, with_rows
from release import surface
from samples import RAW, script

WARNING = "branches from a bus to itself carry no flow: "
LOOP = {"branch": "CC", "from_bus": "C", "to_bus": "C", "rating_mw": 1, "cost": 0, "length_km": 1}
MODELS = [{}, {"contingencies": "all"}, {"model": "dc_losses"}, {"model": "ac"}]


@pytest.fixture(
    params=[{"x": 0.1, "r": 0.05, "b": 0.3, "tap": 1.1, "shift_deg": 20}, {"x": 0}, {}],
    ids=["phase shifter", "no reactance", "empty reactance"],
)
def cases(request):
    """With the loop as the last branch, and without it."""
    plain, loop = surface.sample_case(), LOOP | request.param
    rows = [dict.fromkeys(loop) | row for row in with_rows(plain.branches, loop)]
    with pytest.warns(gt.GridtollWarning, match=WARNING + "CC$"):
        return plain.replace(branches=rows), plain


def test_it_is_warned_of_once(cases, tmp_path):
    buses = with_column(cases[0].buses, "type", ["slack", None, None])
    gt.write_case(cases[0].replace(buses=buses), tmp_path / "case")
    with pytest.warns(gt.GridtollWarning) as heard:
        gt.run_study(gt.read_case(tmp_path / "case").replace(name="other"), tmp_path / "out")
    assert [str(warning.message) for warning in heard] == [WARNING + "CC"]


@pytest.mark.parametrize("options", MODELS, ids=str)
def test_dispatch(cases, options):
    looped, plain = (gt.dispatch(case, **options) for case in cases)
    assert_allclose(looped.lmp, plain.lmp, atol=1e-6)
    assert_allclose(looped.flow, np.pad(plain.flow, [(0, 0), (0, 1)]), atol=1e-6)
    assert not looped.shadow_price["CC"].any()


@pytest.mark.parametrize("model", ["dc", "ac"])
def test_power_flow(cases, model):
    generation = gt.dispatch(cases[1]).generation
    looped, plain = (gt.power_flow(case, model=model, generation=generation) for case in cases)
    assert_allclose(looped.flow, np.pad(plain.flow, [(0, 0), (0, 1)]), atol=1e-9)


def test_shift_factors(cases):
    looped, plain = (np.asarray(gt.ptdf(case)) for case in cases)
    assert_allclose(looped, np.pad(plain, [(0, 1), (0, 0)]), atol=1e-12)


@pytest.mark.parametrize(
    "options",
    [{}, {"contingencies": "all"}, {"method": "least_squares"}, {"method": "screened"}],
    ids=str,
)
def test_recovery(cases, options):
    prices = gt.dispatch(cases[1]).lmp
    looped, plain = (gt.recover_shadow_prices(case, prices, **options) for case in cases)
    assert plain.binding.num_rows
    assert looped.binding["limit"].equals(plain.binding["limit"])
    assert_allclose(column(looped.binding, "shadow_price"), column(plain.binding, "shadow_price"))


@pytest.mark.filterwarnings("ignore::gridtoll.GridtollWarning")
@pytest.mark.parametrize(
    ("allocate", "methods", "more", "amount"),
    [
        (gt.allocate_costs, surface.FOR_AGENTS, {}, "charge"),
        (
            gt.allocate_costs,
            surface.FOR_TRANSACTIONS,
            {"transactions": surface.TRANSACTIONS},
            "charge",
        ),
        (gt.allocate_losses, surface.FOR_LOSSES, {}, "loss_mwh"),
    ],
    ids=["agents", "transactions", "losses"],
)
def test_allocation(cases, allocate, methods, more, amount):
    for method, options in methods.items():
        looped, plain = (allocate(case, method, **more, **options).by_agent for case in cases)
        assert_allclose(column(looped, amount), column(plain, amount), err_msg=method)


@pytest.mark.parametrize("options", MODELS, ids=str)
def test_auction(cases, options):
    looped, plain = (gt.auction(case, surface.BIDS, **options).awards for case in cases)
    for name in ("mw", "clearing_price"):
        assert_allclose(column(looped, name), column(plain, name), atol=1e-6)


def test_a_link_to_its_own_bus_is_refused():
    with pytest.raises(gt.InputError, match="is the same bus as from_bus"):
        triangle(links={"link": ["D"], "from_bus": ["A"], "to_bus": ["A"], "max_mw": [10]})


def from_matpower(folder):
    path = script(folder)
    path.write_text(
        path.read_text().replace("1 2 0 0.1", "3 3 0 0.1 0 5 0 0 0 0 1 -360 360\n1 2 0 0.1")
    )
    return gt.read_case(path), 150


def from_psse(folder):
    line = "1,2,'1',0.01,0.1,0.02,70.0,0,0,0,0,0,0,1\n"
    (folder / "c.raw").write_text(RAW.replace(line, line.replace("1,2", "2,2", 1) + line))
    return gt.read_case(folder / "c.raw"), 50


def from_pypsa(_):
    import pypsa

    network = pypsa.Network()
    network.add("Bus", ["A", "B"], v_nom=220)
    network.add("Line", ["BB", "AB"], bus0=["B", "A"], bus1="B", x=20, s_nom=100)
    network.add("Generator", "G", bus="A", p_nom=99, marginal_cost=1)
    network.add("Load", "L", bus="B", p_set=40)
    return gt.from_pypsa(network), 40


def from_pandapower(_):
    import pandapower

    network = pandapower.create_empty_network()
    first, second = pandapower.create_buses(network, 2, 110)
    pandapower.create_ext_grid(network, first)
    pandapower.create_load(network, second, 30)
    for start in (second, first):
        pandapower.create_line(network, start, second, 10, "149-AL1/24-ST1A 110.0")
    return gt.from_pandapower(network), 30


@pytest.mark.parametrize("read", [from_matpower, from_psse, from_pypsa, from_pandapower])
def test_importers_keep_it(tmp_path, read):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        case, load = read(tmp_path)
    loop = case.branches["branch"][0].as_py()
    assert [str(one.message) for one in heard if WARNING in str(one.message)] == [WARNING + loop]
    flow = np.asarray(gt.power_flow(case, model="dc").flow)[0]
    arrives = np.array(case.branches["to_bus"].to_pylist()) == case.branches["to_bus"][0].as_py()
    assert (flow[0], flow[arrives].sum()) == (0, pytest.approx(load))
