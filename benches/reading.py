"""Reading CENACE's zone prices, from the folder that GRIDTOLL_DATA names."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import gridtoll as gt
from harness import Comparison, agree, best, in_turns

JOB = "Reading 1.26 million rows of CENACE's prices"
FASTEST = {"engine": "pyarrow", "dtype_backend": "pyarrow"}


def cenace_files() -> list[Path]:
    folder = os.environ.get("GRIDTOLL_DATA")
    return sorted(Path(folder, "cenace_pnd_mda_sin").glob("*/*.csv.gz")) if folder else []


def compare() -> Iterator[Comparison]:
    if not (paths := cenace_files()):
        print("Reading prices is skipped: GRIDTOLL_DATA is not set.")
        return

    def ours(threads: int | None) -> gt.Prices:
        gt.set_threads(threads)
        return gt.read_prices(paths)

    def theirs(**options: str) -> list[pd.DataFrame]:
        return [pd.read_csv(path, **options) for path in paths]

    congestion = np.sort(ours(None).congestion, axis=None)
    for frames in (theirs(), theirs(**FASTEST)):
        agree(congestion, np.sort(pd.concat(frame.iloc[:, 6] for frame in frames)), atol=1e-9)
    alone, together, plain, fastest = in_turns(
        lambda: best(lambda: ours(1), 1)[0],
        lambda: best(lambda: ours(None), 1)[0],
        lambda: best(theirs, 1)[0],
        lambda: best(lambda: theirs(**FASTEST), 1)[0],
    )
    yield Comparison(JOB, "`pandas.read_csv`", together, plain)
    yield Comparison(f"{JOB}, one thread", "`pandas.read_csv`", alone, plain)
    yield Comparison(JOB, "`pandas.read_csv` with Arrow's engine and types", together, fastest)
