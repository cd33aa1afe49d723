"""Chromium, from the system."""

import os
import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support.data import lacking

# The headless shell is the same engine with no window around it, and takes half the time a page.
_NAMES = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")


@contextmanager
def chromium():
    path = os.environ.get("LAGWISE_TEST_BROWSER") or next(
        filter(None, map(shutil.which, _NAMES)), None
    )
    if not path:
        lacking("Chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])
        yield browser
        browser.close()
