"""A synthetic case and its study, in each format that a release writes.

`python tests/release/stored.py FOLDER`, run with a release installed, writes them with what that
release reads back. A folder is never written again.
"""

import json
import sys
from pathlib import Path

import numpy as np

import gridtoll as gt

CASES = ("csv", "parquet", "case.xlsx")
STUDIES = ("csv", "parquet", "xlsx")
TABLES = "buses branches generators offers rationing outages on_off_hours zones"
HOURLY = "load_mw power_factor load_profile available_mw"


def sample_case():
    """Every table of a case, with text that a spreadsheet would alter."""
    time = np.datetime64("2025-03-01T06", "s") + np.arange(3) * np.timedelta64(1, "h")

    def hourly(values, *ids):
        return gt.Hourly(np.transpose([values]), ids, time, timezone="-06:00")

    return gt.Case(
        {
            "bus": ["A", "007", "C"],
            "name": ["Río Escondido", "=1+1", None],
            "type": ["slack", "pv", "pq"],
            "area": ["north", "north", "south"],
            "load_mw": [0, 5, 150],
        },
        {
            "branch": ["AB", "BC", "AC", "AC2"],
            "from_bus": ["A", "007", "A", "A"],
            "to_bus": ["007", "C", "C", "C"],
            "x": [0.1, 0.1, 0.2, 0.2],
            "rating_mw": [None, float("inf"), 40, 45],
            "in_service": [True] * 4,
            "cost": [100, 200, 300, 400],
        },
        {"generator": ["GA", "GB"], "bus": ["A", "007"], "p_max_mw": [200, 200]},
        offers={"generator": ["GA", "GB", "GB"], "mw": [200, 50, 150], "price": [10, 30, 35.5]},
        rationing={"share": [1], "cost": [900]},
        outages={"branch": ["AC2"], "start": ["2025-03-01 01:00"], "end": ["2025-03-01 02:00"]},
        on_off_hours={"generator": ["GA"], "first_hour": [0], "last_hour": [1]},
        zones={"zone": ["hub", "hub"], "bus": ["A", "C"], "weight": [1, 3]},
        load_mw=hourly([150, 140, 100.25], "C"),
        power_factor=hourly([0.9, 0.95, 1], "C"),
        load_profile=hourly([1, 0.5, 0.75], "north"),
        available_mw=hourly([200, 180, 160], "GB"),
        period_hours=[1, 1, 2],
    )


def _cells(table):
    return json.loads(json.dumps(table.to_pydict(), default=str))


def case_contents(path):
    case = gt.read_case(path)
    return (
        {name: _cells(getattr(case, name)) for name in TABLES.split()}
        | {name: _cells(getattr(case, name).to_arrow()) for name in HOURLY.split()}
        | {"period_hours": gt.dispatch(case).hours["duration_h"].to_pylist()}
    )


def study_contents(path):
    study = gt.open_study(path)
    return {name: _cells(study[name]) for name in study.tables} | {"options": study.options}


def _write(folder):
    case, contents = sample_case(), {}
    keep = ("lmp", "congestion", "generation", "shed", "flow", "shadow_price")
    for name in CASES:
        path = folder / "cases" / name
        gt.write_case(case, path, format="parquet" if name == "parquet" else "csv")
        contents[f"cases/{name}"] = case_contents(path)
    for name in STUDIES:
        path = folder / "studies" / name
        gt.run_study(case, path, format=name, keep=keep, lang=None)
        contents[f"studies/{name}"] = study_contents(path)
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in contents.items())
    (folder / "contents.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    _write(Path(sys.argv[1]))
