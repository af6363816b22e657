"""Speed and memory of the policies, the simulator and the command line: python benchmarks/core.py"""

import itertools
import subprocess
import sys
from functools import partial
from pathlib import Path

from measuring import (
    against,
    for_loop,
    linear_arms,
    luck,
    peak_bytes,
    print_targets,
    recorded_rewards,
    seeded,
    side_by_side,
)

import coroband
from coroband.adapters.simulation import simulate

PULLS = 10**6
COMMAND = str(Path(sys.executable).with_name("coroband"))
FACTORIES = {name: seeded(name) for name in ("ucb_const_space", "champion", "league")}


def bare_generator(pulls):
    for _ in range(pulls):
        yield 0


def steps():
    draws = luck(PULLS)
    for name, arms, limit in [*(("ucb_const_space", size, 6) for size in (10, 1000, 10**12)), ("champion", 1000, 10)]:
        make = partial(FACTORIES[name], arms, PULLS)
        rewards = recorded_rewards(make(), draws)
        ours, bare = side_by_side(
            partial(for_loop, make, rewards), partial(for_loop, partial(bare_generator, 2 * PULLS), rewards)
        )
        yield against(
            f"`{name}` step ({ours / PULLS * 1e9:.0f} ns) / bare step, K={arms:,}", ours / bare, at_most=limit
        )
    makers = [partial(FACTORIES[name], 1000, PULLS) for name in ("league", "champion")]
    ours, theirs = side_by_side(*(partial(for_loop, make, recorded_rewards(make(), draws)) for make in makers))
    yield against(f"`league` step ({ours / PULLS * 1e9:.0f} ns) / `champion` step, K=1,000", ours / theirs, at_most=2)
    league = makers[0]
    makers = [lambda: coroband.in_rounds(league()), league]
    ours, theirs = side_by_side(*(partial(for_loop, make, recorded_rewards(make(), draws)) for make in makers))
    yield against(f"`in_rounds(league)` step ({ours / PULLS * 1e9:,.0f} ns) / `league` step, K=1,000", ours / theirs)


def memory():
    draws = luck(3 * 10**4)
    for name, factory in FACTORIES.items():
        makers = [
            partial(factory, arms, horizon) for arms in (10, 1000, 10**12, 10**18) for horizon in (len(draws), None)
        ]
        peak = max(peak_bytes(partial(for_loop, make, recorded_rewards(make(), draws))) for make in makers)
        yield against(
            f"`{name}` peak bytes, K=10 to 10¹⁸, with and without a horizon",
            peak,
            at_most=16_384 if name == "league" else 8192,
        )


def simulation():
    arms = linear_arms(1000)
    for name, factory in FACTORIES.items():
        make = partial(factory, 1000, PULLS)
        whole_run, loop = side_by_side(
            lambda factory=factory: simulate(factory(1000, 10**10), arms),
            partial(for_loop, make, recorded_rewards(make(), luck(PULLS))),
            repeats=3,
        )
        speedup = (loop / PULLS) / (whole_run / 10**10)
        yield against(
            f"`{name}`: `simulate` speed ({whole_run:.1f} s) / for loop's, K=1,000, T=10¹⁰", speedup, at_least=1000
        )


def command_line():
    run = partial(subprocess.run, check=True, capture_output=True)
    ours, bare = side_by_side(partial(run, [COMMAND, "--help"]), partial(run, [sys.executable, "-c", ""]), repeats=20)
    yield against("`coroband --help` / a bare interpreter's start", ours / bare, at_most=10)
    long = [COMMAND, "simulate", "--arms", "linear1000", "--horizon", "1e8", "--runs", "400", "--jobs"]
    one, two = side_by_side(partial(run, [*long, "1"]), partial(run, [*long, "2"]), repeats=2)
    yield against("two jobs' speed / one's", one / two, at_least=1.7)
    yield against("`coroband demo`, seconds", side_by_side(partial(run, [COMMAND, "demo"]), repeats=1)[0], at_most=20)


if __name__ == "__main__":
    print_targets(itertools.chain(steps(), memory(), simulation(), command_line()))
