"""Every file and sheet of a case is used, known to be irrelevant, or named."""

import random
import shutil
from pathlib import Path

import pytest

import gridtoll as gt
from case_files import BIDS, TABLES, heard, hours, save_folder, saved, workbook

CASES = sorted(path.parent for path in (Path(__file__).parents[1] / "cases").glob("*/buses.csv"))


@pytest.mark.parametrize("folder", CASES, ids=lambda folder: folder.name)
def test_a_published_case_gives_no_warning(folder):
    assert heard(gt.read_case, folder)[1] == ""


@pytest.mark.parametrize(
    "stem",
    ["loads", "load_mw (1)", "load_mw_2024", "cargas", "Copy of load_mw", "Demanda horaria - copia",
     "HourlyLoad_v2", "02_demand_final"],
)  # fmt: skip
def test_a_near_miss_of_a_name_is_taken(tmp_path, stem):
    for path in (
        saved(workbook(TABLES | {stem: hours()}), tmp_path),
        save_folder(tmp_path / "case", **{stem: hours()}),
    ):
        assert gt.read_case(path).load_mw["2"].tolist() == [90, 120, 150]


@pytest.mark.parametrize(
    "name",
    ["load_kw.csv", "load_mvar.csv", "load_old.csv", "laod_mw.csv", "load_mw.json", "load_mw",
     "load_mw.csv.bak", "series/load_mw.csv", "contingencies.csv", "fuel_prices.csv",
     "generation.csv", "load_mw.zip"],
)  # fmt: skip
def test_any_other_file_is_named(tmp_path, name):
    folder = save_folder(tmp_path / "case", {name: hours()})
    for path in (folder, shutil.make_archive(tmp_path / "case", "zip", tmp_path, "case")):
        case, said = heard(gt.read_case, path)
        # An archive may have its tables in any of its folders.
        if path != folder and name.startswith("series"):
            assert len(case.load_mw) == 3
        else:
            assert case.load_mw is None
            assert Path(name).name in said


def test_what_is_known_to_be_irrelevant_gives_no_warning(tmp_path):
    files = dict.fromkeys(
        ["README.txt", "LICENSE", "notas.csv", "data_notes.csv", "map.png", "run.py", ".DS_Store",
         "~$book.xlsx", "prices_2024.csv", "results/lmp.csv", "old/notes.txt", "draft_2.csv"],
        "a,b\n1,2\n",
    )  # fmt: skip
    files |= {"bids.csv": BIDS, "bids_round2.csv": BIDS, ".gridtollignore": "# mine\ndraft_*\n"}
    folder = save_folder(tmp_path / "case", files)
    gt.write_case(gt.read_case(folder), folder / "copy")
    gt.read_case(folder)
    gt.read_case(shutil.make_archive(tmp_path / "case", "zip", folder))


def test_a_near_miss_gives_way_to_the_name_and_to_an_argument(tmp_path):
    folder = save_folder(tmp_path, {"load_mw (1).csv": hours(loads=[7])}, load_mw=hours())
    case, said = heard(gt.read_case, folder)
    assert len(case.load_mw) == 3
    assert "load_mw (1).csv is not used, as load_mw.csv is load_mw" in said
    assert len(gt.read_case(folder, load_mw=folder / "load_mw (1).csv").load_mw) == 1


def test_of_two_versions_neither_is_guessed(tmp_path):
    case, said = heard(gt.read_case, save_folder(tmp_path, load_v1=hours(), load_v2=hours()))
    assert case.load_mw is None
    assert "load_v1.csv, load_v2.csv are not used" in said


def test_columns_suggest_what_an_unknown_file_is(tmp_path):
    folder = save_folder(tmp_path, generators=None, parque=TABLES["generators"])
    assert (
        "parque.csv is not used (should it be named generators?)" in heard(gt.read_case, folder)[1]
    )
    folder = save_folder(tmp_path, transformers=TABLES["branches"])
    assert "transformers.csv is not used, as branches.csv is" in heard(gt.read_case, folder)[1]


