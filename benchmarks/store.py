"""The store: python benchmarks/store.py [--keys N] [--runs N] [--against COMMIT] [MEASURE...]

A bare transaction reads one value of 200 bytes and writes it back: BEGIN IMMEDIATE, SELECT, UPDATE and COMMIT with
the store's journal settings, the same through psycopg, or WATCH, GET, MULTI, SET and EXEC. The many quiet keys are
copies of 32 real ones, one at each place in a round, so the ends of rounds are in the average.
Making each in turn takes hours.
"""

import contextlib
import itertools
import os
import random
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import click
import numpy as np
import psycopg
import redis
from busy_key import requests_a_second
from measuring import ROOT, against, peak_bytes, print_targets, side_by_side, unpack_commit
from regret import SEED, levels_of

import coroband
from coroband.adapters.simulation import instance
from coroband.adapters.store import open_store
from coroband.adapters.streams import Dispatcher

sys.path.append(str(ROOT / "tests"))
from postgres_servers import Postgres
from servers import Server

BACKENDS = "SQLite", "Redis", "PostgreSQL"
VALUE = b"x" * 200
TURNS = 9  # of the busy key, whose rate swings by a third on a shared machine
NAMES = (f"bandit {os.getpid()} {number}" for number in itertools.count())


class OnSQLite:
    def __init__(self, folder):
        self.where, self._bare = str(folder / "store.db"), sqlite3.connect(folder / "bare.db", isolation_level=None)
        self._bare.executescript(
            "PRAGMA journal_mode=WAL; PRAGMA synchronous=NORMAL; CREATE TABLE t (k PRIMARY KEY, v)"
        )
        self._bare.execute("INSERT INTO t VALUES (1, ?)", (VALUE,))

    def transactions(self, count):
        for number in range(count):
            self._bare.execute("BEGIN IMMEDIATE")
            (value,) = self._bare.execute("SELECT v FROM t WHERE k = 1").fetchone()
            self._bare.execute("UPDATE t SET v = ? WHERE k = 1", (value[8:] + number.to_bytes(8),))
            self._bare.execute("COMMIT")

    def copy(self, table, pairs):
        """Copy each model to its row, marks and all. Returns the bytes that each copy takes."""
        columns = "version, first, floor, next, notice, journal, state"
        with contextlib.closing(sqlite3.connect(self.where)) as database, database:
            size = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
            (before,) = database.execute(size).fetchone()
            named = "WHERE owner = ? AND row = ?"
            for model, row in pairs:
                query = f"INSERT INTO rows (owner, row, {columns}) SELECT owner, ?, {columns} FROM rows {named}"
                id = database.execute(query, (row, table, model)).lastrowid
                query = f"INSERT INTO marks SELECT ?, page, bits FROM marks WHERE id = (SELECT id FROM rows {named})"
                database.execute(query, (id, table, model))
            return (database.execute(size).fetchone()[0] - before) / len(pairs)


class OnRedis:
    def __init__(self, server):
        self.where, self._client = server.url, redis.Redis.from_url(server.url)
        self._client.set("bare", VALUE)

    def transactions(self, count):
        def work(pipeline):
            value = pipeline.get("bare")
            pipeline.multi()
            pipeline.set("bare", value)

        for _ in range(count):
            self._client.transaction(work, "bare")

    def copy(self, table, pairs):
        before = self._client.info("memory")["used_memory"]
        script = """for at = 1, #ARGV, 2 do
            redis.call('COPY', ARGV[at], ARGV[at + 1])
            redis.call('COPY', 'coroband:m{' .. ARGV[at] .. '}', 'coroband:m{' .. ARGV[at + 1] .. '}')
        end"""
        for at in range(0, len(pairs), 1000):
            self._client.eval(script, 0, *(f"coroband:{table}:{row}" for pair in pairs[at : at + 1000] for row in pair))
        return (self._client.info("memory")["used_memory"] - before) / len(pairs)


class OnPostgres:
    def __init__(self, server):
        self.where, self._bare = server.url, psycopg.connect(server.url, autocommit=True)
        self._bare.execute("CREATE TABLE t (k int PRIMARY KEY, v bytea)").execute(
            "INSERT INTO t VALUES (1, %s)", [VALUE]
        )

    def transactions(self, count):
        for number in range(count):
            with self._bare.transaction():
                (value,) = self._bare.execute("SELECT v FROM t WHERE k = 1 FOR UPDATE").fetchone()
                self._bare.execute("UPDATE t SET v = %s WHERE k = 1", [value[8:] + number.to_bytes(8)])

    def size(self):
        query = "SELECT sum(pg_total_relation_size('coroband.' || it)) FROM unnest(ARRAY['rows', 'marks']) AS it"
        return int(self._bare.execute(query).fetchone()[0])

    def copy(self, table, pairs):
        before, rest = (
            self.size(),
            "version, first, lowest, next, era, era_first, era_server, notice, state, body, tail",
        )
        for into, columns in ("rows", rest), ("marks", "page, bits"):
            self._bare.execute(
                f"INSERT INTO coroband.{into} SELECT owner, new, {columns} FROM coroband.{into} "
                "JOIN unnest(%s::text[], %s::text[]) AS pair (model, new) ON name = model WHERE owner = %s",
                [*map(list, zip(*pairs, strict=True)), table],
            )
        return (self.size() - before) / len(pairs)


