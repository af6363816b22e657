"""A stored bandit's figures and verdicts, as `coroband status --json` and the server give them."""

import functools
import itertools
from typing import Any, TypedDict

from ..store import Bandit, RunState, Settings, Status, for_a_goal, keys_after
from ._figures import ArmResults, Figures, LiftFigures
from ._so_far import ResultsSoFar
from .inference.verdict import Outcome

_MOST_KEYS = 10


class Lift(LiftFigures):
    name: str


class VerdictFigures(TypedDict):
    """`note` says what the arms' figures are of. `others` counts the final rewards that are in no arm's."""

    outcome: Outcome
    verdict: str | None
    baseline: str | None
    lifts: list[Lift]
    note: str
    others: float


class ArmFigures(ArmResults):
    """Its `traffic` is in tickets, whether or not their results are final."""

    traffic: int


class ArmSoFar(TypedDict):
    """An arm's tickets whose windows are open: those `served`, the `rewards` reported, and their `total`.

    `mean` is a forecast for when the windows have ended, or null if it is too soon for one. None of it is final.
    """

    name: str | int
    served: int
    rewards: int
    total: float
    mean: float | None


class DelayFigures(TypedDict):
    """The seconds within which `half` of the rewards come, and `most`, which is 95%."""

    half: float
    most: float


class OpenFigures(TypedDict):
    so_far: list[ArmSoFar]
    delay: DelayFigures | None


class KeyFigures(VerdictFigures, OpenFigures):
    """One key's tickets, warnings, arms and verdict. A `key` of null stands for the requests that gave none."""

    key: str | None
    served: int
    learnt: int
    pending: int
    expired: int
    late: int
    written_off: int
    repeated: int
    capped: int
    warnings: list[str]
    arms: list[ArmFigures]


class ShippedFigures(TypedDict):
    """The `outcome` and the `verdict` are those of that moment."""

    arm: str | int
    time: str
    outcome: str
    verdict: str | None


class GuardedFigures(TypedDict):
    """An arm that a goal's guard paused."""

    arm: str | int
    goal: str
    reason: str


class RunFigures(TypedDict):
    """Which run of the test this is, from 1; its paused arms; and any arm that is shipped."""

    number: int
    start: str | None
    end: str | None
    paused: list[str | int]
    shipped: ShippedFigures | None
    guarded: list[GuardedFigures]


def run_figures(run: RunState) -> RunFigures:
    start, end = (None if it is None else it.isoformat() for it in (run.start, run.end))
    shipped: ShippedFigures | None = None
    if it := run.shipped:
        shipped = ShippedFigures(arm=it.arm, time=it.time.isoformat(), outcome=it.outcome, verdict=it.verdict)
    guarded = [GuardedFigures(arm=arm, goal=why.goal, reason=why.reason) for arm, why in run.guarded.items()]
    return RunFigures(number=run.number, start=start, end=end, paused=run.paused, shipped=shipped, guarded=guarded)


class GoalFigures(VerdictFigures):
    """One goal's figures, of the same keys as its bandit's."""

    name: str
    arms: list[ArmResults]


class BanditFigures(VerdictFigures, OpenFigures):
    """A bandit with some of its keys. Its arms and verdict are of all its keys together, unless one was asked for.

    So is `so_far`, or of 200 keys if there are more.
    """

    name: str
    settings: dict[str, Any]
    run: RunFigures
    stale: int
    arms: list[ArmResults]
    keys: list[KeyFigures]
    has_more_keys: bool
    goals: list[GoalFigures]


