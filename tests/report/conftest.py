import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

PATIENCE_MS = 60_000


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no chromium on the PATH")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=["--no-sandbox"] if is_root else [])
        yield launched
        launched.close()


@pytest.fixture
def page(browser):
    """A page that fails its test on a console error. `page.requested` lists the addresses that it asked for."""
    opened = browser.new_page(viewport={"width": 1366, "height": 768})
    opened.set_default_timeout(PATIENCE_MS)
    opened.errors, opened.requested = [], []
    opened.on("console", lambda message: message.type == "error" and opened.errors.append(message.text))
    opened.on("pageerror", lambda error: opened.errors.append(str(error)))
    opened.on("request", lambda request: request.url.startswith("data:") or opened.requested.append(request.url))
    yield opened
    opened.close()
    assert opened.errors == []
