"""`coroband serve` under wrk, beside an earlier commit's; the cost of its pages; and its memory.

python benchmarks/server.py [--against COMMIT] [--seconds 5] [--only rates|reading|memory]

It needs wrk, and measures Redis too if there is a redis-server.
"""

import contextlib
import os
import re
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import click
import psutil
from measuring import ROOT, against, print_table, print_targets, unpack_commit

sys.path.append(str(ROOT / "tests"))
import servers

CONNECTIONS, TURNS, TICKETS_A_SECOND = 64, 3, 40_000
# For wrk: the route, and a Lua expression for the body of the nth request.
JOBS = {
    "choose": ("choose", "'{}'"),
    "report": ("report", """'{"reward": 1, "id": "' .. ids:read() .. '"}'"""),
    "choose, for a new visitor": ("choose", """'{"visitor": "' .. start .. '-' .. n .. '"}'"""),
    "choose, among 10,000 keys": ("choose", """'{"key": "' .. n % 10000 .. '"}'"""),
}
EVER_NEW = "choose", """({'{}', '{"key": "%s-%d"}', '{"visitor": "%s-%d"}'})[n % 3 + 1]:format(start, n)"""
TARGETS = {"SQLite": {"choose": 10, "report": 10, "choose, for a new visitor": 4}, "Redis": {"choose": 5}}
PREPARE = """
import sys
from coroband.adapters.store import open_store
with open_store(sys.argv[1]) as store, open(sys.argv[2], "w") as ids:
    store.delete_bandit("ads")
    ads = store.bandit("ads", list("abcdefghij"), missing_reward=0, expire_after=600)
    ids.writelines(ads.choose().id + "\\n" for _ in range(int(sys.argv[3])))
"""
BUSY_KEYS = """
import random, sys, time
from coroband.adapters.store import open_store
now, rng = time.time() - 30 * 3600, random.Random(0)
with open_store(sys.argv[1], clock=lambda: now) as store:
    shops = store.bandit("shops", list("abc"), missing_reward=0)
    for hour in range(30):
        now += 3600
        for key in range(1000):
            shops.observe_round({arm: (400, rng.randrange(10, 30)) for arm in "abc"}, str(key))
    for number in range(1000):
        store.bandit(f"small {number}", list("ab")).observe_round({"a": (900, 30), "b": (900, 40)})
"""


class Server(NamedTuple):
    code: str
    where: str
    url: str
    process: psutil.Process


class Rate(NamedTuple):
    a_second: float
    slow: float  # the 99th percentile, in milliseconds


def python(code: str, *arguments: object) -> subprocess.Popen[str]:
    command = [sys.executable, *map(str, arguments)]
    return subprocess.Popen(command, cwd=code, env=os.environ | {"PYTHONPATH": code}, stdout=subprocess.PIPE, text=True)


@contextlib.contextmanager
def served(code: str, where: str) -> Iterator[Server]:
    with python(code, "-m", "coroband", "serve", where, "--port", "0") as process:
        try:
            yield Server(code, where, process.stdout.readline().split()[2], psutil.Process(process.pid))
        finally:
            process.terminate()


def fetch(url: str) -> str:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=600) as reply:
        return reply.read().decode()


def prepare(server: Server, tickets: int) -> None:
    with python(server.code, "-c", PREPARE, server.where, "ids", tickets) as preparing:
        if preparing.wait():
            raise click.ClickException("the bandit could not be made")
    time.sleep(0.6)  # until the server has seen that it is new


def rate(server: Server, job: tuple[str, str], seconds: int) -> Rate:
    (script := Path(server.code, "job.lua")).write_text(
        f"local n, start, ids = 0, os.time(), io.open('ids')\n"
        f"function request() n = n + 1; return wrk.format('POST', nil, nil, {job[1]}) end"
    )
    command = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{seconds}s", "--latency", "-s", script]
    text = subprocess.check_output([*command, f"{server.url}/v1/bandits/ads/{job[0]}"], cwd=server.code, text=True)
    if re.search("Non-2xx|Socket errors", text) or re.search('receipt="(?!learnt)', fetch(f"{server.url}/metrics")):
        raise click.ClickException(f"some requests failed:\n{text}")
    slow, unit = re.search(r"99%\s+([\d.]+)(\w+)", text).groups()
    return Rate(
        float(re.search(r"Requests/sec:\s+(\S+)", text)[1]), float(slow) * {"us": 1e-3, "ms": 1, "s": 1e3}[unit]
    )


