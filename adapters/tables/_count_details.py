"""What the rows of a table of counts or sums say beyond each arm's totals."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coroband._checks import shown

from .._text import counted
from ._count_rows import CountRows, Parts
from ._count_users import UserTotals
from ._design_effect import design_effect
from ._details import Details, Grouping, Observations
from ._notices import warn
from ._options import MOST_GROUPS_BY_ARMS


class RowMoments(NamedTuple):
    """By row, of any kind of table."""

    trials: NDArray[np.float64]
    totals: NDArray[np.float64]
    spreads: NDArray[np.float64]  # the roots of the mean squared deviations


def details_of(
    found: CountRows,
    parts: Parts,
    rows: RowMoments,
    observations: Callable[[Grouping | None], Iterator[Observations]],
    warned: list[str],
    *,
    caps_successes: bool = False,
) -> Details:
    """`observations` are those of independent trials."""
    by, groupings, arms = parts.by, parts.groupings, len(found.names)
    by_row = _by_row(parts, arms)
    if (users := found.users.given) is not None:
        numbers, times = found.users.numbers(users, parts.ids), found.users.times(parts.ids) or _periods(parts)
        totals = UserTotals(users, numbers, times, parts.arms, rows.trials, rows.totals, found.names)
        if caps_successes and (excess := int((totals.rewards > 1).sum())):
            warn(f"counted one success a trial for {counted(excess, 'user')}")
            totals.rewards = np.minimum(totals.rewards, 1)
        observations = functools.partial(totals.observations, parts.groups)
        return Details(observations, by, groupings, [], warned, totals.objections_to_a_tie, by_row=by_row)
    objections = []
    if found.like_users is not None:
        column = shown(found.like_users)
        warn(
            f"column {column} looks like a user's id. One user's trials are not independent, so a verdict from trials "
            f"is too sure; to count users, give --user {column}"
        )
        objections.append("each user has many trials, so trials overstate the evidence: give --user")
    explained = [by, *(it for it in groupings if not it.is_period)] if by else groupings  # `plan` checks these itself
    keys = [parts.arms, *(parts.groups[it.column] for it in explained)]
    effect = design_effect(keys, rows.trials, rows.totals / rows.trials.clip(1), rows.spreads)
    return Details(observations, by, groupings, objections, warned, by_row=by_row, design_effect=effect)


def _by_row(parts: Parts, arms: int) -> Grouping | None:
    """It adds its groups to the parts'."""
    sizes = np.bincount(parts.arms)
    rows = int(sizes[0])
    if rows < 2 or (sizes != rows).any() or rows * arms > MOST_GROUPS_BY_ARMS or "" in parts.groups:
        return None
    parts.groups[""] = np.empty(len(parts.arms), np.intp)
    parts.groups[""][np.argsort(parts.arms, kind="stable")] = np.tile(np.arange(rows), arms)
    return Grouping("", rows, True, tuple(map(str, range(1, rows + 1))), range(rows))


def _periods(parts: Parts) -> tuple[str, NDArray[Any]] | None:
    """For want of times: a column of periods such as "week 3", and each row's rank in it."""
    for grouping in filter(None, [parts.by, *parts.groupings]):
        if grouping.is_period and grouping.order is not None:
            ranks = np.full(grouping.groups, np.nan)
            ranks[list(grouping.order)] = np.arange(len(grouping.order))
            return grouping.column, ranks[parts.groups[grouping.column]]
    return None
