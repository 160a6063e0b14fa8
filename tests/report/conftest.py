import shutil

import pytest
from plotly.offline import get_plotlyjs

DRAWN = "[...document.querySelectorAll('[id^=chart-]')].every(chart => chart.querySelector('svg'))"
# The styles that Plotly adds to a page as it starts.
PLOTLY_STYLES = """[...document.querySelectorAll('style[id^=plotly]')]
    .flatMap(style => [...style.sheet.cssRules].map(rule => rule.cssText)).join(' ')"""


@pytest.fixture(scope="module")
def browse():
    """Opens a report offline, in place of the one before, and fails on any error or request.

    Starting Plotly takes ten times as long as drawing. So a module's first report is opened as a
    file, and the others, which must hold the same script, are written into its window without it.
    """
    from playwright.sync_api import sync_playwright

    program = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if program is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program)
        page, faults, styles = browser.new_page(offline=True), [], []
        page.on("pageerror", lambda error: faults.append(error))
        page.on(
            "request",
            lambda request: (
                request.url.startswith(("file:", "data:", "blob:")) or faults.append(request.url)
            ),
        )
        plotly = f"<script>{get_plotlyjs()}</script>\n<script>"

        def load(path, width=1280):
            page.set_content("")
            page.set_viewport_size({"width": width, "height": 800})
            faults.clear()
            if styles:
                before, own = path.read_text(encoding="utf-8").split(plotly)
                # In a block, so that its constants may be declared again.
                own = "<script>{" + own.replace("</script>", "}</script>")
                page.set_content(f"{before}<style>{styles[0]}</style>{own}")
            else:
                page.goto(path.as_uri())
                styles.append(page.evaluate(PLOTLY_STYLES))
                assert ".main-svg" in styles[0]
            page.wait_for_function(DRAWN)
            assert not faults
            assert path.stat().st_size < 10e6
            return page

        yield load
        browser.close()
