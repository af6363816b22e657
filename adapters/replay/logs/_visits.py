"""A log by its users: one reward for each, however many rows they have.

One pass finds the row in which each user first saw an arm. A second adds up the rewards that came from then on, and
within the window if there is one. Memory grows with the users, and not with the rows.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coroband._checks import shown

from ..._text import counted, duration
from ...tables import Observations, TableError, warn
from ...tables.cells.values import NO_ARM
from ...tables.rows.users import FirstRows, Users, user_place, warn_of_empty_arms
from ._anova import differ_by_arm
from ._delays import Delays
from ._spool import CHUNK_ROWS, Spool, weights_of
from ._timing import Timing

_PER_USER = "mean", "sum", "any"
_UNLIKELY = 1e-4


def checked_per_user(per_user: object, user: str | None) -> None:
    if per_user is not None and per_user not in _PER_USER:
        raise ValueError(f"per_user is one of {', '.join(_PER_USER)}, not {shown(per_user)}")
    if per_user is not None and user is None:
        raise ValueError("per_user goes with a column of users; give --user COL")


class Rows(NamedTuple):
    """Some of a log's rows, by column."""

    users: NDArray[Any]
    arms: NDArray[Any]
    rewards: NDArray[Any]
    are_showings: NDArray[Any]
    times: NDArray[Any]
    times_of_rewards: NDArray[Any]


class UsersRows(NamedTuple):
    """A whole log. With no `users`, each row is a user of its own."""

    spool: Spool
    users: Users | None
    of_users: Spool  # each row's user
    timing: Timing
    events: tuple[Sequence[int], int] | None = None  # the numbers of the words for a showing, and for a success

    def chunks(self) -> Iterator[Rows]:
        for rows, users, both in zip(self.spool.chunks(), self.of_users.chunks(), self.timing.chunks(), strict=False):
            rewards, are_showings = rows["reward"], np.ones(len(rows), bool)
            if self.events:
                rewards, are_showings = (rewards == self.events[1]) * 1.0, np.isin(rewards, self.events[0])
            times = (np.broadcast_to(it, len(rows)) for it in both)
            yield Rows(users.astype(np.intp), rows["arm"], rewards, are_showings, *times)


class _Totals:
    """By user, of the rows and the rewards that count; and how many rewards did not."""

    def __init__(self, first: FirstRows, is_kept: NDArray[Any], window: float) -> None:
        self._first, self._is_kept, self._window = first, is_kept, window
        self.rows, self.total, self.late_total = np.zeros((3, len(is_kept)))
        self.least, self.soonest, self.soonest_late = np.full((3, len(is_kept)), np.inf)
        self.most, self.is_mixed = -self.least, np.zeros(len(is_kept), bool)
        self.early = self.late = self.of_recent_users = 0

    def add(self, rows: Rows) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """It gives the users, delays and amounts of the rewards that count and are not 0."""
        start, arms, is_kept = self._first.times[rows.users], self._first.arms[rows.users], self._is_kept[rows.users]
        is_paid, since, delays = rows.rewards != 0, rows.times - start, rows.times_of_rewards - start
        is_within = is_kept & (since >= 0) & (since <= self._window)
        is_earned = is_paid & is_within & (delays >= 0) & (delays <= self._window)
        is_early = is_paid & is_kept & (delays < 0)
        self.early += int(is_early.sum())
        self.late += int((is_late := is_paid & is_kept & ~is_earned & ~is_early).sum())
        np.add.at(self.late_total, rows.users[is_late], rows.rewards[is_late])
        np.minimum.at(self.soonest_late, rows.users[is_late], delays[is_late])
        self.of_recent_users += int((is_paid & ~is_kept & (arms != NO_ARM)).sum())
        self.is_mixed[rows.users[is_within & (rows.arms != NO_ARM) & (rows.arms != arms)]] = True
        users, rewards = rows.users[is_within], np.where(is_earned, rows.rewards, 0.0)[is_within]
        np.add.at(self.rows, users, 1.0)
        np.add.at(self.total, users, rewards)
        np.minimum.at(self.least, users, rewards)
        np.maximum.at(self.most, users, rewards)
        np.minimum.at(self.soonest, rows.users[is_earned], delays[is_earned])
        return rows.users[is_earned], delays[is_earned], abs(rows.rewards[is_earned])

    def rewards(self, users: NDArray[Any], per_user: str | None) -> Any:
        total = self.total[users]
        if per_user in ("sum", "any"):
            return total if per_user == "sum" else (total > 0) * 1.0
        return (total / self.rows[users]).clip(self.least[users], self.most[users])  # so equal ones' mean is exact

    def late_gains(self, users: NDArray[Any], per_user: str | None) -> Any:
        """What each user's reward would gain with no window."""
        total, late = self.total[users], self.late_total[users]
        if per_user == "any":
            return (total + late > 0) * 1.0 - (total > 0)
        return late if per_user == "sum" else late / self.rows[users]


