"""`Counted`: the rewards that a key has counted since it was read, on their way to the history."""

import itertools
from collections import defaultdict
from collections.abc import Iterator

from ...statistics.moments import Moments
from ..formats.offers import EVERY_ARM, UNCOMPARED
from .earnings import Earnings, Pair, PairEarnings
from .periods import MINUTE, Entry

_Stratum = dict[tuple[int, int], Moments]  # by minute and arm


class Counted:
    def __init__(self) -> None:
        self._strata = defaultdict[tuple[int, int, bool], _Stratum](lambda: defaultdict(Moments))
        self._late = defaultdict[tuple[int, int], Earnings](Earnings)

    def add(self, round: int, offer: int, time: int, arm: int, rewards: Moments) -> None:
        """Of tickets. A first round is the same for all keys, and each later one is steered by the key's results."""
        self._strata[round, offer, round > 0][time // MINUTE, arm].add(rewards.count, rewards.total, rewards.root)

    def add_observed(self, round: int, time: int, arm: int, rewards: Moments) -> None:
        self._strata[round, EVERY_ARM, False][time // MINUTE, arm].add(rewards.count, rewards.total, rewards.root)

    def add_late(self, time: int, arm: int, reward: float) -> None:
        earnings = self._late[time // MINUTE, arm]
        earnings.late, earnings.late_total = earnings.late + 1, earnings.late_total + reward

    def clear(self) -> None:
        self._strata.clear()
        self._late.clear()

    def entries(self, *, with_pairs: bool) -> list[Entry]:
        entries: list[Entry] = [(*place, *earnings.plain()) for place, earnings in self._late.items()]
        pairs = defaultdict[tuple[int, Pair], PairEarnings](PairEarnings)
        for (_, offer, is_steered), stratum in self._strata.items():
            arms = _by_arm(stratum)
            for minute, arm, it in _earnings(stratum, arms, offer):
                it.paired, it.steered = it.count * with_pairs, it.count * (is_steered or offer != EVERY_ARM)
                entries.append((minute, arm, *it.plain()))
            if with_pairs and offer != UNCOMPARED:
                first_minute = min(stratum)[0]
                for first, second in itertools.combinations(sorted(arms), 2):
                    pairs[first_minute, (first, second)].add_stratum(arms[first], arms[second])
        return entries + [(*place, *earnings.plain()) for place, earnings in pairs.items()]


def _by_arm(stratum: _Stratum) -> dict[int, Moments]:
    arms = defaultdict[int, Moments](Moments)
    for (_, arm), it in stratum.items():
        arms[arm].add(it.count, it.total, it.root)
    return arms


def _earnings(stratum: _Stratum, arms: dict[int, Moments], offer: int) -> Iterator[tuple[int, int, Earnings]]:
    """A lead is over all the other arms, so a limited offer has none."""
    size = sum(it.count for it in arms.values())
    mean = sum(it.total for it in arms.values()) / size
    for (minute, arm), it in stratum.items():
        earnings, weight = Earnings(it.count, it.total, it.root), 1 - arms[arm].count / size
        if offer == EVERY_ARM:
            earnings.lead = it.total - it.count * mean
            earnings.contested, earnings.weighted = weight * it.count, weight * it.total
        else:
            earnings.limited = it.count
        yield minute, arm, earnings
