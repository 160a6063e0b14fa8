"""Reading CENACE's zone prices, from the folder that GRIDTOLL_DATA names."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import gridtoll as gt
from harness import Comparison, agree, best


def compare() -> Iterator[Comparison]:
    if "GRIDTOLL_DATA" not in os.environ:
        print("Reading prices is skipped: GRIDTOLL_DATA is not set.")
        return
    paths = sorted(Path(os.environ["GRIDTOLL_DATA"], "cenace_pnd_mda_sin").glob("*/*.csv.gz"))
    ours, prices = best(lambda: gt.read_prices(paths), 5)
    seconds, frames = best(lambda: [pd.read_csv(path) for path in paths], 5)
    agree(
        np.sort(prices.congestion, axis=None),
        np.sort(np.concatenate([frame.iloc[:, 6] for frame in frames])),
        atol=1e-9,
    )
    yield Comparison(
        "Reading 1.26 million rows of CENACE's prices", "`pandas.read_csv`", ours, seconds
    )
