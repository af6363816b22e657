"""One pass over a log, which keeps its rows and what `plan` needs to know besides: their groups, users and times."""

import collections
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from coroband._checks import shown

from ...tables import Batch, Details, Grouping, Observations, TableError, warn
from ...tables.cells.roles import names_a_user_id
from ...tables.cells.time_column import likeliest_time
from ...tables.cells.values import NO_ARM
from ...tables.rows.reader import Block
from ...tables.rows.survey import Survey
from ...tables.rows.users import Users, user_columns
from ._events import Events, Trials
from ._extremes import Extremes, row_place
from ._repeats import RepeatedUsers
from ._spool import CHUNK_ROWS, Spool, row_type, weights_of
from ._timing import Timing
from ._visits import UsersRows, Visits

Columns = tuple[Sequence[Any], Callable[[int], str]]  # some rows by column, and where each stands
_Observe = Callable[[Spool | None, int], Iterator[Observations]]  # given each row's group, and how many there are


class Reading:
    """Take all of `rewards` or of `events`, and then ask for `details`."""

    def __init__(
        self, by: str | None, user: str | None, timing: Timing, taken: Sequence[str], *, looks: bool, is_wide: bool
    ) -> None:
        self._survey, self._timing, self._is_wide = Survey(by, taken, looks=looks), timing, is_wide
        self._users, self._of_users = None if user is None else Users(user), Spool("u4")
        self._visits: Visits | None = None
        self._repeats = RepeatedUsers(taken) if looks and user is None else None
        self._groups: dict[str, Spool] = collections.defaultdict(lambda: Spool("u2" if by is None else "u4"))
        self._observe: _Observe | None = None
        self._objections: list[str] = []

    def object_to_untied_events(self, first: Batch, taken: Sequence[str]) -> None:
        """Only by its user can a success be told to have come before any showing, or to be still to come."""
        users = [it for it in user_columns(first.names, taken) if names_a_user_id(it)]
        if self._repeats and users and likeliest_time(first, taken):
            advice = f"give --user {shown(users[0])}"
            warn(f"no success was tied to its user's showing, so early and late ones go unnoticed; {advice}")
            self._objections.append(f"the successes are not tied to their showings: {advice}")

    def _note(self, block: Block, trials: list[int] | None = None) -> None:
        """`trials` are the places of the rows that a user should have just one of, if not all."""
        batch, arms = block.batch, np.asarray(block.values[0])
        for column, groups in self._survey.add(batch, arms).items():
            self._groups[column].append(groups)
        if self._users is not None:  # a wide row shows its arms together, so none of them is first
            self._of_users.append(
                self._users.numbers(batch.column(self._users.column), arms if self._is_wide else None)
            )
        elif self._timing.has_times:
            self._of_users.append(self._of_users.rows + np.arange(len(arms)))
        if self._repeats:
            self._repeats.add(*((batch, arms) if trials is None else (batch.only(trials), arms[trials])))

    def rewards(self, blocks: Iterable[Block]) -> Iterator[Columns]:
        for block in blocks:
            self._note(block)
            yield self._timing.add(block), block.batch.locate

    def events(self, blocks: Iterable[Block], events: Events, arms: Iterable[str], weighted: bool) -> Iterator[Columns]:
        """As rewards of 0 and 1. `arms` has their names once the blocks are read."""
        if weighted and self._users is None:
            raise TableError("in a log of events, propensities need --user COL to tie each success to its showing")
        if self._timing.window is not None and self._users is None:
            raise TableError("in a log of events, --window needs --user COL to tie each success to its showing")
        rows = Spool(row_type(weighted))
        for block in blocks:
            is_trial = np.isin(block.values[1], events.showings) & (np.asarray(block.values[0]) != NO_ARM)
            self._note(block, np.flatnonzero(is_trial).tolist())
            rows.append_columns(self._timing.add(block))
        if not rows.rows:
            return
        success = events.settle(has_users=self._users is not None)
        found: Iterable[Sequence[Any]]
        if self._users is None:
            trials = Trials(rows, list(arms), events.showings[0], success)
            if by := self._survey.by(len(list(arms))):
                trials.check(self._groups[by.column], list(self._survey.given.labels if self._survey.given else ()))
            self._observe, found = trials.observations, trials.rewards()
        else:
            chunks = self._by_user(rows, list(arms), None, row_place, (events.showings, success))(None, 1)
            found = ([it.arms, it.rewards, *([] if it.weights is None else [1 / it.weights])] for it in chunks)
        for values in found:
            yield values, lambda _: "the events"

    def _by_user(
        self,
        rows: Spool,
        arms: Sequence[str],
        per_user: str | None,
        locate_row: Callable[[int], str],
        events: tuple[Sequence[int], int] | None = None,
    ) -> _Observe:
        self._timing.settle()
        log = UsersRows(rows, self._users, self._of_users, self._timing, events)
        self._visits = Visits(log, arms, per_user, locate_row, is_grouped=self._survey.given is not None)
        self._observe = self._visits.observations
        return self._observe

    def details(
        self, rows: Spool, extremes: Extremes, arms: Sequence[str], warned: list[str], per_user: str | None
    ) -> Details:
        if self._of_users.rows and not self._observe:
            self._by_user(rows, arms, per_user, extremes.locate)
        observe, visits = self._observe or functools.partial(_each_row, rows, extremes), self._visits
        objections, to_a_tie = ([*visits.objections], visits.objections_to_a_tie) if visits else ([], [])
        repeated = self._repeats.report(len(arms)) if self._repeats else None
        if repeated is not None:
            objections.append("the same users come many times, so rows overstate the evidence: give --user")
        by, unfit = self._survey.by(len(arms)), (repeated, self._timing.column_of_rewards)
        groupings = [it for it in self._survey.groupings(rows.rows, len(arms)) if it.column not in unfit]
        groups = {it.column: self._groups[it.column] for it in filter(None, [by, *groupings])}
        return Details(
            functools.partial(_observations, observe, groups), by, groupings, objections + self._objections, warned,
            to_a_tie, window=self._timing.window, late_gains=visits.late_gains if visits else None,
        )  # fmt: skip


def _observations(observe: _Observe, groups: Mapping[str, Spool], grouping: Grouping | None) -> Iterator[Observations]:
    if grouping is None:
        return observe(None, 1)
    if not grouping.parts:
        return observe(groups[grouping.column], grouping.groups)
    crossed, columns = Spool("u8"), grouping.columns()
    for chunks in zip(*(groups[it].chunks() for it in columns), strict=True):
        crossed.append(grouping.of_rows(dict(zip(columns, chunks, strict=True))))
    return observe(crossed, grouping.groups)


def _each_row(rows: Spool, extremes: Extremes, groups: Spool | None, size: int) -> Iterator[Observations]:
    for number, (chunk, its) in enumerate(rows.chunks_with(groups)):
        locate = functools.partial(_locate, extremes, number * CHUNK_ROWS)
        yield Observations(its, chunk["arm"].astype(np.intp), chunk["reward"], None, weights_of(chunk), locate)


def _locate(extremes: Extremes, start: int, place: int) -> str:
    return extremes.locate(start + place)