def bloat(backend, _, requests=1_000_000):
    """On one key, at 5,000 requests a second, so that autovacuum has its usual minute between turns."""
    rng, sizes = random.Random(0), []
    with open_store(backend.where) as store:
        bandit, start = store.bandit(next(NAMES), arms=10, missing_reward=0, seed=0), time.monotonic()
        for number in range(1, requests + 1 if isinstance(backend, OnPostgres) else 0):
            id, _ = bandit.choose()
            if rng.random() < 0.05:
                bandit.report(id, 1)
            if number % 100 == 0:
                time.sleep(max(start + number / 5000 - time.monotonic(), 0))
            if number % (requests // 10) == 0:
                sizes.append(backend.size() // 1000)
    if sizes:
        yield (
            f"kB after each tenth of a million requests, {sizes}: last / half way",
            sizes[-1] / sizes[4],
            {"at_most": 1.2},
        )


def busy(backend, options):
    rates = [[requests_a_second(backend.where, next(NAMES), threads) for threads in (1, 16)] for _ in range(TURNS)]
    (one, sixteen), (bare,) = np.median(rates, axis=0), side_by_side(partial(backend.transactions, 2000))
    yield f"one busy key: requests a second ({one:,.0f}) / bare transactions", one * bare / 2000, {}
    yield "the same from sixteen threads / from one", sixteen / one, {"at_least": 0.8}
    if (commit := options["against"]) and not isinstance(backend, OnPostgres):
        ours, theirs = np.median([[rate_of(backend, it) for it in ("HEAD", commit)] for _ in range(TURNS)], axis=0)
        yield f"one thread, at HEAD / at {commit} ({theirs:,.0f})", ours / theirs, {"at_least": 0.8}


def rate_of(backend, commit, kind="busy"):
    """Of that commit's code, on a store of its own."""
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder, "redis")) as server:
        unpack_commit(commit, folder)
        where = server.url if isinstance(backend, OnRedis) else f"{folder}/store.db"
        command = [sys.executable, ROOT / "benchmarks/busy_key.py", where, kind]
        return float(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": folder}))


def with_keys(backend, store, clock, count, arms, **settings):
    """A bandit with so many keys, each of which has had about 500 requests, and the bytes that a key takes."""
    bandit, rng = store.bandit(next(NAMES), arms=arms, missing_reward=0, seed=0, **settings), random.Random(0)
    for model in range(32):
        for _ in range(500 + model):
            id, arm = bandit.choose(f"model {model}")
            if rng.random() < 0.06 + arm % 7 / 100:
                bandit.report(id, 1)
            clock[0] += 100
    definition = bandit._cache.definition  # noqa: SLF001 - rows are copied behind the store's back
    pairs = [tuple(definition.row_of(it).hex() for it in (f"model {key % 32}", str(key))) for key in range(count)]
    return bandit, backend.copy(definition.table, pairs)


def quiet(backend, options, calls=1000):
    keys, clock, rng, new = options["keys"], [1.8e9], random.Random(0), map("new {}".format, itertools.count())

    def choose(bandit, key_of, calls=calls):
        for _ in range(calls):
            clock[0] += 0.001
            bandit.choose(key_of())

    with open_store(backend.where, clock=lambda: clock[0]) as store:
        for name, arms, pooled in (("6 arms", 6, False), ("6 arms, pooled", 6, True), ("10⁹ arms", 10**9, False)):
            bandit, size = with_keys(backend, store, clock, keys, arms, pooled=pooled)
            among_many = partial(choose, bandit, lambda: str(rng.randrange(keys)))
            times = side_by_side(
                among_many, partial(choose, bandit, new.__next__), partial(backend.transactions, calls)
            )
            yield f"{name}: bytes for a key", size, {"at_most": 2000}
            for what, spent in zip((f"one of {keys:,} quiet keys", "a new key"), times, strict=False):
                title = f"{name}: a choose on {what} ({spent / calls * 1e6:.0f} µs) / a bare transaction"
                yield title, spent / times[2], {"at_most": 2 if isinstance(backend, OnPostgres) else 5}
        short, long = (peak_bytes(partial(among_many, count)) for count in (3000, 12_000))
        yield "peak memory over 12,000 keys / over 3,000", long / short, {"at_most": 1.2}


def lost_on_the_tide(where, case, pulls=200_000, delay=200, rate=100):
    """Through four stores that take turns, or with None one Dispatcher. Silence is known `delay` pulls late."""
    (name, level, seed), now, served = case, 0.0, []
    rng, means = np.random.default_rng([SEED, seed]), instance(name).means
    levels, rules, clicks = levels_of(level, seed, pulls), {"missing_reward": 0, "expire_after": delay / rate}, deque()
    with contextlib.ExitStack() as stack:
        if where is None:
            workers = [Dispatcher(coroband.league(len(means), seed=seed), clock=lambda: now, **rules)] * 4
        else:
            stores = [stack.enter_context(open_store(where, clock=lambda: now)) for _ in range(4)]
            workers = [store.bandit(str(case), arms=len(means), seed=seed, **rules) for store in stores]
        for number, (luck, height) in enumerate(zip(rng.random(pulls).tolist(), levels.tolist(), strict=True)):
            now = number / rate
            id, arm = workers[number % 4].choose()
            served.append(arm)
            if luck < height * means[arm]:
                clicks.append((number + delay - 1, id))
            if clicks and clicks[0][0] == number:
                workers[number // 4 % 4].report(clicks.popleft()[1], 1)
    return float(levels @ (max(means) - np.array(means)[served]))


def moving(backend, options):
    rows = list(itertools.product(("ab3", "ab5", "ab10"), ("day", "week", "launch", "growth", "crawler")))
    cases = [(*row, seed) for seed, row in enumerate(rows * options["runs"])]
    with ProcessPoolExecutor() as pool:
        four, one = (list(pool.map(partial(lost_on_the_tide, it), cases)) for it in (backend.where, None))
    margin = 1.96 * np.std(np.subtract(four, one), ddof=1) / len(cases) ** 0.5 / np.mean(one)
    title = f"moving traffic, {len(cases)} runs: lost by four workers ({np.mean(four):,.0f}) / by one Dispatcher"
    yield f"{title}, ± {margin:.2f}", np.mean(four) / np.mean(one), {"at_most": 1.2}


def lost_on_many_keys(where, spread, pooled, seed, keys=1500, requests=150_000):
    """Zipf traffic. A key's mean for an arm is the arm's, times the key's level, times a Gamma factor."""
    rng, now, lost = np.random.default_rng([SEED, seed]), 0.0, 0.0
    means = np.linspace(0.06, 0.12, 6) * rng.lognormal(0, 0.3, (keys, 1)) * rng.gamma(spread**-2, spread**2, (keys, 6))
    traffic, means = np.arange(1, keys + 1) ** -0.9, means.clip(0, 1).tolist()
    with open_store(where, clock=lambda: now) as store:
        bandit = store.bandit(f"{spread} {pooled} {seed}", arms=6, missing_reward=0, pooled=pooled, seed=seed)
        for key in rng.choice(keys, requests, p=traffic / traffic.sum()).tolist():
            now += 0.1
            id, arm = bandit.choose(str(key))
            lost += max(means[key]) - means[key][arm]
            if rng.random() < means[key][arm]:
                bandit.report(id, 1)
    return lost


def pooling(backend, options):
    where = ":memory:" if isinstance(backend, OnSQLite) else backend.where
    with ProcessPoolExecutor() as pool:
        for spread, target in ((0.1, 0.3), (0.8, 0.9)):
            runs = [
                [pool.submit(lost_on_many_keys, where, spread, it, seed) for it in (True, False)]
                for seed in range(options["runs"])
            ]
            pooled, alone = np.mean([[run.result() for run in pair] for pair in runs], axis=0)
            title = f"1,500 keys, {spread:.0%} apart: lost when pooled ({pooled:,.0f}) / when not"
            yield title, pooled / alone, {"at_most": target}


MEASURES = {measure.__name__: measure for measure in (bloat, busy, quiet, moving, pooling)}


def figures(measures, backends, options):
    for backend in backends:
        with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
            if backend == "PostgreSQL":
                found = OnPostgres(stack.enter_context(Postgres("fsync=on", "shared_buffers=128MB")))
            else:
                found = OnSQLite(Path(folder)) if backend == "SQLite" else OnRedis(stack.enter_context(Server(folder)))
            for name, figure, target in (row for measure in measures for row in MEASURES[measure](found, options)):
                yield against(f"{backend}: {name}", figure, **target)


@click.command()
@click.argument("measures", nargs=-1, type=click.Choice(list(MEASURES)))
@click.option("--on", "backends", multiple=True, type=click.Choice(BACKENDS), default=BACKENDS)
@click.option("--keys", type=click.IntRange(32), default=100_000, show_default=True, help="Quiet keys.")
@click.option("--runs", type=click.IntRange(1), default=4, show_default=True, help="Of each case of regret.")
@click.option("--against", metavar="COMMIT", help="Also compare the busy key's rate with that commit's.")
def main(measures, backends, **options):
    print_targets(figures(measures or MEASURES, backends, options))


if __name__ == "__main__":
    main()
