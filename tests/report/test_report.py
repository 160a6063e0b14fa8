import hashlib
import itertools
import re

import numpy as np
import pyarrow as pa
import pytest

import gridtoll as gt
from grids import CASES, pglib, triangle
from gridtoll.case.periods import Periods
from gridtoll.cli.summaries import summarise_recovery
from gridtoll.congestion.summary import Summary
from gridtoll.report.names import branch_ids
from gridtoll.tables.clock import Clock
from markets import cents, simulated
from samples import daily

HOSTILE = '</script><img src=x onerror="document.title=1"><a href="x">&amp;'


def charts(page):
    return set(
        page.eval_on_selector_all(
            "[id^=chart-]", "charts => charts.map(chart => chart.id.slice(6))"
        )
    )


@pytest.mark.parametrize(
    ("arguments", "shown", "words"),
    [
        (
            ("study", "example:mexico"),
            {
                "map",
                "by_rent",
                "by_hours",
                "months",
                "areas",
                "heat",
                "duration",
                "trial",
                "comparison",
            },
            "recovered rightly in 100.0% of hours",
        ),
        (
            ("auction", "example:mexico", "--lang", "es"),
            {"map", "awards", "lines"},
            "Se adjudicaron 8 de 8",
        ),
        (("allocate", CASES / "bus5", "--losses"), {"loss_comparison"}, "Load 2 bears"),
    ],
)
def test_each_command_draws_what_applies(run, browse, tmp_path, arguments, shown, words):
    assert run(*arguments, "--out", tmp_path)[1].endswith(f"Report: {tmp_path / 'report.html'}\n")
    page = browse(tmp_path / "report.html")
    assert charts(page) == shown
    assert words in page.inner_text("#findings")


def test_names_stay_text_and_inputs_and_warnings_are_listed(run, browse, tmp_path):
    gt.write_case(triangle(buses={"name": [HOSTILE, "B", "C"]}), tmp_path / "case")
    (tmp_path / "p.csv").write_text("hour,A,B,C,<b>Z\n0,10,30,50,1\n")
    run("recover", tmp_path / "case", "--prices", tmp_path / "p.csv", "--out", tmp_path / "out")
    page = browse(tmp_path / "out" / "report.html")
    assert HOSTILE in page.inner_text("#findings")
    assert HOSTILE[:30] in page.text_content("#chart-by_rent")
    assert page.locator("img, svg a, #warnings b").count() == 0
    assert "<b>Z" in page.inner_text("#warnings")
    assert hashlib.sha256((tmp_path / "p.csv").read_bytes()).hexdigest() in page.text_content(
        "#made"
    )


def test_failed_hours_are_listed(tmp_path):
    gt.run_study(triangle(load_mw={"hour": [0, 1], "C": [900, 900]}), tmp_path)
    assert "680 MW of load cannot be served" in (tmp_path / "report.html").read_text()


def test_notebooks_get_a_summary_and_the_plots():
    case = triangle(buses={"name": [HOSTILE, "B", "C"]}, branches={"cost": [1, 1, 1]})
    market = gt.dispatch(case)
    for result, chart in (
        (market, "duration"),
        (gt.recover_shadow_prices(case, market.lmp), "by_rent"),
        (gt.allocate_costs(case, "tracing"), "comparison"),
    ):
        assert "<table>" in result._repr_html_()
        assert "<img" not in result._repr_html_()
        assert gt.plots(result)[chart].layout.title.text