@pytest.mark.parametrize("stem", ["loads", "demanda"])
def test_loads_by_bus_are_told_from_hourly_ones(tmp_path, stem):
    loads = {stem: "name,bus,p_mw\nmill,2,100\ntown,2,50\n"}
    case = gt.read_case(save_folder(tmp_path, buses="bus\n1\n2\n", **loads))
    assert (case.load_mw, case.buses["load_mw"].to_pylist()) == (None, [0, 150])
    assert f"{stem}.csv: is not used" in heard(gt.read_case, save_folder(tmp_path, **loads))[1]


def test_the_months_of_an_hourly_table_are_joined(tmp_path):
    months = {"enero": hours("2024-01-13"), "febrero": hours("2024-02-13", [1, 2])}
    parts = {f"demanda {month}": text for month, text in reversed(months.items())}
    by_month = save_folder(tmp_path / "one")
    saved(workbook(months | {"Notas": "by Ana", "Read me": "draft"}), by_month, "load_mw.xlsx")
    for path in (
        by_month,
        save_folder(tmp_path / "two", **parts),
        saved(workbook(TABLES | parts), tmp_path),
    ):
        assert gt.read_case(path).load_mw["2"].tolist() == [90, 120, 150, 1, 2]
    months["febrero"] = hours("2024-02-13", [1, "x"])
    with pytest.raises(gt.InputError, match="sheet febrero, row 3, column '2'"):
        gt.read_case(tmp_path / "two", load_mw=saved(workbook(months), tmp_path, "bad.xlsx"))


def test_other_sheets_of_one_table_are_named(tmp_path):
    case = gt.read_case(save_folder(tmp_path))
    scenarios = saved(workbook({"low": hours(), "high": hours(loads=[1, 2, 3])}), tmp_path)
    changed, said = heard(case.replace, load_mw=scenarios)
    assert changed.load_mw["2"].tolist() == [90, 120, 150]
    assert "only sheet 'low' is used, not 'high'" in said
    rounds = saved(workbook({"first": BIDS, "second": BIDS.replace("B1", "B2")}), tmp_path)
    assert "not 'second'" in heard(gt.auction, case, rounds)[1]
    own = saved(workbook(TABLES | {"bids": BIDS}), tmp_path)
    assert gt.auction(gt.read_case(own), own).awards["mw"].to_pylist() == [60]


def test_hidden_sheets_are_named(tmp_path):
    book = workbook(TABLES | {"rating_mw": "hour,L1\n0,5\n", "loads": hours()})
    book["rating_mw"].sheet_state = book["loads"].sheet_state = "hidden"
    case, said = heard(gt.read_case, saved(book, tmp_path))
    assert (case.rating_mw.ids, case.load_mw) == (["L1"], None)
    assert "sheet rating_mw is hidden, and is used" in said
    assert "sheet loads is not used, as it is hidden" in said


def test_an_absence_is_said_where_it_changes_the_answer(tmp_path):
    unrated = "branch,from_bus,to_bus,x\nL1,1,2,0.1\n"
    said = heard(gt.read_case, save_folder(tmp_path, branches=unrated, buses="bus\n1\n2\n"))[1]
    assert "no branch has a rating" in said
    assert "no bus has a load" in said
    gt.read_case(save_folder(tmp_path, branches=TABLES["branches"].replace("100", "inf")))
    gt.read_case(save_folder(tmp_path, branches=unrated, generators="generator,bus,p_mw\nG,1,150"))


def test_commands_account_for_files_too(tmp_path, run):
    folder = save_folder(tmp_path / "case", {"Bids (1).csv": BIDS, "year.csv": hours()})
    status, printed = run("auction", folder)
    assert (status, "year.csv is not used" in printed) == (0, True)
    assert "warning" not in run("check", folder, "--prices", folder / "year.csv")[1]
    (folder / "rights.csv").write_text("right,source_bus,sink_bus,mw\nR,1,2,70\n")
    assert (
        "rights.csv is not used (should it be named existing_rights?)" in run("auction", folder)[1]
    )


