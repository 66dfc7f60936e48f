import shutil

import pytest

from tests.interface.pages import NAMES

_QUIET = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update"


@pytest.fixture(scope="module")
def browser():
    driver = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on the PATH.")
    with driver.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_QUIET.split())


@pytest.fixture
def browse(browser):
    """Open a report. The test fails if the page logs anything, or asks for anything but itself."""
    faults = []

    def opened(path, **options):
        page = browser.new_page(**options)
        page.set_default_timeout(120_000)
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda fault: faults.append(fault))
        own = path.as_uri(), "data:"
        page.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
        page.goto(path.as_uri())
        page.wait_for_selector("#plain" if options.get("java_script_enabled") is False else NAMES)
        return page

    yield opened
    for context in browser.contexts:
        context.close()
    assert not faults
