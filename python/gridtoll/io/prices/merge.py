"""Many price files as one set of prices."""

from __future__ import annotations

from itertools import combinations, product

import numpy as np

from gridtoll.case.hourly import Hourly
from gridtoll.case.periods import Periods
from gridtoll.congestion.prices import Prices
from gridtoll.errors import InputError, Problem, some_of, warn
from gridtoll.io.prices.findings import Findings
from gridtoll.io.prices.nodes import number_nodes
from gridtoll.io.prices.periods import common_periods, lengths_of, share_time
from gridtoll.io.prices.price_file import PriceFile
from gridtoll.io.prices.stated import HOW_TO_MAP
from gridtoll.support.arrays import Flags, Floats, Integers, allocate
from gridtoll.tables.dates import HOUR
from gridtoll.tables.names import loose

# Four figures rounded to cents, or the difference of two sums of three, can be off by this much.
_ROUNDING = 0.0301
_SUM = ("lmp", "energy", "loss", "congestion")


def merge(files: list[PriceFile]) -> Prices:
    """Where files disagree, the one published last holds, or else the one given last."""
    _require_one_run(files)
    keys, periods = common_periods(files)
    nodes, placed = number_nodes(files)
    # Whether the parts of a price come in separate files.
    is_split = any("lmp" not in file.parts and len(file.parts) < 3 for file in files)
    findings, parts, everything = Findings(), dict[str, Floats](), np.arange(len(keys))
    is_taken = np.zeros(len(keys), dtype=bool)
    for file, column in sorted(placed, key=lambda pair: pair[0].published):
        rows = np.searchsorted(keys, file.keys)
        own = _complete(file.parts, rows, findings, file.nodes, file.source)
        _compare_energy(own, rows, findings, file)
        for name in own.keys() - parts.keys():
            parts[name] = allocate(
                len(keys), len(nodes), "the prices", "read fewer files at a time"
            )
            parts[name].fill(np.nan)
        block, is_fresh = _block(rows, column), not is_taken[rows].any()
        is_taken[rows] = True
        if is_fresh and file.repriced is None:
            for name, values in own.items():
                parts[name][block] = values
            continue
        twice, changed = _overlay(parts, own, block, is_split)
        changed = changed if file.repriced is None else changed | file.repriced
        findings.add("republished", rows, changed, file.nodes, file.source)
        same = twice & ~changed.any(axis=1, keepdims=True)
        findings.add("overlap", rows, same, file.nodes, file.source)
    if is_split:
        parts = _complete(parts, everything, findings, nodes, "")
    if "lmp" not in parts and "congestion" not in parts:
        message = f"has no prices, but only this part of them: {some_of(parts)}. {HOW_TO_MAP}"
        raise InputError(Problem(message, files[0].source))
    is_priced = ~np.isnan(parts["lmp" if "lmp" in parts else "congestion"])
    findings.add("missing_nodes", everything, ~is_priced, nodes)
    if "other" in parts:
        parts["other"][is_priced & np.isnan(parts["other"])] = 0
        if np.nan_to_num(parts["other"]).any():
            warn("prices: lmp has a fourth part, `other`, which is not counted as congestion")
    if is_split:
        lacking = is_priced & np.any([np.isnan(own) for own in parts.values()], axis=0)
        findings.add("missing_components", everything, lacking, nodes)
    findings.add_gaps(periods)
    if "lmp" not in parts:
        parts["lmp"] = np.full(is_priced.shape, np.nan)
    matrices = {name: Hourly(values, nodes, periods) for name, values in parts.items()}
    return Prices(
        matrices["lmp"],
        matrices.get("energy"),
        matrices.get("loss"),
        matrices.get("congestion"),
        findings.report(periods),
        tuple(_note(file) for file in files),
        _currency(files),
        matrices.get("other"),
    )


