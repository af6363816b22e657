"""league's seats: all that it remembers of the arms."""

import operator
from collections.abc import Container
from typing import Any

import attrs

from .._confidence import BELOW_ONE, wilson_low
from ._state import within

# Standard errors in the lower bound that picks the leader. It takes the spare pulls, so it must be a safe bet.
_CAUTION = 3
_BY_LOW = operator.attrgetter("low")


@attrs.define(eq=False)
class Seat:
    arm: int
    count: float = 0  # its weight: its pulls, with the level of mixed rounds taken out
    total: float = 0.0
    is_veteran: bool = False
    pulls: float = attrs.field(default=attrs.Factory(lambda self: self.count, takes_self=True))  # whole, unless faded
    low: float = attrs.field(init=False)
    high: float = attrs.field(init=False, default=2.0)  # a challenger is live while this is above the leader's mean

    def __attrs_post_init__(self) -> None:
        self.set(self.count, self.total)

    def set(self, count: float, total: float) -> None:
        self.count, self.total = count, total
        self.low = wilson_low(total, count, _CAUTION) if count else -1.0

    def smoothed_mean(self) -> float:
        """Never 0 or 1, so that a divergence can be measured from it."""
        return BELOW_ONE * (self.total + 0.5) / (self.count + 1)

    def add(self, pulls: int, weight: float, total: float) -> None:
        self.pulls += pulls
        self.set(max(self.count + weight, self.total + total), self.total + total)  # no mean is above the bounds

    def fade(self, share: float) -> None:
        # Rounded, to keep snapshots short.
        count, self.pulls = (max(round(it * share, 3), min(it, 0.001)) for it in (self.count, self.pulls))
        self.set(count, min(round(self.total * share, 3), count))


class Seats(dict[int, Seat]):
    """By arm."""

    def leader(self) -> Seat:
        return max(self.values(), key=_BY_LOW)

    def unseat_the_weakest(self, mu: float, out: Container[int]) -> None:
        """The lowest lower bound goes. An arm that is live or has an order out goes only if all are."""
        idle = [seat for seat in self.values() if (seat.high <= mu or not seat.count) and seat.arm not in out]
        leader = self.leader()
        if leader in idle:
            idle.remove(leader)
        del self[min(idle or (seat for seat in self.values() if seat is not leader), key=_BY_LOW).arm]

    def are_consistent(self, arms: int) -> bool:
        return bool(self) and all(0 <= seat.arm < arms and within(seat.total, seat.count) for seat in self.values())

    def to_json(self) -> list[Any]:
        # Flat, and with no ".0", since a store holds one for each of millions of keys.
        rows = ((seat.arm, seat.count, seat.total, seat.is_veteran) for seat in self.values())
        return [value if value % 1 else int(value) for row in rows for value in row]

    @classmethod
    def from_json(cls, stored: Any) -> "Seats":
        if not set(map(type, stored)) <= {int, float} or not set(map(type, stored[::4])) <= {int}:
            raise ValueError("a seat holds something other than numbers")
        rows = zip(stored[::4], stored[1::4], stored[2::4], stored[3::4], strict=True)
        return cls({arm: Seat(arm, count, float(total), bool(is_veteran)) for arm, count, total, is_veteran in rows})
