"""A log, parsed once into a temporary file of numbers, so that memory does not grow with its rows."""

import datetime
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Literal

from numpy.typing import NDArray

from coroband import _checks
from coroband._checks import Bounds

from ...tables import Batch, Details, ReadOptions, TableError, keeping_warnings
from ...tables.cells.numbering import Numbering, warn_of_lookalikes
from ...tables.cells.time_column import conversion_times, with_times
from ...tables.cells.times import seconds_of
from ...tables.cells.values import Column, Names, Numbers
from ...tables.formats.sources import batches
from ...tables.rows.reader import Reader
from ...tables.rows.survey import columns_beside
from ...tables.rows.where import matching
from ...tables.rows.wide import melted
from ._events import Events, holds_events
from ._extremes import Extremes
from ._reading import Columns, Reading
from ._spool import Spool, row_type
from ._timing import Timing
from ._visits import checked_per_user

LEAST_PROPENSITY = 1e-100  # so that its inverse can be squared


class Log:
    """Made by `read_log`. It can be replayed any number of times."""

    arms: list[str]
    """The arms' names, by index."""
    rows: int
    rows_skipped: int
    has_propensities: bool
    minimize: bool
    """Whether the rewards are costs."""
    mean_reward: float | None
    """What the logging policy earned, or None if there are no rows."""
    details: Details
    """What `plan` reads of it: its rewards by group or by user, and the warnings."""

    def __init__(
        self, parts: Iterable[Columns], spool: Spool, extremes: Extremes, reward_column: str, minimize: bool
    ) -> None:
        self.arms, self.rows, self.rows_skipped, self.mean_reward = [], 0, 0, None
        self._spool, self._extremes, self._reward_column = spool, extremes, reward_column
        self.has_propensities = "propensity" in (spool.dtype.names or ())
        self._total, self.minimize = 0.0, minimize
        for values, locate in parts:
            self._append(values, locate)

    def __repr__(self) -> str:
        return f"<Log of {self.rows:,} rows and {len(self.arms):,} arms>"

    def _append(self, values: Sequence[Any], locate: Callable[[int], str]) -> None:
        rewards = values[1]
        self._extremes.add(rewards, locate)
        self._spool.append_columns(values)
        self.rows += len(rewards)
        self._total += rewards.sum().item()
        self.mean_reward = self._total / self.rows

    @property
    def reward_range(self) -> Bounds:
        """The least and the greatest reward."""
        found = self._extremes
        return (found.lowest[0].reward, found.highest[0].reward) if self.rows else (math.inf, -math.inf)

    def chunks(self, *, shuffle: bool = False) -> Iterator[NDArray[Any]]:
        """The rows as numpy records with the fields `arm`, `reward` and any `propensity`: in order, or shuffled."""
        return self._spool.shuffled_chunks() if shuffle and self.rows else self._spool.chunks()

    def reward_outside(self, bounds: Bounds) -> str | None:
        """The place and the value of a reward that is outside the bounds, if there is one."""
        for reward, _, place in self._extremes.highest[:1] + self._extremes.lowest[:1]:
            if not bounds[0] <= reward <= bounds[1]:
                return f"{place}, column {_checks.shown(self._reward_column)}: {reward:.15g}"
        return None

    def check_within(self, bounds: Bounds | None) -> None:
        """Raise TableError, with the line, if a reward is outside the bounds."""
        if bounds is not None and (stray := self.reward_outside(bounds)):
            low, high = self.reward_range
            raise TableError(
                f"{stray} is outside the policy's bounds {bounds}; the log's rewards need "
                f"bounds=({low:.15g}, {high:.15g}), or league with bounds=None"
            )


