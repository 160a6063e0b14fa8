import shutil

import pytest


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

        def load(path, width=1280):
            viewport = {"width": width, "height": 800}
            page, faults = browser.new_page(offline=True, viewport=viewport), []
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
