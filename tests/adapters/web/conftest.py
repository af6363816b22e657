import os
import shutil
import sys
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright
from web import Served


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
