"""Every PGLib-OPF case against its published DC cost: `python tests/stress/baseline.py`.

That cost has five digits, and is for series susceptances without phase shifts.
"""

import re
import sys
import time
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

import gridtoll as gt
from grids import PGLIB

# Their published costs are for another network: branches without reactance carry nothing, and
# parallel transformers that point opposite ways are turned round, with impedances times tap².
# `solver.py pglib` checks these two against HiGHS.
ALTERED = {"pglib_opf_case1803_snem", "pglib_opf_case1803_snem__api"}


def published_costs():
    """`None` for a case that is infeasible."""
    text = (PGLIB / "BASELINE.md").read_text()
    rows = re.findall(r"\| (pglib_opf_\w+) \|[^|]*\|[^|]*\| (\S+) \|", text)
    return {name: None if cost == "inf." else float(cost) for name, cost in rows}


def main():
    verdicts, costs = Counter(), published_costs()
    for path in sorted(PGLIB.rglob("*.m"), key=lambda path: path.stat().st_size):
        if path.stem in ALTERED:
            continue
        case = gt.read_case(path)
        case = case.replace(branches=case.branches.drop_columns(["shift_deg"]))
        start = time.perf_counter()
        hour = gt.dispatch(case, susceptance="series").hours.to_pylist()[0]
        seconds, cost = time.perf_counter() - start, costs[path.stem]
        if cost is None or hour["cost"] is None:
            agrees = cost is None and hour["status"].startswith("infeasible")
        else:
            agrees = abs(hour["cost"] - cost) <= 1e-4 * abs(cost)
        verdict = f"{'agreed' if agrees else 'DIFFERS'}, {hour['status'].split(':')[0]}"
        verdicts[f"{verdict} by {hour['solver']}"] += 1
        print(f"{path.stem}: {verdict}, {hour['cost']} for {cost} ({seconds:.1f} s)", flush=True)
    print(dict(verdicts))
    sys.exit(any(verdict.startswith("DIFFERS") for verdict in verdicts))


if __name__ == "__main__":
    main()
