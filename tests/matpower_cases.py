"""Synthetic MATPOWER cases, as gridtoll reads them and as PYPOWER solves them."""

import copy
import warnings

import numpy as np

import gridtoll as gt


def random_mpc(seed, buses=8):
    """A ring with chords, taps and a phase shifter. The first four buses have a generator."""
    rng = np.random.default_rng(seed)
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9], (buses, 1))
    bus[:, 0], bus[:4, 1] = np.arange(1, buses + 1), (3, 2, 2, 2)
    bus[:, 2], bus[:, 3] = rng.uniform(10, 60, buses), rng.uniform(0, 15, buses)
    gen = np.tile([0, 0, 0, 150, -150, 1.02, 100, 1, 250, 0] + [0] * 11, (4, 1))
    gen[:, 0], gen[:, 1] = np.arange(1, 5), rng.uniform(30, 80, 4)
    ends = [(at + 1, (at + 1) % buses + 1) for at in range(buses)]
    ends += [rng.choice(buses, 2, replace=False) + 1 for _ in range(4)]
    branch = np.tile([0.0] * 10 + [1, -360, 360], (len(ends), 1))
    branch[:, :2], branch[:, 5] = ends, 400
    branch[:, 2:5] = rng.uniform([0.005, 0.04, 0], [0.02, 0.12, 0.05], (len(ends), 3))
    branch[-1, 8:10] = rng.uniform([0.97, -3], [1.03, 3])
    cost = [[2, 0, 0, 3, rng.uniform(0.01, 0.05), rng.uniform(10, 40), 0] for _ in gen]
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": np.array(cost)}
    return {"version": "2", "baseMVA": 100.0} | tables


def as_script(mpc, after=""):
    text = "function mpc = synthetic\n"
    for name, value in mpc.items():
        if isinstance(value, np.ndarray):
            value = (
                "[\n" + "".join(" ".join(map(repr, row)) + ";\n" for row in value.tolist()) + "]"
            )
        elif isinstance(value, str):
            value = f"'{value}'"
        text += f"mpc.{name} = {value};\n"
    return text + after


def read_text(path, text):
    """The case, and its warnings without the file's name."""
    path.write_text(text)
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", gt.GridtollWarning)
        case = gt.read_case(path)
    return case, "\n".join(str(one.message).replace(path.name, "") for one in heard)


def read_mpc(folder, mpc, after=""):
    return read_text(folder / "c.m", as_script(mpc, after))


def pypower(routine, mpc, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from pypower import api

        settings = api.ppoption(VERBOSE=0, OUT_ALL=0, **options)
        result = getattr(api, routine)(copy.deepcopy(mpc), settings)
    result = result[0] if isinstance(result, tuple) else result
    assert result["success"]
    return result


def tables_of(case):
    names = ("buses", "branches", "generators", "offers", "links", "interfaces")
    return {name: getattr(case, name).to_pylist() for name in names}
