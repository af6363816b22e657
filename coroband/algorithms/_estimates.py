"""The means and intervals that `standings` shows for rewards with no bounds. No choice depends on them."""

from math import hypot, inf, sqrt
from typing import NamedTuple

from .._confidence import Z95, student_95
from ._gauges import BORROWED, Amounts
from ._level import LOOSE_DOUBT
from ._seats import Seat, Seats
from ._shift import Shift

_STRETCH = 0.4  # a loose level may multiply rewards, and so stretch a gap by this share of it


class Estimate(NamedTuple):
    arm: int
    pulls: float
    mean: float
    low: float  # of its 95% interval
    high: float


def estimates(seats: Seats, gauge: Amounts, shift: Shift, *, at_present: bool) -> list[Estimate]:
    """At the average level, or at the present one.

    Where arms change, a past move may have been the level's or theirs, and only the present level is known.
    """
    leader, level = seats.leader(), shift.now if at_present else shift.average
    level_error = Z95 * gauge.usual * sqrt(shift.looseness / shift.told_by) if at_present else 0.0
    has_varied = any(seat.scatter.root for seat in seats.values())
    all_freedom = sum(seat.scatter.freedom for seat in seats.values())

    def estimate(seat: Seat) -> Estimate:
        if not seat.weight:
            return Estimate(seat.arm, seat.pulls, 0.0, -inf, inf)
        mean, weight = seat.mean + level, seat.weight / (1 + LOOSE_DOUBT * shift.looseness)
        freedom = min(seat.scatter.freedom + BORROWED, all_freedom)
        if freedom < 1:
            below = above = inf
        elif not has_varied:  # by the rule of three, a total that differs by its own size may be this rare
            below = above = 3 * abs(mean) / min(weight, seat.scatter.freedom or 1) or inf
        else:
            error = student_95(freedom) * gauge.noise(seat, leader.mean) / sqrt(weight)
            below = hypot(error, level_error, _STRETCH * shift.looseness * (leader.mean - seat.mean))
            above = below + gauge.skew(seat, error)
        return Estimate(seat.arm, seat.pulls, mean, mean - below, mean + above)

    return [estimate(seat) for seat in seats.values()]
