"""Whether a column that was not given for `by` would change the answer."""

import re
import shlex
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coroband._checks import shown

from ..._text import printable
from ...tables import Grouping
from ...tables.cells.roles import words_of
from ..evidence.cells import Cells, GroupKind
from ..evidence.results import Table
from ..inference.contrasts import Contrasts
from ..inference.verdict import Verdict
from .general import Doubt, Fairer, reweighted, where_flag

_SHIFT, _UNLIKELY_SHIFT = 1, 2.6  # in standard errors of the difference, and of the shift itself
_EVEN = 0.97  # of the information, which comparing within groups keeps if they all have one split
_MOST_TESTED = 20  # rivals
_MOST_CROSSED = 10**6  # cells
_FIXED_SHARE = 0.3  # of the rows
_SEVERAL = 5  # costs of one arm
_OUTCOME = re.compile(
    r"((is|has|had) )?(err(or)?s?|exception|fail(ed|ure)|timed? ?out|outcome|finish|stop)"
    r"( (code|type|class|reason|message))?"
    r"|(http|response|return|exit|result|status) ?(code|status)"
)
_OUTCOMES_OF_CALLS = "status", "result", "code", "ok", "success"  # beside a reward, they may be a customer's
_SEPARATE_TESTS = re.compile(r"(ab ?)?(experiment|test|metric|goal)([ _]?(id|name|key))?", re.IGNORECASE)

Arms = NDArray[Any]


def of_a_grouping(verdict: Verdict, table: Table, grouping: Grouping, cells: Cells) -> list[Doubt]:
    """`cells` are grouped by it, and the verdict is not."""
    if _is_an_outcome(cells, grouping.column, verdict.question.sign):
        return _of_cheap_failures(verdict, cells, grouping)
    if table.details.by:
        return _beside(table.details.by, verdict, table, grouping)
    return _in_place_of_none(verdict, cells, grouping.column)


def _beside(by: Grouping, verdict: Verdict, table: Table, grouping: Grouping) -> list[Doubt]:
    both = by.crossed(grouping)
    if verdict.outcome == "open" or both.groups * len(verdict.counts) > _MOST_CROSSED:
        return []
    within = Contrasts(
        table.cells(both).taken_as(GroupKind.STRETCHES), verdict.leader, one_look=verdict.question.one_look
    )
    rivals = np.array([arm for arm in verdict.ranking[1:] if within.have_met[arm]], np.intp)
    if not _is_confounded(verdict, within, rivals):
        return []
    problem = f"the column {shown(grouping.column)} changes the answer too"
    fix = f"keep one of its values, as with {where_flag(grouping, 0)}, or give --by a column that joins the two"
    return [
        Doubt(f"{problem}, since both the split and the results differ between its values; {fix}", f"{problem}; {fix}")
    ]


def _in_place_of_none(verdict: Verdict, cells: Cells, column: str) -> list[Doubt]:
    """That the groups are few is no sign of anything."""
    are_periods, is_decided = cells.groups is GroupKind.PERIODS, verdict.outcome != "open"
    within = Contrasts(cells.taken_as(GroupKind.STRETCHES), verdict.leader, one_look=verdict.question.one_look)
    rivals = np.array([arm for arm in verdict.ranking[1:] if not verdict.beliefs.is_thin[arm]], np.intp)
    if are_periods and is_decided and not within.have_met[rivals].all():
        return [_doubt(cells, column, "some arms never ran at the same time, so the times may be all that differs")]
    rivals = rivals[within.have_met[rivals]]
    if _is_confounded(verdict, within, rivals):
        return [_doubt(cells, column, "both the split and the results differ between its values")]
    if are_periods and is_decided and _is_owed_to_the_split(verdict, within, rivals):
        return [_doubt(cells, column, "the split differs between its values, and the lead is not sure within them")]
    if not (is_decided and _do_groups_disagree(verdict, within, rivals)):
        return []
    doubt = _doubt(cells, column, "its values disagree about the arms far more than chance explains")
    if are_periods or _SEPARATE_TESTS.fullmatch(column):
        return [doubt]
    # Over all the visitors, the verdict still holds.
    is_mixed = not Contrasts(cells, verdict.leader, one_look=verdict.question.one_look).groups_agree[rivals].all()
    return [Doubt(doubt.warning)] if is_mixed else []


