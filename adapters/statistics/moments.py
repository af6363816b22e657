"""Rewards in sum: how many there were, their total, and their spread."""

from math import hypot, isclose, sqrt

import attrs

ROUNDING = 1e-10  # of a mean, so that rewards that are all 19.99 have no spread


@attrs.define
class Moments:
    """It holds a root and never a square, so that neither huge nor tiny rewards are lost to rounding.

    >>> moments = Moments()
    >>> for reward in (2, 2, 6, 6):
    ...     moments.add(1, reward)
    >>> moments.count, moments.total, round(moments.root, 9)
    (4, 16, 4.0)
    """

    count: int = 0
    total: float = 0
    root: float = 0  # of the sum of their squared deviations

    @property
    def mean(self) -> float:
        return self.total / (self.count or 1)

    @property
    def spread(self) -> float:
        """The root of their mean squared deviation."""
        return self.root / sqrt(self.count or 1)

    def add(self, count: int, total: float, root: float = 0) -> None:
        """Take in more rewards. Stores hold what this gives, so even the order of its arithmetic matters."""
        if not self.count:
            self.count, self.total, self.root = count, self.total + total, root
            return
        apart = total / count - self.total / self.count if count else 0
        if abs(apart) * count > ROUNDING * abs(total):
            root = hypot(root, apart * sqrt(count * self.count / (count + self.count)))
        self.count, self.total, self.root = self.count + count, self.total + total, hypot(self.root, root) or 0

    def revise(self, before: float, after: float) -> None:
        """One reward has changed. These moments leave out those that are 0."""
        if before:
            rest = self.without(Moments(1, before))
            self.count, self.total, self.root = rest.count, rest.total, rest.root
        if after:
            self.add(1, after)

    def without(self, part: "Moments") -> "Moments":
        """The rest of the rewards."""
        if (count := self.count - part.count) <= 0:
            return Moments()
        rest, both = Moments(count, self.total - part.total), Moments(part.count, part.total, part.root)
        both.add(rest.count, rest.total)  # all of the spread but the rest's own
        rest.root = sqrt(max(self.root - both.root, 0)) * sqrt(self.root + both.root)
        return rest


def widest_root(count: float, total: float, bounds: tuple[float, float]) -> float:
    """The most that rewards with this total can spread, which is when each is at one of the bounds."""
    return sqrt(max((total - count * bounds[0]) * (count * bounds[1] - total) / (count or 1), 0))


def are_clicks(count: float, total: float, sd: float) -> bool:
    """Whether rewards from 0 to 1, with this sample sd, were each 0 or 1. No others spread so widely."""
    widest = total * (1 - total / count) if count else 0
    return isclose(sd * sd * (count - 1), widest, rel_tol=1e-6, abs_tol=1e-9)
