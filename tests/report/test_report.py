import hashlib
import shutil

import pytest

import gridtoll as gt
from grids import CASES, triangle

HOSTILE = '</script><img src=x onerror="document.title=1"><a href="x">&amp;'


@pytest.fixture(scope="module")
def browse():
    """Opens a report offline, and fails on any error or request."""
    from playwright.sync_api import sync_playwright

    program = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if program is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program)

        def load(path):
            page, faults = browser.new_page(offline=True), []
            page.on("pageerror", lambda error: faults.append(error))
            page.on(
                "request",
                lambda request: (
                    request.url.startswith(("file:", "data:", "blob:"))
                    or faults.append(request.url)
                ),
            )
            page.goto(path.as_uri())
            page.wait_for_function(
                "[...document.querySelectorAll('[id^=chart-]')].every(chart => "
                "chart.querySelector('svg'))"
            )
            assert not faults
            assert path.stat().st_size < 10e6
            return page

        yield load
        browser.close()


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
            {"map", "by_rent", "by_hours", "heat", "duration", "trial", "comparison"},
            "recovered rightly in 100.0% of hours",
        ),
        (
            ("auction", "example:mexico", "--lang", "es"),
            {"awards", "lines"},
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
    assert hashlib.sha256((tmp_path / "p.csv").read_bytes()).hexdigest() in page.inner_text("#made")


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
    hovers = [trace.text for trace in gt.plots(gt.dispatch(case))["map"].data[1:-1]]
    assert [text.split()[0] for text in hovers] == ["DC", "Interface", "DC"]
    bid = {"bid": ["b"], "source_bus": ["A"], "sink_bus": ["C"], "max_mw": [500], "price": [5]}
    assert "DC link Benmore" in gt.plots(gt.auction(case, bid))["lines"].layout.yaxis.ticktext
