"""Uniform play, as in an A/B test: each pull goes to any arm with probability 1/K. The table is for `best`."""

from .._commitment import Algorithm
from .._randomness import random_below
from ._table import TableOfMeans


def uniform(arms: int, horizon: int | None = None, *, seed: int = 0, state: TableOfMeans | None = None) -> Algorithm:
    """Independent uniform draws."""
    s = state or TableOfMeans.empty(arms)
    while s.pulls != horizon:
        arm = random_below(arms, seed, s.pulls)
        s.add(arm, 1, (yield arm))
