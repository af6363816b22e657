"""Requests a second on one new key, with 5% clicks: python benchmarks/busy_key.py STORE"""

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


if __name__ == "__main__":
    print(requests_a_second(sys.argv[1]))
