"""Counts and totals by period and arm, in bounded space. It does no I/O.

A period is a minute at first, and is merged into a longer one as it ages. Each length is a multiple of the last, and
all are counted from one Monday in UTC, so any two histories can be added up.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Self

from ..formats.packing import pack, unpack
from .earnings import Earnings, Pair, PairEarnings

MINUTE = 60_000  # milliseconds. All other times here are in minutes
OTHERS = -1  # in place of an arm
_MOST_PAIRS = 120  # in a period, which may be long enough for many arms to come and go
_HOUR, _DAY, _WEEK = 60, 24 * 60, 7 * 24 * 60
_MONDAY = 4 * _DAY
# A length, and the age from which periods have it. The last holds all that is older.
_LENGTHS = (
    (10, 30), (_HOUR, 3 * _HOUR), (_DAY, 2 * _DAY), (_WEEK, 5 * _WEEK), (4 * _WEEK, 16 * _WEEK),
    (52 * _WEEK, 52 * _WEEK), (520 * _WEEK, 520 * _WEEK),
)  # fmt: skip

Entry = tuple[Any, ...]  # a minute, an arm or a pair, and the numbers of its earnings


class Span(NamedTuple):
    start: int
    length: int


class Sums(NamedTuple):
    """Of one period."""

    arms: dict[int, Earnings]
    pairs: dict[Pair, PairEarnings]

    @classmethod
    def of(cls, plain: Iterable[Any]) -> Self:
        """Each item has an arm or a pair, and then its numbers."""
        arms, pairs = defaultdict[int, Earnings](Earnings), defaultdict[Pair, PairEarnings](PairEarnings)
        for which, *fields in plain:
            (arms[which] if isinstance(which, int) else pairs[which[0], which[1]]).add_plain(fields)
        return cls(arms, pairs)

    def plain(self) -> list[Any]:
        return [(which, *earnings.plain()) for part in self for which, earnings in part.items()]

    def cut_down(self, most_arms: int) -> "Sums":
        """To the most served arms, with the rest as one, and the pairs that met most."""
        if len(self.arms) <= most_arms and len(self.pairs) <= _MOST_PAIRS:
            return self
        kept = set(sorted(self.arms.keys() - {OTHERS}, key=lambda arm: (-self.arms[arm].count, arm))[:most_arms])
        arms = Sums.of((arm if arm in kept else OTHERS, *it.plain()) for arm, it in self.arms.items()).arms
        return Sums(arms, dict(sorted(self.pairs.items(), key=lambda it: (-it[1].count, it[0]))[:_MOST_PAIRS]))


class History:
    def __init__(self, most_arms: int, now: int, stored: bytes = b"") -> None:
        """Ages count from the newest period, or from `now` if that is earlier, as when one worker's clock is wrong."""
        self._most_arms, self._now = most_arms, now
        aged_to, periods = unpack(stored) if stored else (-(2**62), ())
        self.aged_to: int = aged_to
        # Each period stays packed until it changes, since most do not.
        self._periods = {Span(start, length): by_arm for start, length, by_arm in periods}

    def to_bytes(self) -> bytes:
        return pack([self.aged_to, [(*span, by_arm) for span, by_arm in self._periods.items()]])

    def add(self, entries: Iterable[Entry]) -> None:
        by_minute = defaultdict[int, list[Any]](list)
        for entry in entries:
            by_minute[entry[0]].append(entry[1:])
        self._merge([(Span(minute, 1), by_arm) for minute, by_arm in by_minute.items()])

    def absorb(self, other: Self) -> None:
        self.aged_to = max(self.aged_to, other.aged_to)
        self._merge([(span, unpack(by_arm)) for span, by_arm in other._periods.items()])

    def periods(self) -> Iterator[tuple[Span, Sums]]:
        for span in sorted(self._periods):
            yield span, Sums.of(unpack(self._periods[span]))

    def with_rewards(self) -> list[tuple[Span, Sums]]:
        """A late report is dated only roughly, so one with no reward beside it joins its arm's nearest."""
        found, latest = [], defaultdict[int, Earnings](Earnings)
        for span, sums in self.periods():
            arms = {}
            for arm, earnings in sorted(sums.arms.items(), key=lambda item: (item[0] == OTHERS, item[0])):
                if not earnings.count:
                    latest[arm].add_plain(earnings.plain())
                    continue
                if not latest[arm].count:  # its first period
                    earnings.add_plain(latest[arm].plain())
                arms[arm] = latest[arm] = earnings
            found += [(span, Sums(arms, sums.pairs))] if arms else []
        return found

    def _merge(self, new: list[tuple[Span, list[Any]]]) -> None:
        newest = max((span.start for span in (*self._periods, *dict(new))), default=self.aged_to)
        latest = self.aged_to = max(self.aged_to, min(newest, self._now))
        changed = defaultdict[Span, list[Any]](list)
        for span, by_arm in new:
            changed[_aged(span, latest)] += by_arm
        for span in list(self._periods):
            if (aged := _aged(span, latest)) != span:
                changed[aged] += unpack(self._periods.pop(span))
        for span, by_arm in changed.items():
            earlier = unpack(self._periods[span]) if span in self._periods else []
            self._periods[span] = pack(Sums.of(earlier + by_arm).cut_down(self._most_arms).plain())


def _aged(span: Span, latest: int) -> Span:
    for length, age in _LENGTHS:
        if length > span.length:
            start = span.start - (span.start - _MONDAY) % length
            if start + length > latest - age:
                break
            span = Span(start, length)
    return span
