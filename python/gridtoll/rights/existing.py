"""The rights that are already held, and what is done when the network cannot carry them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa

from gridtoll.errors import InputError, Problem, some_of, warn
from gridtoll.network.controls import Controls
from gridtoll.rights.book import Book, number_rows
from gridtoll.rights.capacity import Capacity
from gridtoll.rights.segments import Segment
from gridtoll.rights.usage import TOLERANCE_MW, Offering, Usage
from gridtoll.support.arrays import Floats, Integers, texts

# Scaling one limit's rights can take away another's counterflow, so it is repeated.
_MOST_PASSES = 200
_NO_USE = 1e-9


def held_on(capacity: Capacity, held: Book, offering: Offering | None = None) -> Usage:
    """The links carry the least that makes the rights feasible, if anything does."""
    from gridtoll.rights.constraints import Feasibility
    from gridtoll.rights.linear import LinearAuction

    usage = Usage(capacity, held)
    link_flow = usage.held_link_flow
    if capacity.links.live.any() and usage.broken_by_held():
        nothing, controls = held.select(slice(0)), Controls.of(capacity.network.case, None, "dc")
        segment = Feasibility(usage, 1.0, np.arange(0), nothing, controls)
        with suppress(InputError):
            link_flow = LinearAuction(nothing, [segment], link_toll=1.0).levers(0)[0]
    return Usage(capacity, held, offering, link_flow)


def _overloads(usage: Usage) -> pa.Table:
    """The limits that the rights break, each after its worst outage."""
    excess = usage.broken_by_held()
    sides = list(excess)
    labels, rating = usage.labels(sides), usage.ratings(sides) + 0.0
    return pa.table(
        {name: labels[name] for name in ("limit", "kind", "outage")}
        | {"limit_mw": rating, "held_mw": rating + list(excess.values())}
    )


def require_feasible(usage: Usage, when: str) -> None:
    sides, held, problems = list(usage.broken_by_held()), usage.held, []
    if not sides:
        return
    uses = usage.use(usage.sensitivities(sides), held) * held.mw
    for row, use in zip(_overloads(usage).to_pylist(), uses, strict=True):
        worst = np.argsort(-use, kind="stable")[:5].tolist()
        names = [held.ids[at] for at in worst if use[at] > TOLERANCE_MW]
        outage = "" if row["outage"] is None else f" with branch {row['outage']!r} out"
        message = (
            f"{row['kind']} {row['limit']!r} already carries {row['held_mw']:,.6g} MW{outage}"
            f"{when}, above its limit of {row['limit_mw']:,.6g}; the rights that load it "
            f"most: {some_of(names) or 'none'}"
        )
        problems.append(Problem(message, held.rows.origin.source))
    advice = "; an auction's infeasible_rights can honour them or scale them down"
    problems[-1] = replace(problems[-1], message=problems[-1].message + advice)
    raise InputError(problems)


def scaled_down(held: Book, segments: list[Segment]) -> Book:
    """From the worst limit on, the rights that add to its flow give way by one common factor.
    Each right takes the least of its segments' factors."""
    mw = held.most.copy()
    for segment in segments:
        mw[segment.held] *= ~held.select(segment.held).is_split(segment.capacity.reference)
    for _ in range(_MOST_PASSES):
        factor = np.ones(len(held))
        for segment in segments:
            own = replace(held, most=mw).select(segment.held)
            np.minimum.at(factor, segment.held, _factors(held_on(segment.capacity, own)))
        if (factor == 1).all():
            break
        mw *= factor
    return replace(held, least=mw, most=mw)


def _factors(usage: Usage) -> Floats:
    broken, held = usage.broken_by_held(), usage.held
    factor = np.ones(len(held))
    if not broken:
        return factor
    use = usage.use(usage.sensitivities(list(broken)), held)
    # A sale goes with the holding on its path, and gives way with it.
    path = number_rows(held.path, held.is_option)[1]
    adds = use * np.bincount(path, held.mw)[path] > _NO_USE * held.most
    excess, flows = np.array(list(broken.values())), use * held.mw
    for _ in broken:
        loading = (flows * adds) @ factor
        left = excess - flows @ (1 - factor)
        cut = np.where(left > TOLERANCE_MW, left, 0) / np.where(loading > 0, loading, np.inf)
        if not cut.any():
            break
        factor[adds[cut.argmax()]] *= max(1 - cut.max(), 0)
    return factor


def honoured(usage: Usage, held: Book) -> pa.Table:
    """The limits that are widened, and the rights that are left out since their ends are parted."""
    widened = _overloads(usage).rename_columns({"limit_mw": "before_mw", "held_mw": "after_mw"})
    parted = held.select(held.is_split(usage.capacity.reference))
    table = pa.concat_tables([widened, _resized(parted, parted.most)], promote_options="default")
    return table.add_column(0, "action", pa.array(["honoured"] * table.num_rows, pa.string()))


def adjustments(widened: pa.Table | None, held: Book, kept: Book) -> pa.Table:
    """What was honoured or scaled down, which it also warns of."""
    if widened is not None:
        if names := dict.fromkeys(texts(widened, "limit") + texts(widened, "right")).keys() - {""}:
            warn(f"existing rights are honoured beyond the network at: {some_of(sorted(names))}")
        return widened
    is_cut = kept.most < held.most
    table = _resized(held.select(is_cut), kept.most[is_cut])
    if is_cut.any():
        warn(f"existing rights are scaled down: {some_of(dict.fromkeys(texts(table, 'right')))}")
    return table.add_column(0, "action", pa.array(["scaled"] * table.num_rows, pa.string()))


def _resized(held: Book, mw: Floats) -> pa.Table:
    return pa.table(
        dict.fromkeys(("limit", "kind", "outage"), pa.nulls(len(held), pa.string()))
        | {"before_mw": held.most, "after_mw": mw, "right": held.cells("right")}
    )


def require_cover(bids: Book, rows: Integers, held: Book) -> None:
    """Only its holder can sell an option. One that names no holder is anybody's."""
    rows = rows[bids.is_option[rows] & (bids.sign[rows] < 0)]
    if len(rows) == 0:
        return
    sales, options = bids.select(rows), held.select(held.is_option)
    path = np.append(sales.path, options.path)
    parties = [bids.parties[row] for row in rows.tolist()] + options.parties
    first, position = number_rows(path, parties)
    short = np.bincount(position, np.append(sales.most, -options.mw))
    is_anybodys = np.array(parties)[first] == ""
    own_path = number_rows(path[first])[1]
    lacking = np.bincount(own_path, np.where(is_anybodys, short, np.maximum(short, 0)))[own_path]
    sales.refuse(
        ((short > TOLERANCE_MW) & (lacking > TOLERANCE_MW))[position[: len(sales)]],
        "max_mw",
        "more of this option is offered for sale than its bidder holds, among the existing rights, "
        "in all of its term",
    )