def rates(codes: list[str], places: dict[str, list[str]], seconds: int) -> Iterator[list[str]]:
    rows = []
    for back_end, wheres in places.items():
        with served(codes[0], wheres[0]) as ours, served(codes[1], wheres[1]) as theirs:
            for name, job in JOBS.items():
                turns = []
                for server in [ours, theirs] * TURNS:
                    prepare(server, TICKETS_A_SECOND * seconds * (name == "report"))
                    turns.append(rate(server, job, seconds))
                now, then = (Rate(*map(statistics.median, zip(*turns[it::2], strict=True))) for it in (0, 1))
                rows.append([f"{back_end}: {name}", *(f"{it.a_second:,.0f} ({it.slow:.1f} ms)" for it in (now, then))])
                ratio = now.a_second / then.a_second
                yield against(f"{back_end}: {name}, now ÷ then", ratio, at_least=TARGETS[back_end].get(name))
    print_table(["Requests a second (99th percentile)", "Now", "Then"], rows)


def reading(codes: list[str], places: dict[str, list[str]], seconds: int) -> Iterator[list[str]]:
    def timed(server: Server, path: str) -> float:
        start = time.perf_counter()
        fetch(server.url + path)
        return time.perf_counter() - start

    def keep_loading() -> None:
        while not is_over.is_set():
            fetch(f"{ours.url}/bandits/shops")

    for back_end, wheres in places.items():
        for code, where in zip(codes, wheres, strict=True):
            python(code, "-c", BUSY_KEYS, where).communicate()
        with served(codes[0], wheres[0]) as ours, served(codes[1], wheres[1]) as theirs:
            for path in "/bandits/shops", "/v1/bandits/shops":
                now, then = (min(timed(it, path) for _ in range(2)) for it in (ours, theirs))
                yield against(f"{back_end}: {path}, with 1,000 busy keys ({now:.2f} s), now ÷ then", now / then)
            for path in "/v1/bandits?limit=20&after=small", "/v1/bandits":
                yield against(f"{back_end}: seconds for {path}, with 1,000 bandits", timed(ours, path))
            prepare(ours, 0)
            alone, is_over = rate(ours, JOBS["choose"], 2 * seconds), threading.Event()
            (loading := threading.Thread(target=keep_loading)).start()
            beside = rate(ours, JOBS["choose"], 2 * seconds)
            is_over.set()
            loading.join()
            name = f"{back_end}: choose while that page is loaded (99% within {beside.slow:.0f} ms) ÷ alone"
            yield against(name, beside.a_second / alone.a_second, at_least=0.5)


def memory(codes: list[str], places: dict[str, list[str]], seconds: int) -> Iterator[list[str]]:
    """A third of the requests have a new key, and a third a new visitor."""
    with served(codes[0], places["SQLite"][0]) as ours:
        prepare(ours, 0)
        requests, sizes = 0.0, []
        while requests < 1_000_000:
            requests += seconds * rate(ours, EVER_NEW, seconds).a_second
            sizes.append(max(it.memory_info().rss for it in ours.process.children()) / 1e6)
    name = f"A worker's memory after a million requests ({sizes[-1]:.0f} MB) ÷ after a tenth"
    yield against(name, sizes[-1] / sizes[len(sizes) // 10], at_most=1.05)


@click.command()
@click.option("--against", "commit", default="bec205e", show_default=True)
@click.option("--seconds", type=click.IntRange(1), default=5, show_default=True, help="For each run of wrk.")
@click.option("--only", type=click.Choice(["rates", "reading", "memory"]))
def main(commit: str, seconds: int, only: str | None) -> None:
    with contextlib.ExitStack() as stack:
        codes = [stack.enter_context(tempfile.TemporaryDirectory()) for _ in range(2)]
        for code, revision in zip(codes, ("HEAD", commit), strict=True):
            unpack_commit(revision, code)
        places = {"SQLite": [f"{it}/store.db" for it in codes]}
        with contextlib.suppress(FileNotFoundError):
            places["Redis"] = [stack.enter_context(servers.Server(it)).url for it in codes]
        for measure in rates, reading, memory:
            if only in (None, measure.__name__):
                print_targets(list(measure(codes, places, seconds)))


if __name__ == "__main__":
    main()
