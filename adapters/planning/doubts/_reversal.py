"""Whether a stored bandit's leader has been caught up with.

A long lead hides that an arm has broken. So stretches that end at the present are judged by themselves.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..._names import Names
from ..evidence.cells import Cells
from ..evidence.history import Past
from ..inference.contrasts import Contrasts
from ..inference.verdict import Verdict

_LONGER = 1.4  # each stretch has about so many times the rewards of the next shorter one
_FEWEST = 50  # rewards of each arm in a stretch
_STRICTER = 1.15  # than a verdict, since many stretches and rivals are tried


def of_a_reversal(names: Names, verdict: Verdict, past: Past, *, forgets: bool) -> Iterator[str]:
    for periods in _lengths_to_judge(verdict.cells):
        if (has_caught_up := _have_caught_up(verdict, verdict.cells.part(slice(-periods, None)))).any():
            yield (
                f"the arms seem to have changed: {names.quoted(verdict.leader)} leads over the whole history, but "
                f"{names.quoted(int(has_caught_up.argmax()))} has done at least as well from "
                f"{past.starts[-periods]:%Y-%m-%d %H:%M} UTC on. If that lasts, compare them afresh in a new bandit"
                + ("" if forgets else ". One with a half_life follows such changes")
            )
            return


def _lengths_to_judge(cells: Cells) -> list[int]:
    """In periods, longest first. Those differ in size, so the steps go by their rewards."""
    newest_first = cells.count.sum(axis=1)[1:][::-1]  # without the oldest, or a stretch would be the whole
    _, ends = np.unique(np.log(newest_first.cumsum().clip(_FEWEST)) // np.log(_LONGER), return_index=True)
    return [int(end) + 1 for end in reversed(ends)]


def _have_caught_up(verdict: Verdict, latest: Cells) -> NDArray[np.bool_]:
    """By rival: it is ahead in these periods, and surely not as far behind as over all of them."""
    now = Contrasts(latest, verdict.leader, one_look=False, strictness=_STRICTER)
    ever, sign = verdict.contrasts, verdict.question.sign
    usual = ever.difference
    if latest.scale.least >= 0:  # a lead shrinks when all the rates fall
        usual = usual * (now.ours.value + now.theirs.value) / (ever.ours.value + ever.theirs.value).clip(1e-100)
    low, high = now.interval()
    has_gained = low > usual if sign > 0 else high < usual
    is_known = np.minimum(now.ours.size, now.theirs.size) >= _FEWEST
    has_caught_up: NDArray[np.bool_] = (sign * now.difference > 0) & has_gained & is_known
    return has_caught_up