def _is_owed_to_the_split(verdict: Verdict, within: Contrasts, rivals: Arms) -> bool:
    """A drift that is too small to see can still tip a close verdict."""
    is_uneven = within.information < _EVEN * verdict.contrasts.information
    return bool((is_uneven & verdict.is_worse & ~within.is_surely_worse(verdict.question.sign))[rivals].any())


def _is_confounded(verdict: Verdict, within: Contrasts, rivals: Arms) -> bool:
    """Whether comparing within the groups moves some difference by more than chance, and so changes its verdict."""
    crude, sign = verdict.contrasts, verdict.question.sign
    by_chance = np.sqrt((within.chance_variance - crude.chance_variance).clip(0))
    least_shift = np.maximum(_SHIFT * np.sqrt(crude.chance_variance), _UNLIKELY_SHIFT * by_chance)
    is_shifted, is_worse = abs(within.difference - crude.difference) > least_shift, within.is_surely_worse(sign)
    is_changed = (is_worse != verdict.is_worse) | (sign * within.difference > 0) | (verdict.outcome == "either")
    return bool((is_shifted & is_changed)[rivals].any())


def _do_groups_disagree(verdict: Verdict, within: Contrasts, rivals: Arms) -> bool:
    still_holds = verdict.is_worse & within.is_surely_worse(verdict.question.sign)
    return any(map(within.do_groups_disagree, rivals[~still_holds[rivals]][:_MOST_TESTED]))


def _is_an_outcome(cells: Cells, column: str, sign: int) -> bool:
    """As "clicked", "bought_at" or "error_code" is. Comparing within it would hide what the arms do.

    A cost that is fixed in some group is that of a failure. A few crawlers that never buy are only a segment.
    """
    size, name = cells.size.sum(axis=1), words_of(column)
    is_fixed = (cells.variance.sum(axis=1) == 0) & (size > 0)
    if sign > 0 or cells.scale.is_coins or cells.scale.is_tally:
        follows_the_reward = size[is_fixed].sum() > _FIXED_SHARE * size.sum()
    else:
        follows_the_reward = cells.groups is GroupKind.SEGMENTS and (cells.size[is_fixed] >= _SEVERAL).any()
    return bool(follows_the_reward or _OUTCOME.fullmatch(name) or (sign < 0 and name in _OUTCOMES_OF_CALLS))


def _of_cheap_failures(verdict: Verdict, cells: Cells, grouping: Grouping) -> list[Doubt]:
    """A call that fails at once is no quick call. The commonest outcome is taken for success."""
    usual, leader = int(cells.count.sum(axis=1).argmax()), verdict.leader
    if verdict.question.sign > 0 or cells.scale.is_coins or cells.scale.is_tally or verdict.outcome == "open":
        return []
    is_flattered = verdict.beliefs.own[leader] < cells.mean[usual, leader] or not cells.count[usual, leader]
    if not is_flattered or Verdict(cells.part([usual]).taken_as(GroupKind.NONE), verdict.question).agrees_with(verdict):
        return []
    problem = f"the lead is owed to cheap rows with an unusual {shown(grouping.column)}, which may be failures"
    fix = f"give them a real cost, or keep the good rows with {where_flag(grouping, usual)}"
    return [Doubt(f"{problem}; {fix}", f"{problem}; {fix}")]


def _doubt(cells: Cells, column: str, reason: str) -> Doubt:
    quoted = printable(shlex.quote(column))
    fix = f"give --by {quoted}" + f", or keep one with --where {quoted}=VALUE" * (cells.groups is GroupKind.SEGMENTS)
    change = f"the column {shown(column)} changes the answer"
    return Doubt(
        f"{change}, since {reason}. To compare arms within each, {fix}",
        f"{change}; for a verdict, {fix}",
        Fairer(cells, reweighted(column)),
    )
