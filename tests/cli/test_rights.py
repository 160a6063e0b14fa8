"""From an auction to the next, to payouts and to path values, through files."""

import re

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import gridtoll as gt
from grids import by_key, column, total
from terms import CLASSES, timed_triangle

BIDS = """bid,bidder,source_bus,sink_bus,kind,max_mw,price,start,end,time_of_use
peak,<b>X</b>,A,C,option,200,9,2023-07-03,2023-07-10,peak
all,Y,A,C,,50,6,2023-07-03,2023-07-10,
"""


@pytest.fixture
def week(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = timed_triangle(hours=168, time_of_use=CLASSES)
    gt.write_case(case, "case")
    (tmp_path / "bids.csv").write_text(BIDS)
    pa.csv.write_csv(pa.Table.from_pylist(CLASSES), "classes.csv")
    pa.csv.write_csv(gt.dispatch(case).lmp.to_arrow(), "prices.csv")
    return tmp_path


@pytest.mark.parametrize("form", ["parquet", "csv", "xlsx"])
def test_two_rounds_and_their_payouts(run, week, form):
    auction = ("auction", "case", "--bids", "bids.csv", "--format", form)
    assert run(*auction, "--capacity-share", 0.5, "--out", "first")[0] == 0
    assert run(*auction, "--existing-rights", f"first/rights.{form}", "--out", "second")[0] == 0
    rights = ("--rights", f"second/rights.{form}", "--out", "paid")
    for source in (["case"], ["--time-of-use", "classes.csv", "--prices", "prices.csv"]):
        status, printed = run("payouts", *rights, *source)
        assert (status, "2023-07" in printed) == (0, True)
        paid = pq.read_table("paid/by_holder.parquet")
        assert by_key(paid, "holder", "paid") == pytest.approx({"<b>X</b>": 64_000, "Y": 672_000})
    assert "No rent is known" in printed


def test_a_shortfall_on_published_prices_names_its_limit(run, week):
    (week / "rights.csv").write_text("right,source_bus,sink_bus,mw\nr,A,C,150\n")
    hours = gt.dispatch(gt.read_case("case")).hours
    pa.csv.write_csv(hours.select(["time", "congestion_rent"]), "rent.csv")
    flags = ("--rights", "rights.csv", "--rent", "rent.csv", "--end", "2023-07-04", "--out", "paid")
    assert run("payouts", "case", *flags, "--prices", "prices.csv")[0] == 0
    deficits = by_key(pq.read_table("paid/limits.parquet"), "limit", "deficit")
    assert deficits == pytest.approx({"AC": 30 * 40 * 24})


@pytest.mark.parametrize("prices", [(), ("--prices", "prices.csv")])
def test_paths(run, week, prices):
    status, printed = run(
        "paths", "case", "--source", "A", "--sink", "C", "--out", "worth", *prices
    )
    assert status == 0
    assert re.search(r"A > C +A - C +6,720.00", printed)
    assert column(pq.read_table("worth/by_class.parquet"), "option") == pytest.approx([3200, 3520])
    assert run("paths", "case", "--paths", "bids.csv", "--out", "worth", *prices)[0] == 0
    assert total(pq.read_table("worth/by_path.parquet"), "hours") == 80 + 168


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("payouts",), "give a case to dispatch, or --prices"),
        (("payouts", "case"), "give --rights"),
        (("paths", "case", "--source", "A"), "give --source and --sink"),
        (("paths", "case", "--source", "A", "--sink", "C", "--start", "soon"), "'soon'"),
        (
            ("paths", "case", "--source", "A", "--sink", "C", "--timezone", "Lima"),
            "unknown time zone",
        ),
        (("auction", "case", "--bids", "bids.csv", "--capacity-share", 25), "at most 1"),
    ],
)
def test_bad_arguments(run, week, arguments, message):
    status, printed = run(*arguments)
    assert (status, message in printed) == (2, True)


@pytest.mark.parametrize(
    ("lang", "words"), [("en", ("Sink", "Option")), ("es", ("Destino", "Opción"))]
)
def test_the_auctions_report_has_terms_limits_and_a_map(run, week, lang, words):
    assert run("auction", "case", "--bids", "bids.csv", "--lang", lang, "--out", "out")[0] == 0
    page = (week / "out" / "report.html").read_text().split("<script")[0]
    assert all(f">{word}<" in page for word in words)
    assert "2023\u201107\u201110, peak" in page
    assert all(f'id="{key}"' in page for key in ("map", "limits", "awards"))
    assert "<b>X</b>" not in page
