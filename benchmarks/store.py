"""The store on SQLite and on Redis: python benchmarks/store.py [KEYS]

A bare transaction reads one value of 200 bytes and writes it back: BEGIN IMMEDIATE, SELECT, UPDATE and COMMIT with
the store's journal settings, or WATCH, GET, MULTI, SET and EXEC on the same server. The million keys are copies of
one that has had 2,000 pulls of 10**9 arms, since making each in turn would take hours.
"""

import contextlib
import itertools
import multiprocessing
import random
import sqlite3
import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

import redis
from measuring import against, luck, peak_bytes, print_targets, side_by_side
from regret import dispatched

from coroband.adapters.simulation import instance
from coroband.adapters.store import open_store
from coroband.adapters.store._definition import digest

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from servers import Server

VALUE = b"x" * 200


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

    def copy(self, table, model, rows):
        """Returns the bytes that each copy takes."""
        with contextlib.closing(sqlite3.connect(self.where)) as database, database:
            size = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
            (before,) = database.execute(size).fetchone()
            query = "INSERT INTO fields SELECT owner, ?, field, value FROM fields WHERE owner = ? AND row = ?"
            database.executemany(query, ((row, table, model) for row in rows))
            return (database.execute(size).fetchone()[0] - before) / len(rows)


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

    def copy(self, table, model, rows):
        before = self._client.info("memory")["used_memory"]
        script = "for _, row in ipairs(ARGV) do redis.call('COPY', KEYS[1], KEYS[2] .. row) end"
        for at in range(0, len(rows), 1000):
            self._client.eval(script, 2, f"coroband:{table}:{model}", f"coroband:{table}:", *rows[at : at + 1000])
        return (self._client.info("memory")["used_memory"] - before) / len(rows)


def busy_key(backend, store, requests=100_000, bare=2000):
    bandit, draws = store.bandit("busy", arms=10, missing_reward=0, expire_after=1, seed=0), luck(requests)

    def serve():
        for draw in draws:
            ticket = bandit.choose()
            if draw < 0.05:
                bandit.report(ticket.id, 1)

    ours, theirs = side_by_side(serve, partial(backend.transactions, bare))
    name = f"one busy key: requests a second ({requests / ours:,.0f}) / bare transactions"
    yield name, (theirs / bare) / (ours / requests), {"at_least": 3}


def with_keys(backend, store, count, is_between_orders):
    """A bandit with so many keys that have no tickets out, and the bytes that each takes."""
    bandit, rng = store.bandit(f"{count} keys {is_between_orders}", arms=10**9, seed=0), random.Random(0)
    for _ in range(2000):
        id, arm = bandit.choose("model")
        bandit.report(id, rng.random() < arm % 100 / 200)
    bandit.flush()
    if is_between_orders:  # so that the next choose has to restore the league, and ask it
        bandit.observe(arm, 1, 0, "model")
    definition = bandit._definition  # noqa: SLF001 - rows are copied behind the store's back
    model, *rows = (digest(key, bytes.fromhex(definition.secret)).hex() for key in ["model", *map(str, range(count))])
    return bandit, backend.copy(definition.table, model, rows)


def many_keys(backend, store, keys, calls=200):
    (few, _), (many, size) = (with_keys(backend, store, count, True) for count in (1000, keys))
    amid, _ = with_keys(backend, store, keys // 10, False)
    rng, order = random.Random(0), itertools.count()

    def choose_among_many(calls=calls, bandit=many, keys=keys):
        for _ in range(calls):
            bandit.choose(str(rng.randrange(keys)))

    def choose_among_few():
        for _ in range(calls):
            few.choose(str(next(order) % 1000))

    ours, among_few, within_an_order, bare = side_by_side(
        choose_among_many,
        choose_among_few,
        partial(choose_among_many, calls, amid, keys // 10),
        partial(backend.transactions, calls),
    )
    yield "bytes for a key of 10⁹ arms", size, {"at_most": 1500}
    yield (
        f"a choose that needs an order, over {keys:,} keys ({ours / calls * 1e6:.0f} µs) / a bare transaction",
        ours / bare,
        {"at_most": 10},
    )
    yield "the same / a choose over 1,000 keys", ours / among_few, {"at_most": 2}
    yield f"a choose within an order, over {keys // 10:,} keys / a bare transaction", within_an_order / bare, {}
    short, long = (peak_bytes(partial(choose_among_many, count)) for count in (3000, 12_000))
    yield "peak memory over 12,000 keys / over 3,000", long / short, {"at_most": 1.2}


def work(where, name, seed, place, barrier, lost, seconds=6000):
    """One of four processes, which keep in step by the second. Each takes a quarter of 167 requests a second."""
    means, rng, clicks, clock = instance("rare10").means, random.Random(f"{seed} {place}"), {}, [0.0]
    with open_store(where, clock=lambda: clock[0]) as store:
        bandit = store.bandit(name, arms=len(means), missing_reward=0, seed=seed)
        for second in range(seconds):
            barrier.wait()
            clock[0] = second
            for id in clicks.pop(second, ()):
                bandit.report(id, 1)
            for request in range(place, 167, 4):
                clock[0] = second + request / 167
                id, arm = bandit.choose()
                lost[place] += max(means) - means[arm]
                if rng.random() < means[arm]:
                    clicks.setdefault(second + 1 + int(rng.expovariate(1 / 5)), []).append(id)


def four_workers(backend, runs=2):
    ours = []
    for seed in range(runs):
        barrier, lost = multiprocessing.Barrier(4), multiprocessing.Array("d", 4, lock=False)
        arguments = ((backend.where, f"clicks {seed}", seed, place, barrier, lost) for place in range(4))
        workers = [multiprocessing.Process(target=work, args=it) for it in arguments]
        for action in ("start", "join"):
            for worker in workers:
                getattr(worker, action)()
        if any(worker.exitcode for worker in workers):
            sys.exit("a worker failed")
        ours.append(sum(lost))
    one = statistics.fmean(dispatched("league", "rare10", seed) for seed in range(runs))
    mean = statistics.fmean(ours)
    yield f"clicks lost by four processes ({mean:,.0f}) / by one Dispatcher", mean / one, {"at_most": 1.3}


def main(keys):
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder, "redis")) as server:
        for backend in (OnSQLite(Path(folder)), OnRedis(server)):
            with open_store(backend.where) as store:
                found = itertools.chain(
                    busy_key(backend, store), many_keys(backend, store, keys), four_workers(backend)
                )
                for name, figure, target in found:
                    yield against(f"{type(backend).__name__[2:]}: {name}", figure, **target)


if __name__ == "__main__":
    print_targets(main(int(float(sys.argv[1])) if sys.argv[1:] else 10**6))