class Visits:
    """The users who count, in the order of their first rows. `locate_row` is for those with no name."""

    def __init__(
        self,
        log: UsersRows,
        names: Sequence[str],
        per_user: str | None,
        locate_row: Callable[[int], str],
        *,
        is_grouped: bool,
    ) -> None:
        timing, first = log.timing, FirstRows(log.spool.rows if log.users is None else len(log.users))
        has_rows = np.zeros(len(names), bool)
        for rows in log.chunks():
            first.add(rows.users, rows.arms, rows.times, rows.are_showings)
            has_rows[rows.arms[rows.arms != NO_ARM]] = True
        ages = timing.end - first.times
        is_kept = first.arms != NO_ARM if timing.window is None else _have_had(timing.window, ages)
        users = np.flatnonzero(is_kept)
        users = users[np.argsort(first.rows[users])]
        self._users, self._rows, self._arms = users, first.rows[users], first.arms[users]
        self._ids, self._locate_row = None if log.users is None else log.users.ids(), locate_row

        per_user = "any" if log.events else per_user
        piles_up = per_user in ("sum", "any") or timing.column_of_rewards is not None
        may_be_cut = piles_up and timing.has_times and timing.window is None and len(users) > 0
        delays = Delays(self._arms, ages[users]) if may_be_cut else None
        totals = _Totals(first, is_kept, timing.window or np.inf)
        self._rewards = self._add_up(log, totals, delays, per_user)
        self._weights = self._first_weights(log.spool)
        self.late_gains = self._late_gains(totals, ages, per_user, len(names)) if piles_up and totals.late else None
        if timing.window is not None and not timing.column_of_rewards and len(first.arms) == log.spool.rows:
            warn("no reward has a time of its own, so each counts as within the window; add a column 'converted_at'")

        mixed = int(totals.is_mixed.sum())
        self.objections_to_a_tie = [] if log.users is None else log.users.report(len(users), mixed, timing.has_times)
        _warn_of_those_left_out(log, first, totals, len(users))
        warn_of_empty_arms(names, has_rows, self._arms)
        self.objections = [] if per_user else _of_uneven_rows(self._arms, totals.rows[users])
        if delays:
            self.objections += delays.report(names)
        is_moved = first.is_reordered and (is_grouped or self._weights is not None)
        if timing.window or mixed or totals.early or is_moved or (delays and delays.has_warned):
            timing.say_what_was_assumed()

    def _add_up(self, log: UsersRows, totals: _Totals, delays: Delays | None, per_user: str | None) -> Any:
        places = np.zeros(len(totals.rows), np.intp)
        places[self._users] = np.arange(len(self._users))
        for rows in log.chunks():
            users, waits, amounts = totals.add(rows)
            if delays and per_user != "any":
                delays.add(places[users], waits, amounts)
        rewards = totals.rewards(self._users, per_user)
        if delays and per_user == "any":  # only a user's first reward changes anything
            won = np.flatnonzero(rewards)
            delays.add(won, totals.soonest[self._users[won]], rewards[won])
        return rewards

    def _late_gains(self, totals: _Totals, ages: NDArray[Any], per_user: str | None, arms: int) -> Any:
        """By arm. The late rewards that have come stand for those that are still to."""
        gains = totals.late_gains(self._users, per_user)
        late = np.flatnonzero(gains)
        gains[late] *= Delays(self._arms, ages[self._users]).weights(late, totals.soonest_late[self._users[late]])
        return np.bincount(self._arms, gains, arms) / np.bincount(self._arms, minlength=arms).clip(1)

    def _at_first_rows(self, spool: Spool) -> NDArray[Any]:
        found = [np.empty(0, spool.dtype)]
        for number, chunk in enumerate(spool.chunks()):
            start = number * CHUNK_ROWS
            found.append(chunk[self._rows[slice(*np.searchsorted(self._rows, [start, start + len(chunk)]))] - start])
        return np.concatenate(found)

    def _first_weights(self, rows: Spool) -> NDArray[Any] | None:
        return weights_of(self._at_first_rows(rows)) if "propensity" in (rows.dtype.names or ()) else None

    def observations(self, groups: Spool | None, size: int) -> Iterator[Observations]:
        numbers = self._at_first_rows(groups).astype(np.intp) if groups else None
        for start in range(0, len(self._arms), CHUNK_ROWS):
            part = slice(start, start + CHUNK_ROWS)
            its, weights = (None if it is None else it[part] for it in (numbers, self._weights))
            locate = functools.partial(self._locate, start)
            yield Observations(its, self._arms[part], self._rewards[part], None, weights, locate)

    def _locate(self, start: int, place: int) -> str:
        user = None if self._ids is None else self._ids[self._users[start + place]]
        return self._locate_row(int(self._rows[start + place])) if user is None else user_place(user)


def _have_had(window: float, ages: NDArray[Any]) -> NDArray[Any]:
    """A user with no arm has an age of minus infinity."""
    if -np.inf < ages.max() < window:
        raise TableError(
            f"no user has had the whole window of {duration(window)}: the log ends {duration(ages.max())} after the "
            "first one saw an arm; give a shorter --window, or export the log later"
        )
    return ages >= window


def _warn_of_those_left_out(log: UsersRows, first: FirstRows, totals: _Totals, kept: int) -> None:
    every, armless, window = len(first.arms), int((first.arms == NO_ARM).sum()), log.timing.window
    if armless and log.users is not None:
        column = shown(log.users.column)
        warn(f"left out {armless:,} of {every:,} users in column {column}, since none of their rows has an arm")
    if totals.early:
        warn(f"left out {counted(totals.early, 'reward')} from before the user first saw an arm")
    if window is None:
        return
    recent = every - armless - kept
    warn(
        f"--window counts the first {duration(window)} of each user. It left out {recent:,} of "
        f"{counted(every - armless, 'user')}, who had not had that long by the log's latest time, with their "
        f"{counted(totals.of_recent_users, 'reward')}; and {counted(totals.late, 'reward')} that came later than that"
    )


def _of_uneven_rows(arms: NDArray[Any], rows: NDArray[Any]) -> list[str]:
    if not differ_by_arm(arms, rows, _UNLIKELY):
        return []
    warn(
        "users have more rows in some arms than in others, so the mean of a user's rows may mislead. Give "
        "--per-user any for whether they ever succeeded, sum for all that they earned, or mean"
    )
    return ["users have more rows in some arms: say what to count, with --per-user"]
