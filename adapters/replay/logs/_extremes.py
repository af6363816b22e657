"""Where a log's highest and lowest rewards stand, so that an error or a warning can name their lines."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_KEPT = 10  # at each end


class Extreme(NamedTuple):
    reward: float
    row: int  # among those read, from 0
    place: str


class Extremes:
    """`lowest` and `highest` start with the most extreme. Of equal rewards, the first in the log comes first."""

    def __init__(self) -> None:
        self.lowest: list[Extreme] = []
        self.highest: list[Extreme] = []
        self._rows = 0

    def add(self, rewards: NDArray[Any], locate: Callable[[int], str]) -> None:
        """The next rows."""
        for kept, sign, most in (self.lowest, -1, rewards.min()), (self.highest, 1, rewards.max()):
            bar = sign * kept[-1].reward if len(kept) == _KEPT else -math.inf
            if sign * most > bar:
                places = np.flatnonzero(sign * rewards > bar)
                places = places[np.argsort(-sign * rewards[places], kind="stable")[:_KEPT]]
                kept += [Extreme(rewards[it].item(), self._rows + it, locate(it)) for it in places.tolist()]
                kept.sort(key=lambda it: it.reward, reverse=sign > 0)
                del kept[_KEPT:]
        self._rows += len(rewards)

    def locate(self, row: int) -> str:
        return next((it.place for it in self.highest + self.lowest if it.row == row), None) or row_place(row)


def row_place(row: int) -> str:
    return f"row {row + 1:,} of those read"
