"""`Promise`: the arm that a preview drew for a visitor, and that their first ticket will have.

A ticket is compared with the others of its round. But a promise may be from an earlier split. If all such tickets were
counted, an arm that has since fallen behind would be judged mostly on the visitors who came late, and they may be
keener than the rest. So old promises are thinned, by rejection sampling, until they have the present shares.
"""

from typing import NamedTuple

from ...tickets.sampler import Pick

PROMISE_TIME = 86_400_000  # milliseconds
_PROMPT = 30_000  # one that is shown this soon always counts, since a round's small shares come and go quickly
_LARGE, _SMALL = 0.05, 0.01  # shares. A rise below the first, or from below the second, would thin out nearly all


class Odds(NamedTuple):
    """Each arm's chance, for a request that takes any one."""

    listed: dict[int, float]  # by id
    of_each_other: float

    def of(self, arm: int) -> float:
        return self.listed.get(arm, self.of_each_other)

    def of_all(self, arms: list[int]) -> dict[int, float]:
        """Those that have any."""
        return {arm: share for arm in arms if (share := self.of(arm))}


class Promise(NamedTuple):
    arm: int
    probability: float
    made: int  # the time
    luck: float  # from 0 to 1
    odds: Odds  # as they were, with the small ones left out

    @classmethod
    def new(cls, pick: Pick, now: int, luck: float, odds: Odds) -> "Promise":
        return cls(*pick, now, luck, odds._replace(listed={id: it for id, it in odds.listed.items() if it > _SMALL}))

    def is_prompt(self, now: int) -> bool:
        return now - self.made < _PROMPT

    def survives_thinning(self, odds: Odds) -> bool:
        rises = [share / max(self.odds.of(arm), _SMALL) for arm, share in odds.listed.items() if share >= _LARGE]
        return self.luck * max([1, *rises]) < odds.of(self.arm) / self.probability
