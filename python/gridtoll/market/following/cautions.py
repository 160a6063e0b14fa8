"""What a user is told when another model follows the DC schedule."""

from __future__ import annotations

import numpy as np

from gridtoll.case.case import Case, periods_of
from gridtoll.case.periods import hours_text
from gridtoll.errors import some_of, warn
from gridtoll.market.coupled.model import Coupling, ramp_limited
from gridtoll.market.following.follow import Followed
from gridtoll.market.following.leeway import ramp_slacks
from gridtoll.support.arrays import Floats, texts

_NOTHING_MW = 1e-3
# The share of a budget's bound that is the solvers' tolerance.
_ROUNDING = 1e-6


def warn_of_following(case: Case, model: str) -> None:
    held = (
        (case.storage.num_rows, "stores keep their MW"),
        (case.budgets.num_rows, "members of a budget that binds keep their output"),
        (len(ramp_limited(case)[0]), "ramp-limited generators stay near their output"),
    )
    warn(
        f"the model {model!r} takes the DC schedule as given: "
        f"{', '.join(what for count, what in held if count)}. Its prices and rent are those of "
        "each hour with that schedule fixed, so no water value, budget or ramp sets them"
    )


def departures(case: Case, followed: Followed) -> dict[int, str]:
    """A remark for each hour that the schedule did not fit."""
    details = dict.fromkeys(followed.loosened.tolist(), "held generators leave the DC schedule")
    hours, length_h = np.flatnonzero(followed.more_shed > _NOTHING_MW), periods_of(case).length_h
    if len(hours):
        warn(
            f"in {hours_text(length_h[hours].sum())} hours, {followed.more_shed @ length_h:,.6g} "
            "MWh more load is shed than in the DC schedule, which keeps nothing in hand for losses "
            "or voltages; `detail` marks them"
        )
    return details | {
        hour: f"{followed.more_shed[hour]:,.6g} MW more is shed than in the DC schedule"
        for hour in hours.tolist()
    }


def warn_of_breaches(case: Case, generation: Floats) -> None:
    """Names the budgets and ramps that some MW by generator pass. `case` has all of its hours."""
    coupling = Coupling.of(case)
    kinds = (_passed_budgets(coupling, generation), _passed_ramps(coupling, generation))
    if passed := [some_of(own, 5) for own in kinds if own]:
        warn(f"with each hour dispatched on its own, {'; '.join(passed)}")


def _passed_budgets(coupling: Coupling, generation: Floats) -> list[str]:
    hours = coupling.covers * coupling.periods.length_h[:, np.newaxis]
    used = (hours.T @ np.nan_to_num(generation) * coupling.factors).sum(axis=1)
    # What the hours that failed would have used is unknown, so only a max can be seen to be passed.
    is_known = ~(np.isnan(generation).any(axis=1) @ coupling.covers)
    only_adds = (coupling.factors >= 0).all(axis=1)
    least, most = coupling.budget_bounds.T
    excess = np.where([is_known, is_known | only_adds], [least - used, used - most], 0)
    is_passed = (excess > _ROUNDING * np.abs(used) + _NOTHING_MW) & coupling.covers.any(axis=0)
    return [
        f"budget {coupling.budgets.ids[budget]} {('misses its min', 'passes its max')[side]} of "
        f"{coupling.budget_bounds[budget, side]:,.10g} by {excess[side, budget]:,.6g}"
        for budget, side in np.argwhere(is_passed.T).tolist()
    ]


def _passed_ramps(coupling: Coupling, generation: Floats) -> list[str]:
    excess = np.fmax(-ramp_slacks(coupling, generation), 0)
    worst, count = excess.max(axis=1, initial=0), (excess > _NOTHING_MW).sum(axis=1)
    ids = np.array(texts(coupling.case.generators, "generator"))[coupling.ramped]
    return [
        f"generator {ids[unit]} passes its ramp_{('down', 'up')[way]}_mw by "
        + (
            f"{worst[way, unit]:,.4g} MW once"
            if count[way, unit] == 1
            else f"up to {worst[way, unit]:,.4g} MW {count[way, unit]:,} times"
        )
        for way, unit in sorted(np.argwhere(count).tolist(), key=lambda at: -worst[at[0], at[1]])
    ]
