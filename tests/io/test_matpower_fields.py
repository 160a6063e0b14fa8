"""Every field and column of a MATPOWER case is read, irrelevant, or named."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pypower import idx_brch, idx_bus, idx_cost, idx_dcline, idx_gen
from scipy.io import savemat

import gridtoll as gt
from grids import column
from matpower_cases import as_script, pypower, random_mpc, read_mpc, read_text, tables_of
from samples import script

NOT_COLUMNS = {"PQ", "PV", "REF", "NONE", "PW_LINEAR", "POLYNOMIAL"}
COLUMNS = [
    (table, name, at)
    for table, names in {
        "bus": vars(idx_bus),
        "gen": vars(idx_gen),
        "branch": vars(idx_brch),
        "gencost": vars(idx_cost),
        "dcline": idx_dcline.c,
    }.items()
    for name, at in names.items()
    if name.isupper() and name not in NOT_COLUMNS
]
# Labels, results and what runopf has no use for, besides the multipliers MU_*.
IRRELEVANT = {
    "bus": "ZONE LAM_P LAM_Q",
    "gen": "MBASE RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
    "branch": "PF QF PT QT",
    "gencost": "STARTUP SHUTDOWN",
    "dcline": "PT VF VT",
}
OTHER_VALUES = {
    **dict.fromkeys(("F_BUS", "T_BUS", "GEN_BUS"), 8),
    **dict.fromkeys(("GEN_STATUS", "BR_STATUS"), 0),
    **dict.fromkeys(("RATE_B", "RATE_C"), 500),
    **{"BUS_I": 77, "BUS_TYPE": 2, "BUS_AREA": 2, "VMAX": 1.2, "NCOST": 1, "MODEL": 1},
    **{"PC1": 300, "PC2": 100},
}


def widest_mpc():
    """With every column, and a capability curve that just keeps clear of the limits."""
    mpc = random_mpc(0)
    mpc["bus"] = np.vstack([mpc["bus"], [9, 4, *mpc["bus"][-1, 2:]]])
    mpc["gen"][-1, 10:16] = 0, 250, -300, 300, -150, 150
    mpc["gencost"][-1, 3:] = 2, 10, 5, 0
    mpc["gencost"] = np.pad(mpc["gencost"], ((0, 0), (0, 1)))
    mpc["dcline"] = np.array([[1, 2, 1, 10, 10, 0, 0, 1, 1, 0, 50] + [0] * 12], dtype=float)
    for table, width in (("bus", 17), ("gen", 25), ("branch", 21)):
        mpc[table] = np.pad(mpc[table], ((0, 0), (0, width - mpc[table].shape[1])))
    return mpc


@pytest.mark.parametrize(("table", "name", "at"), COLUMNS)
def test_each_of_pypowers_columns(tmp_path, table, name, at):
    mpc = widest_mpc()
    plain, said = read_mpc(tmp_path, mpc)
    assert not said
    mpc[table][-1, at] = OTHER_VALUES.get(name, 0.25)
    if name == "MODEL":
        mpc[table][-1, 4:] = 0, 0, 250, 999
    case, said = read_mpc(tmp_path, mpc)
    is_irrelevant = name in IRRELEVANT[table].split() or name.startswith("MU_")
    assert (tables_of(case) == tables_of(plain) and not said) == is_irrelevant


@pytest.mark.parametrize("table", ["bus", "gen", "branch", "dcline", "gencost"])
def test_a_further_column_is_named_unless_it_is_zero(tmp_path, table):
    mpc = widest_mpc()
    mpc[table] = np.pad(mpc[table], ((0, 0), (0, 1)))
    assert not read_mpc(tmp_path, mpc)[1]
    mpc[table][0, -1] = 3
    assert table in read_mpc(tmp_path, mpc)[1]


@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_other_fields_are_named_with_the_costly_first(tmp_path, suffix):
    extra = {"later": np.ones((1, 2)), "storage": np.ones((1, 3)), "empty": np.empty((0, 0))}
    mpc = random_mpc(0) | extra | {"areas": np.ones((1, 2)), "success": 1}
    (tmp_path / "c.m").write_text(as_script(mpc))
    savemat(tmp_path / "c.mat", {"mpc": mpc})
    with pytest.warns(gt.GridtollWarning) as heard:
        gt.read_case(tmp_path / f"c{suffix}")
    assert [str(one.message).rpartition(": ")[2] for one in heard] == ["storage", "later"]


@pytest.mark.parametrize(
    ("after", "named"),
    [
        ("mpc.bus_name = {'A'; 'B'};", "not one text for each row are left out: bus_name"),
        ("mpc.cost = [1 2 3];", "unknown fields are left out: cost"),
        ("mpc.version = '3';", "version '3'"),
        ("mpc.gencost = [mpc.gencost; 2 0 0 2 5 0];", "3 rows for 2 generators"),
        ("mpc.bus(2, 2) = 3;", "but not in a dispatch: 1, 2"),
        ("mpc.branch(3, 7) = 60;", "below RATE_A are not used after an outage, for branch: 3"),
        ("mpc.gencost = [mpc.gencost; 2 0 0 2 0 7; 2 0 0 2 1 0];", "constant terms of reactive"),
        ("mpc.gencost = [mpc.gencost; 2 0 0 4 1 0 0 0; 2 0 0 2 1 0];", "not linear or convex"),
    ],
)
def test_what_is_not_taken_as_given_is_named(tmp_path, after, named):
    with pytest.warns(gt.GridtollWarning, match=named):
        gt.read_case(script(tmp_path, after=after))


@pytest.mark.parametrize(
    ("ratings", "emergency"), [("120 130", 130), ("120 0", 120), ("0 130", 130), ("120 60", 120)]
)
def test_the_emergency_rating_holds_after_an_outage(tmp_path, ratings, emergency):
    after = f"mpc.branch(3, 7:8) = [{ratings}]; mpc.bus(2:3, 3) = [150 0];"
    case = gt.read_case(script(tmp_path, after=after))
    # Without branch 1, all that generator 1 gives crosses branch 3.
    assert_allclose(gt.dispatch(case, contingencies=[1]).generation, [[emergency, 150 - emergency]])


def test_a_column_without_use_may_be_nan(tmp_path):
    case = gt.read_case(script(tmp_path, after="mpc.gen(:, 7) = NaN;"))
    assert tables_of(case) == tables_of(gt.read_case(script(tmp_path)))


def test_equal_ratings_leave_the_emergency_rating_to_follow_the_normal_one(tmp_path):
    case = gt.read_case(script(tmp_path, after="mpc.branch(3, 7:8) = 80;"))
    assert "emergency_rating_mw" not in case.branches.column_names


@pytest.mark.parametrize("form", ["function", "stated", "unstated", "mat", "loose mat"])
@pytest.mark.parametrize("routine", ["rundcpf", "rundcopf"])
def test_the_results_of_a_version_1_case_are_no_limits(tmp_path, form, routine):
    mpc = random_mpc(1)
    solved = pypower(routine, mpc)
    old = {
        "baseMVA": 100.0,
        "bus": solved["bus"],
        "gen": np.delete(solved["gen"], range(10, 21), axis=1),
        "branch": np.delete(solved["branch"][:, :19], [11, 12], axis=1),
        "gencost": mpc["gencost"],
    }
    path = tmp_path / ("c.mat" if "mat" in form else "c.m")
    if "mat" in form:
        savemat(path, old if "loose" in form else {"mpc": old | {"version": "1"}})
    elif form == "function":
        body = as_script(old).partition("\n")[2].replace("mpc.", "")
        path.write_text(f"function [baseMVA, bus, gen, branch, areas, gencost] = c\nk = 2;\n{body}")
    else:
        path.write_text(as_script(old | ({"version": "1"} if form == "stated" else {})))
    case = gt.read_case(path)
    assert case.branches["angle_max_deg"].null_count == len(mpc["branch"])
    assert column(gt.dispatch(case).hours, "cost") == pytest.approx(pypower("rundcopf", mpc)["f"])


def test_angle_limits_are_kept_where_no_version_is_stated(tmp_path):
    text = script(tmp_path, after="mpc.branch(3, 13) = 30;").read_text()
    case, _ = read_text(tmp_path / "c.m", text.replace("mpc.version = '2';", ""))
    assert case.branches["angle_max_deg"].to_pylist() == [None, None, 30]


@pytest.mark.parametrize("reference", [1, 3], ids=["none", "switched off"])
def test_the_first_pv_row_stands_in_for_the_reference(tmp_path, reference):
    mpc = random_mpc(2)
    mpc["gen"][0, 7], mpc["bus"][0, 1] = 0, reference
    mpc["bus"] = mpc["bus"][::-1]
    case, _ = read_mpc(tmp_path, mpc)
    for model, routine in (("dc", "rundcpf"), ("ac", "runpf")):
        theirs = pypower(routine, mpc)["branch"][:, 13]
        assert_allclose(gt.power_flow(case, model=model).flow, [theirs], atol=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_random_networks_agree_with_pypower(tmp_path, seed):
    mpc, rng = random_mpc(seed), np.random.default_rng(seed)
    mpc["baseMVA"] = 250.0
    mpc["bus"][4:, 4:6] = rng.uniform([0, -9], [3, 9], (4, 2))
    mpc["branch"][:, 5], mpc["branch"][seed, 10] = 120, 0
    case, said = read_mpc(tmp_path, mpc)
    assert not said
    assert_allclose(gt.dispatch(case).lmp, [pypower("rundcopf", mpc)["bus"][:, 13]], atol=1e-4)
    mpc["bus"][1, [1, 8]], mpc["gen"][0, 7] = (3, -2), seed % 2
    flow, solved = gt.power_flow(read_mpc(tmp_path, mpc)[0]), pypower("runpf", mpc)
    assert_allclose(flow.flow, [solved["branch"][:, 13]], atol=1e-5)
    assert_allclose(flow.voltage, [solved["bus"][:, 7]], atol=1e-7)
