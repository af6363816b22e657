"""Choose a headline for each visitor, when clicks come late, some come twice, and most never come.

An hour of traffic runs in a few seconds, on trio's virtual clock.
"""

import random

import trio
import trio.testing

import coroband
from coroband.adapters.streams import Dispatcher, consume

CLICK_RATES = [0.03, 0.05, 0.02, 0.15, 0.06, 0.04]


async def visit(ticket, clicks, rng):
    async with clicks:
        await trio.sleep(rng.expovariate(1 / 2))
        for _ in range(rng.choice([1, 1, 1, 2])):
            await clicks.send((ticket.id, 1))


async def main():
    rng, policy = random.Random(0), coroband.champion(len(CLICK_RATES), seed=0)
    # Nobody reports a headline that was not clicked, so silence for ten seconds counts as 0.
    dispatcher = Dispatcher(policy, expire_after=10, missing_reward=0, clock=trio.current_time)
    clicks, arriving = trio.open_memory_channel(0)
    shown = [0] * len(CLICK_RATES)
    async with trio.open_nursery() as nursery, clicks:
        await nursery.start(consume, dispatcher, arriving)
        for _ in range(3600):
            for _ in range(10):
                ticket = dispatcher.choose()
                shown[ticket.arm] += 1
                if rng.random() < CLICK_RATES[ticket.arm]:
                    nursery.start_soon(visit, ticket, clicks.clone(), rng)
            await trio.sleep(1)
    print(dispatcher.counters)
    print(f"Times shown: {shown}. Best headline: {policy.best}")


if __name__ == "__main__":
    trio.run(main, clock=trio.testing.MockClock(autojump_threshold=0))
