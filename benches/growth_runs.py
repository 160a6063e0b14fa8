"""One job on one grid, at ever more hours, in a process that is stopped if it passes a cap."""

from __future__ import annotations

import ctypes
import gc
import importlib
import multiprocessing
import os
import re
import shutil
import time
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import pyarrow as pa

import gridtoll as gt
from gridtoll.support.arrays import memory_bytes
from gridtoll.support.progress import SWITCH
from growth_inputs import Inputs
from growth_jobs import Job

LADDER = (1, 10, 100, 1000, 10_000)
# Hours by buses. More would spend the budget on making the inputs.
_MOST_CELLS = 15e6
_MEMORY_CAP = min(8e9, memory_bytes() / 2)
_INPUTS_SECONDS, _POLL_SECONDS = 60, 0.05
_WARM_UP = "case30_ieee"
# A fork loses the threads of a pool, so the process that measures must calculate nothing itself.
_PROCESSES = multiprocessing.get_context("fork")
_LOADED_ON_USE = (
    "casadi",
    "highspy",
    "jinja2",
    "pandas",
    "plotly.graph_objects",
    "pyarrow.dataset",
)


@dataclass(frozen=True)
class Run:
    hours: int
    seconds: float
    # Beyond what the process held with its inputs.
    peak_bytes: float
    failed_hours: int


@dataclass
class Series:
    runs: dict[int, Run] = field(default_factory=dict)
    # Why it ended before it was meant to.
    ending: str = ""


def measure(job: Job, grid: str, folder: Path, budget: float, cap: float) -> Series:
    """It goes on to ten times the hours while that should take less than `budget` seconds, and is
    stopped once its runs have taken `cap` together."""
    for library in _LOADED_ON_USE:
        importlib.import_module(library)
    receiver, sender = _PROCESSES.Pipe(duplex=False)
    process = _PROCESSES.Process(target=_climb, args=(job, grid, folder, budget, sender))
    process.start()
    sender.close()
    try:
        return _watch(process.pid, receiver, cap)
    finally:
        process.kill()
        process.join()
        shutil.rmtree(folder / "out", ignore_errors=True)


def _watch(process: int, receiver: Connection, cap: float) -> Series:
    series, doing, allowed, since = Series(), "its inputs", _INPUTS_SECONDS, time.monotonic()
    while not series.ending:
        if not receiver.poll(_POLL_SECONDS):
            if time.monotonic() - since > allowed:
                series.ending = f"stopped at {allowed:.2g} s in {doing}"
            with suppress(OSError, TypeError):  # it has just ended
                if _bytes("VmRSS", process) > _MEMORY_CAP:
                    series.ending = f"stopped at {_MEMORY_CAP / 1e9:.2g} GB in {doing}"
            continue
        try:
            message, since = receiver.recv(), time.monotonic()
        except EOFError:
            message = f"died in {doing}"
        match message:
            case None:
                break
            case int(hours) if any(run.seconds > cap for run in series.runs.values()):
                series.ending = f"stopped before {hours:,} h, for want of time"
            case int(hours):
                doing, allowed = f"{hours:,} h", cap
            case Run():
                series.runs[message.hours] = message
                doing, allowed, cap = "its inputs", _INPUTS_SECONDS, cap - message.seconds
            case _:
                series.ending = message
    return series


def _climb(job: Job, grid: str, folder: Path, budget: float, sender: Connection) -> None:
    """Sends the hours as a run starts and the `Run` as it ends; and last `None`, or a refusal."""
    before = None
    warnings.simplefilter("ignore")
    os.environ[SWITCH] = "0"
    # What is loaded on first use is no part of the job.
    with suppress(gt.GridtollError):
        job.run(job.arguments(Inputs(_WARM_UP, 1, folder)))
    for hours in LADDER if job.has_hours else LADDER[:1]:
        inputs = Inputs(grid, hours, folder)
        try:
            arguments = job.arguments(inputs)
            sender.send(hours)
            run = _timed(job, arguments, hours)
        except gt.GridtollError as error:
            sender.send(f"refused at {hours:,} h: {' '.join(str(error).split())[:120]}")
            return
        sender.send(run)
        if before and (
            run.seconds + 10 * max(run.seconds - before.seconds, 0) > budget
            or 10 * (run.peak_bytes - before.peak_bytes) > _MEMORY_CAP / 2
            or 10 * hours * inputs.case.buses.num_rows > _MOST_CELLS
        ):
            break
        before = run
    sender.send(None)


def _timed(job: Job, arguments: dict[str, Any], hours: int) -> Run:
    # Memory that is free but still held would be used again unseen.
    gc.collect()
    pa.default_memory_pool().release_unused()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    held, start = _bytes("VmRSS"), time.perf_counter()
    result = job.run(arguments)
    seconds, peak = time.perf_counter() - start, _bytes("VmHWM") - held
    return Run(hours, seconds, peak, _failed_hours(result))


def _failed_hours(result: Any) -> int:
    if not isinstance(result, gt.Dispatch | gt.PowerFlow | gt.Auction):
        return 0
    status = result.hours["status"].to_pylist()
    return sum(own not in ("ok", "optimal", "locally optimal") for own in status)


def _bytes(name: str, process: int | str = "self") -> int:
    return 1024 * int(
        re.search(rf"{name}:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[1]
    )
