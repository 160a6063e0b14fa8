"""The core against HiGHS: `python tests/stress/solver.py pglib`, or a number of random grids,
of which as many again have links, interfaces and hourly tables."""

import sys
import time
import warnings
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

import numpy as np

import gridtoll as gt
from grids import PGLIB, nasty_grid
from linked_grids import least_cost, linked_grid
from oracles import sparse_dispatch


def linked_dispatch(case, hour, output):
    return least_cost(case, hour, output=output)


def verdict(case, market, hour, peer=sparse_dispatch):
    row = market.hours.to_pylist()[hour]
    best = peer(case, hour, np.nan_to_num(np.asarray(market.generation)[hour]))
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


def cases(what):
    if what == "pglib":
        for path in sorted(PGLIB.rglob("*.m"), key=lambda path: path.stat().st_size):
            yield path.stem, gt.read_case(path), sparse_dispatch
        return
    for seed in range(int(what)):
        yield seed, nasty_grid(seed), sparse_dispatch
        linked = linked_grid(seed, hourly=seed % 4 > 0, tied=seed % 2, quadratic=seed % 7 == 0)
        yield f"linked {seed}", linked, linked_dispatch


def main(what):
    verdicts = Counter()
    warnings.filterwarnings("ignore", ".*both ways at once")
    for name, case, peer in cases(what):
        start = time.perf_counter()
        market = gt.dispatch(case)
        seconds = time.perf_counter() - start
        for hour in range(len(market.lmp)):
            verdicts[found := verdict(case, market, hour, peer)] += 1
            if what == "pglib" or not found.startswith("agreed"):
                print(
                    f"{name}, hour {hour}: {found} ({seconds:.1f} s)",
                    flush=True,
                )
    print(dict(verdicts))
    sys.exit(any(found.startswith("WRONG") for found in verdicts))


if __name__ == "__main__":
    main(sys.argv[1])
