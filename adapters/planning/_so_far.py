"""`ResultsSoFar`: the open windows of one key or several, in figures and in words. No verdict rests on them."""

import math
from collections.abc import Collection, Mapping
from typing import Any, Self

import attrs

from .._names import Names
from .._text import counted, duration
from ..store import Delay, Settings, SoFar, Status
from ..tickets.so_far import MOST_SHOWN
from .inference.verdict import ENOUGH

_SMALL_SHARE = 0.25  # of the most served arm's tickets


@attrs.frozen
class ResultsSoFar:
    arms: dict[Any, SoFar]  # best first, and those with too few tickets to rank last
    leader: Any | None  # only while it is mostly open, since after that the final results tell more
    has_final: bool  # results
    is_mostly_open: bool  # whether the open tickets outnumber those
    delay: Delay | None
    are_costs: bool

    @classmethod
    def of_a_key(cls, status: Status, settings: Settings) -> Self:
        return cls.of(status.so_far, [status], settings)

    @classmethod
    def of(cls, arms: Mapping[Any, SoFar], statuses: Collection[Status], settings: Settings) -> Self:
        """The statuses are of some of the keys that `arms` is of. The delay is that of the first to know one."""
        missing, sign = settings.missing_reward or 0, -1 if settings.minimize else 1
        means = _means_to_rank(arms, missing)
        ranked = sorted(means, key=lambda arm: -sign * means[arm])
        final = sum(sum(row.count for row in it.standings) or it.learnt * bool(settings.goals) for it in statuses)
        is_mostly_open = final < sum(it.served for status in statuses for it in status.so_far.values())
        has_leader = is_mostly_open and len(ranked) > 1 and not _are_tied(arms[ranked[0]], arms[ranked[1]], missing)
        delay = next((it.delay for it in statuses if it.delay), None)
        are_costs = settings.minimize and not settings.goals
        in_order = {arm: arms[arm] for arm in (*ranked, *arms)}
        return cls(in_order, ranked[0] if has_leader else None, bool(final), is_mostly_open, delay, are_costs)

    @property
    def served(self) -> int:
        return sum(it.served for it in self.arms.values())

    def sentence(self) -> str:
        reports = sum(it.rewards for it in self.arms.values())
        tickets = counted(self.served, "recent request" if self.are_costs else "recent visitor")
        if len(self.arms) == MOST_SHOWN:
            tickets = f"the {MOST_SHOWN} most served arms' {tickets}"
        news = f"{counted(reports, 'report')} from {tickets}"
        if self.leader is None:
            return f"{news}. That is not final, so no verdict counts it yet."
        leader = Names(map(str, self.arms)).quoted(list(self.arms).index(self.leader))
        return f"{news}, and {leader} is ahead. That is not final, and is no verdict."


def delay_in_words(delay: Delay) -> str:
    half, most = (duration(max(it, 1)) for it in delay)
    if half == most:
        return f"95% of rewards come within {most}."
    return f"Half of the rewards come within {half}, and 95% within {most}."


def _means_to_rank(arms: Mapping[Any, SoFar], missing: float) -> dict[Any, float]:
    """An arm that is seldom served would often lead by luck."""
    least = min(ENOUGH, _SMALL_SHARE * max((it.served for it in arms.values()), default=0))
    arms = {arm: it for arm, it in arms.items() if it.served >= least}
    forecasts = {arm: it.mean for arm, it in arms.items() if it.mean is not None}
    return forecasts or {arm: _as_it_stands(it, missing) for arm, it in arms.items()}


def _are_tied(first: SoFar, second: SoFar, missing: float) -> bool:
    """Equal results have forecasts a little apart, as their tickets differ in age."""
    if first.mean is not None and second.mean is not None and math.isclose(first.mean, second.mean):
        return True
    return math.isclose(_as_it_stands(first, missing), _as_it_stands(second, missing))


def _as_it_stands(it: SoFar, missing: float) -> float:
    """The mean if no more reports were to come."""
    return missing + (it.total - it.rewards * missing) / it.served
