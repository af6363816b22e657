"""The docs' JavaScript, against OpenFeature's own packages, and their systemd unit. `make other-tools` runs this."""

import functools
import http.server
import json
import re
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from support import ROOT
from web import Served

PACKAGES = [f"@openfeature/{it}" for it in ("core", "server-sdk", "ofrep-provider", "web-sdk", "ofrep-web-provider")]
SITE_TOKEN = "the-token-that-a-page-may-have"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("site")).joinpath("package.json").write_text("{}")
    subprocess.run(["npm", "install", "--silent", "esbuild", *PACKAGES], cwd=folder, check=True)
    return folder


@pytest.fixture(scope="module")
def origin(folder):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{site.server_port}"
        site.shutdown()


@pytest.fixture
def served(tmp_path, origin, token):
    (tmp_path / "full").write_text(token), (tmp_path / "site").write_text(SITE_TOKEN)
    flags = "--token-file", tmp_path / "full", "--site-token-file", tmp_path / "site", "--allow-origin", origin
    with Served(tmp_path / "db", *flags, token=token) as served:
        served.bandit("banner", ["red", "blue"])
        yield served


def program(served, number, ending):
    values = {"baseUrl": served.url, "token": SITE_TOKEN, "visitor": "u17"}
    given = "".join(f"const {name} = {json.dumps(value)};\n" for name, value in values.items())
    return given + blocks("server.md", "js")[number] + ending


def assert_it_was_shown_and_clicked(served, colour):
    assert [(it["name"], it["count"], it["mean"]) for it in served.figures("banner")["arms"][:1]] == [(colour, 1, 1)]
    assert served.figures("banner")["served"] == 1


def test_in_node(served, folder):
    (folder / "node.mjs").write_text(program(served, 0, "console.log(colour);"))
    assert_it_was_shown_and_clicked(
        served, subprocess.check_output(["node", "node.mjs"], cwd=folder, text=True).strip()
    )


def test_in_a_page_of_another_origin_and_again_on_its_return(served, folder, origin, browser):
    (folder / "page.js").write_text(program(served, 1, "document.title = colour;"))
    subprocess.run(
        ["npx", "esbuild", "page.js", "--bundle", "--format=esm", "--outfile=all.js"], cwd=folder, check=True
    )
    (folder / "index.html").write_text('<script type="module" src="all.js"></script>')
    with browser.new_context() as context:
        page = context.new_page()
        page.on("pageerror", print)
        for arms in ["red", "blue"], ["green"]:  # the second time, what it has cached is wrong
            served.ok("DELETE", "/v1/bandits/banner")
            served.bandit("banner", arms)
            page.goto(origin)
            page.wait_for_function("document.title", timeout=20_000)
            assert_it_was_shown_and_clicked(served, page.title())


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="this machine has no systemd")
def test_the_unit_is_sound_and_its_command_starts(tmp_path):
    (unit,) = blocks("operations.md", "ini")
    (file := tmp_path / "coroband.service").write_text(
        unit.replace("/opt/coroband/bin", str(Path(sys.executable).parent))
    )
    verified = subprocess.run(["systemd-analyze", "verify", file], capture_output=True, text=True)
    assert (verified.returncode, "coroband" in verified.stderr) == (0, False), verified.stderr
    for name in "full", "site", "read":
        (tmp_path / name).write_text(name * 8)
    flags = re.search(r"ExecStart=\S+ serve (.*)", unit.replace("\\\n", ""))[1]
    with Served(
        tmp_path / "db", *flags.replace("${CREDENTIALS_DIRECTORY}", str(tmp_path)).split(), token="read" * 8
    ) as served:
        assert served("GET", "/metrics").ok
