"""Whether a column that was not given for `by` would change the answer."""

import shlex

import attrs
import numpy as np

from coroband._checks import shown

from .._text import printable
from ..tables import Grouping
from ._cells import Cells
from ._contrasts import Contrasts
from ._doubts import Doubt, chi_square_tail
from ._verdict import Verdict

_UNLIKELY = 0.01  # that groups would disagree so by chance
_SHIFT = 1  # standard errors, by which comparing within groups moves the difference


def of_a_grouping(verdict: Verdict, cells: Cells, grouping: Grouping, sign: int) -> list[Doubt]:
    """`cells` are grouped by it, and the verdict is not."""
    crude, rivals = verdict.contrasts, np.array(verdict.ranking[1:], np.intp)
    within = Contrasts(attrs.evolve(cells, is_live=True), verdict.leader, one_look=verdict.one_look)
    rivals = rivals[~verdict.beliefs.is_thin[rivals]]
    if grouping.is_period and verdict.outcome != "open" and not within.have_met[rivals].all():
        return [
            _doubt(cells, grouping, "some arms never ran at the same time, so the times may be all that differs", True)
        ]
    if not len(rivals := rivals[within.have_met[rivals]]) or (not grouping.is_period and _follows_the_reward(cells)):
        return []
    shift = abs(within.difference - crude.difference)[rivals]
    lost = (within.chance_variance - crude.chance_variance).clip(0)[rivals]  # the shift's own variance
    is_shifted = shift > np.maximum(_SHIFT * np.sqrt(crude.chance_variance[rivals]), 2.6 * np.sqrt(lost))
    low, high = within.interval()
    is_worse = (high < 0 if sign > 0 else low > 0)[rivals]
    was_worse, is_reversed = ~np.isin(rivals, verdict.undecided), sign * within.difference[rivals] > 0
    is_changed = np.where(was_worse, ~is_worse, is_worse | is_reversed | (verdict.outcome == "either"))
    if (is_shifted & is_changed).any():
        is_grave = grouping.is_period or (is_shifted & is_reversed).any()
        return [_doubt(cells, grouping, "both the split and the results differ between its values", bool(is_grave))]
    if grouping.is_period and verdict.outcome != "open":
        is_changed = np.where(was_worse, ~is_worse, True)
        if any(_do_groups_disagree(within, rival) for rival in rivals[is_changed][:20]):
            return [_doubt(cells, grouping, "its values disagree about the arms far more than chance explains", True)]
    return []


def _doubt(cells: Cells, grouping: Grouping, reason: str, is_grave: bool) -> Doubt:
    column, flag = shown(grouping.column), f"--by {printable(shlex.quote(grouping.column))}"
    warning = f"the column {column} changes the answer, since {reason}. To compare arms within each, give {flag}"
    objection = (
        f"the column {column} changes the answer. The figures compare arms within it; for a verdict, give {flag}"
    )
    return Doubt(warning, objection, cells) if is_grave else Doubt(warning)


def _do_groups_disagree(within: Contrasts, rival: int) -> bool:
    freedom = max(round(within.groups[rival] - 1), 1)
    times_chance = 1 + within.excess[rival] / max(within.chance_variance[rival], 1e-300)
    return chi_square_tail(freedom * times_chance, freedom) < _UNLIKELY


def _follows_the_reward(cells: Cells) -> bool:
    """As "clicked" or "status" does. Comparing within such groups would hide a real difference."""
    size = cells.size.sum(axis=1)
    mean = np.average(cells.mean, weights=cells.size)
    is_fixed = (cells.variance.sum(axis=1) == 0) & (size * abs(mean) > 10 if cells.scale.is_coins else size > 30)
    return bool(is_fixed.any())
