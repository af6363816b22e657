"""Every code block of the README and the docs, every docstring example, and every script in examples/."""

import doctest
import importlib
import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest
from servers import free_port
from support import ROOT

import coroband.adapters

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = {
    "click_stream.py": (["league,thompson", "30000"], "recommends headline 3.\nthompson lost"),
    "headlines.py": (["--port", "0", "--visitors", "50"], "headlines: 50 served"),
    "paper_experiments.py": (["--runs", "2"], "| Algorithm 1 | Algorithm 2 |"),
    "replay_a_log.py": ([], "recommends blue"),
    "router.py": ([], "Most traffic went to back end 1, then 2, then 1\n"),
}
TUTORIAL = ROOT / "docs/tutorial.md"
PYTHON = os.environ.get("DOCS_PYTHON", sys.executable)  # .ci/check-wheel gives that of an installed wheel
# These tests are `make test`, so make is only asked what it would do. CI runs it, and pip, for real.
PRELUDE = f"""
make() {{ command make --dry-run -C "{ROOT}" "$@"; }}
pip() {{ :; }}
curl() {{ command curl --silent --show-error --fail "$@"; }}
coroband() {{ if [[ $1 == serve ]]; then exec coroband "$@" --port $PORT; else command coroband "$@"; fi; }}
trap 'kill $(jobs -p) 2>/dev/null || :; wait' EXIT
"""


def run(command, folder, **variables):
    variables["PATH"] = os.pathsep.join([str(Path(PYTHON).parent), os.environ["PATH"]])
    done = subprocess.run(command, cwd=folder, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def follow(text, folder):
    """The blocks in their order, on a free port. The Python ones are one program, which runs where the last stands."""
    port = str(free_port())
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", text.replace(":8080", f":{port}"), re.MULTILINE | re.DOTALL)
    assert {language for language, _ in blocks} <= {"python", "sh", "text"}
    python = [code for language, code in blocks if language == "python"]
    (folder / "page.py").write_text("\n".join(python), encoding="utf-8")
    steps = [code if language == "sh" else "python page.py" * (code in python[-1:]) for language, code in blocks]
    return run(["bash", "-euo", "pipefail", "-c", "\n".join([PRELUDE, *steps])], folder, PORT=port)


@pytest.mark.parametrize("page", [page for page in PAGES if page != TUTORIAL], ids=lambda page: page.name)
def test_a_pages_code_runs(page, tmp_path):
    follow(page.read_text(encoding="utf-8"), tmp_path)


def test_the_tutorial_reaches_its_verdict(tmp_path):
    text = TUTORIAL.read_text(encoding="utf-8")
    _, receipt, verdict = re.findall(r"^```text\n(.*?)…?\n```", text, re.MULTILINE)
    printed = follow(text.replace("kill %%", "curl localhost:8080/bandits/headlines; kill %%"), tmp_path)
    assert (receipt in printed, verdict in printed, 'class="badge winner"' in printed) == (True, True, True), printed


def test_every_link_leads_to_a_file_and_a_heading():
    def anchors(path):
        headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            assert not anchor or anchor in anchors(target), (page.name, name, anchor)


def test_the_docstring_examples_hold():
    found = [*pkgutil.walk_packages(coroband.__path__, "coroband.")]
    found += pkgutil.walk_packages(coroband.adapters.__path__, "coroband.adapters.")
    results = [doctest.testmod(importlib.import_module(name)) for name in {"coroband", *(item.name for item in found)}]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 30


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda script: script.name)
def test_an_example_runs(script, tmp_path):
    arguments, expected = EXAMPLES[script.name]
    assert expected in run([sys.executable, script, *arguments], tmp_path)
