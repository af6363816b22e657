"""The cost of the live adapters: python benchmarks/streams.py"""

import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import trio
from measuring import against, luck, peak_bytes, print_targets, recorded_rewards, side_by_side
from river import bandit

import coroband
from coroband.adapters.streams import Dispatcher, checkpointing, drive


async def pull(arm):
    await trio.lowlevel.checkpoint()
    return 0.95 - 0.009 * arm


async def bare_tasks(tasks, pulls):
    async def work():
        for _ in range(pulls // tasks):
            await pull(0)

    async with trio.open_nursery() as nursery:
        for _ in range(tasks):
            nursery.start_soon(work)


def driving(factory, tasks, pulls=64_000):
    ours, bare = side_by_side(
        lambda: trio.run(partial(drive, factory(100, pulls), pull, concurrency=tasks)),
        lambda: trio.run(bare_tasks, tasks, pulls),
    )
    return against(f"`drive` rate / bare tasks', `{factory.__name__}`, N={tasks}", bare / ours)


def serve(make, rewards):
    dispatcher = Dispatcher(make())
    for reward in rewards:
        dispatcher.report(dispatcher.choose().id, reward)


def rivers(rewards):
    policy, arms = bandit.EpsilonGreedy(epsilon=0.1, seed=0), list(range(1000))
    for arm in arms:
        policy.update(arm, 0.5)
    for reward in rewards:
        policy.update(policy.pull(arms), reward)


def dispatching(pulls=10**6, theirs=10**4):
    make = partial(coroband.league, 1000, pulls, seed=0)
    rewards = recorded_rewards(coroband.in_rounds(make()), luck(pulls))  # the arms that a Dispatcher will choose
    ours, river = side_by_side(partial(serve, make, rewards), partial(rivers, rewards[:theirs]), repeats=3)
    name = f"A choose and a report ({ours / pulls * 1e9:,.0f} ns): speed / river ε-greedy's step, K=1,000"
    return against(name, (river / theirs) / (ours / pulls), at_least=100)


def serve_with_losses(tickets):
    dispatcher = Dispatcher(coroband.league(1000, seed=0), max_pending=1000, missing_reward=0)
    for number in range(tickets):
        ticket = dispatcher.choose()
        if number % 3:
            dispatcher.report(ticket.id, ticket.arm / 1000)


def with_pending(factory, tickets):
    dispatcher = Dispatcher(factory(100, seed=0), missing_reward=0, expire_after=600)
    for _ in range(tickets):
        dispatcher.choose()
    return dispatcher


def memory():
    few, many = (peak_bytes(partial(serve_with_losses, tickets)) for tickets in (10**5, 10**6))
    yield against("Peak memory over 10⁶ tickets / over 10⁵, a third unanswered", many / few, at_most=1.1)
    for factory in (coroband.league, coroband.thompson):
        each = peak_bytes(partial(with_pending, factory, 10**5)) / 10**5
        yield against(f"`{factory.__name__}`: bytes for each of 10⁵ pending tickets", each, at_most=32)


def held_up(factory, seconds=4):
    """The longest `choose`, counting its wait for the interpreter, while checkpoints follow one another."""
    dispatcher, longest = with_pending(factory, 10**6), 0.0
    with tempfile.TemporaryDirectory() as folder:
        with checkpointing(dispatcher, path := Path(folder, "state.json"), interval=0.2):
            end = time.perf_counter() + seconds
            while (start := time.perf_counter()) < end:
                time.sleep(0.0002)
                dispatcher.choose()
                longest = max(longest, time.perf_counter() - start)
        size = path.stat().st_size
    name = f"`{factory.__name__}`: longest choose in ms, with 10⁶ tickets in a checkpoint of {size / 1e6:.1f} MB"
    return against(name, 1000 * longest, at_most=10)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # of the early expiries, which are meant
    rates = [driving(factory, tasks) for factory in (coroband.champion, coroband.league) for tasks in (1, 64)]
    print_targets([*rates, dispatching(), *memory(), held_up(coroband.league), held_up(coroband.thompson)])