class Statuses:
    """Of the key that was asked for, or else of some keys and of all together."""

    def __init__(self, bandit: Bandit, key: str | None, limit: int | None = None, after: str | None = None) -> None:
        most = limit or _MOST_KEYS
        listed = [] if key is not None else list(itertools.islice(keys_after(bandit, after), most + 1))
        self._bandit, self._key, self.is_a_later_page = bandit, key, after is not None
        self.has_keys, self.has_more_keys = bool(listed) or self.is_a_later_page, len(listed) > most
        if not (self.has_more_keys or limit or self.is_a_later_page):  # or the last must be the one to go on from
            listed.sort()
        self.by_key = {each: bandit.status(each) for each in (key, *listed[:most])}
        open_windows = bandit.so_far() if self.has_keys else self.by_key[key].so_far
        self.so_far = ResultsSoFar.of(open_windows, self.by_key.values(), Settings.of(bandit))
        self.figures_of = functools.cache(self._figures_of)

    @functools.cached_property
    def figures(self) -> Figures:
        return Figures.of(self._bandit, self._key, None if self.has_keys else self.by_key[self._key])

    @functools.cached_property
    def by_goal(self) -> dict[str, Figures]:
        goals = Settings.of(self._bandit).goals or ()
        return {goal: Figures.of(for_a_goal(self._bandit, goal), self._key, None) for goal in goals}

    def _figures_of(self, key: str | None) -> Figures:
        if not self.has_keys:
            return self.figures
        if key is None:  # beside other keys, the calls with none have no history of their own to read
            return Figures.of_standings(self._bandit, self.by_key[None])
        return Figures.of(self._bandit, key, self.by_key[key])


def described(bandit: Bandit, key: str | None, statuses: Statuses | None = None) -> BanditFigures:
    statuses, keys, settings = statuses or Statuses(bandit, key), list[KeyFigures](), Settings.of(bandit)
    for each, it in statuses.by_key.items():
        if not (statuses.has_keys and each is None and (is_unused(it) or statuses.is_a_later_page)):
            figures = statuses.figures_of(each)
            keys.append(
                {"key": each, "served": it.served, "learnt": it.learnt, "pending": it.pending, "expired": it.expired,
                 "late": it.late, "written_off": it.written_off, "repeated": it.repeated, "capped": it.capped,
                 "warnings": it.warnings,
                 "arms": _with_traffic(figures, it, settings),
                 **_open(ResultsSoFar.of_a_key(it, settings)), **_verdict(figures)}
            )  # fmt: skip
    return {
        "name": bandit.name, "settings": bandit.settings, "stale": max(it.stale for it in statuses.by_key.values()),
        "arms": statuses.figures.arms, "keys": keys, "has_more_keys": statuses.has_more_keys,
        "run": run_figures(bandit.run),
        "goals": [{"name": goal, "arms": it.arms, **_verdict(it)} for goal, it in statuses.by_goal.items()],
        **_open(statuses.so_far), **_verdict(statuses.figures),
    }  # fmt: skip


def is_unused(status: Status) -> bool:
    return not (status.served or any(row.count for row in status.standings))


def _with_traffic(figures: Figures, status: Status, settings: Settings) -> list[ArmFigures]:
    """A league forgets the traffic of an arm that loses its seat. Its results tell that, unless some were observed."""
    can_tell = len(figures.arms) > settings.seats and sum(it["count"] for it in figures.arms) <= status.served
    open_tickets = {arm: it.served for arm, it in status.so_far.items()}

    def traffic(arm: ArmResults) -> int:
        by_its_results = round(arm["count"]) + open_tickets.get(arm["name"], 0)
        return max(status.traffic.get(arm["name"], 0), by_its_results * can_tell)

    return [{**arm, "traffic": traffic(arm)} for arm in figures.arms]


def _verdict(figures: Figures) -> VerdictFigures:
    found = figures.plan
    lifts = [
        Lift(name=str(it["name"]), lift=it["lift"], lift_low=it["lift_low"], lift_high=it["lift_high"])
        for it in (figures.arms if found else ())
    ]
    return {
        "outcome": found.outcome if found else "open", "verdict": found.verdict if found else None,
        "baseline": found.baseline if found else None, "lifts": lifts, "note": figures.note, "others": figures.others,
    }  # fmt: skip


def _open(found: ResultsSoFar) -> OpenFigures:
    arms = [ArmSoFar(name=arm, served=it.served, rewards=it.rewards, total=it.total, mean=it.mean)
            for arm, it in found.arms.items()]  # fmt: skip
    return {"so_far": arms, "delay": found.delay and {"half": found.delay.half, "most": found.delay.most}}
