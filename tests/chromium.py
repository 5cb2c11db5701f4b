"""Real Chromium, driven by Playwright."""

import shutil
from contextlib import contextmanager

import pytest

from tests.shared_data import missing

_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# A busy machine is slow; only a failing test waits this long.
_PATIENCE_MS = 120_000


@contextmanager
def browser_context():
    """Yield a browser window whose script errors fail the test; skips where there is none."""
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if program is None:
        missing("needs Chromium on PATH, such as Debian's `chromium` package")
    playwright = pytest.importorskip("playwright.sync_api")
    playwright.expect.set_options(timeout=_PATIENCE_MS)
    errors = []
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=_QUIET)
        context = browser.new_context(viewport={"width": 1280, "height": 900})
        context.set_default_timeout(_PATIENCE_MS)
        context.on("weberror", lambda error: errors.append(str(error.error)))
        yield context
        browser.close()
    assert errors == []
