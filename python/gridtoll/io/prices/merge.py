"""Many price files as one set of prices, with what looks wrong in them."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from gridtoll.case.hourly import Hourly
from gridtoll.congestion.prices import Prices
from gridtoll.errors import InputError, Problem, warn
from gridtoll.io.prices.markets import DAY_AHEAD, REAL_TIME
from gridtoll.io.prices.nodes import number_nodes
from gridtoll.io.prices.price_file import PriceFile
from gridtoll.support.arrays import Flags, Floats, Integers, allocate
from gridtoll.tables.clock import Clock
from gridtoll.tables.dates import HOUR

# Four figures rounded to cents, or the difference of two sums of three, can be off by this much.
_ROUNDING = 0.0301
_MEANINGS = {
    "republished": "have other prices in a later file, which is used",
    "overlap": "are in more than one file, with the same prices",
    "gap": "are followed by a gap",
    "missing_nodes": "lack the price of some nodes",
    "components_mismatch": "have components that do not add up to the price",
    "energy_differs": "have an energy component that differs between nodes",
}


@dataclass
class _Findings:
    rows: dict[tuple[int, str], tuple[int, str]] = field(default_factory=dict)

    def add(
        self, flag: str, hours: Integers, cells: Flags, nodes: list[str], source: str = ""
    ) -> None:
        """`cells` is hours by nodes."""
        for row in np.flatnonzero(cells.any(axis=1)).tolist():
            first = f"first at {nodes[int(cells[row].argmax())]}"
            self.rows[int(hours[row]), flag] = (
                int(cells[row].sum()),
                f"{first}, in {source}" if source else first,
            )

    def report(self, clock: Clock) -> pa.Table:
        keys = sorted(self.rows)
        unit = "hours" if clock.usual_step_h() == 1 else "periods"
        for flag, count in Counter(flag for _, flag in keys).items():
            hour = next(hour for hour, other in keys if other == flag)
            example = f"{clock.describe(hour)} ({self.rows[hour, flag][1]})"
            warn(f"prices: {count:,} of {len(clock):,} {unit} {_MEANINGS[flag]}, from {example}")
        return pa.table(
            {
                clock.column: clock[
                    np.array([hour for hour, _ in keys], dtype=np.int64)
                ].to_arrow(),
                "flag": pa.array([flag for _, flag in keys], pa.string()),
                "nodes": pa.array([self.rows[key][0] for key in keys], pa.int64()),
                "detail": pa.array([self.rows[key][1] for key in keys], pa.string()),
            }
        )


def merge(files: list[PriceFile]) -> Prices:
    """Where files disagree, the one published last holds, or else the one given last."""
    _require_comparable(files)
    keys = np.unique(np.concatenate([file.keys for file in files]))
    zones = Counter(file.timezone for file in files for _ in file.nodes)
    clock = (
        Clock.from_seconds(keys // 2, zones.most_common(1)[0][0])
        if files[0].is_dated
        else Clock(keys // 2)
    )
    nodes, placed = number_nodes(files)
    findings, parts = _Findings(), dict[str, Floats]()
    filled = np.zeros((len(keys), len(nodes)), dtype=bool)
    for file, column in sorted(placed, key=lambda pair: pair[0].published):
        hours = np.searchsorted(keys, file.keys)
        own, block = _complete(file, hours, findings), _block(hours, column)
        given = ~np.isnan(own["lmp" if "lmp" in own else "congestion"])
        twice, changed = filled[block] & given, np.zeros_like(given)
        for name in parts.keys() | own.keys():
            if name not in parts:
                parts[name] = allocate(
                    len(keys), len(nodes), "the prices", "read fewer files at a time"
                )
                parts[name].fill(np.nan)
            values = own.get(name, np.nan)
            if twice.any():
                changed |= twice & (np.abs(parts[name][block] - values) > 1e-9)
            parts[name][block] = (
                values if given.all() else np.where(given, values, parts[name][block])
            )
        filled[block] |= given
        findings.add("republished", hours, changed, file.nodes, file.source)
        findings.add(
            "overlap", hours, twice & ~changed.any(axis=1, keepdims=True), file.nodes, file.source
        )
    findings.add("missing_nodes", np.arange(len(keys)), ~filled, nodes)
    _find_gaps(clock, findings)
    parts.setdefault("lmp", np.full(filled.shape, np.nan))
    energy, loss, congestion = (
        Hourly(parts[name], nodes, clock) if name in parts else None
        for name in ("energy", "loss", "congestion")
    )
    return Prices(
        Hourly(parts["lmp"], nodes, clock),
        energy,
        loss,
        congestion,
        findings.report(clock),
        tuple(file.note for file in files),
        _currency(files),
    )


def _currency(files: list[PriceFile]) -> str | None:
    sources = {file.currency: file.source for file in files}
    if len(known := [f"{source} is in {name}" for name, source in sources.items() if name]) > 1:
        warn(f"prices: {' and '.join(known)}; nothing is converted")
    return files[0].currency if len(sources) == 1 else None


def _block(hours: Integers, columns: Integers) -> tuple[slice | Integers, ...]:
    if (np.diff(hours) == 1).all() and (np.diff(columns) == 1).all():
        return slice(hours[0], hours[-1] + 1), slice(columns[0], columns[-1] + 1)
    return np.ix_(hours, columns)


def _require_comparable(files: list[PriceFile]) -> None:
    def labels(file: PriceFile) -> str:
        return (
            "hour numbers"
            if not file.is_dated
            else "times with a zone"
            if file.timezone
            else "times without a zone"
        )

    for file in files[1:]:
        if labels(file) != labels(files[0]):
            advice = "; give the time zone" if file.is_dated and files[0].is_dated else ""
            raise InputError(
                Problem(
                    f"has {labels(file)}, but {files[0].source} has {labels(files[0])}{advice}",
                    file.source,
                )
            )
    ahead, real = ([file for file in files if file.run == run] for run in (DAY_AHEAD, REAL_TIME))
    for file in real if ahead else []:
        for other in ahead:
            if np.isin(file.keys, other.keys).any() and not set(file.nodes).isdisjoint(other.nodes):
                raise InputError(
                    Problem(
                        f"has real-time prices for hours that {other.source} has day-ahead; read "
                        "the markets separately",
                        file.source,
                    )
                )
    if ahead and real:
        warn(f"prices: {ahead[0].source} is day-ahead and {real[0].source} is real-time")


def _complete(file: PriceFile, hours: Integers, findings: _Findings) -> dict[str, Floats]:
    """Derives the one component that is missing, or else checks that they add up."""
    parts = dict(file.parts)
    other = np.nan_to_num(parts.pop("other", 0.0))
    missing = [name for name in ("lmp", "energy", "loss", "congestion") if name not in parts]
    if len(missing) < 2:
        rest = (
            parts.get("lmp", 0.0)
            - other
            - sum(parts.get(name, 0.0) for name in ("energy", "loss", "congestion"))
        )
        if missing:
            parts[missing[0]] = np.round(-rest if missing == ["lmp"] else rest, 10)
        else:
            findings.add(
                "components_mismatch", hours, np.abs(rest) > _ROUNDING, file.nodes, file.source
            )
    if "energy" in parts:
        energy = parts["energy"]
        rows = np.flatnonzero(
            np.fmax.reduce(energy, axis=1) - np.fmin.reduce(energy, axis=1) > _ROUNDING
        )
        if len(rows):
            apart = (
                np.abs(energy[rows] - np.nanmedian(energy[rows], axis=1, keepdims=True))
                > _ROUNDING / 2
            )
            findings.add("energy_differs", hours[rows], apart, file.nodes, file.source)
    return parts


def _find_gaps(clock: Clock, findings: _Findings) -> None:
    steps = np.diff(clock.ticks)
    usual = clock.usual_step_h() * HOUR if clock.is_dated else 1
    for hour in np.flatnonzero(steps > usual).tolist():
        findings.rows[hour, "gap"] = 0, f"the next is {clock.describe(hour + 1)}"
