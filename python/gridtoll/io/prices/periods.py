"""The start and the length of each period, settled among all the files that are read together."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from gridtoll.case.periods import Periods
from gridtoll.errors import InputError, Problem, some_of
from gridtoll.io.prices.markets import GENERIC
from gridtoll.io.prices.price_file import PriceFile
from gridtoll.io.prices.stamps import Timing
from gridtoll.io.prices.stated import HOW_TO_STATE_LENGTH
from gridtoll.support.arrays import Integers
from gridtoll.tables.clock import Clock
from gridtoll.tables.dates import DAY, HOUR

# A step this much longer than usual is that of a late stamp, not a gap: where stamps keep to the
# clock, and where they are the moments at which something ran.
_LATE, _LATE_RUN = 1.1, 1.5


def with_lengths(files: list[PriceFile]) -> list[PriceFile]:
    """The files with keys that start their periods, and with each period's length."""
    _require_like_labels(files)
    files = [_like_its_neighbour(file, files) for file in files]
    series = defaultdict[tuple[bool, int | None, int], list[int]](list)
    for at, file in enumerate(files):
        if file.lengths is None:
            timing = file.timing
            series[timing.ends, timing.step, 0 if timing.step else _usual_step(file)].append(at)
    if len(shown := [key for key in series if key[2]]) == 1 and (shown[0][0], None, 0) in series:
        series[shown[0]] += series.pop((shown[0][0], None, 0))
    for members in series.values():
        own = [files[at] for at in members]
        stamps = np.unique(np.concatenate([file.keys // 2 for file in own]))
        lengths = _lengths(stamps, own[0])
        for at, file in zip(members, own, strict=True):
            files[at] = replace(file, lengths=lengths[np.searchsorted(stamps, file.keys // 2)])
    return [
        replace(file, keys=file.keys - 2 * lengths_of(file)) if file.timing.ends else file
        for file in files
    ]


def lengths_of(file: PriceFile) -> Integers:
    assert file.lengths is not None, "with_lengths settles them"
    return file.lengths


def _usual_step(file: PriceFile) -> int:
    """The commonest, or 0 if the file has too few stamps to show one."""
    steps, counts = np.unique(np.diff(np.unique(file.keys // 2)), return_counts=True)
    is_shown = counts.sum() > 1 or (steps <= HOUR).any()
    return int(steps[counts.argmax()]) if is_shown else 0


def _like_its_neighbour(file: PriceFile, files: list[PriceFile]) -> PriceFile:
    """A lone stamp on the hour may be one of the shorter periods in the files beside it."""
    timing = file.timing
    if timing.is_sure or file.lengths is not None:
        return file
    others = [other for other in files if other.market == file.market and other is not file]
    for other in others:
        step = other.timing.step or HOUR
        if other.timing.is_sure and np.abs(other.keys - file.keys[0]).min() <= 2 * step:
            return replace(file, timing=other.timing, run=file.run or other.timing.run)
    if timing.ends and timing.step == HOUR and len(file.nodes) > 1:
        doubt = f"one stamp is taken to end an hour; if it does not, give {HOW_TO_STATE_LENGTH}"
        file.doubts.append(doubt)
    return file


def _lengths(stamps: Integers, file: PriceFile) -> Integers:
    """Those of some distinct stamps, in order, which are labelled as the file's are."""
    timing = file.timing
    if not timing.is_dated:
        return np.full(len(stamps), timing.step)
    # Backwards in time, ends are starts.
    starts = -stamps[::-1] if timing.ends else stamps
    if timing.step:
        lengths = _within_steps(starts, timing.step, timing.ends and file.market != GENERIC.name)
    else:
        lengths = _from_spacing(starts, timing, file.doubts)
    return lengths[::-1] if timing.ends else lengths


def _within_steps(starts: Integers, step: int, keeps_to_clock: bool) -> Integers:
    """A period lasts until the next, unless that is a gap; then until the next was due."""
    offsets, counts = np.unique(starts % step, return_counts=True)
    offset = 0 if keeps_to_clock else offsets[counts.argmax()]
    keeps_to_clock |= 2 * counts.max() > len(starts) and offset % 60 == 0 and step <= HOUR
    due = step - (starts - offset) % step if keeps_to_clock else np.full(len(starts), step)
    room = np.append(np.diff(starts), 2 * step)
    return np.where(room < step * (_LATE if keeps_to_clock else _LATE_RUN), room, due)


def _from_spacing(starts: Integers, timing: Timing, doubts: list[str]) -> Integers:
    if len(starts) > 1 and abs(np.diff(starts).min() - DAY) <= HOUR:
        return _within_steps(starts, DAY, False)
    lengths = np.round(Clock.from_seconds(starts).lengths_h() * HOUR).astype(np.int64)
    if len(starts) == 2 and HOUR < lengths[0] < DAY:
        lengths[:] = HOUR
    values, counts = np.unique(lengths, return_counts=True)
    usual = int(values[counts.argmax()])
    sign = -1 if timing.ends else 1
    is_off_the_hour = (
        Clock.from_seconds(sign * starts[:1], timing.timezone).local().ticks % HOUR
    ).any()
    if len(starts) == 1 and (timing.ends or is_off_the_hour):
        doubts.append(f"one stamp shows no length, so it is an hour's; give {HOW_TO_STATE_LENGTH}")
    elif usual < DAY and values[-1] >= 2 * usual:
        minutes = some_of(f"{value / 60:g}" for value in values[values >= usual])
        doubts.append(
            f"periods are taken to last {minutes} minutes, as their stamps are spaced; if the "
            f"longer steps are gaps, give {HOW_TO_STATE_LENGTH}"
        )
    return lengths


def common_periods(files: list[PriceFile]) -> tuple[Integers, Periods]:
    """The keys of all the files' periods, and those periods, none of which may overlap another."""
    keys = np.concatenate([file.keys for file in files])
    lengths = np.concatenate([lengths_of(file) for file in files])
    owner = np.repeat(np.arange(len(files)), [len(file.keys) for file in files])
    order = np.lexsort((lengths, keys))
    keys, lengths, owner = keys[order], lengths[order], owner[order]
    zones = Counter[str | None]()
    for file in files:
        zones[file.timing.timezone] += len(file.nodes)
    is_dated = files[0].timing.is_dated
    ticks = keys // 2
    clock = Clock.from_seconds(ticks, zones.most_common(1)[0][0]) if is_dated else Clock(ticks)
    steps = np.diff(ticks)
    clashes = np.where(steps == 0, np.diff(lengths) != 0, is_dated & (steps < lengths[:-1]))
    if clashes.any():
        row = int(clashes.argmax())
        one, other = (
            f"a period of {lengths[at] / 60:g} minutes from {clock.describe(at)}"
            for at in (row + 1, row)
        )
        message = f"has {one}, which overlaps {other} in {files[owner[row]].source}"
        raise InputError(Problem(f"{message}; read them separately", files[owner[row + 1]].source))
    distinct = np.append(True, np.diff(keys) > 0)
    return keys[distinct], Periods.of(clock[distinct], lengths[distinct] / HOUR)


def _require_like_labels(files: list[PriceFile]) -> None:
    def labels(file: PriceFile) -> str:
        if not file.timing.is_dated:
            return "hour numbers"
        return "times with a zone" if file.timing.timezone else "times without a zone"

    for file in files[1:]:
        if labels(file) != labels(files[0]):
            advice = "; give the time zone" * (file.timing.is_dated and files[0].timing.is_dated)
            message = f"has {labels(file)}, but {files[0].source} has {labels(files[0])}{advice}"
            raise InputError(Problem(message, file.source))


def share_time(one: PriceFile, other: PriceFile) -> bool:
    """Whether a period of one overlaps a period of the other."""
    if not one.timing.is_dated:
        return bool(np.isin(one.keys, other.keys).any())
    starts, ends = one.keys // 2, one.keys // 2 + lengths_of(one)
    following = np.searchsorted(ends, other.keys // 2, "right")
    inside = following < len(starts)
    return bool((starts[following[inside]] < (other.keys // 2 + lengths_of(other))[inside]).any())
