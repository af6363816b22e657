"""`Event`, and which order each refund undoes. Nobody tells us that, so it goes by their amounts and times."""

import math
from collections.abc import Collection
from typing import NamedTuple

_OUT_OF_ORDER = 3_600_000  # milliseconds by which a refund may arrive before its order


class Event(NamedTuple):
    id: bytes  # a hash
    goal: int  # an id
    amount: float
    time: int


def orders_of_refunds(events: Collection[Event]) -> dict[bytes, Event]:
    """By the refund's id. One with no order in sight is left out, and counts as any event does."""
    if not (refunds := sorted((it for it in events if it.amount < 0), key=lambda it: it.time)):
        return {}
    left, orders = {it: it.amount for it in reversed(list(events)) if it.amount > 0}, {}
    for refund in refunds:
        possible = [it for it in left if it.goal == refund.goal and it.time <= refund.time + _OUT_OF_ORDER]
        if fits := [(_misfit(refund, it, left[it]), place) for place, it in enumerate(possible)]:
            orders[refund.id] = order = possible[min(fits)[1]]
            left[order] += refund.amount
    return orders


def _misfit(refund: Event, order: Event, left: float) -> tuple[bool, bool, bool, int]:
    """Best is an order of just that amount, then an earlier one, then one that is large enough, then the nearest."""
    is_other = not math.isclose(left, -refund.amount)
    is_later, is_smaller = order.time > refund.time, left < -refund.amount
    return is_other, is_other and is_later, is_other and is_smaller, abs(refund.time - order.time)
