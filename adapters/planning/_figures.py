"""`Figures`: a stored bandit's final results by arm. The terminal, the JSON and the pages all show these."""

import math
from typing import Any, Self, TypedDict

import attrs

from ..store import Bandit, Settings, Status
from ._plan import plan_and_results
from ._result import ArmPlan, Plan
from .evidence.history import TooManyArms

LEFT_OUT = "(left out)"  # in place of a name, for the row of `others`


class LiftFigures(TypedDict):
    """How far an arm's mean is above the baseline's, as a share of that, with its interval."""

    lift: float | None
    lift_low: float | None
    lift_high: float | None


class ArmResults(LiftFigures):
    """An arm's `count` of final rewards, their `share` of all, their `total`, and their `mean` with its interval."""

    name: str | int
    count: float
    share: float
    total: float
    mean: float | None
    low: float | None
    high: float | None


_NO_LIFT = LiftFigures(lift=None, lift_low=None, lift_high=None)


@attrs.frozen
class Figures:
    """They are the verdict's own. Where that has no results, they are the standings, with no lifts."""

    arms: list[ArmResults]  # best first
    others: float  # final rewards that are in no row
    note: str  # what they are of
    plan: Plan | None  # None with too many arms

    @classmethod
    def of(cls, bandit: Bandit, key: str | None, status: Status | None) -> Self:
        """With no key they are of all keys together, and have a `status` only if there is just the one."""
        found, totals = _plan_and_totals(bandit, key)
        if found is None or (status and not any(it.count for it in found.arms)):
            return attrs.evolve(cls.of_standings(bandit, status) if status else cls([], 0, "", None), plan=found)
        whole, bounds = sum(it.count for it in found.arms) + found.left_out, Settings.of(bandit).bounds
        least = 1 if bounds else 2  # rewards for an interval
        name_of: Any = int if isinstance(bandit.arms, int) else str
        arms = [
            ArmResults(
                name=name_of(it.name), count=it.count, share=it.count / (whole or 1),
                total=totals[it.name], mean=it.mean if it.count else None,
                low=it.low if it.count >= least else bounds and bounds[0],
                high=it.high if it.count >= least else bounds and bounds[1],
                **(_NO_LIFT if found.objection else _lift_of(it)),
            )
            for it in found.arms
        ]  # fmt: skip
        return cls(arms, found.left_out, found.note, found)

    @classmethod
    def of_standings(cls, bandit: Bandit, status: Status) -> Self:
        seated, forgets = sum(it.count for it in status.standings), Settings.of(bandit).half_life is not None
        whole = seated if forgets else max(seated, status.learnt)
        arms = [
            ArmResults(
                name=it.arm, count=it.count, share=it.count / (whole or 1), mean=it.mean if it.count else None,
                total=it.count * it.mean, low=_finite(it.low), high=_finite(it.high), **_NO_LIFT,
            )
            for it in status.standings
        ]  # fmt: skip
        stretch = "of late, as its half_life weighs them" if forgets else "since its first ticket"
        note = f"The figures are of the results that it remembers {stretch}. The means are reweighted for busy hours."
        return cls(arms, whole - seated, note if seated else "", None)

    @property
    def baseline(self) -> str | None:
        """If there are lifts."""
        return self.plan.baseline if self.plan and any(it["lift"] is not None for it in self.arms) else None

    @property
    def share_of_others(self) -> float:
        return self.others / (self.others + sum(it["count"] for it in self.arms) or 1)


def plan_if_possible(bandit: Bandit, key: str | None) -> Plan | None:
    """None with too many arms. With no key, it is of all the keys together."""
    return _plan_and_totals(bandit, key)[0]


def _plan_and_totals(bandit: Bandit, key: str | None) -> tuple[Plan | None, dict[str, float]]:
    """The totals are of the rewards as they came, with no reweighting."""
    try:
        found, results = plan_and_results(bandit, key=key)
    except TooManyArms:
        return None, {}
    cells = results.cells
    totals = ((cells.count * cells.mean).sum(axis=0) * cells.scale.unit).tolist()
    return found, {name: float(f"{it:.12g}") for name, it in zip(results.names, totals, strict=True)}


def _lift_of(arm: ArmPlan) -> LiftFigures:
    return LiftFigures(lift=arm.lift, lift_low=arm.lift_low, lift_high=arm.lift_high)


def _finite(end: float) -> float | None:
    """JSON has no infinity."""
    return end if math.isfinite(end) else None
