"""coroband beside river, MABWiser and Vowpal Wabbit: python benchmarks/peers.py

A decision is a choice and the update with its reward, on Bernoulli arms from 0.95 down to 0.05. The constant-space
policies are timed over a million decisions from the start. The others first get a reward for every arm (in
MABWiser, for at most 1,000), and are then timed for a second. Memory is the peak by tracemalloc, which cannot see
Vowpal Wabbit's C++, so for that it is the growth of the resident set.
"""

import itertools
import pickle
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import vowpalwabbit
from mabwiser.mab import MAB, LearningPolicy
from measuring import against, linear_arms, luck, peak_bytes, print_table, print_targets, seeded
from river import bandit, proba

SIZES = (10, 1000, 100_000)
DRAWS = luck(10**6)
CONSTANT_SPACE = ("league", "champion", "ucb_const_space")


class Ours:
    def __init__(self, name, arms):
        self.policy = seeded(name)(arms, 10**6 if name in CONSTANT_SPACE else None)
        while name in ("ucb1", "kl_ucb", "kl_moss", "epsilon_greedy") and self.policy.pulls < arms:
            self.policy.learn(1, DRAWS[self.policy.pulls] < 0.5)

    def run(self, draws, means):
        policy = self.policy
        for draw, arm in zip(draws, policy, strict=False):
            policy.send(draw < means[arm])

    def saved(self):
        return self.policy.snapshot()


class River:
    def __init__(self, model, arms):
        self.policy, self.arms = model.clone(), list(range(arms))
        for arm in self.arms:
            self.policy.update(arm, DRAWS[arm] < 0.5)

    def run(self, draws, means):
        for draw in draws:
            arm = self.policy.pull(self.arms)
            self.policy.update(arm, draw < means[arm])

    def saved(self):
        return pickle.dumps(self.policy)


class Mabwiser:
    def __init__(self, learning, arms):
        self.policy = MAB(list(range(arms)), learning, seed=0)
        seen = min(arms, 1000)  # fitting takes time in proportion to arms × rows
        self.policy.fit(np.arange(seen), (np.array(DRAWS[:seen]) < 0.5).astype(int))

    def run(self, draws, means):
        for draw in draws:
            arm = self.policy.predict()
            self.policy.partial_fit([arm], [int(draw < means[arm])])

    def saved(self):
        return pickle.dumps(self.policy)


class Wabbit:
    def __init__(self, arms):
        before = psutil.Process().memory_info().rss
        self.workspace, self.rng = vowpalwabbit.Workspace(f"--cb_explore {arms} --quiet"), np.random.default_rng(0)
        self.run(DRAWS[:1], [0.5] * arms)
        self.resident = psutil.Process().memory_info().rss - before

    def run(self, draws, means):
        for draw in draws:
            chances = self.workspace.predict("|")
            top = max(chances)
            # Its exploration is ε-greedy, so this samples its chances without a cumulative sum.
            is_random = self.rng.random() < min(chances) * len(chances)
            arm = int(self.rng.integers(len(chances))) if is_random else chances.index(top)
            self.workspace.learn(f"{arm + 1}:{-int(draw < means[arm])}:{chances[arm]} |")

    def saved(self):
        with tempfile.TemporaryDirectory() as folder:
            self.workspace.save(Path(folder, "model"))
            return Path(folder, "model").read_bytes()


BASELINES = {
    "ucb1": ("UCB", bandit.UCB(delta=1, seed=0)),
    "kl_ucb": ("BayesUCB", bandit.BayesUCB(seed=0)),  # river has no KL-UCB; this is its nearest
    "thompson": ("ThompsonSampling", bandit.ThompsonSampling(proba.Beta(), seed=0)),
    "epsilon_greedy": ("EpsilonGreedy", bandit.EpsilonGreedy(epsilon=0.1, seed=0)),
    "uniform": ("RandomPolicy", bandit.RandomPolicy(seed=0)),
}
CONTENDERS = {
    **{f"`{name}`": partial(Ours, name) for name in (*CONSTANT_SPACE, "kl_moss", *BASELINES)},
    **{f"river {name}": partial(River, model) for name, model in BASELINES.values()},
    "MABWiser UCB1": partial(Mabwiser, LearningPolicy.UCB1()),
    "MABWiser EpsilonGreedy": partial(Mabwiser, LearningPolicy.EpsilonGreedy(0.1)),
    "Vowpal Wabbit cb_explore": Wabbit,
}


def seconds_a_decision(contender, means, whole_run):
    done, size, spent = 0, 1, 0.0
    while done < len(DRAWS) and (whole_run or spent < 1):
        draws = DRAWS[done : done + size]
        start = time.perf_counter()
        contender.run(draws, means)
        spent += time.perf_counter() - start
        done, size = done + len(draws), 2 * size
    return spent / done


def measure(name, arms):
    make, means = CONTENDERS[name], linear_arms(arms).means
    contender = make(arms)
    seconds = seconds_a_decision(contender, means, whole_run=name.strip("`") in CONSTANT_SPACE)
    memory = contender.resident if make is Wabbit else peak_bytes(lambda: make(arms).run(DRAWS[:2], means))
    return seconds, memory, len(contender.saved())


def in_units(value, units):
    scale, unit = next((scale, unit) for scale, unit in units if value < 999.5 * scale or unit == units[-1][1])
    return f"{value / scale:.3g} {unit}"


def targets(times):
    learners = [name for name in CONTENDERS if not name.startswith("`") and "Random" not in name]
    for arms, wanted in ((10, 5), (1000, 200)):
        speedup = min(times[name, arms] for name in learners) / times["`league`", arms]
        yield against(f"`league` speed / the fastest learning peer's, K={arms:,}", speedup, at_least=wanted)
    for (name, (theirs, _)), (arms, wanted) in itertools.product(BASELINES.items(), ((10, 1), (1000, 10))):
        speedup = times[f"river {theirs}", arms] / times[f"`{name}`", arms]
        yield against(f"`{name}` speed / river {theirs}'s, K={arms:,}", speedup, at_least=wanted)


if __name__ == "__main__":
    found = {(name, arms): measure(name, arms) for arms in SIZES for name in CONTENDERS}
    seconds, sizes = (
        [(1e-9, "ns"), (1e-6, "µs"), (1e-3, "ms"), (1, "s")],
        [(1, "B"), (1e3, "kB"), (1e6, "MB"), (1e9, "GB")],
    )
    for place, (title, units) in enumerate([("Time a decision", seconds), ("Memory", sizes), ("Saved state", sizes)]):
        rows = ([name, *(in_units(found[name, arms][place], units) for arms in SIZES)] for name in CONTENDERS)
        print_table([title, *(f"K={arms:,}" for arms in SIZES)], rows)
    print_targets(targets({key: figures[0] for key, figures in found.items()}))
