"""Stores in a power flow."""

import numpy as np
import pytest

import gridtoll as gt
from fixed_stores import battery_tables, twins


@pytest.mark.parametrize("seed", [6, 17, 32])
def test_flows_are_those_of_a_generator_and_a_load_on_the_same_schedule(seed):
    pair = twins(seed)
    for model in ("dc", "ac"):
        ours = gt.power_flow(pair.case, model=model, market=pair.market)
        theirs = gt.power_flow(pair.fixed, model=model, market=pair.fixed_market)
        for name in ("flow", "voltage", "loss_mw")[: 1 if model == "dc" else None]:
            np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-6)
    load = np.asarray(pair.case.load_mw).sum(axis=1) - np.sum(pair.market.shed, axis=1)
    given = np.hstack([ours.generation, ours.storage_mw]).sum(axis=1)
    np.testing.assert_allclose(given, load + np.sum(ours.loss_mw, axis=1), atol=1e-5)


@pytest.mark.parametrize("model", ["dc", "ac"])
def test_a_schedule_of_stores_can_be_given(model):
    case = gt.Case(**battery_tables())
    market = gt.dispatch(case)
    flow = gt.power_flow(
        case, model=model, generation=market.generation, storage_mw=market.storage_mw
    )
    lost = flow.loss_mw if model == "ac" else 0
    np.testing.assert_allclose(np.asarray(flow.flow) - lost, [[50], [60]], atol=1e-5)


def test_one_hour_serves_many_hours_of_stores():
    tables = battery_tables(load_mw=None)
    tables["buses"]["load_mw"] = [0, 30]
    stored = {"hour": [0, 1, 2], "battery": [-10, 0, 25]}
    flow = gt.power_flow(gt.Case(**tables), model="dc", storage_mw=stored).flow
    np.testing.assert_allclose(flow, [[40], [30], [5]])


def test_generation_without_the_stores_is_warned_of():
    case = gt.Case(**battery_tables())
    with pytest.warns(gt.GridtollWarning, match="storage_mw is not, so these stores are idle"):
        gt.power_flow(case, generation=gt.dispatch(case).generation)


def test_stores_that_are_not_the_case_s_are_refused():
    case = gt.Case(**battery_tables())
    with pytest.raises(gt.InputError, match="no store has this id"):
        gt.power_flow(case, storage_mw={"hour": [0, 1], "gas": [1, 2]})
    with pytest.raises(gt.InputError, match="with its stores"):
        gt.power_flow(case.replace(storage=None), market=gt.dispatch(case))
    with pytest.raises(gt.InputError, match="pass either it or them"):
        gt.power_flow(case, market=gt.dispatch(case), storage_mw={"hour": [0], "battery": [1]})
