"""The per-arm table of the baselines. numpy is loaded when one is made."""

from __future__ import annotations

import contextlib
import os
from typing import TYPE_CHECKING, Any, Self

import attrs

from .._randomness import random_below, shuffled
from ._primitives import Algorithm
from ._state import State

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_BYTES_AN_ARM = 100  # the table, and the scratch arrays of a step
_MOST_ARMS = 10**8


def _most_arms() -> int:
    with contextlib.suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        return min(_MOST_ARMS, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // _BYTES_AN_ARM)
    return _MOST_ARMS


@attrs.define(eq=False)
class Table(State):
    counts: NDArray[np.int64] = attrs.field(default=None)
    totals: NDArray[np.float64] = attrs.field(default=None)

    @classmethod
    def empty(cls, arms: int) -> Self:
        if arms > _most_arms():
            raise ValueError(
                f"{arms:,} arms are too many for a policy that keeps a table in memory (at most "
                f"{_most_arms():,} here); use a constant-space policy: champion or ucb_const_space"
            )
        import numpy as np

        return cls(0, np.zeros(arms, np.int64), np.zeros(arms))

    def add(self, arm: int, times: int, total: float) -> tuple[int, float]:
        """State a commitment, and return the arm's new count and total."""
        self.pulls += times
        self.counts[arm] = count = self.counts.item(arm) + times
        self.totals[arm] = total = self.totals.item(arm) + total
        return count, total

    def means(self) -> NDArray[np.float64]:
        """Each arm's mean, and −1 for an untried arm."""
        means: NDArray[np.float64] = (self.totals - (self.counts == 0)) / self.counts.clip(1)
        return means

    @property
    def best(self) -> int:
        # A policy that favours good arms has earned most from the best. One lucky pull tops only the means.
        return int(self.totals.argmax())

    def is_consistent(self, arms: int) -> bool:
        in_range = (self.totals >= 0) & (self.totals <= self.counts * (1 + 1e-9))
        return bool(in_range.all()) and int(self.counts.sum()) == self.pulls


@attrs.define(eq=False)
class TableOfMeans(Table):
    """For policies whose counts say little about which arm is best."""

    @property
    def best(self) -> int:
        return int(self.means().argmax())


def any_of(tied: NDArray[Any], seed: int, counter: int) -> int:
    """One of the places where `tied` is true, each as likely."""
    places = tied.nonzero()[0]
    return int(places[random_below(len(places), seed, counter)])


def try_each_arm(table: Table, horizon: int | None, seed: int) -> Algorithm:
    """Begin a run with one pull of every arm, in a random order."""
    arms = len(table.counts)
    arm_at = shuffled(arms, seed)
    while table.pulls < arms and table.pulls != horizon:
        arm = arm_at(table.pulls)
        table.add(arm, 1, (yield arm))
