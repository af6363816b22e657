"""The verdict: which arm leads, whether that is sure, and the sentence that says so."""

import itertools
import math
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from coroband._checks import shown

from ._beliefs import Beliefs
from ._cells import Cells
from ._contrasts import Contrasts

Outcome = Literal["winner", "either", "open"]
_ENOUGH = 10  # rewards of an arm, before anything is said of it
_NEARLY_ALL = 0.95
_MOST_NAMED = 4


class Verdict:
    """`ranking` is best first. A winner is surely better than every other arm, so more arms make it no easier."""

    def __init__(self, cells: Cells, sign: int, margin: float, seed: int, *, one_look: bool) -> None:
        self.beliefs, self._cells, self._sign, self._margin, self.one_look = (
            Beliefs(cells),
            cells,
            sign,
            margin,
            one_look,
        )
        self.wins, self.counts = self.beliefs.chances(sign, np.random.default_rng(seed)), cells.count.sum(axis=0)
        self.ranking = self._ranked()
        self.leader, rivals = self.ranking[0], self.ranking[1:]
        self.contrasts = Contrasts(cells, self.leader, one_look=one_look)
        low, high = self.contrasts.interval()
        self._is_worse = (high < 0) if sign > 0 else (low > 0)
        smaller = np.minimum(abs(self.contrasts.ours.value), abs(self.contrasts.theirs.value))
        self._is_close = (np.maximum(-low, high) <= margin * smaller) & (self.counts >= _ENOUGH)
        self.undecided = [arm for arm in rivals if not self._is_worse[arm]]
        self.outcome: Outcome = "open"
        if rivals and self.counts[self.leader] >= _ENOUGH and self._is_close[self.undecided].all():
            self.outcome = "either" if self.undecided else "winner"

    def _ranked(self) -> list[int]:
        """By the chance of being best. But an arm that has hardly been tried may have a good one, and comes last."""
        beliefs, sign = self.beliefs, self._sign
        ranking: list[int] = np.lexsort((-sign * beliefs.centre, -self.wins)).tolist()
        known = next((arm for arm in ranking if not beliefs.is_thin[arm]), int(self.counts.argmax()))
        at_worst = beliefs.low if sign > 0 else -beliefs.high
        if beliefs.is_thin[known]:
            can_lead = (sign * beliefs.mean > sign * beliefs.mean[known]) | (self.counts == self.counts[known])
        else:
            can_lead = ~beliefs.is_thin | (
                (at_worst > sign * beliefs.mean[known]) & (self.counts >= _ENOUGH) & self._stands_out(known)
            )
        leader = next(arm for arm in ranking if can_lead[arm])
        return [leader, *sorted((arm for arm in ranking if arm != leader), key=lambda arm: bool(beliefs.is_thin[arm]))]

    def _stands_out(self, known: int) -> NDArray[np.bool_]:
        low, high = Contrasts(self._cells, known, one_look=self.one_look).interval()
        return low > 0 if self._sign > 0 else high < 0

    def sentence(self, names: list[str], worth: str, column: str | None) -> str:
        """`worth` tells the leader's lift, and `column` names the groups."""
        first = shown(names[self.leader])
        if len(names) == 1:
            return f"{first} is the only arm, so there is nothing to compare it with."
        chance = (
            f"its chance of being the {'best' if self._sign > 0 else 'lowest'} is {percent(self._chance(self.leader))}"
        )
        if self.outcome == "winner":
            return f"{first} leads, and {chance}. It is the winner{worth and ': '}{worth}."
        if self.outcome == "either":
            close = listed([names[arm] for arm in (self.leader, *self.undecided)])
            rest = ", and the other arms are worse" * (len(self.undecided) + 1 < len(names))
            return f"Either will do: {close} are surely within {100 * self._margin:g}% of each other{rest}."
        return f"It is too early to tell: {self._why_not(names, f'{first} is ahead', chance, worth, column)}."

    def _why_not(self, names: list[str], lead: str, chance: str, worth: str, column: str | None) -> str:
        found, is_thin = self.contrasts, self.beliefs.is_thin
        unsettled = [arm for arm in self.undecided if not self._is_close[arm]]
        if not self.counts.any():
            return "there are no results to compare yet"
        if not unsettled or self.counts[self.leader] < _ENOUGH:
            return f"{lead}, but has too few results to judge"
        if not is_thin[self.leader] and is_thin[unsettled].all():
            few = [names[arm] for arm in unsettled]
            return f"{lead}, but {listed(few)} {'has' if len(few) == 1 else 'have'} too few results to judge"
        rival = next((arm for arm in unsettled if not is_thin[arm]), unsettled[0])
        second, groups = shown(names[rival]), "periods" if column is None else f"values of {shown(column)}"
        if not found.have_met[rival]:
            return f"{lead}, but it and {second} have no {groups} in common, so they cannot be compared"
        if found.freedom[rival] == 0:
            return f"{lead}, but it has met {second} in only one of the {groups}, which cannot show how those differ"
        chances = list(itertools.accumulate(map(self._chance, self.ranking)))
        if chances[1] < 0.5 and not is_thin[self.ranking[1]]:
            running = sum(total < _NEARLY_ALL for total in chances) + 1
            more = _rounded(3 * max(self.counts[self.ranking[:running]].sum(), _ENOUGH))
            return (
                f"{lead}, but {chance}, and at least {running:,} arms are in the running. About {more} more pulls "
                "among them would halve the uncertainty"
            )
        others = "; other arms are in the running too" * (len(unsettled) > 1)
        if not found.difference[rival] or abs(found.difference[rival]) < 0.1 * math.sqrt(found.chance_variance[rival]):
            more = _rounded(3 * max(self.counts[[self.leader, rival]].sum(), _ENOUGH))
            return (
                f"{shown(names[self.leader])} and {second} are level, and may be equally good. About {more} more "
                f"pulls of the two would halve the uncertainty{others}"
            )
        if self._chance(self.leader) >= _NEARLY_ALL and not self.one_look:
            chance += ", which luck often reaches if one keeps looking"
        so_far = worth and f"So far {worth}. "
        return f"{lead}, but {chance}. {so_far}{self._what_would_settle(rival, second, groups)}{others}"

    def _what_would_settle(self, rival: int, second: str, groups: str) -> str:
        found = self.contrasts
        if found.excess[rival] > found.chance_variance[rival] and found.groups[rival] > 1.5:
            return f"The {groups} disagree more than chance explains, so only more of them can settle it"
        if found.freedom[rival] < 10:
            return f"There are too few {groups} to show how much they differ, so more of them would help most"
        sizes = np.array([found.ours.size[rival], found.theirs.size[rival]])
        spreads = np.array([found.ours.variance[rival], found.theirs.variance[rival]]) * sizes
        more = np.geomspace(max(sizes.min() / 4, _ENOUGH), 1e15, 2000)[:, None]  # of each
        is_enough = found.z[rival] ** 2 * (spreads / (sizes + more)).sum(axis=1) <= found.difference[rival] ** 2
        pulls = _rounded(2 * more[is_enough.argmax() if is_enough.any() else -1, 0])
        return f"If its lead over {second} is real, about {pulls} more pulls, split between the two, would settle it"

    def _chance(self, arm: int) -> float:
        return float(self.wins[arm] / self.wins.sum())


def percent(chance: float) -> str:
    return "over 99.9%" if chance > 0.999 else "under 0.1%" if chance < 0.001 else f"{chance:.1%}"


def listed(names: list[str]) -> str:
    if len(names) > _MOST_NAMED:
        return f"{shown(names[0])} and {len(names) - 1:,} more arms"
    *first, last = map(shown, names)
    return f"{', '.join(first)} and {last}" if first else last


def _rounded(pulls: float) -> str:
    return f"{round(round(pulls), 1 - math.floor(math.log10(pulls))):,}"
