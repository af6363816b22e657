"""Two arms of a stored bandit, side by side in each period, so that its own shifting split favours neither.

A period may hold many splits, levels and offers. With few arms, the history has each pair's rewards in the rounds and
offers that they shared. With many, or from an older store, it has each arm's `lead` over its rounds' means. An arm's
mean is then the level of the period's rounds and that lead, and its size is what one even stretch would need to tell
as much.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...store import PeriodSums
from .cells import Cells, Floats, GroupKind, Scale

_FIELDS = "count", "total", "root", "lead", "contested", "weighted", "paired", "steered", "limited"  # of Earnings
# One arm of a pair in one period. `weight` is the pair's, and the last three are of this arm's rewards.
_SIDE = np.dtype(
    [(it, np.intp) for it in ("period", "arm", "other")] + [(it, float) for it in ("weight", "size", "mean", "spread")]
)


class Pairs:
    """`own` has each arm's rewards as they came, and `shared` how much each has met the others."""

    def __init__(self, periods: Sequence[PeriodSums], ids: Sequence[int], scale: Scale) -> None:
        columns = {id: column for column, id in enumerate(ids)}
        count, total, root, lead, contested, weighted, paired, steered, limited = tables(periods, columns, _FIELDS)
        mean, spread = total / count.clip(1) / scale.unit, (root / scale.unit) ** 2 / count.clip(1)
        self.own = Cells.of_means(scale, count, count, mean, spread, GroupKind.STRETCHES)

        # Each period is compared in the best way that it allows: by pairs, by leads, or as it stands.
        has_pairs = (paired == count).all(axis=1)
        has_pairs[[row for row in range(len(count)) if not (periods and periods[row].pairs)]] = False
        has_leads = ~has_pairs & contested.any(axis=1)
        is_plain = ~has_pairs & ~has_leads & ~steered.any(axis=1)  # it was observed arm by arm, or split evenly
        size = np.where(has_leads[:, None], _even_sizes(count - limited, contested), count * is_plain[:, None])
        above = np.divide(lead, size, out=np.zeros_like(lead), where=size > 0)
        level = (weighted - contested * above).sum(axis=1) / contested.sum(axis=1).clip(1e-300)
        levelled = np.where(has_leads[:, None] & (size > 0), (level[:, None] + above) / scale.unit, mean)
        if scale.is_coins:  # however the rounds are weighed, an arm that was never clicked has a rate of 0
            levelled = np.where(~total.any(axis=0) | (total == count).all(axis=0), mean, levelled)
        self._by_lead = Cells.of_means(scale, count, size, levelled, spread, GroupKind.STRETCHES)

        self._sides = _sides(periods, np.flatnonzero(has_pairs).tolist(), columns, scale.unit)
        self.shared = self._by_lead.shared()
        np.add.at(self.shared, self._sides["arm"], self._sides["weight"])

    def beside(self, arm: int) -> tuple[Cells, Cells]:
        """As `Cells.beside`."""
        found = []
        for cells, (own, other) in zip(self._by_lead.beside(arm), (("arm", "other"), ("other", "arm")), strict=True):
            sides = self._sides[self._sides[own] == arm]
            size, mean, spread = np.array([cells.size, cells.mean, cells.variance * cells.size])
            places = sides["period"], sides[other]
            size[places], mean[places], spread[places] = sides["size"], sides["mean"], sides["spread"]
            itself = self.own.size[:, arm], self.own.mean[:, arm], (self.own.variance * self.own.size)[:, arm]
            size[:, arm], mean[:, arm], spread[:, arm] = itself
            found.append(Cells.of_means(cells.scale, size, size, mean, spread, GroupKind.STRETCHES))
        return found[0], found[1]


def tables(periods: Sequence[PeriodSums], columns: dict[int, int], fields: Sequence[str]) -> Floats:
    """By field, period and column."""
    found = np.zeros((len(fields), max(len(periods), 1), len(columns)))
    for row, period in enumerate(periods):
        for id, earnings in period.arms.items():
            if id in columns:
                found[:, row, columns[id]] = [getattr(earnings, field) for field in fields]
    return found


def _sides(periods: Sequence[PeriodSums], rows: list[int], columns: dict[int, int], unit: float) -> NDArray[Any]:
    """Two for each pair."""
    sides = []
    for row in rows:
        for pair, earnings in periods[row].pairs.items():
            if columns.keys() >= set(pair) and not any(math.isnan(it.squared.root) for it in earnings.arms):
                weight = earnings.count
                for (own, other), it in zip((pair, pair[::-1]), earnings.arms, strict=True):
                    mean = it.total / weight / unit
                    spread = (it.squared.spread / unit) ** 2 + (it.squared.mean / unit - mean) ** 2
                    sides.append(
                        (row, columns[own], columns[other], weight, weight**2 / it.squared.count, mean, spread)
                    )
    return np.array(sides, _SIDE)


def _even_sizes(count: Floats, contested: Floats) -> Floats:
    """The x, up to the count, at which x·(1 − x/Σx) is what was contested."""
    size = count
    for _ in range(30):
        others = 1 - size / size.sum(axis=1, keepdims=True).clip(1e-300)
        size = np.minimum(count, contested / others.clip(1e-12))
    return size