def test_check_lists_how_everything_was_read(tmp_path, run):
    branches = TABLES["branches"].replace("rating_mw", "Capacidad MVA") + "Total,,,,100\n"
    folder = save_folder(tmp_path, branches=branches, cargas=hours(), bids=BIDS, towers="a\n1\n")
    printed = run("check", folder)[1]
    for line in (
        "branches, 1 rows; 'Capacidad MVA' is rating_mw; skipped as totals: row 3",
        "cargas.csv: load_mw, 3 rows",
        "bids.csv: bids, which other commands take",
        "towers.csv: not used",
        "Mind the warnings",
    ):
        assert line in printed


FULL = {
    "buses": "bus,load_mw,shunt_mw,type\n1,5,1,slack\n2,150,2,pq\n3,20,0,pq\n",
    "branches": "branch,from_bus,to_bus,r,x,tap,rating_mw,in_service,cost\n"
    "L1,1,2,0.01,0.1,1.05,100,1,7\nL2,1,2,0.02,0.2,1,90,0,8\nL3,2,3,0.01,0.1,1,80,1,9\n",
    "generators": "generator,bus,p_min_mw,p_max_mw,marginal_cost\nG1,1,5,200,10\nG2,2,6,300,30\n",
    "interfaces": "interface,branch,factor,min_mw,max_mw\nI,L1,0.5,-40,45\n",
    "links": "link,from_bus,to_bus,max_mw,efficiency\nK,1,3,10,0.9\n",
    "offers": "generator,mw,price\nG2,300,31\n",
    "outages": "branch,start,end\nL3,1,2\n",
    "zones": "zone,bus,weight\nZ,2,1\nZ,3,4\n",
    "load_mw": "hour,2\n0,90\n1,120\n",
    "available_mw": "hour,G1\n0,70\n1,80\n",
}
WORDS = "max min new old total mw kw mvar pu id name line bus load cost data 2024 de to not rate"


def renamed(rng, name):
    parts, word, at = name.split("_"), rng.choice(WORDS.split()), rng.randrange(len(name))
    return rng.choice(
        [
            "".join(part.title() for part in parts),
            " ".join(reversed(parts)).upper(),
            f"{name}s",
            f"{name} ({word})",
            f"{name}_{word}",
            f"{word} {name}",
            name[:at] + name[at + 1 :] or "q",
            name[:at] + rng.choice("aeiou") + name[at:],
            "_".join([*parts[:-1], word]) if len(parts) > 1 else f"{word}_{word}",
            "".join(rng.choices("bcdfghjk", k=6)),
        ]
    )


def contents(case):
    tables = (getattr(case, name) for name in FULL)
    arrow = (table.to_arrow() if isinstance(table, gt.Hourly) else table for table in tables)
    return [table and table.to_pydict() for table in arrow]


@pytest.mark.parametrize("seed", range(8))
def test_renaming_gives_the_same_case_or_a_message_that_names_it(tmp_path, seed):
    rng = random.Random(seed)
    expected = contents(gt.read_case(save_folder(tmp_path / "clean", **FULL)))
    for trial in range(20):
        tables, table = dict(FULL), rng.choice(list(FULL))
        if trial % 3:
            first, rest = tables[table].split("\n", 1)
            header = first.split(",")
            at = rng.randrange(len(header))
            new = header[at] = renamed(rng, header[at])
            tables[table] = ",".join(header) + "\n" + rest
        else:
            new = renamed(rng, table)
            tables[new] = tables.pop(table)
        folder = save_folder(tmp_path / str(trial), **(dict.fromkeys(TABLES) | tables))
        path = folder if trial % 4 else saved(workbook(tables), folder)
        case, said = heard(gt.read_case, path)
        is_same = case is not None and contents(case) == expected
        assert is_same or new in said.replace(str(path), ""), (table, new, said)


def test_check_takes_a_network_that_pandapower_saved(tmp_path, run):
    pandapower, networks = (pytest.importorskip(f"pandapower{part}") for part in ("", ".networks"))
    pandapower.to_json(networks.case9(), str(tmp_path / "nine.json"))
    (tmp_path / "zones.csv").write_text("zone,bus\nZ,4\n")
    status, printed = run("check", tmp_path / "nine.json", "--zones", tmp_path / "zones.csv")
    assert (status, "nine: 9 buses, 9 branches" in printed) == (0, True), printed
    assert len(heard(gt.read_case, tmp_path / "nine.json", zones=tmp_path / "zones.csv")[0].zones)
