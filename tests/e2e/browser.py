"""Headless Chromium, for a test module that says `pytest_plugins = ["browser"]`."""

import shutil
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import Browser, BrowserContext, Page, expect, sync_playwright

from harness import PATIENCE, Daemon

LOOPBACK_ONLY = [
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
]


class Browsers:
    """Opens pages, and notes whatever they throw or ask of another machine."""

    def __init__(self, chromium: Browser) -> None:
        self._chromium = chromium
        self._contexts: list[BrowserContext] = []
        self.faults: list[str] = []

    def new_page(self, **options: Any) -> Page:
        """A blank page with cookies and storage of its own. `options` are its context's."""
        context = self._chromium.new_context(**options)
        context.set_default_timeout(PATIENCE * 1000)
        context.on("weberror", lambda thrown: self.faults.append(thrown.error.message))
        context.on("request", lambda request: self._check(request.url))
        self._contexts.append(context)
        return context.new_page()

    def _check(self, url: str) -> None:
        if urlsplit(url).hostname not in (None, "localhost", "127.0.0.1"):
            self.faults.append(f"a request for {url}")

    def close(self) -> None:
        for context in self._contexts:
            context.close()


def log_in(page: Page, node: Daemon) -> None:
    """Make this page's browser the operator's, and leave the page on the dashboard."""
    page.goto(node.url + node.admin("POST", "/Login/link", {})["path"])


@pytest.fixture(scope="session")
def chromium() -> Iterator[Browser]:
    path = shutil.which("chromium")
    assert path, "these tests need `chromium` on PATH"
    expect.set_options(timeout=PATIENCE * 1000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=LOOPBACK_ONLY)


@pytest.fixture
def browsers(chromium: Browser) -> Iterator[Browsers]:
    """The test fails if a page throws, or asks anything of another machine."""
    opened = Browsers(chromium)
    yield opened
    opened.close()
    assert not opened.faults, opened.faults
