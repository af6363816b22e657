"""Every code block of the README and the docs, every docstring example, and every script in examples/.

The blocks that need Node or systemd are in adapters/web/check_other_tools.py.
"""

import ast
import doctest
import importlib
import json
import os
import pkgutil
import random
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest
from servers import free_port
from support import ROOT

import coroband.adapters
from coroband.adapters.planning import plan
from coroband.adapters.store import open_store

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = {
    "click_stream.py": (["league,thompson", "30000"], "recommends headline 3.\nthompson lost"),
    "headlines.py": (["--port", "0", "--visitors", "50"], "headlines: 50 served"),
    "paper_experiments.py": (["--runs", "2"], "| Algorithm 1 | Algorithm 2 | Ratio |\n|---|---|---|---|\n| 1e+05 | "),
    "replay_a_log.py": ([], "recommends blue"),
    "router.py": ([], "Most traffic went to back end 1, then 2, then 1\n"),
    "shop.py": ([], ["the guard paused 'rushed'", "revenue: Stop and use 'old'", "cart: Stop and use 'new'"]),
    "subject_lines.py": ([], ["coroband won 28,", "An even split won 23,730.\nWaiting for the window won 23,"]),
}
# The first lines of the `text` blocks that look like code. No test runs them.
NOT_RUN = (
    "coroband serve STORE ",  # a synopsis
    "openssl rand -hex 32 ",  # it serves on every interface, and calls another machine
)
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
BLOCK = re.compile(r"^```(python|sh|text|js|ini|yaml)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^(\$ )?(coroband|curl|make|pip|printf|python3?) ", re.MULTILINE)


def read(page):
    return page.read_text(encoding="utf-8")


def prose(page):
    return BLOCK.sub("", read(page))


def code_in(text):
    return [(language, code) for language, code in BLOCK.findall(text) if language in ("python", "sh")]


def looks_like_code(text):
    try:
        return any(isinstance(node, ast.Call | ast.Import | ast.ImportFrom) for node in ast.walk(ast.parse(text)))
    except SyntaxError:
        return bool(COMMAND.search(text))


