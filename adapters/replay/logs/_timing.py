"""When each of a log's rows happened, and when its reward came."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coroband._checks import shown

from ...tables import Batch, TableError, warn
from ...tables.cells.time_column import Times, conversion_times, likeliest_time
from ...tables.cells.times import SECONDS_A_DAY, likeliest_side
from ...tables.cells.values import BadCell
from ...tables.rows.reader import Block
from ._spool import Spool

_MOST_FOLLOWED = 4  # columns that may hold the rewards' times
_MANY = 20  # rewards
_SIDES = "month_first", "day_first"


class _Kept:
    """A column's times, and what they were like in the rows that need one."""

    def __init__(self, column: Times) -> None:
        self.column, self.spool = column, Spool([(side, "f8") for side in _SIDES])
        self.first, self.last = np.full(2, np.inf), np.full(2, -np.inf)  # NaN for a side that some cell does not fit
        self.has_clock, self.problem = False, ""
        self.matches = self.mismatches = 0  # rows that need a time and have one; and rows with just one of the two

    def add(self, times: NDArray[Any], is_needed: NDArray[Any], cells: Sequence[Any], batch: Batch) -> None:
        self.spool.append_columns(list(times.T))
        is_filled = ~np.isnan(np.fmax(*times.T))
        self.mismatches += int((is_filled != is_needed).sum())
        if len(used := times[is_filled & is_needed]):
            self.matches += len(used)
            self.first, self.last = np.minimum(self.first, used.min(axis=0)), np.maximum(self.last, used.max(axis=0))
            self.has_clock = self.has_clock or bool((used % SECONDS_A_DAY > 0).any())
        for place in () if self.problem else np.flatnonzero(is_needed & ~is_filled)[:1].tolist():
            try:
                self.column.checked(cells[place])
            except BadCell as error:
                self.problem = f"{batch.locate(place)}, column {shown(self.column.name)}: {error}"

    @property
    def agreement(self) -> float:
        return self.matches / max(self.matches + self.mismatches, 1)


class Timing:
    """The reader's last columns are those from `find`, if any. Give each block to `add`, and then `settle`."""

    def __init__(self, time: str | None = None, window: float | None = None) -> None:
        self.window, self._given = window, time
        self._rows: _Kept | None = None
        self._candidates: list[_Kept] = []
        self._rewards: _Kept | None = None
        self._side, self._is_side_a_guess, self.end = 0, False, 0.0

    def find(self, first: Batch, taken: Sequence[str], is_events: bool) -> list[Times]:
        """The columns to read. In a log of events a success has a row, and so a time, of its own."""
        name = self._given if self._given is not None else likeliest_time(first, taken)
        if name is None:
            if self.window is not None:
                raise TableError(
                    f"--window needs the time of each row, and none of the columns {shown(list(first.names))} looks "
                    "like it; give --time COL"
                )
            return []
        self._rows = _Kept(Times(name, is_strict=self._given is not None or self.window is not None))
        others = [] if is_events else conversion_times(first, [*taken, name])
        self._candidates = [_Kept(Times(it)) for it in others[:_MOST_FOLLOWED]]
        return [it.column for it in (self._rows, *self._candidates)]

    def add(self, block: Block) -> Sequence[Any]:
        """It gives the block's other values."""
        if self._rows is None:
            return block.values
        start, is_rewarded = -1 - len(self._candidates), np.asarray(block.values[1]) != 0
        for place, kept in enumerate([self._rows, *self._candidates], start):
            is_needed = np.ones_like(is_rewarded) if kept is self._rows else is_rewarded
            kept.add(np.asarray(block.values[place]), is_needed, block.batch.cells[place], block.batch)
        return block.values[:start]

    def settle(self) -> None:
        if self._rows and self._rows.problem:
            warn(
                f"{self._rows.problem}. So no times were used, and the rows were taken in their order; to use them, "
                f"mend the cell, or give --time {shown(self._rows.column.name)} --skip-bad-rows"
            )
            self._rows = None
        if self._rows is None:
            return
        self._rewards = self._of_rewards(self._rows)
        used = [self._rows, *([self._rewards] if self._rewards else [])]
        first, last = np.min([it.first for it in used], axis=0), np.max([it.last for it in used], axis=0)
        self._side = likeliest_side(last - first)
        self._is_side_a_guess = bool(abs(np.diff(last - first)[0]) > 0)
        self.end = float(last[self._side])
        if self._rewards and self._given is None and self._is_before_the_test(self._rows, self._rewards):
            problem = f"the times in column {shown(self._rows.column.name)} begin long before any reward"
            advice = "so it does not seem to say when users saw their arms; give the column that does, as --time COL"
            if self.window is not None:
                raise TableError(f"{problem}, {advice}")
            warn(f"no times were used: {problem}, {advice}")
            self._rows = self._rewards = None

    def _is_before_the_test(self, rows: _Kept, rewards: _Kept) -> bool:
        """As the day on which each user signed up is."""
        start = rows.first[self._side]
        return bool(rewards.matches >= _MANY and rewards.first[self._side] - start > (self.end - start) / 2)

    def _of_rewards(self, rows: _Kept) -> _Kept | None:
        """A column such as "last_order_at" is also filled where there is no reward, and is some other time."""
        alike = [it for it in self._candidates if it.column.counts_days == rows.column.counts_days]
        best = max(alike, key=lambda it: it.agreement, default=None)
        if best is None:
            return None
        name = shown(best.column.name)
        if best.agreement <= 0.5:
            if self.window is not None and best.mismatches:
                warn(f"column {name} was not taken for the rewards' times: it is not filled just where they are not 0")
            return None
        problem = best.problem
        if np.isnan(best.first + rows.first).all():
            problem = f"of the columns {shown(rows.column.name)} and {name}, one has days first and the other months"
        if problem and self.window is not None:
            raise TableError(f"{problem}. --window needs the time of every reward that is not 0; mend the file")
        if problem:
            warn(f"{problem}. So column {name} was not used, and each reward was taken to come at its row's time")
        return None if problem else best

    @property
    def has_times(self) -> bool:
        return self._rows is not None

    @property
    def column_of_rewards(self) -> str | None:
        """The second column, if one gives the time of each row's reward."""
        return self._rewards.column.name if self._rewards else None

    def chunks(self) -> Iterator[tuple[Any, Any]]:
        """The rows' times and their rewards', to line up with other spools. With no column, all are 0."""
        if self._rows is None:
            yield from itertools.repeat((0.0, 0.0))
            return
        side = _SIDES[self._side]
        for rows, rewards in zip(self._rows.spool.chunks(), (self._rewards or self._rows).spool.chunks(), strict=True):
            times, paid = rows[side], rewards[side]
            if self._rewards and not self._rewards.has_clock:  # a day alone is not before a time on that day
                paid = np.where(times // SECONDS_A_DAY == paid // SECONDS_A_DAY, times, paid)
            yield times, paid

    def say_what_was_assumed(self) -> None:
        if self._rows is None:
            return
        name, guesses = shown(self._rows.column.name), []
        if self._given is None:
            guesses.append(f"column {name} was taken for each row's time (to name another, give --time COL)")
        if self._rewards:
            guesses.append(f"column {shown(self._rewards.column.name)} was taken for the time of each reward")
        if self._is_side_a_guess:
            first = "day" if self._side else "month"
            guesses.append(f"the dates in {name} were read with the {first} first, since they then span less time")
        if guesses:
            warn("; ".join(guesses))
