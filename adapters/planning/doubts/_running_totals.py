"""Whether each period of a table holds all those before it.

Running totals never fall, and the differences between arms move only as far as the new rewards can move them. Separate
periods each have all their own noise. The means themselves are no guide, since they may drift in either case.
"""

import numpy as np

from ...tables import Grouping
from ..evidence.cells import Cells, Floats
from ..inference.verdict import Verdict
from .general import Doubt, Fairer, where_flag

_FEWEST_PERIODS, _LEAST_GROWTH = 3, 1.2
_SCATTERS = {1: 0.6, 4: 0.2, 16: 0.1, 64: 0.05, 256: 0.05}  # times the variance of chance, and how likely each is
_SLACK = 0.05  # of a total's noise, since the users who were counted before may still be earning
_FREEDOM = 5  # of the steps' distribution, so that no one step decides
_SURE = 4  # the logarithm of the odds
_SHIFT = 0.1  # of an arm's share of the count


def of_running_totals(verdict: Verdict, cells: Cells, grouping: Grouping) -> list[Doubt]:
    if not (order := _growing_order(cells, grouping)):
        return []
    cells = cells.part(order)
    if (odds := _log_odds(cells)) <= -_SURE:
        return []
    last = cells.last_of_each_arm()
    is_at_stake = verdict.outcome != "open" and _grows_steadily(cells)
    if odds < _SURE and (not is_at_stake or _holds_either_way(verdict, cells, last)):
        return []
    advice = "keep only the last row of each arm"
    if grouping.column:
        advice = f"keep only the last ones, with {where_flag(grouping, order[-1])}"
    seem = "look like" if odds >= _SURE else "may be"
    advice += ". If they are not, add up each arm's rows yourself" * (odds < _SURE)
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
    order = [group for group in order if sizes[group]] or order
    if not grouping.column and sizes[order[0]] > sizes[order[-1]]:  # the newest rows come first
        order.reverse()
    count = cells.count[order]
    growing = [count, (count * cells.mean[order]).round(6)] if cells.scale.is_coins else [count]
    # An arm that was stopped may have no more rows.
    never_falls = all((it == np.maximum.accumulate(it))[count > 0].all() for it in growing)
    has_grown = (count.max(axis=0) > np.where(count > 0, count, np.inf).min(axis=0)).any()
    return order if never_falls and has_grown and (count > 0).sum(axis=0).max() >= _FEWEST_PERIODS else []


def _grows_steadily(cells: Cells) -> bool:
    """Beyond its largest step, which may follow a first day that was short."""
    logs = np.sort(np.diff(np.log(np.maximum.accumulate(cells.count).sum(axis=1).clip(1))))
    return bool(logs[:-1].sum() >= np.log(_LEAST_GROWTH))


def _holds_either_way(verdict: Verdict, cells: Cells, last: Cells) -> bool:
    """If they are running totals, the last ones are a fair test only so long as the split has not changed."""
    shares = cells.count / cells.count.sum(axis=1, keepdims=True).clip(1)
    is_steady = np.allclose(shares, shares[-1], rtol=_SHIFT)
    return is_steady and Verdict(last, verdict.question).agrees_with(verdict)


def _log_odds(cells: Cells) -> float:
    """Of running totals against separate periods, by how well each foretells the arms' differences from the largest."""
    ours, theirs = cells.beside(largest := int(cells.count[-1].argmax()))
    difference, variance = theirs.mean - ours.mean, ours.variance + theirs.variance
    count = np.minimum(ours.count, theirs.count)
    is_known = (count > 0) & (variance > 0) & (np.arange(count.shape[1]) != largest)
    steps = is_known[1:] & is_known[:-1]
    new_share = np.diff(count, axis=0) / count[:-1].clip(1)
    as_totals = _fit(np.diff(difference, axis=0)[steps], (variance[1:] * (new_share + _SLACK))[steps])
    precision = np.where(is_known, 1 / variance.clip(1e-300), 0)
    before = precision.cumsum(axis=0)[:-1].clip(1e-300)
    mean_before = (precision * difference).cumsum(axis=0)[:-1] / before
    return as_totals - _fit((difference[1:] - mean_before)[steps], (variance[1:] + 1 / before)[steps])


def _fit(errors: Floats, variances: Floats) -> float:
    """Their log likelihood, however much the periods scatter beyond chance."""
    variances = np.outer(list(_SCATTERS), variances)
    fits = -(np.log(variances) + (_FREEDOM + 1) * np.log1p(errors**2 / variances / _FREEDOM)).sum(axis=1) / 2
    return float(np.logaddexp.reduce(fits + np.log(list(_SCATTERS.values()))))
