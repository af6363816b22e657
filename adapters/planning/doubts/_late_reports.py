"""Whether the rewards that came after their windows would change the verdict, of a stored bandit or of a log.

Their share of all the reports does not tell. The bandit soon leaves an arm that is answered slowly, so few are late.
"""

from collections.abc import Iterator

import numpy as np

from ..._names import Names
from ..evidence.cells import Floats
from ..evidence.history import Past
from ..inference.verdict import LIKELY, Verdict

_TELLING_MOVE = 0.5  # standard errors
_PART_OF_THE_MARGIN = 0.5  # by which arms that will do equally may be moved apart


def of_late_reports(names: Names, verdict: Verdict, past: Past) -> Iterator[str]:
    if rivals := _wronged_rivals(verdict, _moves(verdict, past.late_gains, past.means)):
        yield (
            f"counting the reports that came late would change how {names.quoted(verdict.leader)} compares with "
            f"{names.quoted(rivals[0])}; give a longer expire_after"
        )


def of_late_rewards(names: Names, verdict: Verdict, gains: Floats) -> Iterator[str]:
    if rivals := _wronged_rivals(verdict, _moves(verdict, gains, verdict.beliefs.own * verdict.cells.scale.unit)):
        yield (
            f"counting the rewards that came after the window would change how {names.quoted(verdict.leader)} "
            f"compares with {names.quoted(rivals[0])}; give a longer --window, on a later export if need be"
        )


def _wronged_rivals(verdict: Verdict, move: Floats) -> list[int]:
    """Those that would stand otherwise against the leader, best first."""
    found, sign, margin = verdict.contrasts, verdict.question.sign, verdict.question.margin
    low, high = found.interval()
    is_no_longer_beaten = verdict.is_worse & (high + move >= 0 if sign > 0 else low + move <= 0)
    is_moved_apart = abs(move) > _PART_OF_THE_MARGIN * margin * abs(found.ours.value)
    is_no_longer_equal = (verdict.outcome == "either") & ~verdict.is_worse & is_moved_apart
    would_lead = (verdict.chances[verdict.leader] > LIKELY) & (sign * (found.difference + move) > 0)
    is_telling = found.have_met & (abs(move) > _TELLING_MOVE * np.sqrt(found.chance_variance))
    is_wronged = is_telling & (is_no_longer_beaten | is_no_longer_equal | would_lead)
    return [arm for arm in verdict.ranking[1:] if is_wronged[arm]]


def _moves(verdict: Verdict, gains: Floats, means: Floats) -> Floats:
    """By rival: what the late reports would add to its mean less the leader's, in the rounds where the two met."""
    found, scale, leader = verdict.contrasts, verdict.cells.scale, verdict.leader
    gains, means = gains / scale.unit, means / scale.unit

    def gain_at(mean_there: Floats, gain: Floats, mean: Floats) -> Floats:
        """Rates may have been higher or lower in those rounds than overall, and a gain with them."""
        return gain * np.where((scale.least >= 0) & (mean > 0), mean_there / mean.clip(1e-100), 1)

    return gain_at(found.theirs.value, gains, means) - gain_at(found.ours.value, gains[[leader]], means[[leader]])
