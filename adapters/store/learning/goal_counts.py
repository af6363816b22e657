"""`GoalCounts`: what a key counts for a bandit with goals, beside the first goal's tallies, which its cohorts have.

A visitor's total changes with each event. The journal has it as it was and as it is, so a cohort takes the one out of
its moments and puts the other in. So its spread is that of visitors, though it remembers none of them.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, Self

import attrs

from ...statistics.moments import Moments
from ...tickets.cohorts import Cohort
from ...tickets.runtime_warnings import Warnings
from ...tickets.so_far import SoFar
from ..definition.goals import FIRST_GOAL
from ..definition.record import Definition
from ..formats.offers import EVERY_ARM
from ..history.counted import Counted
from ..history.earnings import Earnings

_ENOUGH_BUYERS, _LARGEST_KEPT = 10, 3
_OUTSIZED, _TELLING = 20, 0.05  # times the mean of the others who bought, and a share of all that was earned


@attrs.define
class GoalCounts:
    # Of the later goals, by a cohort's first number, and then by goal, offer and arm: the totals that are not 0.
    open: dict[int, dict[tuple[int, int, int], Moments]] = attrs.field(factory=dict)
    early: dict[int, dict[int, Earnings]] = attrs.field(factory=dict)  # by later goal, as in TicketCounts
    capped: Counter[int] = attrs.field(factory=Counter)  # visitors, by goal
    buyers: Moments = attrs.field(factory=Moments)  # the first goal's totals that are not 0
    largest: list[float] = attrs.field(factory=list)  # a few of those, since the very largest may be refunded
    counted: defaultdict[int, Counted] = attrs.field(init=False, factory=lambda: defaultdict(Counted))

    @classmethod
    def from_plain(cls, stored: Any) -> Self:
        open, early, capped, buyers, largest = stored
        return cls(
            {first: {(goal, offer, arm): Moments(*it) for goal, offer, arm, it in sums} for first, sums in open},
            {goal: {arm: Earnings(*it) for arm, it in arms.items()} for goal, arms in early.items()},
            Counter(capped),
            Moments(*buyers),
            largest,
        )

    def to_plain(self) -> list[Any]:
        open = [(first, [(*place, it) for place, it in sums.items()]) for first, sums in self.open.items()]
        return [open, self.early, self.capped, self.buyers, self.largest]

    def revise(self, cohort: Cohort, goal: int, offer: int, arm: int, before: float, after: float) -> None:
        if goal != FIRST_GOAL:
            self.open.setdefault(cohort.first, {}).setdefault((goal, offer, arm), Moments()).revise(before, after)
            return
        self.buyers.revise(before, after)
        if before in self.largest:
            self.largest.remove(before)
        self.largest = sorted([*self.largest, after], key=abs, reverse=True)[:_LARGEST_KEPT]

    def make_final(self, cohort: Cohort, arm: int, definition: Definition) -> None:
        sums, tally = self.open.get(cohort.first, {}), cohort.tallies[arm]
        sizes = {offer: it[arm].silent + it[arm].count for offer, it in cohort.limited.items() if arm in it}
        sizes[EVERY_ARM] = tally.silent + tally.count - sum(sizes.values())
        for goal in _later_goals(cohort, definition):
            for offer, size in sizes.items():
                totals = attrs.evolve(sums.get((goal, offer, arm), Moments()))
                totals.add(max(size - totals.count, 0), 0)
                if totals.count:
                    self.counted[goal].add(cohort.round, offer, cohort.opened, arm, totals)

    def so_far(self, cohorts: list[Cohort], goal: int, definition: Definition) -> Iterator[tuple[int, SoFar]]:
        """Parts, for the caller to add up by arm."""
        for cohort in (it for it in cohorts if goal in _later_goals(it, definition)):
            yield from ((arm, SoFar(it.served, 0, 0, None)) for arm, it in cohort.tallies.items())
            for (its_goal, _, arm), it in self.open.get(cohort.first, {}).items():
                if its_goal == goal:
                    yield arm, SoFar(0, it.count, it.total, None)

    def warnings(self, definition: Definition) -> Warnings:
        name, goal = next(iter(definition.goals.items()))
        largest = self.largest[0] if self.largest else 0
        size, others = abs(largest), self.buyers.without(Moments(1, largest))
        is_outsized = size > max(_OUTSIZED * abs(others.mean), _TELLING * abs(others.total))
        if others.count < _ENOUGH_BUYERS or not is_outsized or (goal.cap is not None and size <= goal.cap):
            return {}
        fix = "give the goal a cap" if goal.cap is None else "its cap came after that, so restart the test"
        return {
            "one visitor": f"one visitor's total of {largest:,.6g} for {name!r} is steering the split, where the "
            f"others who have any average {others.mean:,.3g}; {fix}"
        }


def _later_goals(cohort: Cohort, definition: Definition) -> list[int]:
    ids = definition.goal_ids.values()
    return [id for id in ids if id != FIRST_GOAL and definition.added_goals[id].since <= cohort.opened]