@pytest.mark.parametrize(("lang", "words"), [("en", "Interface"), ("es", "Interfaz")])
def test_interfaces_and_links_are_named_and_drawn(browse, tmp_path, lang, words):
    case = triangle(
        interfaces={"interface": [HOSTILE] * 2, "branch": ["AB", "AC"], "max_mw": [60] * 2},
        links={"link": ["Benmore"], "from_bus": ["A"], "to_bus": ["C"], "max_mw": [10]},
    )
    gt.run_study(case, tmp_path, lang=lang)
    page = browse(tmp_path / "report.html")
    assert f"{words} {HOSTILE}" in page.inner_text("body")
    assert "Benmore" in page.inner_text("body")
    assert page.query_selector("img[src=x]") is None
    hovers = [trace.text for trace in gt.plots(gt.dispatch(case))["map"].data if trace.text]
    assert [text.split()[0] for text in hovers] == ["DC", "Interface", "DC"]
    bid = {"bid": ["b"], "source_bus": ["A"], "sink_bus": ["C"], "max_mw": [500], "price": [5]}
    assert "DC link Benmore" in gt.plots(gt.auction(case, bid))["lines"].layout.yaxis.ticktext


def half_hours(folder):
    """Synthetic prices over midnight: three of four half-hours have A-C congested."""
    (folder / "p.csv").write_text(
        "time,A,B,C\n2024-01-31 23:00,10,30,50\n2024-01-31 23:30,10,10,10\n"
        "2024-02-01 00:00,10,30,50\n2024-02-01 00:30,10,30,50\n"
    )
    return "--prices", folder / "p.csv", "--out", folder / "out"


def test_the_terminal_and_the_report_say_the_same(run, browse, triangle_folder, tmp_path):
    printed = run("recover", triangle_folder, *half_hours(tmp_path), "--currency", "PEN")[1]
    page = browse(tmp_path / "out" / "report.html")
    for words in (
        "1.5 of 2 hours",
        "2024-01-31 to 2024-02-01, 4 periods",
        f"{60 * 80 * 1.5:,.0f} PEN",
        "the ratings of the case 'triangle'",
        "without marginal losses and without limits after an outage",
    ):
        assert words in printed
        assert words in page.inner_text("body")
    assert re.search(r"Confident +7,200 PEN +100.0%", printed)
    assert "100.0% Confident\n7,200 PEN" in page.inner_text("#certainty")
    assert "2024-02\t1\t1\t4,800\t4,800\t0\t0" in page.inner_text("#months")
    assert {"months", "areas"} <= set(gt.open_study(tmp_path / "out").tables)


def test_a_study_counts_hours_by_their_length(run, tmp_path):
    case = triangle(load_mw={"hour": [0, 1, 2], "C": [150, 10, 900]}, period_hours=[10, 5, 2.5])
    gt.write_case(case, tmp_path / "case")
    printed = run("study", tmp_path / "case", "--out", tmp_path / "out")[1]
    report = (tmp_path / "out" / "report.html").read_text()
    assert "Dispatch: 15 of 17.5 hours" in printed
    assert "Recovery: 10 of 17.5 hours" in printed
    assert "congested in 10 of 17.5 hours" in report
    assert "2.5 hours failed" in report
    assert "Periods without dates" in report


def test_an_unknown_currency_is_not_named(run, browse, triangle_folder, tmp_path):
    printed = run("recover", triangle_folder, *half_hours(tmp_path))[1]
    shown = browse(tmp_path / "out" / "report.html").inner_text("body")
    assert "currency of the inputs" in shown
    assert re.findall(r"\$|USD|None", printed + shown) == []


@pytest.mark.parametrize("currency", ["", "<b>USD", "U\x1bSD"])
def test_a_currency_is_a_short_name(run, triangle_folder, tmp_path, currency):
    for command in (("recover", *half_hours(tmp_path)), ("study",)):
        status, printed = run(command[0], triangle_folder, *command[1:], "--currency", currency)
        assert (status, "currency must be a short name" in printed) == (2, True)


def test_limits_without_a_rating_are_counted_and_given_no_rent(run, browse, tmp_path):
    gt.write_case(triangle(branches={"rating_mw": [None, 5, None]}), tmp_path / "case")
    printed = run("recover", tmp_path / "case", *half_hours(tmp_path))[1]
    page = browse(tmp_path / "out" / "report.html")
    for text in (printed, page.inner_text("#findings")):
        assert "without a rent: 3 of 3" in text
        assert "rent of" not in text
    assert "A - C" in page.inner_text("#by_hours table")


