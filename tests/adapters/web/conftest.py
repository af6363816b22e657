import os
import re
import shutil
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright
from web import PHONE, Served

expect.set_options(timeout=60_000)  # milliseconds. On a busy machine a page can take longer than the usual 5 s


@pytest.fixture(scope="session")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("served") / "store.db"


@pytest.fixture(scope="session")
def server(path):
    with Served(path) as served:
        yield served


@pytest.fixture(scope="session")
def token():
    return "a-token-that-only-the-tests-know"


@pytest.fixture(scope="session")
def guarded(tmp_path_factory, token):
    (file := tmp_path_factory.mktemp("guarded") / "token.txt").write_text(token + "\r\n", encoding="utf-8-sig")
    with Served(file.with_name("store.db"), "--token-file", file, token=token) as served:
        served.bandit("h")
        yield served


@pytest.fixture(scope="module")
def browser():
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    found = (shutil.which(name, path=folders) for name in ("chromium", "google-chrome"))
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=next(filter(None, found), None))


@pytest.fixture
def visit(browser, request):
    """Whatever it opens must fit the screen, ask no other host for anything, and break no rule of its own."""

    def open_page(served, path, width=PHONE):
        page.set_viewport_size({"width": width, "height": 700})
        hosts.add(served.url)
        page.goto(served.url + path)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        if folder := os.environ.get("SCREENSHOTS"):
            page.screenshot(path=Path(folder, re.sub(r"\W", "-", f"{width}{path}")[:60] + ".png"), full_page=True)
        return page

    hosts, asked, complaints = set(), [], []
    with browser.new_context() as context:
        page = context.new_page()
        page.on("request", lambda it: asked.append(it.url))
        page.on("pageerror", complaints.append)
        page.on("console", lambda it: it.type != "error" or "Failed to load" in it.text or complaints.append(it.text))
        yield open_page
    assert (complaints, [url for url in asked if not url.startswith(tuple(hosts))]) == ([], [])
