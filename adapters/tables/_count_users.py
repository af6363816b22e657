"""A table of counts by its users. One user's trials are alike, so each user is one reward, weighed by their trials."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coroband._checks import shown

from .._text import counted
from ._details import Grouping, Observations
from ._notices import warn
from ._options import Batch, TableError
from .cells.time_column import Times, likeliest_time
from .cells.times import likeliest_side
from .rows.users import (
    NOTABLY_REPEATED,
    FirstRows,
    Users,
    are_enough_to_be_users,
    user_columns,
    user_place,
    warn_of_empty_arms,
)


def holds_users(users: Users, numbers: NDArray[Any], trials: NDArray[Any], arms: int) -> bool:
    """Whether each arm has several, and they had several trials. `numbers` and `trials` are by row."""
    is_named = np.array([it is not None for it in users.ids()], bool)[numbers] & (trials > 0)
    distinct, total = len(np.unique(numbers[is_named])), trials[is_named].sum()
    return are_enough_to_be_users(users.column, distinct, arms) and bool(distinct < (1 - NOTABLY_REPEATED) * total)


class UserColumns:
    """Each row's user and time, if a column was given for `user`. If not, its users in each column that might be."""

    def __init__(self, user: str | None, taken: Iterable[Any], *, looks: bool) -> None:
        self.given, self._taken = None if user is None else Users(user), list(taken)
        self._followed: dict[Users, list[NDArray[Any]]] = {} if self.given is None else {self.given: []}
        self._is_unstarted = looks or user is not None
        self._column_of_times: Times | None = None
        self._times: list[NDArray[Any]] = []

    def add(self, batch: Batch) -> None:
        if self._is_unstarted:
            self._start(batch)
        for users, numbers in list(self._followed.items()):
            try:
                numbers.append(users.numbers(batch.column(users.column)))
            except TableError:  # nobody asked for this column, so its faults are no error
                del self._followed[users]
        if self._column_of_times:
            self._times.append(self._column_of_times.many(self._column_of_times.cells(batch), batch.is_text))

    def _start(self, batch: Batch) -> None:
        self._is_unstarted = False
        if self.given is None:
            self._followed = {Users(name): [] for name in user_columns(batch.names, self._taken)}
        elif (name := likeliest_time(batch, [self.given.column])) is not None:
            self._column_of_times = Times(name)

    def numbers(self, users: Users, rows: NDArray[Any]) -> Any:
        """`rows` are places among those that were read."""
        return np.concatenate([np.empty(0, np.intp), *self._followed[users]])[rows]

    def likeliest(self, rows: NDArray[Any], trials: NDArray[Any], arms: int) -> str | None:
        followed = self._followed if self.given is None else {}
        return next((it.column for it in followed if holds_users(it, self.numbers(it, rows), trials, arms)), None)

    def times(self, rows: NDArray[Any]) -> tuple[str, NDArray[Any]] | None:
        """The column, and its seconds, which are NaN where it has no time."""
        if self._column_of_times is None:
            return None
        both = np.concatenate(self._times)[rows]
        return self._column_of_times.name, both[:, likeliest_side(np.ptp(both, axis=0))]


class UserTotals:
    """The users who had trials, each under their first arm. The arrays that it is given are by row."""

    def __init__(
        self,
        users: Users,
        numbers: NDArray[Any],
        times: tuple[str, NDArray[Any]] | None,
        arms: NDArray[Any],
        trials: NDArray[Any],
        totals: NDArray[Any],
        names: Sequence[str],
    ) -> None:
        unusable = times[0] if times and np.isnan(times[1]).any() else None
        times = None if unusable else times
        first = FirstRows(len(users))
        first.add(numbers, arms, times[1] if times else np.zeros(len(arms)), trials > 0)
        by_user, earned = (np.bincount(numbers, it, len(users)) for it in (trials, totals))
        kept, ids = np.flatnonzero(by_user), users.ids()
        self._rows, self._arms, self._ids = first.rows[kept], first.arms[kept], [ids[it] for it in kept.tolist()]
        self.rewards, self._trials = earned[kept] / by_user[kept], by_user[kept]
        mixed = len(np.unique(numbers[(arms != first.arms[numbers]) & (trials > 0)]))
        self.objections_to_a_tie = users.report(len(kept), mixed, is_by_time=times is not None)
        if mixed and times:
            warn(f"column {shown(times[0])} was taken for each row's time")
        if mixed and unusable:
            warn(f"column {shown(unusable)} has cells that are no times, so it was not used; to use it, mend them")
        if idle := int(np.count_nonzero(earned[by_user == 0])):
            warn(f"left out {counted(idle, 'user')} with successes but no trials")
        warn_of_empty_arms(names, np.ones(len(names), bool), self._arms)

    def observations(self, groups: Mapping[str, NDArray[Any]], grouping: Grouping | None) -> Iterator[Observations]:
        its = None if grouping is None else grouping.of_rows(groups)[self._rows]
        yield Observations(its, self._arms, self.rewards, None, self._trials, self._locate)

    def _locate(self, place: int) -> str:
        user = self._ids[place]
        return "a row with no user" if user is None else user_place(user)
