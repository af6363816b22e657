"""Bandits with goals: python benchmarks/goals.py [shop] [guard] [cost] [--runs N]

shop    what steering by revenue earns, beside Thompson sampling that is told the delays
guard   how often sound arms are paused, and how soon a broken one is
cost    the time of `track` beside a new visitor's `choose`, and the space that a visitor takes
"""

import contextlib
import heapq
import itertools
import logging
import math
import sqlite3
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import click
import numpy as np
from measuring import ROOT, against, print_table, print_targets

from coroband.adapters.store import open_store

sys.path.append(str(ROOT / "tests"))
from servers import Server

MINUTE, HOUR, DAY = 60, 3600, 86_400
WINDOW, VISITORS_A_DAY, DAYS = 7 * DAY, 3000, 28
RATES = np.array([0.03, 0.03 * 1.16])
VISITORS = VISITORS_A_DAY * DAYS
logging.getLogger("coroband").setLevel(logging.ERROR)


def purchases(rng):
    """One buyer's events, each a delay and an amount. A fifth buy twice, and a tenth of the orders come back."""
    events = []
    for _ in range(1 + (rng.random() < 0.2)):
        while (delay := rng.exponential(20 * MINUTE if rng.random() < 0.6 else 2 * DAY)) >= WINDOW:
            pass
        events.append((delay, amount := rng.lognormal(3.8, 0.7)))
        if rng.random() < 0.1:
            events.append((rng.uniform(delay, WINDOW), -amount))
    return sorted(events)


def shop(run):
    """By visitor, a draw that buys on any arm whose rate is above it, and what each such visitor then does."""
    rng = np.random.default_rng([1, run])
    luck = rng.random(VISITORS)
    return rng.permutation(RATES), luck, {int(it): purchases(rng) for it in np.flatnonzero(luck < RATES.max())}


def gain_of_the_store(run):
    """As a share of what always serving the better arm gains over an even split."""
    (rates, luck, buyers), now, events, better = shop(run), 0.0, [(math.inf,)], 0
    with open_store(":memory:", clock=lambda: now) as store:
        bandit = store.bandit("shop", 2, expire_after=WINDOW, goals={"revenue": {"count": "sum"}}, seed=run)
        for visitor in range(VISITORS):
            while events[0][0] <= visitor * DAY / VISITORS_A_DAY:
                now, buyer, amount = heapq.heappop(events)
                store.track("revenue", buyer, amount)
            now = visitor * DAY / VISITORS_A_DAY
            rate = rates[bandit.choose(visitor=str(visitor)).arm]
            better += rate == rates.max()
            for delay, amount in buyers[visitor] if luck[visitor] < rate else ():
                heapq.heappush(events, (now + delay, str(visitor), amount))
    return 2 * better / VISITORS - 1


def gain_of_thompson(run):
    """It learns every hour. It is told the variance, and the share of the revenue that is in by each age."""
    (rates, luck, buyers), rng = shop(run), np.random.default_rng([2, run])
    sample = [purchases(rng) for _ in range(20_000)]
    delays, amounts = np.array(sorted(it for events in sample for it in events)).T
    arrived = np.interp(np.arange(DAYS * 24) * HOUR + HOUR / 2, delays, amounts.cumsum() / amounts.sum())
    variance = RATES.mean() * statistics.fmean(sum(amount for _, amount in it) ** 2 for it in sample)
    served, revenue, size = np.zeros((DAYS * 24, 2)), np.zeros((DAYS * 24 + 170, 2)), VISITORS_A_DAY // 24
    for hour in range(DAYS * 24):
        weight = arrived[:hour][::-1] @ served[:hour] + 1e-9
        mean = revenue[:hour].sum(axis=0) / weight
        arms = rng.normal(mean, np.sqrt(variance / weight), (size, 2)).argmax(axis=1)
        served[hour] = np.bincount(arms, minlength=2)
        for place in np.flatnonzero(luck[hour * size : (hour + 1) * size] < rates[arms]):
            for delay, amount in buyers[hour * size + place]:
                revenue[int(hour + place / size + delay / HOUR), arms[place]] += amount
    return 2 * served[:, rates.argmax()].sum() / VISITORS - 1


def measure_the_shop(each, runs):
    ours, theirs = (np.array(list(each(gain, range(runs)))) for gain in (gain_of_the_store, gain_of_thompson))
    ratio = ours.mean() / theirs.mean()
    error = (ours - ratio * theirs).std(ddof=1) / math.sqrt(runs) / theirs.mean()
    print_table(
        ["Share of the possible gain", "Store", "Thompson"], [["", f"{ours.mean():.3f}", f"{theirs.mean():.3f}"]]
    )
    print_targets([against("Gain, beside Thompson's", ratio, at_least=0.9), against("Its standard error", error)])


