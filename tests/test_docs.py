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


def run(command, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_code_runs_and_its_links_lead_somewhere(page, tmp_path):
    text = page.read_text(encoding="utf-8")
    blocks = {"python": [], "sh": [], "text": []}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        blocks[language].append(code)
    # These tests are `make test`, so make is only asked what it would do. CI runs it for real.
    shell = [f'make() {{ command make --dry-run -C "{ROOT}" "$@"; }}', *blocks["sh"]]
    run(["bash", "-euo", "pipefail", "-c", "\n".join(shell)], tmp_path)
    run([sys.executable, "-c", "\n".join(blocks["python"])], tmp_path)
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()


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
