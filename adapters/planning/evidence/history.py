"""A stored bandit's history as cells: which stretch of it counts, and what it tells besides."""

import datetime
import math
from collections import Counter
from typing import NamedTuple

import attrs
import numpy as np

from ...statistics.moments import Moments
from ...store import MOST_COMPARED, Bandit, Earnings, FullHistory, Period, PeriodSums, Settings, full_history
from .cells import Cells, Floats, Scale
from .pairs import Pairs, tables

_BENT, _SEVERAL = 0.05, 5  # a share of an arm's mean, and the late reports that would have moved it so far
_LATE = "count", "total", "late", "late_total"
_LONG_AGO = datetime.datetime.min.replace(tzinfo=datetime.UTC)


class TooManyArms(ValueError):
    pass


class Restart(NamedTuple):
    """A change after which the earlier rewards meant something else."""

    time: datetime.datetime
    setting: str


class Past(NamedTuple):
    """What a history tells beside its cells."""

    starts: list[datetime.datetime]  # of the periods
    since: datetime.datetime | None  # the first of those, unless they begin with a key's first ticket
    means: Floats  # of each arm's own rewards, whatever rounds they were in
    sds: Floats
    late_gains: Floats  # what the late reports would have added to those means
    restart: Restart | None
    removed: list[str]  # the names of the arms that were
    with_removed: Cells  # which has their columns too, after the others
    left_out: int  # rewards of those arms, from before the restart, or with no spread
    limited: int  # rewards in the cells whose tickets had only some of the arms on offer, or a later slot
    is_quiet: bool  # it is of a key that has rewards, and no periods of its own yet


def last_restart(bandit: Bandit, history: FullHistory) -> Restart | None:
    restarts = [Restart(bandit.comparable_since, "missing_reward")] if bandit.comparable_since else []
    if (raised := bandit.expiry_raised) and (earlier := [it for it in history.periods if it.start < raised]):
        columns = {id: column for column, id in enumerate({id for it in earlier for id in it.arms})}
        count, total, late, late_total = tables(earlier, columns, _LATE).sum(axis=1)
        gains = _late_gains(count, total, late, late_total, Settings.of(bandit).missing_reward)
        if ((abs(gains) * count > _BENT * abs(total)) & (late >= _SEVERAL)).any():
            restarts.append(Restart(raised, "expire_after"))
    return max(restarts, default=None)


def cells_of(bandit: Bandit, key: str | None) -> tuple[list[str], Cells, Past]:
    """With the names of the arms in play."""
    if (arms if isinstance(arms := bandit.arms, int) else len(arms)) > MOST_COMPARED:
        raise TooManyArms(f"a verdict needs every arm's history, which a bandit has with at most {MOST_COMPARED} arms")
    history, settings = full_history(bandit, key), Settings.of(bandit)
    definition, restart, every = history.definition, last_restart(bandit, history), _with_early_rewards(history)
    periods = [it for it in map(_with_known_spread, every) if it.arms and not (restart and it.start < restart.time)]
    in_play = definition.ids_in_play()
    ids = in_play + _others(periods, in_play)
    columns, ours = {id: column for column, id in enumerate(ids)}, slice(len(in_play))
    pairs = Pairs(periods, ids, _scale(history._replace(periods=periods).rows(), settings.bounds))
    with_removed = attrs.evolve(pairs.own, pairs=pairs.beside, meetings=pairs.shared)
    cells = with_removed.part(columns=ours)
    *lateness, limited = tables(periods, columns, (*_LATE, "limited")).sum(axis=1)[:, ours]
    means, sds = _means_and_sds(periods, in_play, cells.scale.unit)
    starts = [it.start for it in periods]
    past = Past(
        starts=starts,
        since=starts[0] if starts and starts[0] != _LONG_AGO else None,
        means=means,
        sds=sds,
        late_gains=_late_gains(lateness[0], lateness[1], lateness[2], lateness[3], settings.missing_reward),
        restart=restart,
        removed=[str(definition.arm_by_id[id]) for id in ids[len(in_play) :] if 0 <= id < definition.ids],
        with_removed=with_removed,
        left_out=sum(it.count for period in every for it in period.arms.values()) - int(cells.count.sum()),
        limited=int(limited.sum()),
        is_quiet=bool(every) and not history.periods,
    )
    return [str(definition.arm_by_id[id]) for id in in_play], cells, past


def _with_early_rewards(history: FullHistory) -> list[PeriodSums]:
    """They are compared by their leads, but not until the key has periods, by which to check a verdict."""
    early = {id: it for id, it in (history.early or {}).items() if it.count}
    if not history.periods:
        early = {id: Earnings(it.count, it.total, it.root, steered=it.count) for id, it in early.items()}
    return [PeriodSums(_LONG_AGO, _LONG_AGO, early, {}), *history.periods] if early else history.periods


def _with_known_spread(period: PeriodSums) -> PeriodSums:
    """Or nothing says how sure a mean is."""
    return period._replace(arms={id: it for id, it in period.arms.items() if not math.isnan(it.root)})


def _others(periods: list[PeriodSums], in_play: list[int]) -> list[int]:
    """The arms that were removed, since they too were in the rounds. Last is the sum of a period's least served."""
    counts = Counter[int]()
    for period in periods:
        counts.update({id: it.count for id, it in period.arms.items()})
    others = [id for id, _ in counts.most_common(2 * MOST_COMPARED) if id not in in_play]
    return sorted(others, key=lambda id: (id < 0, id))


def _means_and_sds(periods: list[PeriodSums], ids: list[int], unit: float) -> Floats:
    by_id = {id: Moments() for id in ids}
    for period in periods:
        for id in by_id.keys() & period.arms.keys():
            by_id[id].add(period.arms[id].count, period.arms[id].total / unit, period.arms[id].root / unit)
    return np.array([[it.mean * unit for it in by_id.values()], [it.spread * unit for it in by_id.values()]])


def _late_gains(count: Floats, total: Floats, late: Floats, late_total: Floats, missing: float | None) -> Floats:
    """By arm: how its mean would move, had its late reports come in time."""
    if missing is None:  # each would be one more reward
        surplus, count = late_total - late * total / count.clip(1), count + late
    else:  # each would take the place of a silence
        surplus = late_total - late * missing
    gains: Floats = surplus / count.clip(1)
    return gains


def is_of_clicks(history: list[Period], bounds: tuple[float, float] | None) -> bool:
    return bounds == (0, 1) and all(row.is_of_clicks for row in history)


def _scale(history: list[Period], bounds: tuple[float, float] | None) -> Scale:
    if bounds:
        return Scale(is_of_clicks(history, bounds), *bounds, is_bounded=True)
    means = [row.total / row.count for row in history] or [0.0]
    widest = max((row.sd * row.count**0.5 for row in history if row.sd), default=0.0)  # the most that one can stray
    return Scale(False, min(means) - widest if min(means) < 0 else 0.0, max(means) + widest)
