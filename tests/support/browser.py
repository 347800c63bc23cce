"""A real Chromium, and reading the page in it."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright


@contextmanager
def chromium():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if path is None:
        pytest.skip("no Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])


def rows(page, section):
    page.wait_for_selector(f"#{section} tbody tr")
    return [line.replace("\n", "").split("\t") for line in page.locator(f"#{section} tbody tr").all_inner_texts()]
