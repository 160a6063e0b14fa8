"""Each stated limit, just past it, with less memory than it would take to read the input."""

import gzip
import io
import json
import struct
import sys
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from zlib_ng import gzip_ng

import gridtoll as gt
from failing import files_of_at_most, refusals, three_blocks
from grids import triangle
from gridtoll.tables import packing
from gridtoll.tables.files import File

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")
PRICES = b"time,A,B\n2024-03-13 00:00,10,30\n"


def zipped(members, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def understated(archive):
    """The last member is said to unpack to 100 bytes."""
    at = archive.rindex(b"PK\x01\x02") + 24
    return archive[:at] + struct.pack("<I", 100) + archive[at + 4 :]


@linux_only
def test_two_gigabytes_in_any_wrapping(tmp_path):
    third = gzip_ng.compress(b"1,A,10\n" * (1 << 20)) * 98
    assert 2 * 98 * (7 << 20) < 2 << 30 < 3 * 98 * (7 << 20)
    of_gzips = zipped({f"{day}.csv.gz": third for day in range(3)})
    files = {
        "gzips.zip": of_gzips,
        "zips.zip": zipped({f"{day}.zip": zipped({"p.csv.gz": third}) for day in range(3)}),
        "twice.csv.gz": gzip.compress(third * 3),
        "once.csv.gz": third * 3,
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    with (tmp_path / "plain.csv").open("wb") as file:
        file.truncate((2 << 30) + 1)
    calls = (f"gt.read_prices({name!r})" for name in (*files, "plain.csv"))
    assert refusals(tmp_path, 400, *calls) == [
        *(f"{name}: unpacks to more than 2 GB; split it, or save it as Parquet" for name in files),
        "plain.csv: is larger than 2 GB; split it",
    ]


@pytest.mark.parametrize("member", ["xl/worksheets/sheet1.xml", "content.xml"])
@pytest.mark.parametrize("stated", [bytes, understated])
@pytest.mark.parametrize("wrap", [bytes, gzip.compress, lambda book: zipped({"p.xlsx": book})])
def test_a_workbook_counts_what_it_truly_holds(tmp_path, monkeypatch, member, stated, wrap):
    monkeypatch.setattr("gridtoll.tables.files.MAX_UNPACKED_BYTES", 1 << 20)
    monkeypatch.setattr(packing, "_CHUNK_BYTES", 1 << 16)
    (tmp_path / "p.xlsx").write_bytes(wrap(stated(zipped({member: b" " * (2 << 20)}))))
    with pytest.raises(gt.InputError, match="unpacks to more than"):
        gt.read_prices(tmp_path / "p.xlsx")


@linux_only
def test_a_member_that_understates_its_size_is_not_unpacked(tmp_path):
    (tmp_path / "p.zip").write_bytes(understated(zipped({"p.csv": bytes(100 << 20)})))
    (line,) = refusals(
        tmp_path, 60, "gt.tables.files.File.read(gt.io.cases.Path('p.zip')).members()"
    )
    assert line == "p.zip: cannot be unpacked: Bad CRC-32 for file 'p.csv'"


def test_the_limit_is_exact_and_is_each_files_own(tmp_path, monkeypatch):
    hours = [PRICES.replace(b" 00:", b" 0%d:" % hour) + b"\n" * 1000 for hour in (0, 1)]
    inner = zipped({"b.csv.gz": gzip.compress(gzip.compress(hours[1]))})
    (tmp_path / "p.zip").write_bytes(zipped({"a.csv.gz": gzip.compress(hours[0]), "b.zip": inner}))
    monkeypatch.setattr("gridtoll.tables.files.MAX_UNPACKED_BYTES", 2 * len(hours[0]))
    (tmp_path / "q.csv").write_bytes(PRICES.replace(b" 00:", b" 02:"))
    assert gt.read_prices(tmp_path).lmp["B"].tolist() == [30, 30, 30]
    monkeypatch.setattr("gridtoll.tables.files.MAX_UNPACKED_BYTES", 2 * len(hours[0]) - 1)
    with pytest.raises(gt.InputError, match="unpacks to more than"):
        gt.read_prices(tmp_path / "p.zip")


def test_layers_without_end(tmp_path):
    data = PRICES
    for _ in range(50):
        data = gzip.compress(data)
    (tmp_path / "p.csv.gz").write_bytes(data)
    with pytest.raises(gt.InputError, match="more than 8 deep"):
        gt.read_prices(tmp_path / "p.csv.gz")


@pytest.mark.parametrize("seed", range(20))
def test_gzip_in_chunks_of_any_size(monkeypatch, seed):
    random = np.random.default_rng(seed)
    parts = [random.integers(0, 3, size, np.uint8).tobytes() for size in random.integers(0, 300, 4)]
    data = b"".join(map(gzip.compress, parts))
    monkeypatch.setattr(packing, "_CHUNK_BYTES", int(random.integers(1, 40)))
    assert File("f", data + bytes(seed % 3)).gunzipped().data == gzip.decompress(data)
    with pytest.raises(gt.InputError, match="cut short"):
        File("f", data[: -1 - seed % 15]).gunzipped()


@linux_only
def test_ten_million_hours_and_one(tmp_path):
    text = b"Load by hour\n\ntime,C\n" + b"2024-01-01 00:00,1\n" * 10_000_001
    for name in ("csv.gz", "parquet"):
        gt.write_case(triangle(), tmp_path / name)
    (tmp_path / "csv.gz/load_mw.csv.gz").write_bytes(gzip_ng.compress(text, 1))
    pq.write_table(
        pa.table({"C": np.ones(10_000_001, np.int8)}), tmp_path / "parquet/load_mw.parquet"
    )
    assert refusals(tmp_path, 150, "gt.read_case('csv.gz')", "gt.read_case('parquet')") == [
        f"{name}/load_mw.{name}: has more than 10,000,000 hours; split the study"
        for name in ("csv.gz", "parquet")
    ]


@linux_only
def test_sizes_past_the_limits_by_other_ways_in(tmp_path):
    pq.write_table(pa.table({"C": np.ones(10_000_001, np.int8)}), tmp_path / "load.parquet")
    cells = pa.table(dict.fromkeys(("time", "node", "price"), np.ones(20_000_000, np.int8)))
    pq.write_table(cells, tmp_path / "prices.parquet")
    calls = (
        "gt.Case({'bus': ['C']}, load_mw='load.parquet')",
        "gt.Case({'bus': ['C']}, load_mw={'C': np.ones(10_000_001, np.int8)})",
        "gt.Hourly(np.broadcast_to(1.0, (10_000_001, 1)), ['C'])",
        "gt.read_prices('prices.parquet')",
    )
    assert refusals(tmp_path, 150, *calls) == [
        *(
            f"{source}: has more than 10,000,000 hours; split the study"
            for source in ("load.parquet", "load_mw", "an hourly table")
        ),
        "prices.parquet would take 0.48 GB (20,000,000 by 3); split it",
    ]


def test_titles_and_empty_rows_are_not_hours(triangle_folder, monkeypatch):
    monkeypatch.setattr("gridtoll.tables.sizes.MOST_HOURS", 100)
    rows = "".join(f"{hour},50\r\n" for hour in range(100))
    (triangle_folder / "load_mw.csv").write_text(f"Load\r\n\r\nhour,C\r\n{rows},\r\n\r\n")
    assert len(gt.read_case(triangle_folder).load_mw) == 100
    (triangle_folder / "load_mw.csv").write_text(f"hour,C\n{rows}100,50")
    with pytest.raises(gt.InputError, match="more than 100 hours"):
        gt.read_case(triangle_folder)


@linux_only
def test_a_million_buses_and_one(tmp_path):
    pq.write_table(pa.table({"bus": np.arange(1_000_001)}), tmp_path / "buses.parquet")
    (tmp_path / "buses.csv").write_text("bus\n" + "\n".join(map(str, range(1_000_001))))
    calls = ("gt.Case('buses.parquet')", "gt.Case('buses.csv')")
    assert refusals(tmp_path, 600, *calls) == [
        f"buses.{name}: has more than 1,000,000 buses; reduce the network"
        for name in ("parquet", "csv")
    ]


@pytest.mark.parametrize("command", ["study", "dispatch"])
@pytest.mark.parametrize("past", ["_SHEET_ROWS", "_SHEET_COLUMNS"])
def test_a_sheet_too_large_is_refused_before_the_work(run, tmp_path, monkeypatch, command, past):
    gt.write_case(triangle(load_mw=gt.Hourly(np.ones((3, 1)), ["C"])), tmp_path / "case")
    monkeypatch.setattr(f"gridtoll.io.writers.{past}", 3)
    monkeypatch.setattr("gridtoll.cli.dispatch.solve", None)
    monkeypatch.setattr("gridtoll.study.passes.run_block", None)
    status, printed = run(command, tmp_path / "case", "--format", "xlsx", "--out", tmp_path / "out")
    assert (status, "write it as Parquet or CSV" in printed) == (2, True)


@linux_only
def test_a_full_temporary_folder_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    gt.write_case(three_blocks(), tmp_path / "case")
    monkeypatch.setattr("gridtoll.io.spool.PIECE_BYTES", 5000)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with files_of_at_most(10_000), pytest.raises(gt.InputError) as caught:
        gt.read_case(tmp_path / "case")
    assert str(caught.value).startswith(
        f"the temporary folder {tmp_path} (TMPDIR), for load_mw.csv: cannot be written: the disk is"
    )


def test_a_small_gzip_of_many_hours_has_no_limit(tmp_path, monkeypatch):
    gt.write_case(triangle(), tmp_path)
    rows = "".join(f"{hour},50.{'0' * 200}\n" for hour in range(1000))
    (tmp_path / "load_mw.csv.gz").write_bytes(gzip.compress(f"hour,C\n{rows}".encode()))
    monkeypatch.setattr("gridtoll.io.spool.PIECE_BYTES", 50_000)
    monkeypatch.setattr("gridtoll.tables.files.MAX_UNPACKED_BYTES", 100_000)
    assert gt.read_case(tmp_path).load_mw["C"].tolist() == [50] * 1000


DEEP = "[" * 5000 + "]" * 5000
WRONG = {"written": [1], "files": [], "warnings": "w", "options": {"dispatch": 1}, "complete": "no"}


@pytest.mark.parametrize(
    "text",
    [DEEP, '{"a":' * 5000, "9" * 5000, "[]", "null", "", '{"gridtoll_format_version": [[2]]}']
    + [json.dumps({"gridtoll_format_version": 2, key: value}) for key, value in WRONG.items()],
    ids=lambda text: text[-20:],
)
def test_a_manifest_of_any_shape(triangle_folder, text):
    (triangle_folder / "gridtoll.json").write_text(text)
    for use in (gt.read_case, gt.open_study, lambda path: gt.write_case(triangle(), path)):
        with pytest.raises(gt.InputError, match=r"gridtoll\.json: is damaged"):
            use(triangle_folder)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (DEEP, "nested too deeply"),
        ('{"Resultados":' + DEEP + "}", "nested too deeply"),
        (
            '[{"time": "2024-03-13", "node": "A", "price": ' + DEEP[4500:-4500] + "}]",
            "not a number",
        ),
        ("[1, 2]", "row 1: should be a list of rows"),
        ('{"Resultados": [[1]]}', "is not an answer of"),
        ('{"Resultados": [{"Valores": 5}]}', "is not an answer of"),
        ("7", "is not an answer of"),
        (json.dumps([{f"k{row}": 1} for row in range(2000)]), "2,000 different keys"),
    ],
    ids=range(8),
)
def test_prices_as_json_of_any_shape(tmp_path, text, words):
    (tmp_path / "p.json").write_text(text)
    with pytest.raises(gt.InputError, match=f"p.json.*{words}"):
        gt.read_prices(tmp_path / "p.json")


@pytest.mark.parametrize("value", ["(" * 5000 + "1" + ")" * 5000, DEEP, "-" * 5000 + "1"], ids=len)
def test_a_script_that_is_nested_too_deeply(tmp_path, value):
    (tmp_path / "c.m").write_text(f"function mpc = c\nmpc.baseMVA = {value};\n")
    with pytest.raises(gt.InputError, match="line 2: the expression is nested too deeply"):
        gt.read_case(tmp_path / "c.m")
