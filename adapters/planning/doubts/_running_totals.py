"""Whether each period of a table holds all those before it.

Running totals never fall, and the differences between arms move only as far as the new rewards can move them. Separate
periods each have all their own noise. The means themselves are no guide, since they may drift in either case.
"""

import numpy as np

from coroband._checks import shown

from ...tables import Grouping
from ..evidence.cells import Cells, GroupKind
from ..inference.verdict import Verdict
from .general import Doubt, Fairer

_FEWEST_PERIODS, _LEAST_GROWTH = 3, 1.2
_SLACK = 0.05  # of the noise of separate periods, since the users who were counted before may still be earning
_FREEDOM = 5  # of the steps' distribution, so that no one step decides
_SURE = 4  # the logarithm of the odds


def of_running_totals(verdict: Verdict, cells: Cells, grouping: Grouping) -> list[Doubt]:
    if not (order := _growing_order(cells, grouping)) or (odds := _log_odds(cells.part(order))) <= 0:
        return []
    last = cells.part(order[-1:]).taken_as(GroupKind.NONE)
    if odds < _SURE and (verdict.outcome == "open" or Verdict(last, verdict.question).agrees_with(verdict)):
        return []
    advice = "keep only the last row of each arm"
    if grouping.column:
        advice = f"keep only the last value of {shown(grouping.column)}, with --where"
    seem = "look like" if odds >= _SURE else "may be"
    return [
        Doubt(
            f"the rows {seem} running totals, each of which holds the one before; {advice}",
            f"the rows {seem} running totals, which must not be added up: {advice}",
            Fairer(last, "The figures are of the last totals alone."),
        )
    ]


def _growing_order(cells: Cells, grouping: Grouping) -> list[int]:
    """The groups from first to last, or none unless every arm's count grows."""
    sizes = cells.count.sum(axis=1)
    if len(sizes) < _FEWEST_PERIODS or (grouping.order is None and not grouping.is_period):
        return []
    order: list[int] = np.argsort(sizes).tolist() if grouping.order is None else list(grouping.order)
    if not grouping.column and sizes[order[0]] > sizes[order[-1]]:  # the newest rows come first
        order.reverse()
    count = cells.count[order]
    growing = [count, (count * cells.mean[order]).round(6)] if cells.scale.is_coins else [count]
    never_falls = all((np.diff(it, axis=0) >= 0).all() for it in growing)
    return order if never_falls and sizes[order[-1]] >= _LEAST_GROWTH * sizes[order[0]] else []


def _log_odds(cells: Cells) -> float:
    """Of running totals against separate periods, from each step in each arm's difference from the largest."""
    ours, theirs = cells.beside(largest := int(cells.count[-1].argmax()))
    variance, count = ours.variance + theirs.variance, np.minimum(ours.count, theirs.count)
    separate = variance[1:] + variance[:-1]
    is_known = (count[:-1] > 0) & (separate > 0) & (np.arange(count.shape[1]) != largest)
    squares = np.diff(theirs.mean - ours.mean, axis=0)[is_known] ** 2 / separate[is_known]
    share = (np.diff(count, axis=0)[is_known] / (count[1:] + count[:-1])[is_known] + _SLACK).clip(None, 1)
    misfit = np.log1p(squares / share / _FREEDOM) - np.log1p(squares / _FREEDOM)
    return float(-(np.log(share) + (_FREEDOM + 1) * misfit).sum() / 2)
