"""Ways to serve a policy, where `pay(rng, arm, pull, count)` gives an array of rewards."""

from collections import deque

import numpy as np


def in_turn(policy, pay, pulls, seed=0):
    """With totals alone. Returns the arm of each pull."""
    rng, arms = np.random.default_rng(seed), []
    while len(arms) < pulls:
        arm, count = policy.arm, min(policy.committed, pulls - len(arms))
        policy.learn(count, pay(rng, arm, len(arms), count).sum())
        arms += [arm] * count
    return np.array(arms)


def late(policy, pay, pulls, seed=0, lag=200, pieces=4):
    rng, arms, waiting = np.random.default_rng(seed), [], deque()
    while len(arms) < pulls:
        round, now = policy.take_round(), len(arms)
        for arm, count in round.split.items():
            for piece in np.array_split(pay(rng, arm, now, count), min(pieces, count)):
                waiting.append((now, round.number, arm, len(piece), piece.sum()))
            arms += [arm] * count
        while waiting and waiting[0][0] < len(arms) - lag:
            policy.settle_round(*waiting.popleft()[1:])
    return np.array(arms[:pulls])


def late_totals(policy, pay, pulls, seed=0):
    return late(policy, pay, pulls, seed, pieces=1)


WAYS = [in_turn, late, late_totals]


def share(arms, arm):
    return float(np.mean(arms == arm))


def normal(means, spread=1.0):
    return lambda rng, arm, _, count: rng.normal(means[arm], spread, count)


def coins(means_at):
    return lambda rng, arm, pull, count: rng.random(count) < means_at(pull)[arm]