def test_hashes_and_paths_are_folded_away(run, browse, triangle_folder, tmp_path):
    (tmp_path / "p.csv").write_text("hour,A,B,C\n0,10,30,50\n1,10,30,50\n")
    (tmp_path / "q.csv").write_text("hour,A,B,C\n1,10,30,50\n")
    prices = tmp_path / "p.csv", tmp_path / "q.csv"
    run("recover", triangle_folder, "--prices", *prices, "--out", tmp_path / "out")
    page = browse(tmp_path / "out" / "report.html")
    secret = re.compile(rf"[0-9a-f]{{64}}|{re.escape(str(tmp_path))}")
    assert "q.csv" in page.inner_text("#warnings")
    assert not secret.search(page.inner_text("body"))
    page.click("#made summary")
    assert secret.search(page.inner_text("body"))


def test_a_study_from_python_shows_its_warnings(browse, tmp_path):
    case = triangle(branches={"x": [0, 0.1, 0.1], "rating_mw": [None] * 3})
    with pytest.warns(gt.GridtollWarning):
        study = gt.run_study(case, tmp_path, contingencies="all")
    page = browse(tmp_path / "report.html")
    assert study.warnings[0] in page.inner_text("#warnings")
    assert "with limits after an outage" in page.inner_text("#basis")


def test_spanish_has_no_english_statuses_months_or_suffixes(browse, tmp_path):
    time = np.datetime64("2024-01-01T00", "s") + np.arange(24 * 70) * np.timedelta64(1, "h")
    case = triangle(
        generators={"marginal_cost": [1e4, 3e7]},
        load_mw={"time": time, "C": [900] + [150] * (len(time) - 1)},
    )
    gt.run_study(case, tmp_path, lang="es", currency="COP")
    page = browse(tmp_path / "report.html")
    ticks = page.locator("[id^=chart-] text").all_text_contents()
    assert "Renta (millones de COP)" in ticks
    assert [tick for tick in ticks if re.search(r"\d[kMBGT]$|Jan|Feb", tick)] == []
    assert "infactible: falta" in page.inner_text("#failed_hours")
    assert "sin precios\t1" in page.inner_text("#fit")


def test_ids_that_are_numbers_are_marked():
    assert branch_ids("14, AVI.1, 2.1, 7b") == "#14, AVI.1, #2.1, 7b"


@pytest.mark.parametrize(
    ("prices", "bearings"),
    [([[10, 30, 50]], [90]), ([[50, 30, 10]], [-90]), ([[10, 30, 50], [50, 30, 10]], [90, -90])],
)
def test_arrows_point_the_way_of_the_flow(prices, bearings):
    """C is east of A, and power flows to where it is dear."""
    case = triangle(buses={"lat": [0, 1, 0], "lon": [0, 1, 2]})
    found = gt.recover_shadow_prices(case, gt.Hourly(prices, list("ABC")))
    (arrows,) = gt.plots(found)["map"].select_traces({"name": "direction"})
    assert list(arrows.marker.angle) == bearings


def test_the_key_has_the_widths_of_the_map():
    case = triangle(branches={"rating_mw": [None, None, 100]})
    found = gt.recover_shadow_prices(case, gt.Hourly([[10, 30.5, 51]], list("ABC")))
    drawing = gt.plots(found)["map"]
    (corridor,) = (trace for trace in drawing.data if trace.text)
    widths = [shape.line.width for shape in drawing.layout.shapes]
    assert "Rent: 6,150" in corridor.text
    assert [words.text for words in drawing.layout.annotations[-3:]] == ["60", "1,200", "6,000"]
    assert widths == sorted(widths)
    assert widths[-1] == pytest.approx(corridor.line.width, rel=0.02)


