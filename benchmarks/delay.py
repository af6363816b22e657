"""Regret when every reward is a number of requests late: python benchmarks/delay.py"""

import statistics
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from measuring import print_table, seeded

from coroband.adapters.simulation import instance
from coroband.adapters.streams import Dispatcher

REQUESTS = 10**6
DELAYS = (0, 10, 100, 1000, 10_000)
RUNS = {"champion": 24, "ucb_const_space": 2, "ucb1": 2, "thompson": 2}


def regret(name, delay, seed):
    means = instance("linear100").means
    dispatcher = Dispatcher(seeded(name, seed)(len(means), REQUESTS), clock=lambda: 0.0)
    waiting, expected = deque(), 0.0
    for draw in np.random.default_rng([seed, delay]).random(REQUESTS).tolist():
        id, arm = dispatcher.choose()
        waiting.append((id, float(draw < means[arm])))
        expected += means[arm]
        if len(waiting) > delay:
            dispatcher.report(*waiting.popleft())
    return max(means) * REQUESTS - expected


def rows(pool):
    for name, runs in RUNS.items():
        means = (statistics.fmean(pool.map(partial(regret, name, delay), range(runs))) for delay in DELAYS)
        yield [f"`{name}`", runs, *(f"{mean:,.0f}" for mean in means)]


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        print_table(["Policy", "Runs", *(f"Delay {delay:,}" for delay in DELAYS)], rows(pool))
