"""Choose a headline for each visitor, on traffic that rises and falls.

Clicks come late, some come twice, and most never come. Visitors click more by day than by night, and a crawler that
never clicks comes in bursts. A million requests take nearly six days, which pass quickly on trio's virtual clock.

python examples/click_stream.py [POLICY,POLICY [REQUESTS]]
"""

import math
import random
import statistics
import sys

import trio
import trio.testing

import coroband
from coroband.adapters.streams import Dispatcher, consume

CLICK_RATES = [0.030, 0.044, 0.020, 0.050, 0.040, 0.025, 0.010, 0.035]
REQUESTS_A_SECOND, HOUR = 2, 3600


def level(second):
    """What every click rate is multiplied by: a daily wave, and 0 for the crawler's half hour in every five."""
    return 0 if second % (5 * HOUR) > 4.5 * HOUR else 1 + 0.4 * math.sin(math.tau * second / (24 * HOUR))


async def click(ticket, clicks, delay, times):
    async with clicks:
        await trio.sleep(delay)
        for _ in range(times):
            await clicks.send((ticket.id, 1))


async def serve(policy, requests):
    """Returns the clicks that were lost by not always showing the best headline."""
    rng, lost, best = random.Random(0), 0.0, max(CLICK_RATES)
    # Nobody reports a headline that was not clicked, so silence for two minutes counts as 0.
    dispatcher = Dispatcher(policy, expire_after=120, missing_reward=0, clock=trio.current_time)
    clicks, arriving = trio.open_memory_channel(1000)
    async with trio.open_nursery() as nursery, clicks:
        await nursery.start(consume, dispatcher, arriving)
        for number in range(requests):
            ticket, now = dispatcher.choose(), level(number / REQUESTS_A_SECOND)
            lost += now * (best - CLICK_RATES[ticket.arm])
            if rng.random() < now * CLICK_RATES[ticket.arm]:
                delay, times = 5 + rng.expovariate(1 / 10), rng.choice([1, 1, 1, 2])
                nursery.start_soon(click, ticket, clicks.clone(), delay, times)
            if not number % (10 * REQUESTS_A_SECOND):
                await trio.sleep(10)
    return lost


def main(names="league,thompson", requests="1000000"):
    requests, best = int(requests), max(CLICK_RATES)
    levels = sum(level(number / REQUESTS_A_SECOND) for number in range(requests))
    print(f"In {requests:,} requests, headline {CLICK_RATES.index(best)} alone would get {levels * best:,.0f} clicks.")
    for name in names.split(","):
        policy = getattr(coroband, name)(len(CLICK_RATES), seed=0)
        lost = trio.run(serve, policy, requests, clock=trio.testing.MockClock(autojump_threshold=0))
        print(f"{name} lost {lost:,.0f} of them, and recommends headline {policy.best}.")
    print(f"An even split would have lost {levels * (best - statistics.fmean(CLICK_RATES)):,.0f}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