@pytest.mark.parametrize("name", ["mexico", "118_ieee"])
def test_labels_do_not_collide_at_any_width(browse, mexico, tmp_path, name):
    case = mexico if name == "mexico" else gt.synthetic_year(pglib("118_ieee"), 0)
    gt.run_study(case, tmp_path, allocate=(), keep=())
    for width in (1280, 768, 360):
        page = browse(tmp_path / "report.html", width)
        boxes = page.locator("#chart-map .annotation-text").evaluate_all(
            "labels => labels.map(label => label.getBoundingClientRect().toJSON())"
        )
        assert len(boxes) > 10
        for first, second in itertools.combinations(boxes, 2):
            assert any(
                one[start] + one[size] <= other[start]
                for one, other in ((first, second), (second, first))
                for start, size in (("x", "width"), ("y", "height"))
            )
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_the_currency_is_the_markets_unless_another_is_given(run, tmp_path):
    line = {"branch": ["1"], "from_bus": ["SUR"], "to_bus": ["NORTE"], "x": [1], "rating_mw": [10]}
    gt.write_case(gt.Case({"bus": ["NORTE", "SUR"]}, line), tmp_path / "case")
    (tmp_path / "p.csv").write_text(daily("20/Junio/2016", congestion=5))
    command = "recover", tmp_path / "case", "--prices", tmp_path / "p.csv"
    assert f"rent: {5 * 10 * 24:,} MXN" in run(*command)[1]
    assert f"rent: {5 * 10 * 24:,} pesos" in run(*command, "--currency", "pesos")[1]


def test_a_limit_after_an_outage_is_listed_with_it(run, browse, tmp_path):
    case = triangle(branches={"rating_mw": [50, 400, 400]}, buses={"load_mw": [0, 0, 90]})
    market = gt.dispatch(case, contingencies="all")
    (true,) = market.binding.to_pylist()
    gt.write_case(case, tmp_path / "case")
    market.lmp.to_pandas().to_csv(tmp_path / "p.csv")
    prices = "--prices", tmp_path / "p.csv", "--contingencies", "all"
    printed = run("recover", tmp_path / "case", *prices, "--out", tmp_path / "out")[1]
    listed = browse(tmp_path / "out" / "report.html").inner_text("#after_outages")
    assert "with limits after an outage" in printed
    assert f"{true['limit']}\t{true['outage']}\t1\t{true['rent']:,.0f}" in listed


def test_a_dead_node_is_not_the_cheapest(run, browse, tmp_path):
    case, market = simulated("118_ieee", "losses", 60)
    prices = cents(market).to_pandas()
    spread = np.ptp(prices.drop(columns="117").to_numpy(), axis=1).mean()
    prices["117"] = 0.0
    gt.write_case(case, tmp_path / "case")
    prices.to_csv(tmp_path / "p.csv")
    run("recover", tmp_path / "case", "--prices", tmp_path / "p.csv", "--out", tmp_path / "out")
    page = browse(tmp_path / "out" / "report.html").inner_text("body")
    assert f"cheapest nodes differ by {spread:,.2f}" in page


def test_ambiguous_hours_and_losses_are_stated(capsys):
    hours = pa.table({"status": ["ambiguous", "ok"], "explained": [0.99, 0.5], "binding": [2, 0]})
    parts = {"confident_rent": [30.0], "ambiguous_rent": [10.0], "unexplained_rent": [0.0]}
    months, periods = pa.table(parts | {"unrated": [0]}), Periods.of(Clock.counting(2))
    summary = Summary.of_tables(
        triangle(), periods, hours, months, with_losses=True, with_contingencies=False
    )
    assert summarise_recovery(summary, hours, None)
    printed = capsys.readouterr().out
    for words in ("1 of 2 hours congested", "1 hours are ambiguous", "with marginal losses"):
        assert words in printed
    assert re.search(r"Ambiguous +10 +25.0%", printed)
