"""How the time and the memory of every public calculation grow with the buses and the hours.

    python benches/growth.py [JOB ...] [--buses 118 1354] [--seconds 540]

A JOB is some words of the names in the first column, such as `auction` or "dispatch ac". Each job
runs on each grid in a process of its own, at 1, 10, 100... hours for as long as its share of the
time allows, and its last two runs are shown. Memory is the peak beyond the inputs. Growth with the
buses is the power of their number, from the grid before and at the most hours that both reached:
1 is in step with the grid, and 2 is its square. It needs Linux.
"""

from __future__ import annotations

import argparse
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from growth_jobs import JOBS, Job
from growth_runs import Run, Series, measure

GRIDS = {118: "case118_ieee", 1354: "case1354_pegase", 9241: "case9241_pegase"}
SECONDS = 540
# In even shares of the time: what a run should take, and when a job's runs are stopped.
_BUDGET, _CAP = 0.4, 3.0
_LONGEST_SHARE, _SHORTEST_CAP = 20.0, 1.0
# Less than this is the allocator's noise.
_LEAST_BYTES = 2e6
_HEADINGS = (
    "Job",
    "Buses",
    "Hours",
    "Time",
    "Time per hour",
    "Peak memory",
    "10x the hours: time, memory",
    "Power of the buses: time, memory",
    "Note",
)


def report(*arguments: str) -> None:
    """From a new process, which has started no threads and so can fork."""
    sys.stdout.flush()
    subprocess.run([sys.executable, __file__, *arguments], check=True)


def _print_table(names: Sequence[str], buses: Sequence[int], seconds: float) -> None:
    jobs, deadline = _named(names), time.monotonic() + seconds
    left = len(jobs) * len(buses)
    even = min(seconds / left, _LONGEST_SHARE)
    print(f"| {' | '.join(_HEADINGS)} |\n{'|---' * len(_HEADINGS)}|", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        for job in jobs:
            smaller = None
            for count in sorted(buses):
                spare = deadline - time.monotonic()
                budget = _BUDGET * min(spare / left, _LONGEST_SHARE)
                # No job may leave those after it less than half of their share.
                cap = max(min(_CAP * even, spare - (left - 1) * even / 2), _SHORTEST_CAP)
                series = measure(job, GRIDS[count], Path(folder), budget, cap)
                print(f"| {' | '.join(row(job, count, series, smaller))} |", flush=True)
                smaller, left = (count, series), left - 1


def _named(names: Sequence[str]) -> list[Job]:
    found = {name: [own for own in JOBS if set(name.split()) <= set(own.split())] for name in names}
    if unknown := [name for name, own in found.items() if not own]:
        raise SystemExit(f"unknown jobs {unknown}; there are {', '.join(JOBS)}")
    return [job for own, job in JOBS.items() if not names or any(own in f for f in found.values())]


def row(job: Job, buses: int, series: Series, smaller: tuple[int, Series] | None) -> list[str]:
    cells, notes = dict.fromkeys(_HEADINGS[2:-1], ""), [series.ending]
    if runs := list(series.runs.values())[-2:]:
        first, last = runs[0], runs[-1]
        cells["Time"] = ", ".join(_time(run.seconds) for run in runs)
        cells["Peak memory"] = ", ".join(f"{run.peak_bytes / 1e6:,.0f}" for run in runs) + " MB"
        if job.has_hours:
            cells["Hours"] = ", ".join(str(run.hours) for run in runs)
            cells["Time per hour"] = _time(last.seconds / last.hours)
        if first is not last:
            cells[_HEADINGS[6]] = ", ".join(f"{own:.1f}x" for own in _ratios(last, first))
        if last.failed_hours:
            notes.append(f"{last.failed_hours:,} hours fail")
    if smaller and (hours := max(series.runs.keys() & smaller[1].runs.keys(), default=0)):
        ratios = _ratios(series.runs[hours], smaller[1].runs[hours])
        cells[_HEADINGS[7]] = ", ".join(
            f"{math.log(own, buses / smaller[0]):z.1f}" for own in ratios
        )
    return [f"`{job.name}`", f"{buses:,}", *cells.values(), "; ".join(filter(None, notes))]


def _ratios(large: Run, small: Run) -> tuple[float, float]:
    memory = max(large.peak_bytes, _LEAST_BYTES) / max(small.peak_bytes, _LEAST_BYTES)
    return large.seconds / small.seconds, memory


def _time(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{float(f'{seconds * scale:.2g}'):g} {unit}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="JOB")
    parser.add_argument("--buses", nargs="+", type=int, choices=GRIDS, default=tuple(GRIDS))
    parser.add_argument("--seconds", type=float, default=SECONDS, help="for all the jobs together")
    _print_table(**vars(parser.parse_args()))
