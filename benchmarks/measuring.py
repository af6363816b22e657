"""What the benchmarks share: timing side by side, peak memory, and Markdown tables."""

import gc
import subprocess
import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

import coroband
from coroband.adapters.simulation import BernoulliArms

ROOT = Path(__file__).parent.parent


def unpack_commit(commit: str, folder: str) -> None:
    """So that with the folder as PYTHONPATH, coroband is that commit's."""
    archive = subprocess.run(
        ["git", "archive", commit, "coroband", "adapters"], cwd=ROOT, capture_output=True, check=True
    )
    subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
    Path(folder, "adapters").rename(Path(folder, "coroband/adapters"))


def side_by_side(*jobs: Callable[[], object], repeats: int = 5) -> list[float]:
    """Each job's least time in seconds. They take turns, so that a slow spell of the machine hits them all."""
    times = [float("inf")] * len(jobs)
    for _ in range(repeats):
        for place, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            times[place] = min(times[place], time.perf_counter() - start)
    return times


def peak_bytes(job: Callable[[], object], *, from_cold: bool = True) -> int:
    """From cold, the interpreter's free lists are emptied first, so what the job leaves in them counts too."""
    if from_cold:
        gc.collect()
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def seeded(name: str, seed: int = 0) -> Callable[..., coroband.Policy]:
    """The factory of this name, with its seed fixed if it takes one."""
    factory = getattr(coroband, name)
    return factory if name == "ucb_const_space" else partial(factory, seed=seed)


def linear_arms(count: int) -> BernoulliArms:
    return BernoulliArms(np.linspace(0.95, 0.05, count))


def luck(pulls: int) -> list[float]:
    """Uniform draws, made beforehand: a pull pays when its draw is below the arm's mean."""
    return np.random.default_rng(0).random(pulls).tolist()


def recorded_rewards(policy, draws):
    """A run's rewards, so that the timed loops hold nothing but the policy."""
    rewards = []
    for draw, arm in zip(draws, policy, strict=False):
        rewards.append(float(draw < 0.95 - 0.9 * arm / policy.arms))
        policy.send(rewards[-1])
    return rewards


def for_loop(make, rewards):
    policy = make()
    for _, reward in zip(policy, rewards, strict=False):
        policy.send(reward)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def against(name: str, figure: float, *, at_most: float | None = None, at_least: float | None = None) -> list[str]:
    """A row for `print_targets`."""
    target = ""
    if at_most is not None:
        target = f"at most {at_most:,g}" + ": MISSED" * bool(figure > at_most)
    elif at_least is not None:
        target = f"at least {at_least:,g}" + ": MISSED" * bool(figure < at_least)
    return [name, f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}", target]


def print_targets(rows: Iterable[Sequence[str]]) -> None:
    print_table(["Measure", "Figure", "Target"], rows)
