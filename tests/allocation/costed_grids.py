"""Synthetic grids with DC links."""

import numpy as np

import gridtoll as gt


def two_islands(**changes):
    """G1 (60 MW) and G2 (40 MW) at A feed B, and over link K, which loses a tenth, C and D.

    A -AB- B =K= C -CD- D. B takes 50 MW, C 15 and D 30. The second island has no generator."""
    tables = {
        "buses": {"bus": list("ABCD"), "type": ["slack", None] * 2, "load_mw": [0, 50, 15, 30]},
        "branches": {
            "branch": ["AB", "CD"],
            "from_bus": ["A", "C"],
            "to_bus": ["B", "D"],
            "x": [0.1, 0.1],
            "rating_mw": [200, 100],
            "length_km": [1, 2],
            "cost": [100, 60],
        },
        "generators": {"generator": ["G1", "G2"], "bus": ["A", "A"], "p_mw": [60, 40]},
        "links": {
            "link": ["K"],
            "from_bus": ["B"],
            "to_bus": ["C"],
            "max_mw": [80],
            "efficiency": [0.9],
            "p_mw": [50],
            "cost": [300],
        },
    }
    return gt.Case(
        **tables
        | {
            name: tables[name] | change if name in tables and change else change
            for name, change in changes.items()
        }
    )


def linked_grid(seed, hours=5):
    """Three meshed islands, with lossy, one-way, two-way and signed links between and within them,
    an interface, and hourly costs, minimums and ratings. Link 0 has a branch's id."""
    rng = np.random.default_rng(seed)
    ids = [f"{island}{bus}" for island in "abc" for bus in range(4)]
    ends = [
        (f"{island}{start}", f"{island}{end}")
        for island in "abc"
        for start, end in ((0, 1), (1, 2), (2, 0), (2, 3))
    ]
    pairs = [[f"{island}{rng.integers(4)}" for island in pair] for pair in ("ab", "bc", "ac", "ba")]
    pairs.append(["a0", "a3"])
    units = ["a0", "a1", "b0", "b3", "c0", "c2"]
    names = [f"G{bus}" for bus in units]
    return gt.Case(
        {
            "bus": ids,
            "type": ["slack", None, None, None] * 3,
            "lat": rng.uniform(0, 5, 12),
            "lon": rng.uniform(0, 5, 12),
        },
        {
            "branch": [f"L{row}" for row in range(12)],
            "from_bus": [start for start, _ in ends],
            "to_bus": [end for _, end in ends],
            "r": rng.uniform(0.005, 0.02, 12),
            "x": rng.uniform(0.05, 0.15, 12),
            "b": [0.04] * 12,
            "rating_mw": rng.uniform(40, 120, 12),
            "length_km": rng.uniform(10, 90, 12),
            "cost": rng.uniform(100, 1000, 12),
        },
        {"generator": names, "bus": units, "p_max_mw": rng.uniform(40, 150, 6)},
        links={
            "link": ["L0", "K1", "K2", "K3", "K4"],
            "from_bus": [start for start, _ in pairs],
            "to_bus": [end for _, end in pairs],
            "max_mw": rng.uniform(10, 50, 5),
            "min_mw": [None, None, 0, None, None],
            "efficiency": [0.95, 1, 0.9, 0.98, 0.97],
            "signed": [False, False, False, seed % 2 == 0, False],
            "marginal_cost": rng.uniform(0, 1, 5),
            "cost": rng.uniform(100, 1000, 5),
        },
        interfaces={
            "interface": ["I", "I"],
            "branch": ["L0", "L2"],
            "factor": [1, -1],
            "max_mw": [45, 45],
        },
        rationing={"share": [1], "cost": [500]},
        load_mw=gt.Hourly(rng.uniform(2, 30, (hours, 12)), ids),
        marginal_cost=gt.Hourly(rng.uniform(5, 60, (hours, 6)), names),
        min_mw=gt.Hourly(rng.uniform(0, 5, (hours, 1)), names[:1]),
        rating_mw=gt.Hourly(rng.uniform(15, 60, (hours, 2)), ["L5", "K1"]),
    )
