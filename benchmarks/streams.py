"""The cost of the live adapters: python benchmarks/streams.py"""

from functools import partial

import trio
from measuring import against, for_loop, luck, peak_bytes, print_targets, recorded_rewards, side_by_side

import coroband
from coroband.adapters.streams import Dispatcher, drive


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
    return against(f"`drive` rate / bare tasks', `{factory.__name__}`, N={tasks}", bare / ours, at_least=0.5)


def serve(make, rewards):
    dispatcher = Dispatcher(make())
    for reward in rewards:
        dispatcher.report(dispatcher.choose().id, reward)


def dispatching(pulls=10**6):
    make = partial(coroband.champion, 1000, pulls, seed=0)
    rewards = recorded_rewards(make(), luck(pulls))
    ours, loop = side_by_side(partial(serve, make, rewards), partial(for_loop, make, rewards))
    return against(f"A choose and a report ({ours / pulls * 1e9:,.0f} ns) / a for-loop step", ours / loop, at_most=10)


def serve_with_losses(tickets):
    dispatcher = Dispatcher(coroband.champion(1000, seed=0), max_pending=1000, missing_reward=0)
    for number in range(tickets):
        ticket = dispatcher.choose()
        if number % 3:
            dispatcher.report(ticket.id, ticket.arm / 1000)


def memory():
    few, many = (peak_bytes(partial(serve_with_losses, tickets)) for tickets in (10**5, 10**7))
    return against("Peak memory over 10⁷ tickets / over 10⁵, a third unanswered", many / few, at_most=1.1)


if __name__ == "__main__":
    rates = [driving(factory, tasks) for factory in (coroband.ucb_const_space, coroband.champion) for tasks in (1, 64)]
    print_targets([*rates, dispatching(), memory()])
