"""Requests a second on one key or 100, with 5% clicks: python benchmarks/busy_key.py STORE [quiet]"""

import random
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from coroband.adapters.store import open_store


def requests_a_second(where, name="busy", threads=1, requests=64_000):
    with open_store(where) as store, ThreadPoolExecutor(threads) as pool:
        bandit = store.bandit(name, arms=10, missing_reward=0, expire_after=1, seed=0)

        def serve(seed):
            draw = random.Random(seed).random
            for _ in range(requests // threads):
                ticket = bandit.choose()
                if draw() < 0.05:
                    bandit.report(ticket.id, 1)

        start = time.perf_counter()
        list(pool.map(serve, range(threads)))
        return requests / (time.perf_counter() - start)


def quiet_requests_a_second(where, requests=12_000):
    now, rng = 1.8e9, random.Random(0)
    with open_store(where, clock=lambda: now) as store:
        bandit, start = store.bandit("quiet", arms=6, missing_reward=0, seed=0), time.perf_counter()
        for _ in range(requests):
            now += 0.4
            ticket = bandit.choose(str(rng.randrange(100)))
            if rng.random() < 0.05:
                bandit.report(ticket.id, 1)
        return requests / (time.perf_counter() - start)


if __name__ == "__main__":
    print((quiet_requests_a_second if sys.argv[2:] == ["quiet"] else requests_a_second)(sys.argv[1]))
