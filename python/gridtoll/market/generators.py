"""What a case's generators offer, and between which outputs, hour by hour."""

from __future__ import annotations

import numpy as np

from gridtoll.case.case import Case, origin_of, periods_of, rows_of
from gridtoll.case.demand import Series, cost_columns, generator_buses, live_generators, running
from gridtoll.errors import InputError, Problem, raise_if_any, some_of, warn
from gridtoll.market.offers import OfferKind, Offers
from gridtoll.support.arrays import Flags, Floats, numbers, texts


def fixed_cost(case: Case) -> float:
    """What the generators in service cost per hour at zero output."""
    return float(numbers(case.generators, "fixed_cost", 0)[live_generators(case)].sum())


def output_range(
    case: Case, live: Flags, offers: Offers, capacity: Floats
) -> tuple[Series, Series]:
    """Each generator's minimum and available output. The first gives way to the second."""
    ids, hours = texts(case.generators, "generator"), len(periods_of(case))
    minimum = Series.of(numbers(case.generators, "p_min_mw", 0), case.min_mw, ids, live, hours)
    available = Series.of(capacity, case.available_mw, ids, live, hours)
    if case.on_off_hours.num_rows:
        switched = rows_of(case, "on_off_hours").lookup("generator", rows_of(case, "generators"))
        varying = np.union1d(available.varying, switched)
        is_on = running(case, slice(None))[:, varying]
        hourly = np.ascontiguousarray(np.where(is_on, available.matrix(varying), 0))
        available = Series(available.base, varying, hourly)
    if len(minimum.varying):
        _check_hourly_minimum(case, offers, minimum, available)
    return minimum, available


def _check_hourly_minimum(case: Case, offers: Offers, minimum: Series, available: Series) -> None:
    ids, unit, mw = texts(case.generators, "generator"), minimum.varying, minimum.hourly
    floor, reach = np.full(len(ids), np.inf), np.full(len(ids), -np.inf)
    np.minimum.at(floor, offers.item, offers.start)
    np.maximum.at(reach, offers.item, offers.end)
    most = np.where(np.isin(np.arange(len(ids)), available.varying), reach, available.base)
    origin, problems = origin_of(case, "min_mw"), []
    for bad, bound, fault in (
        (mw > most[unit] + 1e-9, most, "above the most that this generator offers"),
        (mw < floor[unit] - 1e-9, floor, "below the output at which its offers start"),
    ):
        problems += [
            origin.problem(
                f"is {mw[row, at]:g} at {periods_of(case).describe(row)}, {fault} "
                f"({bound[unit[at]]:g})",
                row,
                ids[unit[at]],
            )
            for row, at in np.argwhere(bad)[:1000].tolist()
        ]
    raise_if_any(problems)
    if (lowered := (mw > available.matrix(unit) + 1e-9).any(axis=0)).any():
        warn(
            f"{origin.source}: in some hours these generators have less available than their "
            f"minimum, which gives way: {some_of(ids[row] for row in unit[lowered])}"
        )


def generator_offers(case: Case, live: Flags) -> tuple[Offers, Floats]:
    """The offers of the generators in service, and each generator's capacity."""
    generators = rows_of(case, "generators")
    table = case.generators
    bus = generator_buses(case)
    if table.num_rows + case.rationing.num_rows + case.storage.num_rows == 0:
        raise InputError(generators.origin.problem("dispatch needs generators, and there are none"))
    minimum, capacity = numbers(table, "p_min_mw", 0), numbers(table, "p_max_mw")
    quadratic = numbers(table, "quadratic_cost", 0)
    price = numbers(table, "marginal_cost")
    price = np.where(
        np.isnan(price), numbers(table, "heat_rate") * numbers(table, "fuel_price"), price
    )
    price = np.where(
        np.isnan(price) & ((quadratic > 0) | ((capacity == 0) & (minimum == 0))), 0.0, price
    )
    cost_column = cost_columns(case)[: table.num_rows]
    price[cost_column >= 0] = 0
    blocks, reach = _stack_blocks(case, live, minimum)
    stacked = ~np.isnan(reach)
    varies = np.isin(texts(table, "generator"), case.available_mw.ids if case.available_mw else [])

    problems = _hourly_cost_with_offers(case, stacked & (cost_column >= 0))
    for column, lacking, message in (
        ("p_max_mw", np.isnan(capacity) & ~varies, "dispatch needs a capacity"),
        (
            "marginal_cost",
            np.isnan(price),
            "dispatch needs a marginal_cost, a heat_rate and fuel_price, or offers",
        ),
    ):
        lacking = lacking & live & ~stacked
        if lacking.any() and lacking[live].all() and column not in table.column_names:
            problems.append(generators.origin.problem(message, column=column))
        else:
            problems += generators.problems(lacking, column, f"is empty, and {message}")
    for column, bad, message in (
        ("quadratic_cost", quadratic < 0, "is negative, so the cost is not convex"),
        ("quadratic_cost", stacked & (quadratic > 0), "cannot be combined with offers"),
        (
            "p_min_mw",
            stacked & (reach < minimum - 1e-9),
            "is more than the generator's offers add up to",
        ),
        ("p_min_mw", stacked & np.isinf(minimum), "must be finite for a generator with offers"),
        ("p_max_mw", capacity < minimum, "is below the minimum output"),
    ):
        problems += generators.problems(bad & live, column, message)
    raise_if_any(problems)

    plain = np.flatnonzero(live & ~stacked)
    whole = Offers.at_buses(
        OfferKind.GENERATOR,
        plain,
        bus[plain],
        (-np.inf, np.inf),
        price[plain],
        2 * quadratic[plain],
        cost_column[plain],
    )
    return Offers.join(whole, blocks), np.fmin(np.fmin(capacity, reach), np.inf)


def _stack_blocks(case: Case, live: Flags, minimum: Floats) -> tuple[Offers, Floats]:
    """Each generator's blocks, cheapest first, from zero or from a negative minimum output.
    Also the output at which each stack ends, or NaN without one."""
    owner = rows_of(case, "offers").lookup("generator", rows_of(case, "generators"))
    mw, price = numbers(case.offers, "mw"), numbers(case.offers, "price")
    order = np.lexsort((price, owner))
    order = order[live[owner[order]]]
    floor = np.where(np.isfinite(minimum), np.minimum(minimum, 0), 0)
    reach, start, end = np.full(len(live), np.nan), [], []
    for generator, width in zip(owner[order].tolist(), mw[order].tolist(), strict=True):
        start.append(floor[generator] if np.isnan(reach[generator]) else reach[generator])
        reach[generator] = start[-1] + width
        end.append(reach[generator])
    usable = np.isfinite(start)
    order = order[usable]
    bus = generator_buses(case)[owner[order]]
    span = np.array(start)[usable], np.array(end)[usable]
    return Offers.at_buses(OfferKind.GENERATOR, owner[order], bus, span, price[order]), reach


def _hourly_cost_with_offers(case: Case, both: Flags) -> list[Problem]:
    return [
        origin_of(case, "marginal_cost").problem(
            "this generator has offers, which set its prices; remove them, or this column",
            column=key,
        )
        for key in case.generators["generator"].filter(both).to_pylist()
    ]
