"""A verdict in plain words: first what to do, and then why."""

import math

from coroband._checks import shown

from ._result import NO_LIMIT, ArmPlan, lift_range, percent
from .evidence.cells import GroupKind
from .evidence.results import Results
from .inference.verdict import ENOUGH, SURE, Verdict

_MOST_NAMED = 4
_TIED = 0.1  # standard errors
_FEW_GROUPS = 10  # degrees of freedom

Advice = tuple[str, str]  # what to do, and why it is too early to tell


class Wording:
    def __init__(self, verdict: Verdict, results: Results, worth: str, *, waits: bool) -> None:
        """`worth` tells the leader's lift. It `waits` if it leaves out open windows."""
        self._verdict, self._names, self._worth, self._waits = verdict, results.names, worth, waits
        self._first, self._past = results.names.quoted(verdict.leader), results.past
        self._groups = f"values of {shown(results.by.column)}" if results.by else "rounds"
        self._pulls = "requests" if results.minimize and not results.cells.scale.is_coins else "visitors"

    def sentence(self) -> str:
        verdict, names = self._verdict, self._names
        if len(names) == 1:
            return f"{self._first} is the only arm, so there is nothing to compare it with."
        if verdict.outcome == "winner":
            best = "best" if verdict.question.sign > 0 else "lowest"
            chance = f"chance of being the {best} is {percent(verdict.chances[verdict.leader])}"
            return f"Stop and use {self._first}. It is the winner{self._worth and ': '}{self._worth}. Its {chance}."
        if verdict.outcome == "either":
            close = self._listed([verdict.leader, *verdict.unbeaten])
            rest = ", and the other arms are worse" * (len(verdict.unbeaten) + 1 < len(names))
            margin = f"{100 * verdict.question.margin:g}%"
            return (
                f"Stop and take either. Either will do, since {close} are surely within {margin} of each other{rest}."
            )
        advice, reason = self._too_few() or self._not_comparable() or self._too_close()
        return f"{advice}. It is too early to tell: {reason}."

    def _too_few(self) -> Advice | None:
        verdict, is_thin, final = self._verdict, self._verdict.beliefs.is_thin, "final " * self._waits
        if self._past and self._past.is_quiet:
            return "Go on", "a key has a verdict of its own from about its 1,000th visitor"
        if not verdict.counts.any() or (self._waits and verdict.counts.max() < ENOUGH):
            return "Go on", f"there are {'too few' if verdict.counts.any() else 'no'} {final}results to compare yet"
        if verdict.cells.scale.is_coins and not verdict.cells.mean.any():
            return "Go on", "no arm has had a success yet" + " in its final results" * self._waits
        if not verdict.unsettled or verdict.counts[verdict.leader] < ENOUGH:
            return "Go on", f"{self._first} is ahead, but has too few {final}results to judge"
        if is_thin[verdict.leader] or not is_thin[verdict.unsettled].all():
            return None
        few, rank = verdict.unsettled, "the only arm" if (~is_thin).sum() == 1 else "the best of the arms"
        others = f"{self._listed(few)} {'has' if len(few) == 1 else 'have'} too few results to judge"
        return "Go on", f"{self._first} is {rank} with enough results. {others}"

    def _not_comparable(self) -> Advice | None:
        found, rival = self._verdict.contrasts, self._verdict.unsettled[0]
        first, second = self._first, self._names.quoted(rival)
        if not found.have_met[rival]:
            advice = f"Run {first} and {second} side by side, or leave one out"
            return advice, f"they have no {self._groups} in common, so they cannot be compared"
        if found.freedom[rival] == 0:
            reason = f"{first} is ahead, but ran beside {second} in only one period, and the next may differ"
            return f"Go on for more {self._groups}", reason
        return None

    def _too_close(self) -> Advice:
        verdict, found, rival = self._verdict, self._verdict.contrasts, self._verdict.unsettled[0]
        chances, first, second = verdict.chances[verdict.ranking].cumsum(), self._first, self._names.quoted(rival)
        if chances[1] < 0.5:
            running = verdict.ranking[: min(int((chances < SURE).sum()) + 1, len(chances))]
            more = _rounded(3 * max(verdict.counts[running].sum(), ENOUGH))
            reason = f"{first} is ahead, but at least {len(running):,} arms are in the running"
            return f"Go on for about {more} more {self._pulls}, which would halve the uncertainty", reason
        lead = -verdict.question.sign * found.difference[rival] / math.sqrt(max(found.chance_variance[rival], 1e-300))
        if abs(lead) <= _TIED:
            reason = f"{first} and {second} are tied, and may be equally good"
        elif lead < 0 < -verdict.question.sign * found.without_outliers().difference[rival]:
            reason = f"{first} is the likeliest best, and trails {second} only because of outliers"
        elif lead < 0:
            where = f" in the {self._groups} that they share" * (verdict.cells.groups is not GroupKind.NONE)
            reason = f"{first} is the likeliest best, but trails {second}{where}"
        elif found.without_outliers().difference[rival] / found.difference[rival] < 0.5:
            reason = f"{first} is ahead of {second}, but mostly by its outliers"
        else:
            reason = f"{first} is ahead of {second}, but that may still be luck"
        reason += "; other arms are in the running too" * (len(verdict.unsettled) > 1)
        so_far = self._worth and f". {'In the final results' if self._waits else 'So far'} {self._worth}"
        advice, why = self._what_would_settle(rival)
        return advice, reason + why + so_far

    def _what_would_settle(self, rival: int) -> Advice:
        found, groups = self._verdict.contrasts.without_outliers(), self._verdict.cells.groups
        if found.do_groups_disagree(rival):
            why = f", and the {'periods' if self._past else self._groups} disagree more than chance explains"
            if groups is GroupKind.SEGMENTS:
                return f"Look at each of the {self._groups} by itself, with --where", why
            return f"Go on for more {'days' if self._past else self._groups}", why
        if found.freedom[rival] < _FEW_GROUPS and groups is GroupKind.PERIODS:
            return (
                f"Go on for more {self._groups}",
                ", since a few periods cannot show how much the lead changes between them",
            )
        return f"Go on for about {_rounded(self._pulls_to_settle(rival))} more {self._pulls}", ""

    def _pulls_to_settle(self, rival: int) -> float:
        """Until the lead is sure or is surely within the margin, if it stays as it is and the split does too."""
        verdict, found = self._verdict, self._verdict.contrasts.without_outliers()
        lead, level = abs(found.difference[rival]), min(abs(found.ours.value[rival]), abs(found.theirs.value[rival]))
        room, (low, high) = max(lead, verdict.question.margin * level - lead), found.interval()
        reach = min((high[rival] - low[rival]) / 2, 2 * found.z[rival] * math.sqrt(found.chance_variance[rival]))
        times = (reach / room) ** 2 if room > _TIED**3 * reach else 4
        return float(max(times - 1, 0.25) * max(verdict.counts.sum(), ENOUGH))

    def _listed(self, arms: list[int]) -> str:
        if len(arms) > _MOST_NAMED:
            return f"{self._names.quoted(arms[0])} and {len(arms) - 1:,} more arms"
        *first, last = map(self._names.quoted, arms)
        return f"{', '.join(first)} and {last}" if first else last


def worth(results: Results, arms: dict[int, ArmPlan], first_two: list[int], base: int) -> str:
    """The leader's lift, or if it is the baseline, the runner-up's."""
    arm = first_two[-1] if first_two[0] == base else first_two[0]
    if (lift := arms[arm].lift) is None:
        return ""
    text = f"the mean of {results.names.quoted(arm)} is {abs(lift):,.1%} {'below' if lift < 0 else 'above'}"
    ends = lift_range(arms[arm].lift_low, arms[arm].lift_high).replace(NO_LIMIT, "it could still be anything")
    return f"{text} that of {results.names.quoted(base)} ({ends})"


def _rounded(pulls: float) -> str:
    return f"{round(round(pulls), 1 - math.floor(math.log10(pulls))):,}"
