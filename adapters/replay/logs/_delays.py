"""How much of the rewards is still to come, in a log that ends while its latest users may yet buy.

A user's age is the time from their first showing to the log's end. A reward with some delay can only have been seen
among the users who are that old, so it stands for 1 / P(age ≥ delay) rewards in all. This is worked out by arm.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coroband._checks import shown

from ...tables import warn
from ...tables.cells.times import seconds_of
from ._anova import differ_by_arm

_HEAVIEST = 10  # rewards that one may stand for
_TO_OBJECT, _TO_WARN = 0.02, 0.05  # of an arm's rewards
_UNLIKELY = 0.02
_FEWEST_REWARDED = 10  # users, for an arm's own share to mean much
_COVERED, _LEFT = 0.95, 1 / 3  # of the rewards and of the users, by a window that is suggested
_ROUND = "1s 10s 1m 5m 15m 30m 1h 2h 3h 6h 12h 1d 2d 3d 5d 7d 10d 14d 21d 30d 45d 60d 90d 180d 365d"
_WINDOWS = {text: seconds_of(text, "window") for text in _ROUND.split()}


class Delays:
    """`arms` and `ages` are by user."""

    def __init__(self, arms: NDArray[Any], ages: NDArray[Any]) -> None:
        self._arms, self._ages, self._sizes = arms, ages, np.bincount(arms)
        self._stride = float(ages.max()) + 1  # so that one sorted array holds each arm's ages in turn
        self._sorted, self._ends = np.sort(arms * self._stride + ages), self._sizes.cumsum()
        self._came, self._in_all, self._waited = np.zeros((3, len(arms)))
        self.has_warned = False

    def weights(self, users: NDArray[Any], delays: NDArray[Any]) -> Any:
        """How many rewards each stands for."""
        arms = self._arms[users]
        old_enough = self._ends[arms] - np.searchsorted(self._sorted, arms * self._stride + delays)
        return np.minimum(self._sizes[arms] / old_enough.clip(1), _HEAVIEST)

    def add(self, users: NDArray[Any], delays: NDArray[Any], amounts: NDArray[Any]) -> None:
        np.add.at(self._came, users, amounts)
        np.add.at(self._in_all, users, amounts * self.weights(users, delays))
        np.add.at(self._waited, users, amounts * delays)

    def report(self, names: Sequence[str]) -> list[str]:
        """Warn if much is still to come, and give an objection if that may favour an arm."""
        users = np.flatnonzero(self._came)
        if not len(users):
            return []
        # One delay for each user, since a user's rewards are not independent.
        arms, delays, in_all = self._arms[users], self._waited[users] / self._came[users], self._in_all[users]
        excess, largest = in_all - self._came[users], np.zeros(arms.max() + 1)
        # A finished log ends at its slowest reward, which so seems to have only just been caught. It is no evidence.
        np.maximum.at(largest, arms, excess)
        to_come = np.bincount(arms, excess) - largest
        shares = to_come / np.bincount(arms, in_all).clip(1e-300)
        shares[np.bincount(arms) < _FEWEST_REWARDED] = 0
        overall, worst = float(to_come.sum() / in_all.sum()), int(shares.argmax())
        if (share := max(overall, float(shares[worst]))) <= _TO_OBJECT:
            return []
        if differ_by_arm(self._arms, self._ages, _UNLIKELY):
            reason = "some arms' users came later than others'"
        elif differ_by_arm(arms, delays, _UNLIKELY):
            reason = "some arms' rewards come sooner than others'"
        elif overall < _TO_WARN:
            return []
        else:
            reason = ""
        window, self.has_warned = self._window(arms, delays, in_all), True
        advice = f"give --window {window}, to count only the first {window} of each user who has had that long"
        if not reason:
            warn(f"about {overall:.0%} of the rewards are still to come, so the means are too near 0; {advice}")
            return []
        whose = f" of {shown(names[worst])}" if share > overall else ""
        problem = f"about {share:.0%} of the rewards{whose} are still to come, and {reason}"
        warn(f"{problem}, so the arms cannot be compared as they stand; {advice}")
        return [f"{problem}: give --window {window}"]

    def _window(self, arms: NDArray[Any], delays: NDArray[Any], weights: NDArray[Any]) -> str:
        """The shortest that holds nearly all of each arm's rewards, or else the longest that leaves enough users."""
        is_used = self._sizes >= min(_FEWEST_REWARDED, self._sizes.max())
        places = (self._ends - np.ceil(_LEFT * self._sizes).astype(np.intp))[is_used]
        longest = (self._sorted[places] - np.flatnonzero(is_used) * self._stride).min()
        needed = _COVERED * np.bincount(arms, weights)
        for (window, seconds), (_, longer) in itertools.pairwise(_WINDOWS.items()):
            if longer > longest or (np.bincount(arms, weights * (delays <= seconds)) >= needed).all():
                return window
        return list(_WINDOWS)[-1]
