"""Each arm's rewards in each group, boiled down to what the verdict needs."""

import enum
from collections.abc import Callable, Iterator
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from ...statistics.moments import ROUNDING
from ...tables import Grouping, Observations

Floats = NDArray[np.float64]
Chunks = Callable[[], Iterator[Observations]]
_SMALL = 10
_ALL = slice(None)


class GroupKind(enum.Enum):
    """What the rows of some cells are."""

    NONE = enum.auto()  # there is one row
    PERIODS = enum.auto()  # which stand for others to come, so a few of them tell little
    STRETCHES = enum.auto()  # of one run of traffic, cut anywhere, so one is enough
    SEGMENTS = enum.auto()  # which are all that there are


@attrs.frozen
class Scale:
    """What all the rewards together are like."""

    is_coins: bool  # each is 0 or 1
    least: float
    most: float
    is_bounded: bool = False  # none could be outside those
    is_tally: bool = False  # they are small whole numbers, such as errors on a page

    @property
    def unit(self) -> float:
        """Means are kept in this, so that fourth powers neither overflow nor vanish."""
        return 1.0 if self.is_coins else max(abs(self.least), abs(self.most)) or 1.0

    @property
    def ends(self) -> tuple[float, float]:
        """That a mean cannot pass, in units."""
        if self.is_coins:
            return 0.0, 1.0
        if self.is_bounded:
            return self.least / self.unit, self.most / self.unit
        return 0.0 if self.least >= 0 else -np.inf, np.inf


@attrs.frozen(eq=False)
class Cells:
    """Tables with a row for each group and a column for each arm."""

    scale: Scale
    count: Floats
    size: Floats  # the count of equal rewards that would tell as much
    mean: Floats
    # The sums of the 2nd, 3rd and 4th powers of each reward's part in the mean's error.
    variance: Floats
    third: Floats
    fourth: Floats
    zeros: Floats  # how many rewards were exactly 0 or -1, as failures are often logged
    groups: GroupKind
    is_weighted: bool = False
    is_shape_unknown: bool = False
    trimmed: "Cells | None" = None  # the same without the outliers, if there are any
    # For a bandit, whose arms were not all served alike within a group: in place of `beside` and of `shared`.
    pairs: "Callable[[int], tuple[Cells, Cells]] | None" = None
    meetings: Floats | None = None

    @classmethod
    def of(cls, chunks: Chunks, arms: int, grouping: Grouping | None, scale: Scale | None = None) -> Self:
        shape = grouping.groups if grouping else 1, arms
        groups = GroupKind.NONE if not grouping else GroupKind.PERIODS if grouping.is_period else GroupKind.SEGMENTS
        sums = _Sums(chunks, shape)
        count, weight, squared_weights, total, zeros, seen = sums.first_pass()
        scale = scale or seen
        mean, size = total / weight.clip(1e-300) / scale.unit, weight**2 / squared_weights.clip(1e-300)  # Kish's
        if scale.is_coins and not sums.has_weights:
            return cls(scale, count, size, mean, *coin_moments(mean, size), zeros, groups)
        moments = sums.second_pass(mean, weight, scale.unit)
        variance, third, fourth = moments * (moments[0] * size > (ROUNDING * mean) ** 2)
        return cls(scale, count, size, mean, variance, third, fourth, zeros, groups, sums.has_weights)

    @classmethod
    def of_means(cls, scale: Scale, count: Floats, size: Floats, mean: Floats, spread: Floats, kind: GroupKind) -> Self:
        """`spread` is the variance of one reward."""
        unknown = np.zeros_like(mean)
        if scale.is_coins:  # a levelled rate may be off the scale, or nearer its end than the rewards were
            raw = 0.5 + np.sign(mean - 0.5) * np.sqrt((0.25 - spread).clip(0))
            noisier = np.where(mean * (1 - mean) >= spread, mean, raw)
            return cls(scale, count, size, mean, *coin_moments(noisier, size), unknown, kind)
        variance = spread * (spread > (ROUNDING * mean) ** 2) / size.clip(1e-9)
        return cls(scale, count, size, mean, variance, unknown, unknown, unknown, kind).with_unknown_shape()

    def beside(self, arm: int) -> tuple["Cells", "Cells"]:
        """In each rival's column: the arm's rewards, and the rival's, that can be compared."""
        if self.pairs:
            return self.pairs(arm)
        return self._with_tables(lambda table: np.broadcast_to(table[:, [arm]], table.shape)), self

    def shared(self) -> Floats:
        """By arm, how much it has met the others."""
        if self.meetings is not None:
            return self.meetings
        shared: Floats = (self.size * (1 - self.size / self.size.sum(axis=1, keepdims=True).clip(1e-300))).sum(axis=0)
        return shared

    def part(self, rows: slice | list[int] = _ALL, columns: slice = _ALL) -> Self:
        """Some of the groups, or the first arms."""

        def pairs(arm: int) -> tuple[Cells, Cells]:
            ours, theirs = self.beside(arm)
            return ours.part(rows, columns), theirs.part(rows, columns)

        return attrs.evolve(
            self._with_tables(lambda table: table[rows, columns]),
            trimmed=self.trimmed and self.trimmed.part(rows, columns),
            pairs=self.pairs and pairs,
            meetings=None if self.meetings is None else self.meetings[columns],
        )

    def last_of_each_arm(self) -> Self:
        """One group, with each arm's cell from the last group that has it."""
        rows = len(self.count) - 1 - (self.count[::-1] > 0).argmax(axis=0)
        last = self._with_tables(lambda table: np.take_along_axis(table, rows[None], axis=0))
        return attrs.evolve(last, groups=GroupKind.NONE, trimmed=self.trimmed and self.trimmed.last_of_each_arm())

    def taken_as(self, groups: GroupKind) -> Self:
        return attrs.evolve(self, groups=groups, trimmed=self.trimmed and self.trimmed.taken_as(groups))

    def noisier(self, times: float) -> Self:
        """As if it had that many times fewer rewards."""
        moments = self.variance * times, self.third * times**2, self.fourth * times**3
        return attrs.evolve(self, size=self.size / times, variance=moments[0], third=moments[1], fourth=moments[2])

    def _with_tables(self, change: Callable[[Floats], Floats]) -> Self:
        tables = attrs.asdict(self, recurse=False, filter=lambda _, it: isinstance(it, np.ndarray) and it.ndim == 2)
        changed: dict[str, Any] = {name: change(table) for name, table in tables.items()}
        return attrs.evolve(self, **changed)

    def with_unknown_shape(self) -> Self:
        """For amounts of which only the spread is known. If that is large, most were probably 0, and a few large."""
        spread = self.variance * self.size
        kurtosis = np.maximum(spread / (self.mean**2).clip(1e-300) * (self.mean > 0), 3).clip(None, self.size + 3)
        fourth = kurtosis * self.variance**2 / self.size.clip(1)
        return attrs.evolve(self, third=0 * self.third, fourth=fourth, is_shape_unknown=True)


