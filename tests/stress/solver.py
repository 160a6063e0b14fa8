"""The core against HiGHS: `python tests/stress/solver.py pglib`, or a number of random grids."""

import sys
import time
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

import numpy as np

import gridtoll as gt
from grids import PGLIB, nasty_grid
from oracles import sparse_dispatch


def verdict(case, market, hour):
    row = market.hours.to_pylist()[hour]
    best = sparse_dispatch(case, hour, np.nan_to_num(np.asarray(market.generation)[hour]))
    if best is not None and np.isnan(best):
        return f"{row['status']} by {row['solver']}, and the peer has no answer"
    if best is None or row["cost"] is None:
        return (
            "agreed infeasible"
            if best is None and row["status"].startswith("infeasible")
            else f"WRONG: {row['status']}"
        )
    return (
        f"agreed by {row['solver']}"
        if abs(row["cost"] - best) <= 1e-6 * (1 + abs(best))
        else f"WRONG: {row['cost']} for {best}"
    )


def main(what):
    verdicts = Counter()
    for name in (
        sorted(PGLIB.rglob("*.m"), key=lambda path: path.stat().st_size)
        if what == "pglib"
        else range(int(what))
    ):
        case = gt.read_case(name) if what == "pglib" else nasty_grid(name)
        start = time.perf_counter()
        market = gt.dispatch(case)
        seconds = time.perf_counter() - start
        for hour in range(len(market.lmp)):
            verdicts[found := verdict(case, market, hour)] += 1
            if what == "pglib" or not found.startswith("agreed"):
                print(
                    f"{getattr(name, 'stem', name)}, hour {hour}: {found} ({seconds:.1f} s)",
                    flush=True,
                )
    print(dict(verdicts))
    sys.exit(any(found.startswith("WRONG") for found in verdicts))


if __name__ == "__main__":
    main(sys.argv[1])
