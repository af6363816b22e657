"""A column's cells as the numbers of their groups: a timestamp's day, or else the cell's text."""

import contextlib
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coroband._checks import shown

from .._details import Grouping
from .._options import MOST_GROUPS, MOST_GROUPS_BY_ARMS, MOST_NAME_BYTES, TableError
from ..cells.roles import names_a_period, names_a_time
from ..cells.times import SECONDS_A_DAY, day_of, in_order, is_period, unix_day, unix_unit
from ..cells.values import text_of

_REMEMBERED = 1 << 14  # spellings, beyond one for each group


class Groups:
    """Groups are numbered as they first appear. `labels` has their texts."""

    def __init__(self, column: str, most: int = MOST_GROUPS) -> None:
        self.column, self._most, self._may_be_unix = column, most, names_a_time(column)
        self.labels: dict[str, int] = {}
        self._characters = 0
        self._by_cell: dict[Any, int] = {}
        self._by_code = np.full(1 << 16, -1, np.int32)
        self._by_hour: dict[str, int] = {}

    @property
    def holds_dates(self) -> bool:
        filled = [label for label, _ in zip(self.labels, range(200), strict=False) if label]
        return 2 * sum(map(is_period, filled)) > len(filled)

    @property
    def is_period(self) -> bool:
        return names_a_period(self.column) or self.holds_dates

    def grouping(self) -> Grouping:
        return labelled(self.column, self.is_period, tuple(self.labels))

    def numbers(self, cells: Sequence[Any]) -> NDArray[Any]:
        first = cells[0]
        # Timestamps hardly ever repeat, so they are cut down to something that does before they are looked up.
        with contextlib.suppress(_NotAlike):
            if isinstance(first, str) and first not in self._by_cell and ":" in first and day_of(first):
                return self._of_timestamps(cells)
            if self._may_be_unix and (unit := unix_unit(_number_in(first))):
                return self._of_unix_times(cells, unit)
        try:
            if first == cells[-1] == cells[len(cells) // 2] and cells.count(first) == len(cells):  # a sorted file
                return np.full(len(cells), self._looked_up([first], self._by_cell, self._label)[0])
            found = self._of_codes(cells) if isinstance(first, str) and len(first) == 2 else None
            return self._looked_up(cells, self._by_cell, self._label) if found is None else found
        except TypeError:  # a cell is a list, or pandas's NA
            return np.array([self._number(self._label(cell)) for cell in cells])

    def _of_codes(self, cells: Sequence[str]) -> NDArray[Any] | None:
        """Two letters, as countries have, can index a table, in a third of a dict's time."""
        data = "\0".join(cells).encode(errors="surrogatepass")
        if len(data) != 3 * len(cells) - 1 or data[2::3].count(0) != len(cells) - 1:
            return None
        codes = np.ndarray(len(cells), np.uint16, data, strides=3)
        found: NDArray[Any] = self._by_code.take(codes)
        if found.min() < 0:
            self._by_code[codes] = found = self._looked_up(cells, self._by_cell, self._label)
        return found

    def _of_timestamps(self, cells: Sequence[Any]) -> NDArray[Any]:
        try:
            return self._looked_up([cell.partition(":")[0] for cell in cells], self._by_hour, _day_of_hour)
        except (AttributeError, TypeError):
            raise _NotAlike from None

    def _of_unix_times(self, cells: Sequence[Any], unit: int) -> NDArray[Any]:
        try:
            times = np.fromiter(map(float, cells), float, len(cells))
        except (ValueError, TypeError, OverflowError):
            raise _NotAlike from None
        if not unix_unit(times.min()) == unix_unit(times.max()) == unit:
            raise _NotAlike
        days, places = np.unique(times // (unit * SECONDS_A_DAY), return_inverse=True)
        return np.array([self._number(unix_day(day)) for day in days.tolist()])[places]

    def _looked_up(self, keys: Sequence[Any], known: dict[Any, int], label: Callable[[Any], str]) -> NDArray[Any]:
        look_up = operator.itemgetter(*keys)  # twice the speed of a loop
        try:
            found = look_up(known)
        except KeyError:
            if len(known) > len(self.labels) + _REMEMBERED:
                known.clear()
            known.update({key: self._number(label(key)) for key in dict.fromkeys(keys) if key not in known})
            found = look_up(known)
        found = found if len(keys) > 1 else [found]
        return np.frombuffer(bytes(found), np.uint8) if len(self.labels) <= 256 else np.array(found)

    def _label(self, cell: Any) -> str:
        if self._may_be_unix and (unit := unix_unit(number := _number_in(cell))):
            return unix_day(number // (unit * SECONDS_A_DAY))
        text = text_of(cell)
        return day_of(cell if isinstance(cell, np.datetime64) else text) or text

    def _number(self, label: str) -> int:
        if label not in self.labels:
            self._characters += len(label)
            if len(self.labels) >= self._most or self._characters > MOST_NAME_BYTES:
                raise TableError(
                    f"column {shown(self.column)} may put the rows into at most {self._most:,} groups, and "
                    f"{shown(label)} is one more; give --by a column of days or segments, and --user a column of ids"
                )
        return self.labels.setdefault(label, len(self.labels))


class _NotAlike(Exception):
    """Some cell is not of the first one's kind."""


def _day_of_hour(start: str) -> str:
    """`start` is a timestamp up to its first colon."""
    day = day_of(f"{start}:00:00") if start else ""
    if day is None:
        raise _NotAlike
    return day


def _number_in(cell: Any) -> float:
    try:
        return float(cell)
    except (ValueError, TypeError, OverflowError):
        return 0.0


def labelled(column: str, are_periods: bool, labels: tuple[str, ...]) -> Grouping:
    return Grouping(column, len(labels), are_periods, labels, in_order(labels))


def check_size(grouping: Grouping, arms: int) -> Grouping:
    if grouping.groups * arms > MOST_GROUPS_BY_ARMS:
        raise TableError(
            f"column {shown(grouping.column)} has {grouping.groups:,} groups and there are {arms:,} arms, but groups "
            f"times arms may be at most {MOST_GROUPS_BY_ARMS:,}; give --by a column with fewer values, such as the week"
        )
    return grouping
