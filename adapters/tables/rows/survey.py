"""The groups of a table's rows: by the column that was given for `by`, and by each that might have been."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coroband._checks import shown

from .._details import Grouping
from .._options import MOST_GROUPS_BY_ARMS, Batch, ReadOptions, TableError
from ..cells.header import key_of
from ..cells.roles import names_a_measure, names_an_id
from ..cells.spelling import readings
from ..cells.values import is_numeric
from .groups import Groups, check_size

_MOST_TRIED = 100  # columns, on the first rows
_MOST_FOLLOWED = 8  # to the end: more than are offered, since some turn out to have one value or too many
_MOST_OFFERED = 4
_MOST_PERIODS = 20_000
_MOST_SEGMENTS = 200
_SMALL = 1000  # a number above this measures something


def columns_beside(options: ReadOptions, arm: str | None, **given: str | None) -> list[str]:
    """The columns that are read besides the arms and the rewards: those `given` for `by` or `user`, and `where`'s."""
    for role, name in given.items():
        if name is not None and not isinstance(name, str):
            raise TypeError(f"{role} must be the name of one column, not {shown(name)}")
        if name is not None and arm is not None and key_of(name) == key_of(arm):
            raise ValueError(f"column {shown(name)} names the arms, so it cannot be given for --{role}; name another")
    return [*(name for name in given.values() if name is not None), *(name for name, _ in options.where)]


class Survey:
    """Give each batch to `add`, and keep the numbers that it returns. `taken` are the columns with another use."""

    def __init__(self, by: str | None, taken: Iterable[Any], *, looks: bool = True) -> None:
        self.given = None if by is None else Groups(by)
        self._taken = set(map(key_of, taken))
        self._followed: list[_Candidate] | None = None if looks else []

    def add(self, batch: Batch, arms: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """Each row's group, by column. A column that is left out once is of no further use."""
        given = {self.given.column: self.given.numbers(batch.column(self.given.column))} if self.given else {}
        if self._followed is None:
            self._followed = self._likeliest(batch, arms)
        else:
            self._followed = [it for it in self._followed if it.follow(batch, arms)]
        return given | {it.groups.column: it.latest for it in self._followed}

    def _likeliest(self, batch: Batch, arms: NDArray[Any]) -> list["_Candidate"]:
        keys = [key_of(name) for name in batch.names[:_MOST_TRIED]]
        names = [
            name
            for name, key in zip(batch.names, keys, strict=False)
            if isinstance(name, str) and keys.count(key) == 1 and key not in self._taken and not names_an_id(name)
        ]
        found = [it for it in map(_Candidate, names) if it.follow(batch, arms) and not it.is_measurement()]
        # In a sorted file, the first rows of a good column may all be alike.
        found.sort(key=lambda it: (not it.is_period, not (it.mixes_arms and len(it.groups.labels) > 1)))
        return _with_few_periods(found, _MOST_FOLLOWED)

    def by(self, arms: int) -> Grouping | None:
        return check_size(self.given.grouping(), arms) if self.given else None

    def groupings(self, rows: int, arms: int) -> list[Grouping]:
        found = [it for it in self._followed or () if rows > arms and it.is_useful(rows, arms)]
        return [it.groups.grouping() for it in _with_few_periods(found, _MOST_OFFERED)]


def _with_few_periods(found: Sequence["_Candidate"], most: int) -> list["_Candidate"]:
    """Periods come first, but a day's week, month and year must leave room for the segments."""
    periods, segments = [it for it in found if it.is_period], [it for it in found if not it.is_period]
    return (periods[: max(most // 2, most - len(segments))] + segments)[:most]


class _Candidate:
    latest: NDArray[Any]

    def __init__(self, column: str) -> None:
        self.groups, self.is_period, self.mixes_arms = Groups(column, _MOST_PERIODS), False, False
        self._an_arm = np.full(_MOST_SEGMENTS, -1)  # of each group
        self._judged = 0  # groups, when `is_period` was last set

    def follow(self, batch: Batch, arms: NDArray[Any]) -> bool:
        """False once the column is out of the question."""
        try:
            self.latest = self.groups.numbers(batch.column(self.groups.column))
        except TableError:  # nobody asked for this column, so its faults are no error
            return False
        if self._judged < len(self.groups.labels) and self._judged < _MOST_SEGMENTS:
            self.is_period, self._judged = self.groups.is_period, len(self.groups.labels)
        if self.is_period:
            return True
        if len(self.groups.labels) > _MOST_SEGMENTS:
            return False
        if not self.mixes_arms:
            is_new = self._an_arm[self.latest] < 0
            self._an_arm[self.latest[is_new]] = arms[is_new]
            self.mixes_arms = bool((self._an_arm[self.latest] != arms).any())
        return True

    def is_measurement(self) -> bool:
        filled = [label for label in self.groups.labels if label]
        if any(label[0] in "[{" and label[-1] in "]}" for label in filled):
            return True
        numeric = [label for label in filled if is_numeric(label)]
        if 2 * len(numeric) <= len(filled) or self.groups.holds_dates:
            return False
        numbers = [min(readings(label).values(), key=abs) for label in numeric]
        if not all(number.is_integer() for number in numbers) or any("%" in label for label in numeric):
            return True
        return not self.is_period and (names_a_measure(self.groups.column) or max(map(abs, numbers)) > _SMALL)

    def is_useful(self, rows: int, arms: int) -> bool:
        """A segment that holds one arm each, such as the ad's headline, only names the arms again."""
        groups = len(self.groups.labels)
        fits = 2 <= groups < rows + self.is_period and groups * arms <= MOST_GROUPS_BY_ARMS
        return fits and (self.is_period or (self.mixes_arms and 2 * groups <= rows + 1)) and not self.is_measurement()
