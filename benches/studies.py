"""What a study costs beyond its calculations, and how much of it can run side by side.

Each measurement has a process of its own, in which a study of a small grid has loaded the
libraries. They read /proc, so they need Linux.
"""

from __future__ import annotations

import json
import math
import os
import re
import resource
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import gridtoll as gt
from harness import agree, column, path_of

LARGE, SMALL = "case9241_pegase", "case1354_pegase"
CORES, THREADS = 64, 16
# Dispatch gives each thread so many hours at a time.
TASK_HOURS = 240
_GIL_PROBE_SECONDS = 0.0002


def report() -> None:
    _beside_its_calculations()
    print()
    _on_many_cores()


def _beside_its_calculations() -> None:
    from release import RELEASE, released_package

    print("| A year's study | Time | Of its dispatch and recovery | Peak memory ", end="")
    print("| Peak disk | Of the final size |\n|---|---|---|---|---|---|")
    for name in (LARGE, SMALL):
        turns = [(_run("calculations", name), _run("study", name)) for _ in range(2)]
        alone = min((first for first, _ in turns), key=lambda run: run["seconds"])
        ours = min((second for _, second in turns), key=lambda run: run["seconds"])
        released = _run("study", name, package=released_package())
        for label, run in ((name, ours), (f"The same at {RELEASE}", released)):
            agree(run["rent"], alone["rent"], atol=1e-6, rtol=1e-7)
            agree(run["prices"], alone["prices"], atol=1e-6)
            ratio = f"{run['seconds'] / alone['seconds']:.2f} times {alone['seconds']:.3g} s"
            print(
                f"| {label} | {run['seconds']:.3g} s | {ratio if run is ours else ''} "
                f"| {run['memory'] / 1e9:.2f} GB | {run['disk'] / 1e9:.2f} GB "
                f"| {run['disk'] / run['final']:.2f} times |",
                flush=True,
            )


def _on_many_cores() -> None:
    """Amdahl's law, with no task of a block shorter than its share of that block."""
    parts, crowd = _run("shares", LARGE), _run("crowd", LARGE)
    total, serial = parts["total"], parts["outside"] + parts["with_gil"]
    print(f"| A year's study, {LARGE} | Result |\n|---|---|")
    print(f"| Processor time on one thread | {total:.3g} s |")
    for label, seconds in (
        ("Serial: on the caller's thread, before, between and after the blocks", parts["outside"]),
        ("Serial: within the blocks, holding the GIL", parts["with_gil"]),
        ("Serial share", serial),
    ):
        print(f"| {label} | {seconds:.3g} s, {seconds / total:.1%} |")
    for label, parallel in (
        ("by Amdahl's law", (total - serial) / CORES),
        ("if it also waits for its longest block", max((total - serial) / CORES, parts["longest"])),
    ):
        seconds = serial + parallel
        print(
            f"| Estimate, not measured: {CORES} cores, {label} "
            f"| {seconds:.3g} s, {total / seconds:.1f} times one thread |"
        )
    print(
        f"| With {THREADS} threads, how many have work at once | {crowd['usual']:.0f} in the "
        f"median, {crowd['most']} at most |\n| Peak memory then | {crowd['memory'] / 1e9:.2f} GB |"
    )


def _run(job: str, name: str, package: Path | None = None) -> dict[str, Any]:
    environment = os.environ | {"GRIDTOLL_PROGRESS": "0"}
    environment |= {"PYTHONPATH": str(package)} if package else {}
    return dict(
        json.loads(subprocess.check_output([sys.executable, __file__, job, name], env=environment))
    )


def calculations(case: gt.Case, _: Path) -> dict[str, Any]:
    """With the settings that a study gives them, and nothing tabulated."""
    start = time.perf_counter()
    market = gt.dispatch(case)
    gt.recover_shadow_prices(case, market.lmp, contingencies=None, losses=False)
    return {"seconds": time.perf_counter() - start} | _answers(case, market.hours, market.lmp)


