"""Tables with a row of counts for each arm."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from coroband import _checks
from coroband._checks import Bounds, shown

from .._text import counted
from ..statistics.moments import Moments
from ._count_details import RowMoments, details_of
from ._count_rows import CountRows, Parts
from ._details import Details, Grouping, Observations
from ._notices import keeping_warnings, warn
from ._options import ReadOptions
from .cells.values import Numbers


@attrs.frozen(eq=False)
class Counts:
    """Made by `read_counts`. Arm `names[i]` had the reward `outcomes[j]` `table[i, j]` times."""

    names: list[str]
    outcomes: list[float]
    table: NDArray[np.float64]
    minimize: bool
    details: Details


@attrs.frozen(eq=False)
class Sums:
    """Made by `read_sums`. By arm: its rewards' count and mean, and the root of their mean squared deviation."""

    names: list[str]
    counts: NDArray[np.float64]
    means: NDArray[np.float64]
    spreads: NDArray[np.float64]
    minimize: bool
    details: Details


def read_counts(
    source: Any,
    *,
    successes: str | None = None,
    trials: str | None = None,
    outcomes: Mapping[str, float] | None = None,
    name: str | None = None,
    by: str | None = None,
    options: ReadOptions | None = None,
    user: str | None = None,
) -> Counts:
    """Counts from a file or table: `successes` of `trials`, or `outcomes`, which maps each column to its reward.

    >>> read_counts([("ad", "won", "of"), ("a", 3, 10)], name="ad", successes="won", trials="of").table
    array([[7., 3.]])

    Rows of totals and arms with no trials are left out, and rows with one name are added up, each with a warning.
    `by` names a column of periods or segments, within which `plan` compares the arms. `user` names one of users' ids:
    `plan` then counts each user under the first arm that they saw, and takes its errors from how users differ.
    """
    options = options or ReadOptions()
    if (successes is not None, trials is not None, bool(outcomes)) not in ((True, True, False), (False, False, True)):
        raise ValueError(
            "say what the file's columns hold, in exactly one way: --successes COL --trials COL, or --outcomes "
            "COL=REWARD,COL=REWARD"
        )
    rewards = [
        _checks.real(f"the reward of {shown(it)}", value, -1e100, 1e100) for it, value in (outcomes or {}).items()
    ]
    # Ad platforms credit a conversion to several ads in parts, so successes need not be whole.
    columns = [
        Numbers(it, counts=True, whole=it != successes) for it in outcomes or (successes, trials) if it is not None
    ]
    with keeping_warnings() as warned:
        found = CountRows(source, columns, name, options, by, user)
        found.fill_empty_cells(trials_column=None if outcomes else 1)
        found.leave_out_unlabelled_total()
        found.look_for_users(found.table.sum(axis=1) if outcomes else found.table[:, 1])
        if by is not None and not outcomes:
            found.add_up_within(by)
            _settle_excess(found, options)
        found.add_up()
        sizes = found.table.sum(axis=1) if outcomes else found.table[:, 1]
        if not sizes.all():
            idle = [found.names[place] for place in np.flatnonzero(sizes == 0)]
            warn(f"left out {counted(len(idle), 'arm')} with no trials: {shown(idle)}", stacklevel=2)
            found.keep(sizes > 0)
        if not outcomes:
            _settle_excess(found, options)
        found.finish()
        parts, table = found.parts(), found.table if outcomes else _failures_and_successes(found.table)
        observations, caps = functools.partial(_observed, table, rewards, parts), options.cap_successes and not outcomes
        details = details_of(found, parts, _moments(parts.table, rewards), observations, warned, caps_successes=caps)
    return Counts(found.names, rewards or [0.0, 1.0], table, options.minimize, details)


def _moments(table: NDArray[np.float64], rewards: Sequence[float]) -> RowMoments:
    """With no `rewards`, the table holds successes and trials."""
    if not rewards:
        won, trials = table.T
        rates = np.minimum(won / trials.clip(1), 1)
        return RowMoments(trials, won, np.sqrt(rates * (1 - rates)))
    trials, totals = table.sum(axis=1), table @ np.array(rewards)
    squares = table * (np.array(rewards) - (totals / trials.clip(1))[:, None]) ** 2
    return RowMoments(trials, totals, np.sqrt(squares.sum(axis=1) / trials.clip(1)))


def _failures_and_successes(table: NDArray[np.float64]) -> NDArray[np.float64]:
    won = np.minimum(table[:, 0], table[:, 1])  # in a grouping that nobody asked for, an excess is no error
    return np.column_stack([table[:, 1] - won, won])


