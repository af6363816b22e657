"""The few rewards that lie far beyond all the others, such as one huge order or refund.

Another arm may have missed them by luck alone, so a lead must hold without those that favour it.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ...tables import Observations

_MOST = 10  # at each end. More of them than this are evidence, and no accident
_KEPT = 2 * _MOST + 1
_FAR = 2  # times the range of the others, beyond their end


class Outlier(NamedTuple):
    size: float  # its distance from the centre, times its weight
    reward: float
    arm: int
    locate: Callable[[int], str] | None
    place: int

    def where(self) -> str:
        return self.locate(self.place) if self.locate else "one row"


class Outliers(NamedTuple):
    found: list[Outlier]  # the furthest first
    centre: float
    fences: tuple[float, float]  # of the sizes
    weights: NDArray[np.float64]  # of all the rewards, by arm

    @classmethod
    def of(cls, chunks: Iterable[Observations], arms: int) -> Self | None:
        centre, ends, weights = None, list[Outlier](), np.zeros(arms)
        for chunk in chunks:
            if chunk.times is not None:  # they were counted, and none is a reward by itself
                return None
            if len(chunk.rewards):
                centre = float(np.median(chunk.rewards)) if centre is None else centre
                ends = sorted([*ends, *_ends_of(chunk, centre)], key=lambda it: it.size)
                weights += np.bincount(chunk.arms, chunk.weights, arms)
                del ends[_KEPT:-_KEPT]
        if centre is None:
            return None
        low, high = _fences(np.array([it.size for it in ends]))
        found = sorted((it for it in ends if not low <= it.size <= high), key=lambda it: -abs(it.size))
        return cls(found, centre, (low, high), weights) if found else None

    def left_out_of(self, chunks: Iterable[Observations]) -> Iterator[Observations]:
        for chunk in chunks:
            sizes = _sizes(chunk, self.centre)
            yield chunk.only((self.fences[0] <= sizes) & (sizes <= self.fences[1]))


def _sizes(chunk: Observations, centre: float) -> NDArray[np.float64]:
    sizes: NDArray[np.float64] = (chunk.rewards - centre) * (1 if chunk.weights is None else chunk.weights)
    return sizes


def _ends_of(chunk: Observations, centre: float) -> Iterator[Outlier]:
    sizes = _sizes(chunk, centre)
    places = np.arange(len(sizes))
    if len(sizes) > 2 * _KEPT:
        places = np.argpartition(sizes, [_KEPT, -_KEPT])[np.r_[:_KEPT, -_KEPT:0]]
    for place in places.tolist():
        yield Outlier(float(sizes[place]), float(chunk.rewards[place]), int(chunk.arms[place]), chunk.locate, place)


def _fences(ends: NDArray[np.float64]) -> tuple[float, float]:
    """Where nearly all rewards are 0, at least half of the sales are among the others."""
    most = min(_MOST, len(ends) // 4)
    below = min(most, int((ends < ends[-1 - most]).sum()) // 2)
    above = min(most, int((ends > ends[most]).sum()) // 2)
    low, high = float(ends[below]), float(ends[-1 - above])
    return low - _FAR * (high - low), high + _FAR * (high - low)
