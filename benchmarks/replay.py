"""The speed and memory of replay: python benchmarks/replay.py"""

import csv
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measuring import against, linear_arms, peak_bytes, print_targets, side_by_side
from river import bandit

import coroband
from coroband.adapters.replay import read_log, replay

ARMS, ROWS, RIVER_ROWS = 50, 10**6, 20_000


def generated_rows():
    rng = np.random.default_rng(0)
    arms = rng.integers(ARMS, size=ROWS)
    rewards = (rng.random(ROWS) < np.array(linear_arms(ARMS).means)[arms]).astype(int)
    return list(zip(arms.tolist(), rewards.tolist(), strict=True))


def ours(source):
    return replay(coroband.champion(ARMS, seed=0), read_log(source))


def rivers(policy, rows):
    choices = list(range(ARMS))
    bandit.evaluate_offline(policy.clone(), ((choices, None, arm, reward) for arm, reward in rows))


def bare_pass(path):
    with open(path, newline="") as file:
        for _ in csv.reader(file):
            pass


def main(folder):
    rows, short, long = generated_rows(), folder / "short.csv", folder / "long.csv"
    body = "".join(f"{arm},{reward}\n" for arm, reward in rows)
    short.write_text("arm,reward\n" + body)
    long.write_text("arm,reward\n" + body * 10)
    policies = {"UCB": bandit.UCB(delta=1, seed=0), "EpsilonGreedy": bandit.EpsilonGreedy(epsilon=0.1, seed=0)}
    reading, from_file, from_rows, bare, *theirs = side_by_side(
        partial(read_log, short),
        partial(ours, short),
        partial(ours, rows),
        partial(bare_pass, short),
        *(partial(rivers, policy, rows[:RIVER_ROWS]) for policy in policies.values()),
    )
    for name, seconds in zip(policies, theirs, strict=True):
        for source, our_seconds in (("a CSV file", from_file), ("a list", from_rows)):
            speedup = (seconds / RIVER_ROWS) / (our_seconds / ROWS)
            yield against(f"Rows a second from {source} / river's `evaluate_offline` with {name}", speedup)
    rate = f"{ROWS / reading / 1e6:.1f} million"
    yield against(f"Rows read a second ({rate}) / a bare `csv.reader` pass", bare / reading, at_least=0.5)
    few, many = (peak_bytes(partial(ours, path)) for path in (short, long))
    yield against(f"Peak memory at 10⁷ rows ({many / 1e6:.1f} MB) / at 10⁶", many / few, at_most=1.1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print_targets(main(Path(folder)))
