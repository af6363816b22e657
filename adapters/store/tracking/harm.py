"""`Harm`: the evidence that one arm is worse than the first arm on one goal. It does no I/O.

Theory of operation. Of the two arms, harm would give one, the *higher*, more of the goal: the suspect if the goal is
errors, and the first arm if it is revenue. Say that it has at most k times as much for each visitor, and that a visitor
was r times as likely to be given it. Then each event is the higher arm's with odds of at most k·r, whatever the split,
the hour or the key. The likelihood ratio against that is a supermartingale, so by Ville's inequality it ever reaches
1/α with a chance of at most α. It needs only the events, and so no window need end.

The rest is approximate. Visitors with about the same r are kept together. Amounts are taken as counts of equal events
with the same variance. And k is raised, since the lower arm's events may only be slower, and some of the higher arm's
amounts may yet be refunded.
"""

import math
from typing import Any, Self

import attrs

_ALTERNATIVES = 1.1, 1.25, 1.6, 2.5, 5  # times k, each with the same prior weight
_MOST_UNEVEN = 100  # times. Such a split tells next to nothing
_BANDS_IN_A_DOUBLING = 2
_ENOUGH_DELAYS, _LOPSIDED = 5, 50  # events of the lower arm, or failing that of the higher
_REFUNDED = 0.5  # of the amounts whose windows are open, at most


@attrs.define
class _Band:
    """The visitors who had about the same r."""

    higher: float = 0  # their totals, in each arm
    lower: float = 0
    weight: float = 0
    weighted_odds: float = 0

    @property
    def odds(self) -> float:
        return self.weighted_odds / self.weight


@attrs.define
class _Times:
    """Of one arm's events, in milliseconds."""

    count: int = 0
    total: float = 0

    @property
    def mean(self) -> float:
        return self.total / (self.count or 1)


@attrs.define
class Harm:
    bands: dict[int, _Band] = attrs.field(factory=dict)
    squares: float = 0  # of the visitors' totals
    served: _Times = attrs.field(factory=_Times)  # when the higher arm's visitors were
    delays: _Times = attrs.field(factory=_Times)  # of the lower arm's events

    @classmethod
    def from_plain(cls, stored: Any) -> Self:
        bands, squares, served, delays = stored
        return cls({band: _Band(*it) for band, it in bands.items()}, squares, _Times(*served), _Times(*delays))

    def add(self, odds: float, before: float, after: float, served: int, now: int, *, is_higher: bool) -> None:
        """One visitor's total has changed. `odds` is their r."""
        if before == after or not 1 / _MOST_UNEVEN <= odds <= _MOST_UNEVEN:
            return
        band, change = self.bands.setdefault(round(_BANDS_IN_A_DOUBLING * math.log2(odds)), _Band()), after - before
        band.higher, band.lower = band.higher + change * is_higher, band.lower + change * (not is_higher)
        band.weight, band.weighted_odds = band.weight + abs(change), band.weighted_odds + abs(change) * odds
        self.squares += after**2 - before**2
        if change > 0:
            times, time = (self.served, served) if is_higher else (self.delays, max(now - served, 0))
            times.count, times.total = times.count + 1, times.total + time

    def is_sure(self, allowed: float, error: float, now: int, delay_if_unknown: float = 0, refundable: int = 0) -> bool:
        """Whether the higher arm has over `allowed` times the lower's, but for this chance of error.

        `refundable` is the time for which an amount may yet be taken back.
        """
        bands, delay = self.bands.values(), self.delays.mean
        if self.delays.count < _ENOUGH_DELAYS:
            if self.served.count < _LOPSIDED:
                return False
            delay = max(delay, delay_if_unknown)
        else:
            delay *= 1 + 1 / math.sqrt(self.delays.count)  # by about its standard error
        age = max(2 * (now - self.served.mean), 1)  # of the test, if its traffic has been steady
        arrived = 1 - 3 * delay / age  # if events still came at a steady pace, their mean delay would be a third of it
        if arrived <= 0 or (total := sum(it.higher + it.lower for it in bands)) <= 0 or self.squares <= 0:
            return False
        k = allowed / arrived / (1 - _REFUNDED * min(refundable / age, 1))
        size = self.squares / total  # of the equal events that would have the same mean and variance

        def log_ratio(times: float) -> float:
            return sum(
                it.higher * math.log(times)
                - (it.higher + it.lower) * math.log((1 + times * k * it.odds) / (1 + k * it.odds))
                for it in bands
            )

        return sum(math.exp(min(log_ratio(it) / size, 100)) for it in _ALTERNATIVES) / len(_ALTERNATIVES) > 1 / error

    def ratio(self) -> float:
        """Of the higher arm to the lower, by Mantel and Haenszel's weights."""
        higher = sum(it.higher / (1 + it.odds) for it in self.bands.values())
        lower = sum(it.lower * it.odds / (1 + it.odds) for it in self.bands.values())
        return higher / lower if lower > 0 else math.inf