def coin_moments(mean: Floats, size: Floats) -> tuple[Floats, Floats, Floats]:
    spread, size = mean * (1 - mean), size.clip(1e-9)
    return spread / size, spread * (1 - 2 * mean) / size**2, spread * (1 - 3 * spread) / size**3


class _Sums:
    def __init__(self, chunks: Chunks, shape: tuple[int, int]) -> None:
        self._chunks, self._shape, self.has_weights = chunks, shape, False

    def first_pass(self) -> tuple[Floats, Floats, Floats, Floats, Floats, Scale]:
        count, weight, squared_weights, total, zeros = np.zeros((5, *self._shape))
        is_coins, has_ones, is_whole, least, most = True, False, True, np.inf, -np.inf
        for cells, (_, _, rewards, times, weights, _) in self._cells():
            counts = self._by_cell(cells, times)
            self.has_weights |= weights is not None
            mass = _product(times, weights)
            count += counts
            weight += counts if weights is None else self._by_cell(cells, mass)
            squared_weights += counts if weights is None else self._by_cell(cells, mass * weights)
            total += (paid := self._by_cell(cells, _product(rewards, mass)))
            is_zero, is_one = rewards == 0, rewards == 1
            is_coins, has_ones = is_coins and bool((is_zero | is_one).all()), has_ones or bool(is_one.any())
            is_whole = is_whole and (is_coins or not (rewards % 1).any())
            zeros += (
                counts - paid
                if is_coins and weights is None
                else self._by_cell(cells, _product(is_zero | (rewards == -1), times))
            )
            least, most = min(least, float(rewards.min())), max(most, float(rewards.max()))
        is_tally = is_whole and has_ones and total.sum() < _SMALL * weight.sum()
        return count, weight, squared_weights, total, zeros, Scale(is_coins, least, most, is_tally=bool(is_tally))

    def second_pass(self, mean: Floats, weight: Floats, unit: float) -> Floats:
        moments = np.zeros((3, *self._shape))
        for cells, (_, _, rewards, times, weights, _) in self._cells():
            parts = _product(rewards / unit - mean.ravel()[cells], weights) / weight.clip(1e-300).ravel()[cells]
            power = _product(parts, times)
            for moment in moments:
                moment += self._by_cell(cells, power := power * parts)
        return moments

    def _cells(self) -> Iterator[tuple[NDArray[Any], Observations]]:
        for chunk in self._chunks():
            if len(arms := chunk.arms.astype(np.intp, copy=False)):
                yield arms if chunk.groups is None else chunk.groups.astype(np.intp) * self._shape[1] + arms, chunk

    def _by_cell(self, cells: NDArray[Any], values: Any) -> Any:
        return np.bincount(cells, values, self._shape[0] * self._shape[1]).reshape(self._shape)


def _product(values: Any, factors: Any) -> Any:
    """None stands for all ones."""
    return factors if values is None else values if factors is None else values * factors
