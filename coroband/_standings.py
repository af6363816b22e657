"""What a policy knows of each arm."""

from collections.abc import Iterable
from typing import Any

import attrs

from ._checks import Bounds
from ._confidence import wilson_low


@attrs.frozen
class Standing:
    """An arm's `count` of rewards, their `mean`, and its 95% interval from `low` to `high`.

    With a count of 0, the interval is the whole of the bounds, and the mean is only its middle.
    """

    arm: Any  # an index, or in a store a name
    count: float  # a whole number, unless rewards fade
    mean: float
    low: float
    high: float


def standings(tallies: Iterable[tuple[int, float, float]], best: int, bounds: Bounds) -> list[Standing]:
    """From (arm, count, total) on [0, 1], where an arm may come twice. `best` leads, then the highest `low`."""
    sums: dict[int, tuple[float, float]] = {}
    for arm, count, total in tallies:
        before = sums.get(arm, (0, 0.0))
        sums[arm] = before[0] + count, before[1] + total
    floor, span = bounds[0], bounds[1] - bounds[0]

    def standing(arm: int, count: float, total: float) -> Standing:
        if not count:
            return Standing(arm, 0, floor + span / 2, *bounds)
        total = min(total, count)
        low, high = wilson_low(total, count), 1 - wilson_low(count - total, count)
        return Standing(arm, count, floor + span * total / count, floor + span * low, floor + span * high)

    rows = (standing(arm, *tally) for arm, tally in sums.items())
    return sorted(rows, key=lambda row: (row.arm != best, -row.low, not row.count, -row.high))
