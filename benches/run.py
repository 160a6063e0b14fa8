"""Runs the benchmarks, or those named: `python benches/run.py dispatch accuracy`."""

from __future__ import annotations

import importlib
import logging
import os
import platform
import re
import sys
import warnings
from pathlib import Path

from chart import draw

COMPARISONS = (
    "shift_factors",
    "dispatch",
    "dispatch_models",
    "coupled",
    "barriers",
    "transfers",
    "recovery",
    "screened",
    "real_markets",
    "reading",
    "allocation",
    "charges",
    "auction",
    "rights",
    "threads",
    "release",
)
CHARTED = ("shift_factors", "dispatch", "recovery", "reading", "allocation", "auction", "rights")
REPORTS = ("accuracy", "calibration", "scale", "coupled_scale", "studies", "growth")
CHART = Path(__file__).parent.parent / "out" / "benchmarks.svg"


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, {platform.system()}"
    )


def main(names: list[str]) -> None:
    known = (*COMPARISONS, *REPORTS)
    if unknown := set(names) - set(known):
        sys.exit(f"unknown benchmarks {sorted(unknown)}; there are {', '.join(known)}")
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    print(f"{hardware()}\n\n| Job | gridtoll | Peer | Its time | Ratio |\n|---|---|---|---|---|")
    against_peers = []
    for name in names or known:
        if name in REPORTS:
            print()
            importlib.import_module(name).report()
            continue
        for comparison in importlib.import_module(name).compare():
            print(comparison, flush=True)
            if name in CHARTED:
                against_peers.append(comparison)
    if against_peers:
        draw(against_peers, hardware(), CHART)
        print(f"\nThe chart is in {CHART}")


if __name__ == "__main__":
    main(sys.argv[1:])
