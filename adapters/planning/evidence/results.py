"""Whatever `plan` is given, in the one form that it judges."""

import functools
import itertools
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from coroband._checks import shown

from ..._names import Names
from ...replay import Log
from ...store import Bandit, Settings
from ...tables import Counts, Grouping, Observations, Sums
from .cells import Cells
from .history import Past, cells_of
from .outliers import Outliers


class KeptPeriods(NamedTuple):
    grouping: Grouping
    is_kept: NDArray[np.bool_]  # by period


class Table:
    """A table's rewards, or those of some of its periods, as cells by any of its groupings."""

    def __init__(
        self, data: Counts | Sums | Log, arms: int, cap: float | None, periods: KeptPeriods | None = None
    ) -> None:
        self.details, self.cap, self._data, self._arms, self._periods = data.details, cap, data, arms, periods
        self.has_propensities = isinstance(data, Log) and data.has_propensities
        first = Cells.of(functools.partial(self._observations, self.details.by), arms, self.details.by)
        self._scale, self._as_asked = first.scale, first
        if isinstance(data, Counts):
            ends = {"least": min(data.outcomes), "most": max(data.outcomes)}
            self._scale = attrs.evolve(first.scale, is_bounded=True, **ends)  # type: ignore[arg-type]
        is_binomial = first.scale.is_coins and not first.is_weighted
        self.outliers = None if is_binomial else Outliers.of(self._observations(None), arms)

    def keeping(self, periods: KeptPeriods) -> "Table":
        return Table(self._data, self._arms, self.cap, periods)

    def cells(self, grouping: Grouping | None) -> Cells:
        chunks, outliers, cells = functools.partial(self._observations, grouping), self.outliers, self._as_asked
        if grouping is not self.details.by or cells.scale is not self._scale:
            cells = Cells.of(chunks, self._arms, grouping, self._scale)
        if outliers:
            trimmed = Cells.of(lambda: outliers.left_out_of(chunks()), self._arms, grouping, self._scale)
            cells = attrs.evolve(cells, trimmed=trimmed)
        cells = cells.with_unknown_shape() if isinstance(self._data, Sums) else cells
        return cells.noisier(self.details.design_effect)

    def capped(self, cap: float) -> int:
        """How many rewards are."""
        return sum(int((abs(it.rewards) > cap).sum()) for it in self._in_kept_periods(None))

    def _observations(self, grouping: Grouping | None) -> Iterator[Observations]:
        for chunk in self._in_kept_periods(grouping):
            yield chunk if self.cap is None else chunk._replace(rewards=np.clip(chunk.rewards, -self.cap, self.cap))

    def _in_kept_periods(self, grouping: Grouping | None) -> Iterator[Observations]:
        if not self._periods:
            yield from self.details.observations(grouping)
            return
        periods, is_kept = self._periods
        other = None if grouping is periods else grouping
        for chunk in self.details.observations(periods.crossed(other) if other else periods):
            both = np.asarray(chunk.groups, np.intp)
            its_periods, groups = np.divmod(both, other.groups) if other else (both, both)
            yield chunk._replace(groups=groups if grouping else None).only(is_kept[its_periods])


class Results(NamedTuple):
    names: Names
    cells: Cells
    minimize: bool
    table: Table | None = None
    by: Grouping | None = None  # of that
    past: Past | None = None  # of a bandit


def results_of(data: object, key: str | None, cap: float | None) -> Results:
    if not isinstance(data, Bandit | Counts | Sums | Log):
        raise TypeError(f"expected what read_counts, read_sums or read_log returns, or a Bandit, not {shown(data)}")
    if cap is not None and not isinstance(data, Log):
        raise ValueError("cap needs each reward by itself, and these were added up; give a log, with a row for each")
    if isinstance(data, Bandit):
        names, cells, past = cells_of(data, key)
        return Results(Names(names), cells, Settings.of(data).minimize, past=past)
    if key is not None:
        raise TypeError("key is for a stored bandit; to keep some of a table's rows, give ReadOptions(where=...)")
    if isinstance(data, Log) and not data.rows:
        raise ValueError("the log has no usable rows below its header, so there is nothing to plan from")
    names = _distinct(data.arms if isinstance(data, Log) else data.names)
    table = Table(data, len(names), cap)
    return Results(Names(names), table.cells(data.details.by), data.minimize, table, data.details.by)


def _distinct(names: list[str]) -> list[str]:
    """Rows that were kept apart may share a name."""
    numbers = {name: itertools.count(1) for name, rows in Counter(names).items() if rows > 1}
    return [f"{name} ({next(numbers[name])})" if name in numbers else name for name in names]
