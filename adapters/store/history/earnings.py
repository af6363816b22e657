"""What a period keeps of one arm, and of two arms that were served side by side."""

from collections.abc import Sequence
from typing import Any

import attrs

from ...statistics.moments import Moments

Pair = tuple[int, int]  # ids, the lower first


@attrs.define
class Earnings(Moments):
    """One arm's rewards in a period."""

    # As in the `Period` that users get.
    lead: float = 0
    contested: float = 0
    weighted: float = 0
    late: int = 0
    late_total: float = 0
    # How many of the rewards were:
    paired: int = 0  # counted while pairs were kept
    steered: int = 0  # drawn by a key's own split, so only the rest of their rounds are like them
    limited: int = 0  # drawn from only some of the arms, or for a later slot

    def plain(self) -> tuple[Any, ...]:
        return (
            self.count, self.total, self.root, self.lead, self.contested, self.weighted, self.late, self.late_total,
            self.paired, self.steered, self.limited,
        )  # fmt: skip

    def add_plain(self, plain: Sequence[Any]) -> None:
        count, total, root, lead, contested, weighted, *rest = plain
        if (
            not rest
        ):  # an older entry, in which `weighted` is what the weighted tickets would have earned at their rounds' means
            weighted += lead * contested / count
        late, late_total, paired, steered, limited = rest + [0] * (5 - len(rest))
        self.add(count, total, root)
        self.lead += lead
        self.contested += contested
        self.weighted += weighted
        self.late += late
        self.late_total += late_total
        self.paired += paired
        self.steered += steered
        self.limited += limited


@attrs.define
class PairedArm:
    """One arm's rewards, each with a weight."""

    total: float = 0  # of the weighted rewards
    squared: Moments = attrs.field(factory=Moments)  # the rewards, each counted by the square of its weight

    def add(self, total: float, *squared: Any) -> None:
        self.total += total
        self.squared.add(*squared)


@attrs.define
class PairEarnings:
    """Two arms' rewards over the strata that had both, with Mantel and Haenszel's weights.

    A *stratum* is the tickets of one round that had the same arms on offer, for the same slot. If the two have n and m
    rewards there, each of the n weighs m/(n + m), and each of the m weighs n/(n + m). So the stratum counts alike for
    both, and neither its level nor any third arm favours one.
    """

    arms: tuple[PairedArm, PairedArm] = attrs.field(factory=lambda: (PairedArm(), PairedArm()))

    @property
    def count(self) -> float:
        """What either arm's weights add up to, which is also the sum of all their squares."""
        return self.arms[0].squared.count + self.arms[1].squared.count

    def add_stratum(self, first: Moments, second: Moments) -> None:
        for arm, own, other in zip(self.arms, (first, second), (second, first), strict=True):
            weight = other.count / (own.count + other.count)
            arm.add(weight * own.total, weight**2 * own.count, weight**2 * own.total, weight * own.root)

    def plain(self) -> tuple[Any, ...]:
        return tuple(
            it for arm in self.arms for it in (arm.total, arm.squared.count, arm.squared.total, arm.squared.root)
        )

    def add_plain(self, plain: Sequence[Any]) -> None:
        self.arms[0].add(*plain[:4])
        self.arms[1].add(*plain[4:])
