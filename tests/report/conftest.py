import os
import shutil
from pathlib import Path

import pytest
from marionette_driver.marionette import Marionette
from playwright.sync_api import sync_playwright

from browsing import Tab


def installed(*names):
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        pytest.fail(f"{names[0]} is not on the PATH") if os.environ.get("CI") else pytest.skip(
            f"needs {names[0]}"
        )
    return path


@pytest.fixture(scope="package")
def browser():
    chromium = installed("chromium", "chromium-browser")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking"]
        )


@pytest.fixture
def firefox(tmp_path):
    """The system's Firefox, driven by Marionette, since Playwright drives only its own build."""
    path = installed("firefox-esr", "firefox")
    prefs = {"media.cubeb.force_mock_context": True}  # a sound card that is not there
    driver = Marionette(
        bin=os.path.realpath(path),
        app="fxdesktop",
        headless=True,
        port=0,
        workspace=str(tmp_path),
        prefs=prefs,
    )
    driver.start_session()
    driver.timeout.implicit = driver.timeout.script = 120
    yield driver
    driver.quit()
    driver.cleanup()


@pytest.fixture
def visit(browser):
    """Opens a file or an address. A page must raise no error."""
    tabs = []

    def open_tab(place, **options):
        tabs.append(
            Tab(
                browser,
                place if "://" in str(place) else Path(place).absolute().as_uri(),
                **options,
            )
        )
        return tabs[-1]

    yield open_tab
    for tab in tabs:
        tab.page.context.close()
    assert [error for tab in tabs for error in tab.errors] == []