ERRORS, REVENUE = {"count": "any", "minimize": True, "guard": 0.5}, {"count": "sum", "guard": 0.2}
# A goal, each arm's rate and mean delay for it, each arm's rate of clicks, which steer, and the number of keys.
GUARDED = {
    "errors, 50% more": (ERRORS, (0.04, 0.06), (5, 5), (0.1, 0.15), 1),
    "errors, equal, and the first arm's slower": (ERRORS, (0.05, 0.05), (DAY, 5), (0.1, 0.1), 1),
    "errors, 50% more, on 300 keys": (ERRORS, (0.04, 0.06), (5, 5), (0.1, 0.1), 300),
    "revenue, 20% less": (REVENUE, (0.1, 0.08), (MINUTE, MINUTE), (0.15, 0.1), 1),
    "revenue, equal and slower": (REVENUE, (0.1, 0.1), (MINUTE, DAY), (0.1, 0.1), 1),
    "six times the errors": (ERRORS, (0.02, 0.12), (5, 5), (0.1, 0.1), 1),
    "six times the errors, and three times the clicks": (ERRORS, (0.02, 0.12), (5, 5), (0.1, 0.3), 1),
    "six times the errors, on 3,000 keys": (ERRORS, (0.02, 0.12), (5, 5), (0.1, 0.1), 3000),
}


def visitors_until_paused(case, run):
    """Of the second arm, among 6,000 in all, and whether it was paused."""
    (goal, rates, delays, clicks, keys), rng = GUARDED[case], np.random.default_rng([3, run])
    now, events, its_visitors = 0.0, [(math.inf,)], 0
    with open_store(":memory:", clock=lambda: now) as store:
        bandit = store.bandit("g", 2, expire_after=WINDOW, goals={"click": {"count": "any"}, "it": goal}, seed=run)
        for visitor in map(str, range(6000)):
            now += DAY / VISITORS_A_DAY
            while events[0][0] <= now:
                store.track(*heapq.heappop(events)[1:])
            its_visitors += (arm := bandit.choose(str(rng.integers(keys)), visitor=visitor).arm)
            if rng.random() < clicks[arm]:
                store.track("click", visitor)
            if rng.random() < rates[arm]:
                heapq.heappush(events, (now + rng.exponential(delays[arm]), "it", visitor, rng.lognormal(3.8, 1)))
            if visitor.endswith("00") and bandit.run.paused:
                break
        return its_visitors, bool(bandit.run.paused)


def measure_the_guard(each, runs):
    rows, wrong = [], []
    for case in GUARDED:
        counts, are_paused = zip(*each(partial(visitors_until_paused, case), range(runs)), strict=True)
        rows.append(against(f"{case}: paused, of {runs}", sum(are_paused)))
        if case.startswith("six"):
            rows.append(against(f"{case}: its visitors, median", statistics.median(counts)))
            rows.append(against(f"{case}: its visitors, most", max(counts), at_most=3000))
        else:
            wrong += are_paused
    print_targets([*rows, against("Sound arms that were paused, %", 100 * statistics.fmean(wrong), at_most=1)])


def cost_in(where):
    """Seconds for a new visitor's `choose`, and for their first order. They take turns."""
    times, visitors = ([], []), map(str, itertools.count())
    with open_store(where) as store:
        bandit = store.bandit("shop", 2, expire_after=WINDOW, goals={"revenue": {"count": "sum"}})
        for name in range(200):
            store.bandit(f"other {name}", 2)
        calls = (lambda it: bandit.choose(visitor=it)), (lambda it: store.track("revenue", it, 59.5, event=it))
        for _ in range(10):
            some = list(itertools.islice(visitors, 500))
            for call, spent in zip(calls, times, strict=True):
                start = time.perf_counter()
                for visitor in some:
                    call(visitor)
                spent.append((time.perf_counter() - start) / len(some))
    return [statistics.median(it) for it in times]


def bytes_of_a_visitor(path, events, *, is_linked=False):
    with open_store(path) as store:
        bandit = store.bandit("shop", 2, expire_after=WINDOW, goals={"revenue": {"count": "sum"}})
        for number in range(2000):
            bandit.choose(visitor=(visitor := f"{number:036}"))
            if is_linked:
                store.link(visitor, f"user-{number}")
            for event in range(events):
                store.track("revenue", visitor, 59.5, event=str(event))
    with contextlib.closing(sqlite3.connect(path)) as file:
        file.execute("VACUUM")
    return path.stat().st_size / 2000


def measure_the_cost(*_):
    with tempfile.TemporaryDirectory() as name, Server(folder := Path(name)) as redis:
        costs = {"SQLite": cost_in(folder / "db"), "Redis": cost_in(redis.url)}
        print_table(["µs", "choose", "track"], ([it, *(f"{1e6 * s:.0f}" for s in costs[it])] for it in costs))
        rows = [against(f"{it}: track / a new visitor's choose", b / a, at_most=1) for it, (a, b) in costs.items()]
        rows += [against(f"Bytes with {it} events", bytes_of_a_visitor(folder / str(it), it)) for it in (0, 1, 5)]
        print_targets([*rows, against("Bytes with a link", bytes_of_a_visitor(folder / "link", 0, is_linked=True))])


MEASURES = {"shop": measure_the_shop, "guard": measure_the_guard, "cost": measure_the_cost}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(MEASURES)))
@click.option("--runs", type=click.IntRange(2), default=40, show_default=True, help="Runs of each case.")
def main(names, runs):
    with ProcessPoolExecutor() as pool:
        for name in names or MEASURES:
            MEASURES[name](pool.map, runs)


if __name__ == "__main__":
    main()
