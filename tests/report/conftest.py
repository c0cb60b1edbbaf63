import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from browsing import Tab


@pytest.fixture(scope="package")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.fail("Chromium is not on the PATH") if os.environ.get("CI") else pytest.skip("needs Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-background-networking"])


@pytest.fixture
def visit(browser):
    """Opens a file or an address. A page must raise no error."""
    tabs = []

    def open_tab(place, **options):
        tabs.append(Tab(browser, place if "://" in str(place) else Path(place).absolute().as_uri(), **options))
        return tabs[-1]

    yield open_tab
    for tab in tabs:
        tab.page.context.close()
    assert [error for tab in tabs for error in tab.errors] == []
