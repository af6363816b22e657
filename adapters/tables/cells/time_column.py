"""A column of times, and which of a table's columns that is."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from coroband._checks import shown

from .._options import Batch, ReadOptions, TableError
from .header import key_of
from .roles import names_a_conversion, names_a_conversion_time, names_a_day, rank_as_time, words_of
from .times import NO_TIME, SECONDS_A_DAY, Readings, day_number, moment_of, plain_moments
from .values import BadCell, is_empty, text_of

_SAMPLE = 200  # cells
_SIDES = "month", "day"


class Times:
    """A column for the reader. Each cell gives two numbers of seconds: if its month is first, and if its day is.

    A cell that fits only one of those settles it for the column. Unless `is_strict`, a bad cell gives NaN twice.
    """

    def __init__(self, name: str, *, is_strict: bool = False) -> None:
        self.name, self._is_strict = name, is_strict
        self._may_count_days = names_a_day(name)
        self.counts_days: bool | None = None  # as its first good cell shows
        self._settled: tuple[int, Any] | None = None  # the side, and the cell that showed it

    def cells(self, batch: Batch) -> Sequence[Any]:
        try:
            return batch.exact(self.name)
        except TableError:
            if self._is_strict:
                raise
            return [""] * batch.size

    def prepare(self, options: ReadOptions, batch: Batch, cells: Sequence[Any]) -> None:
        pass

    def many(self, cells: Sequence[Any], is_text: bool = False, *, has_no_totals: bool = False) -> NDArray[np.float64]:
        if not self.counts_days and (seconds := plain_moments(cells)) is not None:
            self.counts_days = False
            return np.column_stack([seconds, seconds])
        if is_text:
            return np.array(list(map({cell: self.one(cell) for cell in dict.fromkeys(cells)}.get, cells)))
        return np.array(list(map(self.one, cells)))

    def one(self, cell: Any) -> Readings:
        try:
            return self.checked(cell)
        except BadCell:
            if self._is_strict:
                raise
            return NO_TIME

    def checked(self, cell: Any) -> Readings:
        if is_empty(cell):
            raise BadCell("the cell is empty, but it must hold a time")
        day = day_number(text_of(cell)) if self._may_count_days and self.counts_days is not False else None
        found = (day * SECONDS_A_DAY,) * 2 if day is not None else NO_TIME if self.counts_days else moment_of(cell)
        sides = [side for side, seconds in enumerate(found) if not math.isnan(seconds)]
        if not sides:
            usual = "a day's number, as those above are" if self.counts_days else "a time, such as 2026-03-04 09:30"
            raise BadCell(f"{shown(cell)} is not {usual}")
        self.counts_days = day is not None
        if len(sides) == 1:
            side, other = self._settled = self._settled or (sides[0], cell)
            if side != sides[0]:
                raise BadCell(
                    f"{shown(cell)} has its {_SIDES[sides[0]]} first, but {shown(other)} has its {_SIDES[side]} "
                    "first; write all of the dates one way"
                )
        return found


def with_times(batches: Iterable[Batch], columns: Sequence[Times]) -> Iterator[Batch]:
    """With the cells of these columns after the others, for the reader."""
    for batch in batches:
        if batch.size:
            yield attrs.evolve(batch, cells=[*batch.cells, *(it.cells(batch) for it in columns)]) if columns else batch


def _free_names(batch: Batch, taken: Iterable[Any]) -> list[str]:
    keys, used = list(map(key_of, batch.names)), set(map(key_of, taken))
    pairs = zip(batch.names, keys, strict=True)
    return [name for name, key in pairs if isinstance(name, str) and key not in used and keys.count(key) == 1]


def likeliest_time(batch: Batch, taken: Iterable[Any]) -> str | None:
    """The column that says when each row happened, by its name and its first cells."""
    names, found = _free_names(batch, taken), []
    has_months = "month" in map(words_of, names)  # then a column "day" starts again with each
    for name in names:
        if (rank := rank_as_time(name)) is None:
            continue
        column = Times(name)
        filled = [cell for cell in column.cells(batch)[:_SAMPLE] if not is_empty(cell)]
        if not filled or (has_months and day_number(text_of(filled[0])) is not None):
            continue
        seconds = np.fmax(*column.many(filled).T)
        if 2 * np.isfinite(seconds).sum() > min(batch.size, _SAMPLE):
            has_clock = bool((seconds % SECONDS_A_DAY > 0).any())
            found.append(((rank == 2, not has_clock, rank), name))
    return min(found, key=lambda it: it[0])[1] if found else None


def conversion_times(batch: Batch, taken: Iterable[Any]) -> list[str]:
    """The columns that may say when each row's reward came. A name such as "paid_at" is enough, since its first cells
    may be blank. One such as "first_purchase" must also begin with a time.
    """

    def begins_with_a_time(column: Times) -> bool:
        filled = (cell for cell in column.cells(batch) if not is_empty(cell))
        return any(np.isfinite(column.one(cell)).any() for cell in itertools.islice(filled, 1))

    names = filter(names_a_conversion, _free_names(batch, taken))
    return [it for it in names if names_a_conversion_time(it) or begins_with_a_time(Times(it))]
