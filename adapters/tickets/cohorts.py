"""Open tickets in sum, so that any number of them take little space. Times are in milliseconds.

Tickets are numbered in the order served. A *cohort* is a run of them, from one round and one short stretch of time,
with a tally for each arm. It ends when all are answered or its last has expired. Where silence counts, cohorts end in
the order served.
"""

import bisect
from collections.abc import Container, Sequence
from typing import Any, Self

import attrs

from ..statistics.moments import Moments
from .delays import Delays, Rewards, place_of
from .life import Rules

_COHORTS_IN_A_WINDOW = 8
_SLACK = 1000  # by which cohorts that were served in order may be due out of order


@attrs.define
class Tally(Moments):
    """One arm's tickets. In a cohort, the `silent` ones are PENDING, and the moments are of those that are HELD."""

    served: int = 0
    silent: int = 0  # of those, with no report

    __match_args__ = ("served", "silent", "count", "total", "root")  # as it is stored

    @property
    def settled(self) -> int:
        """In a cohort, the reports that were learnt as they came."""
        return max(self.served - self.silent - self.count, 0)


class Tallies(dict[int, Tally]):
    """By arm."""

    def __missing__(self, arm: int) -> Tally:
        return self.setdefault(arm, Tally())

    @classmethod
    def from_plain(cls, stored: dict[int, Any]) -> Self:
        return cls(
            {
                arm: Tally(count, total, root, served, silent)
                for arm, (served, silent, count, total, root) in stored.items()
            }
        )


@attrs.define
class Cohort:
    first: int  # numbers
    end: int
    round: int
    opened: int
    due: int  # when its last ticket expires
    tallies: Tallies = attrs.field(factory=Tallies)
    length: int = 0  # from its first ticket to its last
    bands_counted: int | None = None  # the bands of delay that it has counted towards. None if it cannot tell any
    # By arm, and then by band. Those of the bands that it has counted towards are all under the last of them.
    rewards_by_band: dict[int, dict[int, Rewards]] = attrs.field(factory=dict)
    # A store's tickets that had a limited offer are counted again here, by that offer.
    limited: dict[int, Tallies] = attrs.field(factory=dict)

    @property
    def last(self) -> int:
        return self.opened + self.length

    @property
    def window(self) -> int:
        return self.due - self.last

    @property
    def pending(self) -> int:
        return sum(tally.silent for tally in self.tallies.values())

    def hold(self, arm: int, reward: float, missing: float | None, time_left: float | None) -> None:
        """Count a reward that came with so much of its window left, if that is known."""
        self.tallies[arm].add(1, reward)
        self.time(arm, abs(reward - (missing or 0)), time_left)

    def time(self, arm: int, size: float, time_left: float | None) -> None:
        """Count the delay of a reward that is so far from a silence."""
        if time_left is None:
            self.stop_timing()
        elif self.bands_counted is not None and size:
            band = max(int(place_of(self.window - max(time_left, 0))), self.bands_counted - 1)
            counts, one = self.rewards_by_band.setdefault(arm, {}), Rewards.in_a_band(1, size)
            counts[band] = counts[band].plus(one) if band in counts else one

    def stop_timing(self) -> None:
        self.bands_counted, self.rewards_by_band = None, {}

    def count_delays(self, delays: Delays, now: int | None = None) -> None:
        """Towards the bands that it has passed since it last did, or with no time all of them."""
        is_over = now is None or now >= self.due
        bands = int(place_of(self.window)) + 1 if is_over else max(int(place_of((now or 0) - self.last)), 1)
        if self.bands_counted is not None and bands > self.bands_counted:
            first = min((band for counts in self.rewards_by_band.values() for band in counts), default=bands)
            delays.count(self.rewards_by_band, range(max(self.bands_counted, first), bands))
            self.bands_counted = bands

    def closes(self, window: int) -> int:
        """The last time at which a ticket may join it."""
        return self.opened + window // _COHORTS_IN_A_WINDOW

    def take_in(self, end: int, now: int, window: int) -> None:
        self.end, self.length, self.due = end, max(self.length, now - self.opened), max(self.due, now + window)

    def goes_on_with(self, number: int, round: int, now: int, window: int) -> bool:
        is_young = now <= self.closes(window) and not self.bands_counted
        has_that_window = self.window >= window - _SLACK and not self.outlasts(now + window)
        return (self.end, self.round) == (number, round) and is_young and has_that_window

    def outlasts(self, due: int) -> bool:
        """As one from before expire_after was shortened does. It must not hold up the later tickets."""
        return self.due > due + _SLACK


class Cohorts(list[Cohort]):
    """Those that are open, in the order served."""

    def of(self, number: int) -> Cohort | None:
        place = bisect.bisect_right(self, number, key=lambda cohort: cohort.first)
        return self[place - 1] if place and number < self[place - 1].end else None

    def take_in(self, first: int, end: int, round: int, now: int, window: int, cuts: Sequence[int] = ()) -> Cohort:
        """Give these numbers, which are served now, to the last cohort if they belong with it, or else to a new one.

        No cohort goes on through one of the times in `cuts`.
        """
        goes_on = self and self[-1].goes_on_with(first, round, now, window)
        if not goes_on or (cuts and any(self[-1].opened < it <= now for it in cuts)):
            self.append(Cohort(first, first, round, now, now, bands_counted=0))
        self[-1].take_in(end, now, window)
        return self[-1]

    def take_out_ended(self, rules: Rules, now: int, kept_open: Container[int] = ()) -> list[Cohort]:
        """Remove and return those that have ended. `kept_open` has the first numbers of some that have not."""
        still_open, ended = list[Cohort](), list[Cohort]()
        for cohort in self:
            is_waiting = cohort.first in kept_open or (now < cohort.due and cohort.pending)
            is_behind = rules.learns_in_order and still_open and not still_open[-1].outlasts(cohort.due)
            (still_open if is_waiting or is_behind else ended).append(cohort)
        self[:] = still_open
        return ended

    def put_the_clock_back(self, now: int, window: int) -> None:
        for cohort in self:
            cohort.opened, cohort.due = min(cohort.opened, now), min(cohort.due, now + window)
            cohort.length = min(cohort.length, now - cohort.opened)