def _overlay(
    parts: dict[str, Floats],
    own: dict[str, Floats],
    block: tuple[slice | Integers, ...],
    is_split: bool,
) -> tuple[Flags, Flags]:
    """Puts a file's prices over the earlier ones. Returns which were there, and which changed.

    A price takes the place of all the parts of an earlier one, unless parts come in separate files.
    """
    twice, changed = np.zeros((2, *next(iter(own.values())).shape), dtype=bool)
    groups = [(name, [name]) for name in own] if is_split else [(_main(own), list(parts))]
    for main, names in groups:
        given = ~np.isnan(own[main])
        there = given & ~np.isnan(parts[main][block])
        twice |= there
        for name in names:
            values = own.get(name, np.nan)
            if there.any():
                changed |= there & (np.abs(parts[name][block] - values) > 1e-9)
            parts[name][block] = (
                values if given.all() else np.where(given, values, parts[name][block])
            )
    return twice, changed


def _main(parts: dict[str, Floats]) -> str:
    return "lmp" if "lmp" in parts else "congestion"


def _note(file: PriceFile) -> str:
    timing, lengths = file.timing, lengths_of(file)
    span = Periods(file.keys, length_h=lengths / HOUR).describe_length()
    size = f"{len(file.nodes):,} nodes, {span}" + (
        f" in {timing.timezone}" if timing.timezone else ""
    )
    clauses = [f"{file.source}: {', '.join(file.parts)}", file.run, size, *file.notes, *file.doubts]
    clauses.append(f"not used: {', '.join(file.unused)}" if file.unused else None)
    return "; ".join(filter(None, [*clauses, "stamps end their periods" * timing.ends]))


def _currency(files: list[PriceFile]) -> str | None:
    sources = {file.currency: file.source for file in files}
    if len(known := [f"{source} is in {name}" for name, source in sources.items() if name]) > 1:
        warn(f"prices: {' and '.join(known)}; nothing is converted")
    return files[0].currency if len(sources) == 1 else None


def _block(rows: Integers, columns: Integers) -> tuple[slice | Integers, ...]:
    if (np.diff(rows) == 1).all() and (np.diff(columns) == 1).all():
        return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
    return np.ix_(rows, columns)


def _require_one_run(files: list[PriceFile]) -> None:
    """A node's price in one period is that of one market run, never a republication of another."""
    runs = sorted({file.run for file in files if file.run})
    by_run = [[file for file in files if file.run == run] for run in runs]
    for some, others in combinations(by_run, 2):
        for one, other in product(some, others):
            is_near = one.keys[0] - other.keys[-1] < 2 * lengths_of(other)[-1] and (
                other.keys[0] - one.keys[-1] < 2 * lengths_of(one)[-1]
            )
            if is_near and share_time(one, other) and not _names(one).isdisjoint(_names(other)):
                message = (
                    f"has {other.run} prices for hours that {one.source} has {one.run}; read the "
                    "markets separately"
                )
                raise InputError(Problem(message, other.source))
    if len(runs) > 1:
        warn("prices: " + " and ".join(f"{own[0].source} is {own[0].run}" for own in by_run))


def _names(file: PriceFile) -> set[str]:
    return {*map(loose, file.nodes), *(file.node_ids or ())}


def _complete(
    given: dict[str, Floats], rows: Integers, findings: Findings, nodes: list[str], source: str
) -> dict[str, Floats]:
    """Derives the one component that is missing, or else checks that they add up."""
    missing = [name for name in _SUM if name not in given]
    if len(missing) > 1:
        return given
    rest = (
        given.get("lmp", 0.0)
        - np.nan_to_num(given.get("other", 0.0))
        - sum(given.get(name, 0.0) for name in _SUM[1:])
    )
    if missing:
        return given | {missing[0]: np.round(-rest if missing == ["lmp"] else rest, 10)}
    findings.add("components_mismatch", rows, np.abs(rest) > _ROUNDING, nodes, source)
    return given


def _compare_energy(
    parts: dict[str, Floats], rows: Integers, findings: Findings, file: PriceFile
) -> None:
    if (energy := parts.get("energy")) is None:
        return
    odd = np.flatnonzero(
        np.fmax.reduce(energy, axis=1) - np.fmin.reduce(energy, axis=1) > _ROUNDING
    )
    if len(odd):
        apart = np.abs(energy[odd] - np.nanmedian(energy[odd], axis=1, keepdims=True))
        findings.add("energy_differs", rows[odd], apart > _ROUNDING / 2, file.nodes, file.source)