def study(case: gt.Case, folder: Path) -> dict[str, Any]:
    with _sampled(lambda: _disk(folder), 0.1) as sizes:
        start = time.perf_counter()
        stored = gt.run_study(case, folder, on_progress=lambda done: None)
        seconds = time.perf_counter() - start
    found = {"seconds": seconds, "memory": _memory(), "final": _disk(folder)}
    found["disk"] = max(found["final"], *sizes)
    return found | _answers(case, stored.hours, stored.hourly("lmp", _some_buses(case)))


def crowd(case: gt.Case, folder: Path) -> dict[str, Any]:
    gt.set_threads(THREADS)
    with _sampled(_runnable_threads, 0.05) as counts:
        gt.run_study(case, folder)
    return {"usual": median(counts), "most": max(counts), "memory": _memory()}


def shares(case: gt.Case, folder: Path) -> dict[str, Any]:
    """On one thread the blocks run on the caller's, whose clock tells them from the rest."""
    from gridtoll.study import passes

    gt.set_threads(1)
    run_one, blocks = passes._run_one, []

    def clocks() -> Any:
        return np.array([time.process_time() - gil.own_seconds(), time.thread_time(), gil.held])

    def timed(shared: Any, task: Any) -> Any:
        before = clocks()
        result = run_one(shared, task)
        whole, own, held = clocks() - before
        tasks = math.ceil(len(task.hours[1]) / TASK_HOURS)
        blocks.append((own, held, own - held + (whole - own) / tasks))
        return result

    passes._run_one = timed
    with _GilProbe() as gil:
        before = clocks()
        gt.run_study(case, folder)
        total, own, _ = clocks() - before
    in_blocks, held, paths = np.transpose(blocks)
    return {
        "total": total,
        "outside": own - in_blocks.sum(),
        "with_gil": held.sum(),
        "longest": paths.max(),
    }


class _GilProbe(threading.Thread):
    """Naps, and adds up the caller's processor time over each nap that ends in a wait for the GIL.

    Such a nap is the one in which the thread blocks twice.
    """

    def __enter__(self) -> _GilProbe:
        self.held, self._is_over = 0.0, False
        self._caller = time.pthread_getcpuclockid(threading.get_ident())
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_over = True
        self.join()

    def own_seconds(self) -> float:
        return time.clock_gettime(time.pthread_getcpuclockid(self.ident or 0))

    def run(self) -> None:
        def now() -> tuple[float, int]:
            blocked = resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw
            return time.clock_gettime(self._caller), blocked

        while not self._is_over:
            before = now()
            time.sleep(_GIL_PROBE_SECONDS)
            after = now()
            self.held += (after[0] - before[0]) * (after[1] - before[1] > 1)


@contextmanager
def _sampled(measure: Callable[[], float], seconds: float) -> Iterator[list[float]]:
    samples, is_over = [measure()], threading.Event()

    def sample() -> None:
        while not is_over.wait(seconds):
            samples.append(measure())

    thread = threading.Thread(target=sample)
    thread.start()
    try:
        yield samples
    finally:
        is_over.set()
        thread.join()


def _runnable_threads() -> int:
    """Those that run or wait for a core, apart from this one. Not those that wait for the GIL."""
    count = -1
    for task in Path("/proc/self/task").iterdir():
        with suppress(OSError):
            count += (task / "stat").read_text().rpartition(") ")[2][0] == "R"
    return count


def _disk(folder: Path | str) -> int:
    size = 0
    with suppress(FileNotFoundError), os.scandir(folder) as entries:
        for entry in entries:
            with suppress(FileNotFoundError):
                size += _disk(entry.path) if entry.is_dir() else entry.stat().st_size
    return size


def _memory() -> int:
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def _some_buses(case: gt.Case) -> list[str]:
    return list(case.buses["bus"].to_pylist()[::400])


def _answers(case: gt.Case, hours: Any, lmp: gt.Hourly) -> dict[str, Any]:
    return {
        "rent": column(hours, "congestion_rent").tolist(),
        "prices": [lmp[bus].tolist() for bus in _some_buses(case)],
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) == 1:
        sys.exit(report())
    with tempfile.TemporaryDirectory() as scratch:
        gt.run_study(gt.read_case(path_of("case5_pjm")), Path(scratch, "first"))
        year = gt.synthetic_year(gt.read_case(path_of(sys.argv[2])), 1)
        print(json.dumps(globals()[sys.argv[1]](year, Path(scratch, "study"))))
