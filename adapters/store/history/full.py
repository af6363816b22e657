"""A history as it is read: in full, for a verdict, and as the rows that users get."""

import datetime
import math
from typing import Any, NamedTuple

from ...statistics.moments import are_clicks
from ..definition.record import Definition
from .earnings import Earnings, Pair, PairEarnings


class Period(NamedTuple):
    """One arm's rewards from `start` until `end`. With many arms, an `arm` of None stands for the least served."""

    start: datetime.datetime
    end: datetime.datetime
    arm: Any
    count: int  # type: ignore[assignment]  # it hides the tuple's method
    total: float
    sd: float | None  # of those rewards, if it is known
    # A period may hold many splits and levels. These three compare the arm only with those that were in its rounds.
    lead: float  # its total, less what the same tickets would have earned at their rounds' means
    contested: float  # its count, with each ticket weighted by the other arms' share of its round
    weighted: float  # its total, weighted likewise
    late: int  # reports that came after their tickets had expired. The figures above leave them out
    late_total: float  # of their rewards

    @property
    def is_of_clicks(self) -> bool:
        """If rewards are from 0 to 1, whether each was 0 or 1. Only then do they spread this widely."""
        return are_clicks(self.count, self.total, self.sd or 0)


class PeriodSums(NamedTuple):
    start: datetime.datetime
    end: datetime.datetime
    arms: dict[int, Earnings]  # by id
    pairs: dict[Pair, PairEarnings]


class FullHistory(NamedTuple):
    """It goes by ids, so an arm that was added again is not the one that was removed."""

    periods: list[PeriodSums]
    definition: Definition
    early: dict[int, Earnings] | None = None  # a key's rewards from before it was busy, if they are known

    def rows(self) -> list[Period]:
        found = []
        for start, end, arms, _ in self.periods:
            for id, it in arms.items():
                arm = self.definition.arm_by_id[id] if 0 <= id < self.definition.ids else None
                sd = None if math.isnan(it.root) else it.root / math.sqrt(max(it.count - 1, 1))
                rest = it.lead, it.contested, it.weighted, it.late, it.late_total
                found.append(Period(start, end, arm, it.count, it.total, sd, *rest))
        return found
