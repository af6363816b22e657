"""A seeded policy pulls the same arms in every release. These runs are long and varied, to pin its constants.

They are driven here and not by the simulator, so that a change to the simulator cannot move the checksums.
"""

import json
import math
import random
import zlib
from collections import deque

import pytest
from support import ROOT

import coroband

TRACES = json.loads((ROOT / "tests/fixtures/traces.json").read_text())
ROUND_TRACES = json.loads((ROOT / "tests/fixtures/round-traces.json").read_text())
MEANS = {
    "spread": lambda arm: 0.05 + arm * 7919 % 1009 / 1200,
    "clicks": lambda arm: 0.001 + arm * 7919 % 1009 / 20_000,
    "needle": lambda arm: 0.6 if arm == 41 else 0.5,
}


def total_of(count, mean, rng):
    """About binomial, from `random` alone, whose sequence Python keeps from one version to the next."""
    if count <= 30:
        return sum(rng.random() < mean for _ in range(count))
    noise = (rng.random() + rng.random() - 1) * math.sqrt(6 * count * mean * (1 - mean))
    return min(max(round(count * mean + noise), 0), count)


def in_turn(policy, mean_of, pulls, rng):
    while policy.pulls < pulls:
        arm, times = policy.arm, min(policy.committed, pulls - policy.pulls)
        yield arm, times
        policy.learn(times, total_of(times, mean_of(arm), rng))


def late(policy, mean_of, pulls, rng, delay):
    out, made = deque(), 0
    while made < pulls and (order := policy.take_order()):
        yield order[1:]
        made += order[2]
        out.append((made + delay, *order))
        while out[0][0] <= made:
            _, number, arm, times = out.popleft()
            policy.settle(number, times, total_of(times, mean_of(arm), rng))


def level_at(pull):
    """Still at first. Then it rises and falls, and now and then nothing pays."""
    return 1 if pull < 20_000 else 0 if pull % 25_000 < 1500 else 0.5 + abs(pull % 30_000 - 15_000) / 25_000


def in_rounds(policy, mean_of, pulls, rng, delay):
    out, made = deque(), 0
    while made < pulls and (round := policy.take_round()):
        yield list(round)
        out.append((made + round.size + delay, round, level_at(made)))
        made += round.size
        while out and out[0][0] <= made:
            _, round, level = out.popleft()
            for arm, times in round.split.items():
                policy.settle_round(round.number, arm, times, total_of(times, level * mean_of(arm), rng))


def round_trace(name, means, pulls, delay, arguments):
    rounds = in_rounds(getattr(coroband, name)(**arguments), MEANS[means], pulls, random.Random(0), delay)
    return zlib.crc32(repr(list(rounds)).encode())


def trace(name, means, pulls, delay, arguments):
    given = getattr(coroband, name)(**arguments), MEANS[means], pulls, random.Random(0)
    orders = late(*given, delay) if delay else in_turn(*given)
    return zlib.crc32(repr(list(orders)).encode())


@pytest.mark.parametrize("row", TRACES, ids=lambda row: f"{row[0]}-{row[-1]}")
def test_it_pulls_the_arms_that_were_recorded(row):
    assert trace(*row[:-1]) == row[-1]


@pytest.mark.parametrize("row", ROUND_TRACES, ids=lambda row: f"{row[0]}-{row[-1]}")
def test_it_serves_the_rounds_that_were_recorded(row):
    assert round_trace(*row[:-1]) == row[-1]
