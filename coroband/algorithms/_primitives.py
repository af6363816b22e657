"""`pull`: the one primitive that the algorithms are written on."""

import operator
from collections.abc import Generator
from typing import Any, TypeAlias

from .._checks import whole

Algorithm: TypeAlias = Generator[int, Any, None]


class Commitment(int):
    """An arm that also says how many times in a row it will be pulled.

    A driver that looks at `times` may answer with the 1-tuple `(total,)` in place of that many rewards.
    """

    times: int


def pull(arm: int, times: int) -> Generator[int, Any, float]:
    """Pull `arm` `times` times and return the sum of the rewards: `total = yield from pull(arm, times)`.

    >>> pulls = pull(7, 2)
    >>> next(pulls), pulls.send(1.0)
    (7, 7)
    """
    if type(arm) is not int:
        arm = operator.index(arm)
    if type(times) is not int or times < 1:
        times = whole("times", times, least=0)
        if not times:
            return 0.0
    first = Commitment(arm)
    first.times = times
    answer = yield first
    if type(answer) is tuple:
        total: float = answer[0]
        return total
    total = float(answer)
    for _ in range(times - 1):
        total += float((yield arm))
    return total
