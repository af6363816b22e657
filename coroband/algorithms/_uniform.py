"""Uniform play, as in an A/B test: each pull goes to any arm with probability 1/K. The table is for `best`."""

from typing import Any

from .._randomness import random_word
from ._primitives import Algorithm
from ._table import TableOfMeans


def uniform(arms: int, horizon: int | None = None, *, seed: int = 0, state: TableOfMeans | None = None) -> Algorithm:
    """Independent uniform draws."""
    s = state or TableOfMeans.empty(arms)
    counts: Any = s.counts.data  # a memoryview is twice as quick for one item
    totals: Any = s.totals.data
    while s.pulls != horizon:
        arm = random_word(seed, s.pulls) * arms >> 64
        reward = yield arm
        counts[arm] += 1
        totals[arm] += reward
        s.pulls += 1
