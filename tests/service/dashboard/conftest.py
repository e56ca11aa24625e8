"""Real Chromium. Every test also fails on a console error, an uncaught exception or a request to another host."""

import os
import shutil
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 120_000
BROWSERS = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")  # The quickest first.


# Not for the session: while Playwright runs, its event loop makes `asyncio.run` fail in other tests.
@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Chromium is not on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def tolerated():
    """Chromium logs each failed request. A test that causes one adds a piece of that message here."""
    return []


@pytest.fixture
def page(browser, tolerated):
    errors, hosts = [], set()
    with browser.new_context(timezone_id="UTC", permissions=["clipboard-read", "clipboard-write"]) as context:
        context.set_default_timeout(PATIENCE_MS)
        context.on("console", lambda message: message.type in ("error", "warning") and errors.append(message.text))
        context.on("weberror", lambda error: errors.append(error.error.stack))
        context.on("request", lambda request: hosts.add(urlsplit(request.url.removeprefix("blob:")).hostname))
        yield context.new_page()
    assert [error for error in errors if not any(piece in error for piece in tolerated)] == []
    assert hosts == {"127.0.0.1"}


@pytest.fixture
def serve(serve, page):
    """The page closes before its servers do, or its last polls would be errors."""
    yield serve
    page.close()