def run(command, folder, **variables):
    variables["PATH"] = os.pathsep.join([str(Path(PYTHON).parent), os.environ["PATH"]])
    done = subprocess.run(command, cwd=folder, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def follow(text, folder):
    """The blocks in their order, on a free port. The Python ones are one program, which runs where the last stands.

    Each leaves a file when it comes to its end, so an early exit cannot pass for success.
    """
    port, program, steps = str(free_port()), [], []
    blocks = code_in(text.replace(":8080", f":{port}"))
    ends = [folder / f"block-{number}.done" for number in range(len(blocks))]
    for (language, code), end in zip(blocks, ends, strict=True):
        if language == "sh":
            steps += [code, f"touch '{end}'"]
        else:
            program += [code, f"open({str(end)!r}, 'x').close()"]
            steps = [*(step for step in steps if step != "python page.py"), "python page.py"]
    (folder / "page.py").write_text("\n".join(program), encoding="utf-8")
    printed = run(["bash", "-euo", "pipefail", "-c", "\n".join([PRELUDE, *steps])], folder, PORT=port)
    assert {end.exists() for end in ends} == {True}, f"only these ran: {[end.name for end in ends if end.exists()]}"
    return printed


def test_no_code_stands_where_it_would_not_be_run():
    """As in a block that is indented, is fenced otherwise, has another language, or is marked as text."""
    stray = re.compile(r"^[ >]*(?:```|~~~).*|(?<=\n\n)(?: {4}|\t).*|<pre\b.*", re.MULTILINE)
    assert [(page.name, line) for page in PAGES for line in stray.findall(prose(page))] == []
    texts = [code for page in PAGES for language, code in BLOCK.findall(read(page)) if language == "text"]
    unrun = sorted(filter(looks_like_code, texts))
    assert len(unrun) == len(NOT_RUN), unrun
    assert all(map(str.startswith, unrun, sorted(NOT_RUN))), unrun


@pytest.mark.parametrize("page", [it for it in PAGES if it != TUTORIAL and code_in(read(it))], ids=lambda it: it.name)
def test_a_pages_code_runs(page, tmp_path):
    follow(read(page), tmp_path)


def shown_in_the_tutorial():
    return re.findall(r"^```text\n(.*?)…?\n```", read(TUTORIAL), re.MULTILINE)


def test_the_tutorial_learns_at_once_and_ends_with_every_result_final(tmp_path):
    text, (_, receipt, so_far, _) = read(TUTORIAL), shown_in_the_tutorial()
    page = "curl localhost:8080/bandits/headlines"
    printed = follow(
        text.replace(
            "coroband status site.db\n", f"coroband status site.db; coroband copy site.db unshipped.db; {page}\n"
        ).replace("kill %%", f"{page}; kill %%"),
        tmp_path,
    )
    assert "Everyone gets <strong><bdi>number" in printed
    assert (receipt in printed, 'class="so-far"' in printed, "It is the winner" in printed) == (True, True, False)
    assert re.search(re.escape(so_far).replace("…", r"[\d,]+"), printed), printed
    with open_store(tmp_path / "unshipped.db", clock=lambda: time.time() + 601) as store:
        assert store.bandit("headlines").status().traffic["number"] > 1000
        arms = plan(store.bandit("headlines")).arms
    assert (arms[0].name, sum(arm.count for arm in arms)) == ("number", 2001)


def test_the_tutorials_visitors_bring_its_verdict():
    """On a seeded store with a still clock. On a real clock the visits may span two periods, which can delay it."""
    text, now, rng = read(TUTORIAL), [0.0], random.Random(0)
    settings = json.loads(re.search(r"-d '(\{\n.*?\})'", text, re.DOTALL)[1])
    rates = ast.literal_eval(re.search(r"CLICK_RATES = (.*)", text)[1])
    with open_store(":memory:", clock=lambda: now[0]) as store:
        headlines = store.bandit("headlines", seed=1, **settings)
        for _ in range(int(re.search(r"in range\((\d+)\)", text)[1])):
            ticket = headlines.choose()
            if rng.random() < rates[ticket.arm]:
                headlines.report(ticket.id, 1)
        now[0] += settings["expire_after"] + 1
        assert plan(headlines).verdict.startswith(shown_in_the_tutorial()[-1])


def test_every_link_leads_to_a_file_and_a_heading_and_every_page_is_linked():
    def anchors(path):
        headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    links = [(page, *link) for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page))]
    for page, name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), (page.name, name)
        assert not anchor or anchor in anchors(target), (page.name, name, anchor)
    assert {(page.parent / name).resolve() for page, name, _ in links} >= {page.resolve() for page in PAGES[1:]}


def test_the_docstring_examples_hold():
    found = [*pkgutil.walk_packages(coroband.__path__, "coroband.")]
    found += pkgutil.walk_packages(coroband.adapters.__path__, "coroband.adapters.")
    results = [doctest.testmod(importlib.import_module(name)) for name in {"coroband", *(item.name for item in found)}]
    assert sum(result.failed for result in results) == 0
    source = "\n".join(read(file) for package in ("coroband", "adapters") for file in (ROOT / package).rglob("*.py"))
    assert sum(result.attempted for result in results) == len(re.findall(r'^ *(?:""")?>>> ', source, re.MULTILINE)) > 0


@pytest.mark.parametrize("script", sorted({*EXAMPLES, *(file.name for file in ROOT.glob("examples/*.py"))}))
def test_an_example_runs(script, tmp_path):
    arguments, expected = EXAMPLES[script]
    output = run([sys.executable, ROOT / "examples" / script, *arguments], tmp_path)
    assert all(text in output for text in ([expected] if isinstance(expected, str) else expected))