def read_log(
    source: Any,
    arm: str = "arm",
    reward: str = "reward",
    propensity: str | None = None,
    *,
    arms: Iterable[str] | None = None,
    indexed: bool = False,
    bounds: Bounds | None = None,
    by: str | None = None,
    user: str | None = None,
    per_user: Literal["mean", "sum", "any"] | None = None,
    event: str | None = None,
    survey: bool = True,
    options: ReadOptions | None = None,
    progress: Callable[[int], object] | None = None,
    time: str | None = None,
    window: float | datetime.timedelta | str | None = None,
) -> Log:
    """Read a log from a path ("-" is standard input), an open file, an iterable of rows, or a data frame.

    >>> read_log([{"arm": "007", "reward": 1}, {"arm": "7", "reward": 0}]).arms
    ['007', '7']

    `arm`, `reward` and `propensity` name its columns. Arms are numbered as they first appear, after any
    listed in `arms`. With `indexed`, the column holds indices, which are kept: arm "2" is 2.
    With `bounds`, a reward outside them makes a bad row; without, `replay` holds the rewards against the policy's
    bounds. `progress` is told how many rows have been read. With the option `wide`, each column is an arm, or only
    those listed in `arms`.

    For `plan`, `by` names a column of periods or segments, and `user` one of users' ids. Each user then counts once,
    under the first arm that they saw, as the mean of their rows or as `per_user` says. The other
    columns are searched for such, unless `survey` is false. If the reward column holds words such as "view" and
    "click", it is read as rewards of 0 and 1, and `event` says which of several words is the success.

    `time` names the column of times, which is otherwise found by its name. Rewards from before a user first saw an arm
    are left out. `window`, in seconds or such as "7d", counts only what came within that time of it, and only the
    users who have had that long.
    """
    numbering, options = Numbering(), options or ReadOptions()
    numbers: list[Column] = [Numbers(reward, None if bounds is None else _checks.reward_bounds(bounds), rewards=True)]
    if propensity is not None:
        rule = "a propensity is the chance that the logger had of choosing this arm, above 0 and at most 1"
        numbers.append(Numbers(propensity, (LEAST_PROPENSITY, 1), rule=rule))
    listed = [numbering[Names(arm, is_index=indexed).one(name)] for name in (() if arms is None else arms)]
    if isinstance(arms, str) or len(numbering) != len(listed):
        raise ValueError(f"arms must be a list of distinct names, not {_checks.shown(arms)}")
    if options.wide and propensity is not None:
        raise ValueError("a wide log has no column of propensities; leave out --propensity")
    if options.wide and event is not None:
        raise ValueError("a wide log has no column of events; leave out --event")
    if not isinstance(event, str | None):
        raise TypeError(f"event must be the word for a success, such as 'click', not {_checks.shown(event)}")
    checked_per_user(per_user, user)
    is_timed = user is not None or window is not None
    if time is not None and not is_timed:
        raise ValueError(
            f"--time {_checks.shown(time)} is used only with --user COL or --window, so give one of them; to compare "
            "arms within each day, give it for --by"
        )
    timing = Timing(time, None if window is None else seconds_of(window, "window"))
    wanted = list(numbering) if options.wide else [arm, *(column.name for column in numbers)]
    beside = functools.partial(columns_beside, options, None if options.wide else arm, by=by, user=user)
    found = batches(source, wanted, options, beside(time=time), is_surveyed=survey or is_timed)
    # The column of times is not taken, since its days are still worth a survey.
    reading = Reading(by, user, timing, [*wanted, *beside()], looks=survey, is_wide=options.wide)
    spool, extremes = Spool(row_type(propensity is not None)), Extremes()
    with keeping_warnings() as warned:
        first, found = _peek(matching(melted(found, options, wanted) if options.wide else found, options, 0))
        is_events = event is not None or bool(first and not options.wide and holds_events(first.cells[1], options))
        events = Events(reward, event) if is_events else None
        index_of = numbering.as_index if indexed else numbering.__getitem__
        names = Names(arm, may_be_blank=is_events, is_index=indexed, index_of=index_of)
        if first and is_events:
            reading.object_to_untied_events(first, wanted)
        elif first and survey and not options.wide and conversion_times(first, wanted):
            is_timed = True
        times = timing.find(first, [*wanted, user or ""], is_events) if first and is_timed else []
        columns: list[Column] = [names, events or numbers[0], *numbers[1:], *times]
        reader = Reader(with_times(found, times), columns, options, numbering.__contains__, progress)
        parts = reading.events(reader, events, numbering, propensity is not None) if events else reading.rewards(reader)
        log = Log(parts, spool, extremes, reward, options.minimize)
        log.arms, log.rows_skipped = list(numbering), reader.skipped
        log.check_within(bounds if events else None)
        reader.report()
        warn_of_lookalikes(log.arms)
        log.details = reading.details(spool, extremes, log.arms, warned, per_user)
    return log


def _peek(found: Iterator[Batch]) -> tuple[Batch | None, Iterator[Batch]]:
    """The first batch that has rows, and then all the batches again."""
    first = next((batch for batch in found if batch.size), None)
    return first, found if first is None else itertools.chain([first], found)
