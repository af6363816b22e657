"""Choose a headline for each visitor, when clicks come late, some come twice, and most never come.

A million requests at 167 a second run in under a minute, on trio's virtual clock.

python examples/click_stream.py [POLICY [REQUESTS]]
"""

import random
import statistics
import sys

import trio
import trio.testing

import coroband
from coroband.adapters.streams import Dispatcher, consume

CLICK_RATES = [0.02, 0.05, 0.01, 0.10, 0.05, 0.02, 0.01, 0.05, 0.02, 0.01]
REQUESTS_A_SECOND = 167


async def click(ticket, clicks, rng):
    async with clicks:
        await trio.sleep(1 + int(rng.expovariate(1 / 5)))
        for _ in range(rng.choice([1, 1, 1, 2])):
            await clicks.send((ticket.id, 1))


async def main(name="league", requests="1000000"):
    rng, policy = random.Random(0), getattr(coroband, name)(len(CLICK_RATES), seed=0)
    # Nobody reports a headline that was not clicked, so silence for a minute counts as 0.
    dispatcher = Dispatcher(policy, expire_after=60, missing_reward=0, clock=trio.current_time)
    clicks, arriving = trio.open_memory_channel(1000)
    shown = [0] * len(CLICK_RATES)
    async with trio.open_nursery() as nursery, clicks:
        await nursery.start(consume, dispatcher, arriving)
        for number in range(int(requests)):
            ticket = dispatcher.choose()
            shown[ticket.arm] += 1
            if rng.random() < CLICK_RATES[ticket.arm]:
                nursery.start_soon(click, ticket, clicks.clone(), rng)
            if not number % REQUESTS_A_SECOND:
                await trio.sleep(1)
    gaps = [max(CLICK_RATES) - rate for rate in CLICK_RATES]
    lost = sum(times * gap for times, gap in zip(shown, gaps, strict=True))
    print(dispatcher.counters)
    print(f"Times shown: {shown}. Best headline: {policy.best}")
    print(f"{name} lost {lost:,.0f} clicks. An even split would have lost {sum(shown) * statistics.fmean(gaps):,.0f}.")


if __name__ == "__main__":
    trio.run(main, *sys.argv[1:], clock=trio.testing.MockClock(autojump_threshold=0))