def _observed(table: Any, rewards: Sequence[float], parts: Parts, grouping: Grouping | None) -> Iterator[Observations]:
    """With no `rewards`, the parts hold successes and trials."""
    groups, arms = None, np.arange(len(table))
    if grouping is not None:
        pairs, places = np.unique(grouping.of_rows(parts.groups) * len(table) + parts.arms, return_inverse=True)
        groups, arms = np.divmod(pairs, len(table))
        table = np.column_stack([np.bincount(places, column) for column in parts.table.T])
        table = table if rewards else _failures_and_successes(table)
    for reward, times in zip(rewards or (0.0, 1.0), table.T, strict=True):
        yield Observations(groups, arms, np.full(len(arms), reward), times)


def read_sums(
    source: Any,
    *,
    total: str,
    trials: str,
    sd: str,
    name: str | None = None,
    by: str | None = None,
    options: ReadOptions | None = None,
    user: str | None = None,
) -> Sums:
    """Amounts that were added up: each row has the `total` of so many `trials`, and their standard deviation `sd`.

    >>> rows = [("server", "ms", "calls", "sd"), ("east", 5200, 50, 12.5)]
    >>> read_sums(rows, name="server", total="ms", trials="calls", sd="sd").means
    array([104.])

    A row of one trial needs no `sd`. Rows, `by` and `user` are treated as by `read_counts`.
    """
    options, rule = options or ReadOptions(), "a standard deviation is 0 or more"
    columns = Numbers(trials, counts=True), Numbers(total), Numbers(sd, (0, 1e100), optional=True, rule=rule)
    with keeping_warnings() as warned:
        found = CountRows(source, columns, name, options, by, user, additive=2)
        found.keep(np.nan_to_num(found.table[:, 0]) > 0)
        lacks_sd = np.isnan(found.table[:, 2]) & (found.table[:, 0] > 1)
        for place in np.flatnonzero(lacks_sd).tolist():
            problem = f"{found.where(place)}, column {shown(sd)}: a row of more than one trial needs its sd; fill it in"
            found.reader.reject(problem.__str__)
        found.keep(~lacks_sd)
        found.table = np.nan_to_num(found.table)
        found.look_for_users(found.table[:, 0])
        found.add_up()
        found.finish()
        parts = found.parts()
        sizes, sums, sds = parts.table.T
        rows = RowMoments(sizes, sums, sds * np.sqrt((sizes - 1) / sizes))
        details = details_of(found, parts, rows, functools.partial(_summed, parts, rows), warned)
    (counts, totals, _), by_arm = found.table.T, [Moments() for _ in found.names]
    for arm, (count, its_total, its_sd) in zip(parts.arms.tolist(), parts.table.tolist(), strict=True):
        by_arm[arm].add(count, its_total, its_sd * (count - 1) ** 0.5)
    return Sums(found.names, counts, totals / counts, np.array([it.spread for it in by_arm]), options.minimize, details)


def _summed(parts: Parts, rows: RowMoments, grouping: Grouping | None) -> Iterator[Observations]:
    """As if half of each row's rewards were on each side of its mean."""
    groups = None if grouping is None else grouping.of_rows(parts.groups)
    for side in (-1, 1):
        yield Observations(groups, parts.arms, rows.totals / rows.trials + side * rows.spreads, rows.trials / 2)


def read_means(source: Any, mean: str, name: str | None, bounds: Bounds, options: ReadOptions) -> tuple[list[str], Any]:
    found = CountRows(source, [Numbers(mean, bounds, rewards=True)], name, options, additive=0)
    found.table = np.column_stack([found.table, np.ones(len(found.table))])
    found.add_up()
    found.finish()
    return found.names, (found.table[:, 0] / found.table[:, 1]).clip(*bounds)


def _settle_excess(found: CountRows, options: ReadOptions) -> None:
    won, trials = found.table.T
    excess = np.flatnonzero(won > trials)
    if len(excess) and options.cap_successes:
        warn(f"counted one success a trial for {shown([found.names[it] for it in excess])}", stacklevel=3)
        np.minimum(won, trials, out=won)
        return
    advice = "are the two columns swapped? If not, give" if 2 * len(excess) > len(won) else "give"
    for place in excess:
        found.reader.reject(
            lambda place=place: (  # type: ignore[misc]
                f"{found.where(place)}: arm {shown(found.names[place])} has {won[place]:.15g} successes in "
                f"{trials[place]:.15g} trials; {advice} a column that counts each trial at most once, such as unique "
                "opens, or --cap-successes"
            ),
            is_bad=False,
        )
    found.keep(won <= trials)
