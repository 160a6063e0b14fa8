"""An auction's controls and marginal values, against auctions on edited networks."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import gridtoll as gt
from grids import CASES, column, total


def garver(model, case=None, **options):
    return gt.auction(
        case or gt.read_case(CASES / "garver6"),
        CASES / "garver6" / "bids_case3.csv",
        model=model,
        susceptance="series",
        **options,
    )


def edited(table, row, **cells):
    case = gt.read_case(CASES / "garver6")
    rows = getattr(case, table).to_pylist()
    rows[row] |= cells
    return case.replace(**{table: rows})


def with_admittance(row, change):
    line = gt.read_case(CASES / "garver6").branches.to_pylist()[row]
    impedance = 1 / change(1 / complex(line["r"], line["x"]))
    return edited("branches", row, r=impedance.real, x=impedance.imag)


@pytest.mark.parametrize("model", ["dc_losses", "ac"])
def test_marginal_values_follow_finite_differences(model):
    base, step = garver(model), 1e-3
    lines = base.branches.to_pylist()
    row = int(np.argmax(column(base.branches, "capacity_value")))
    assert (
        garver(model, edited("branches", row, rating_mw=100 + step)).objective - base.objective
    ) / step == pytest.approx(lines[row]["capacity_value"], rel=1e-3)
    name, change = (
        ("admittance_value", lambda y: y * (1 + step))
        if model == "ac"
        else ("susceptance_value", lambda y: y - 1j * step)
    )
    assert (
        garver(model, with_admittance(0, change)).objective - base.objective
    ) / step == pytest.approx(lines[0][name], rel=5e-3)


CONTROLS = {
    "shift_deg": ("L12", -10, 10, lambda value: edited("branches", 0, shift_deg=value)),
    "series_x": ("L12", -0.2, 0.2, lambda value: edited("branches", 0, x=0.4 + value)),
    "series_r": ("L23", 0, 0.05, lambda value: edited("branches", 3, r=0.05 + value)),
    "series_b": ("L12", -1, 1, lambda value: with_admittance(0, lambda y: y - 1j * value)),
    "series_g": ("L12", 0, 0.3, lambda value: with_admittance(0, lambda y: y + value)),
    "tap_from": ("L23", 0.9, 1.1, lambda value: edited("branches", 3, tap=value)),
    "tap_to": (
        "L23",
        0.9,
        1.1,
        lambda value: edited("branches", 3, tap=value, from_bus="N3", to_bus="N2"),
    ),
    "bus_shunt_mvar": ("N2", -30, 30, lambda value: edited("buses", 1, shunt_mvar=value)),
}


@pytest.mark.parametrize(
    ("model", "control"),
    [
        ("dc", "shift_deg"),
        ("dc", "series_x"),
        ("dc_losses", "series_b"),
        *(("ac", name) for name in CONTROLS),
    ],
)
def test_a_control_finds_the_best_of_the_fixed_settings(model, control):
    element, least, most, fixed = CONTROLS[control]
    cleared = garver(
        model, controls={"element": [element], "control": [control], "min": [least], "max": [most]}
    )
    search = minimize_scalar(
        lambda value: -garver(model, fixed(value)).objective,
        bounds=(least, most),
        options={"maxiter": 6},
    )
    assert cleared.objective == pytest.approx(
        garver(model, fixed(total(cleared.controls, "setting"))).objective, rel=1e-6
    )
    assert cleared.objective >= -search.fun * (1 - 1e-6)


def test_branch_shunts_and_bus_compensation():
    both = garver(
        "ac",
        controls={
            "element": ["L12"] * 2,
            "control": ["shunt_from", "shunt_to"],
            "min": [0.05] * 2,
            "max": [0.05] * 2,
        },
    )
    assert both.objective == pytest.approx(
        garver("ac", edited("branches", 0, b=0.1)).objective, rel=1e-7
    )
    condenser = gt.read_case(CASES / "garver6")
    condenser = condenser.replace(
        generators=[
            *condenser.generators.to_pylist(),
            {"generator": "Q", "bus": "N2", "p_max_mw": 0, "q_min_mvar": -20, "q_max_mvar": 20},
        ]
    )
    cleared = garver(
        "ac",
        controls={"element": ["N2"], "control": ["bus_mvar"], "min": [-20], "max": [20]},
        reactive_payments=True,
    )
    assert cleared.objective == pytest.approx(garver("ac", condenser).objective, rel=1e-7)
    assert total(cleared.hours, "income") == pytest.approx(total(cleared.hours, "paid"))
