"""A stored bandit's history as a table that `coroband plan` reads."""

import datetime
from typing import Any, NamedTuple, Self

from .._text import printable
from ..store import Bandit, FullHistory, Period, Settings, full_history
from ..tables import HISTORY_COLUMNS
from ._figures import plan_if_possible
from ._trends import OTHERS
from .evidence.history import last_restart


class Export(NamedTuple):
    history: list[Period]
    minimize: bool
    caution: str | None  # why the arms cannot be compared by the table, though they may be in the store

    @classmethod
    def of(cls, bandit: Bandit, key: str | None) -> Self:
        history, minimize = bandit.history(key), Settings.of(bandit).minimize
        return cls(history, minimize, _caution(bandit, key, history, full_history(bandit, key)) if history else None)

    def objects(self) -> list[dict[str, Any]]:
        rows = ((_moment(it.start), _moment(it.end), it.arm, it.count, it.total, it.sd) for it in self.history)
        return [dict(zip(HISTORY_COLUMNS, row, strict=True)) for row in rows]

    def cells(self) -> list[tuple[Any, ...]]:
        """With the header. What `plan` must know besides is in further columns, so that it travels with the file."""
        more = {name: it for name, it in (("better", self.minimize and "lower"), ("caution", self.caution)) if it}
        rows: list[tuple[Any, ...]] = [(*HISTORY_COLUMNS, *more)]
        for start, end, arm, count, total, sd in map(dict.values, self.objects()):
            name = OTHERS if arm is None else printable(str(arm))
            rows.append((start, end, name, count, total if total % 1 else int(total), sd, *more.values()))
        return rows


def _moment(time: datetime.datetime) -> str:
    return f"{time:%Y-%m-%dT%H:%MZ}"


def _caution(bandit: Bandit, key: str | None, history: list[Period], full: FullHistory) -> str | None:
    if any(row.arm is None for row in history):
        return "It has only the most served arms of each period, so the arms cannot be compared by it."
    if any(row.sd is None for row in history):
        return "It has totals with no spread, from observe or observe_round, so the arms cannot be compared by it."
    if (restart := last_restart(bandit, full)) and history[0].start < restart.time:
        return (
            f"{restart.setting} was changed at {_moment(restart.time)}, so the arms cannot be compared by earlier rows."
        )
    earnings = [it for period in full.periods for it in period.arms.items()]
    if any(it.limited for _, it in earnings):
        return "It does not say which arms were on offer, or for which slot, so do not compare the arms by it."
    if len({id for id, _ in earnings}) > len({row.arm for row in history}):
        return "It has an arm both from before it was removed and since, so do not compare the arms by it."
    if (found := plan_if_possible(bandit, key)) and found.objection:
        return "The bandit has no verdict, and the table may hide the reason, so do not compare the arms by it."
    return None
