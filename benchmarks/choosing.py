"""Visitors, lists and slates in a store: python benchmarks/choosing.py [--visitors N] [--against COMMIT] [MEASURE...]

benchmarks/store.py says what a bare transaction is.
"""

import contextlib
import itertools
import random
import sqlite3
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import click
import numpy as np
from measuring import against, print_targets, side_by_side
from store import NAMES, TURNS, OnRedis, OnSQLite, Server, rate_of

from coroband.adapters.store import open_store


def bytes_used(backend, server):
    if isinstance(backend, OnRedis):
        return server.client.info("memory")["used_memory"]
    with contextlib.closing(sqlite3.connect(backend.where)) as database:
        return database.execute("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size").fetchone()[0]


def costs(backend, server, options, calls=2000):
    count, rng, now = options["visitors"], random.Random(0), 1.8e9
    with open_store(backend.where, clock=lambda: now) as store:
        bandit = store.bandit(next(NAMES), arms=10, missing_reward=0, expire_after=600, sticky_for=30 * 86400, seed=0)
        before, new = bytes_used(backend, server), map("new {}".format, itertools.count())
        for visitor in range(count):
            now += 0.05
            bandit.choose(visitor=str(visitor))
        yield f"bytes for each of {count:,} visitors", (bytes_used(backend, server) - before) / count, {}
        pending = min(count, 10_000)
        requests = {
            "a returning visitor": lambda: bandit.choose(visitor=str(rng.randrange(count))),
            "the same, with a ticket pending": lambda: bandit.choose(visitor=str(count - 1 - rng.randrange(pending))),
            "a new visitor": lambda: bandit.choose(visitor=next(new)),
            "a choose among 5 of 10 arms": lambda: bandit.choose(among=rng.sample(range(10), 5)),
            "a slate of 3": lambda: bandit.choose_many(3),
        }
        jobs = [partial(lambda it: [it() for _ in range(calls)], it) for it in requests.values()]
        *times, bare = side_by_side(*jobs, partial(backend.transactions, calls))
    for place, (name, time) in enumerate(zip(requests, times, strict=True)):
        yield (
            f"{name} ({time / calls * 1e6:.0f} µs) / a bare transaction",
            time / bare,
            {"at_most": 2} if place < 2 else {},
        )


def plain(backend, _, options):
    for kind in ("busy", "quiet") if (commit := options["against"]) else ():
        rates = [[rate_of(backend, it, kind) for it in ("HEAD", commit)] for _ in range(TURNS)]
        ours, theirs = np.max(rates, axis=0)
        yield f"plain requests a second on {kind} keys, at HEAD / at {commit}", ours / theirs, {"at_least": 1}


FOUR, TEN, MANY = [0.2, 0.12, 0.06, 0.03], *(np.linspace(0.2, 0.01, it).tolist() for it in (10, 200))
CASES = {  # the rates, the arms on offer, and how much each slot is seen
    "2 on offer of 4 arms": (FOUR, 2, [1]),
    "20 on offer of 200 arms": (MANY, 20, [1]),
    "3 slots, 10 arms": (TEN, None, [1, 1, 1]),
    "3 slots, 200 arms": (MANY, None, [1, 1, 1]),
    "3 slots that are seen 100%, 60% and 40%, 10 arms": (TEN, None, [1, 0.6, 0.4]),
}


def lost(case, by_the_store, seed, requests=30_000):
    """By a store, or by Thompson sampling with a draw for each request."""
    (rates, on_offer, seen), rng, total = case, np.random.default_rng(seed), 0.0
    rates, wins_and_losses = rng.permutation(rates), np.ones((2, len(rates)))
    with open_store(":memory:", clock=lambda: 0) as store:
        bandit = store.bandit("h", arms=len(rates), seed=seed)
        for _ in range(requests):
            offer = rng.permutation(len(rates))[:on_offer]
            if by_the_store:
                ids, arms = map(list, zip(*bandit.choose_many(len(seen), among=on_offer and offer), strict=True))
            else:
                ids, arms = (), offer[np.argsort(-rng.beta(*wins_and_losses[:, offer]))[: len(seen)]]
            clicks = rng.random(len(seen)) < rates[arms] * seen
            wins_and_losses[1 - clicks, arms] += 1
            for id, is_clicked in zip(ids, clicks.tolist(), strict=False):
                bandit.report(id, is_clicked)
            total += (np.sort(rates[offer])[::-1][: len(seen)] - rates[arms]) @ seen
    return total


def regret(runs):
    with ProcessPoolExecutor() as pool:
        for place, (name, case) in enumerate(CASES.items()):
            ours, theirs = (np.mean(list(pool.map(partial(lost, case, it), range(runs)))) for it in (True, False))
            title = f"{name}: clicks lost in 30,000 requests (Thompson sampling: {theirs:,.0f})"
            yield against(title, ours, at_most=None if place else 30)


def figures(measures, options):
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder, "redis")) as server:
        for name, backend in (("SQLite", OnSQLite(Path(folder))), ("Redis", OnRedis(server))):
            for measure in (it for it in (costs, plain) if it.__name__ in measures):
                for title, figure, target in measure(backend, server, options):
                    yield against(f"{name}: {title}", figure, **target)
    yield from regret(options["runs"]) if "regret" in measures else ()


@click.command()
@click.argument("measures", nargs=-1, type=click.Choice(["costs", "plain", "regret"]))
@click.option("--visitors", type=click.IntRange(1), default=1_000_000, show_default=True)
@click.option("--runs", type=click.IntRange(1), default=20, show_default=True, help="Of each case of regret.")
@click.option("--against", metavar="COMMIT", help="Compare a plain choose with that commit's.")
def main(measures, **options):
    print_targets(figures(measures or ("costs", "plain", "regret"), options))


if __name__ == "__main__":
    main()
