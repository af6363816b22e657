"""One page of a bandit's keys, and the keys that look like one which was not found."""

import itertools
import unicodedata
from typing import NamedTuple, Self

from ...planning import Figures, ResultsSoFar, is_unused
from ...store import Bandit, Status, count_keys, keys_after
from ._overview import Overview

_A_PAGE, _MOST_COUNTED, _MOST_SEARCHED, _MOST_ALIKE = 20, 10_000, 5000, 5


class KeyRow(NamedTuple):
    key: str | None
    served: int
    outcome: str
    ahead: str | int | None
    is_final: bool  # whether `ahead` is by the final results


class KeyList(NamedTuple):
    rows: list[KeyRow]
    total: str
    after: str | None  # where this page begins
    next: str | None  # and the one after it

    @classmethod
    def of(cls, bandit: Bandit, overview: Overview, after: str | None) -> Self:
        """By name, if all of them have been read."""
        if overview.has_more_keys:
            names = list(itertools.islice(keys_after(bandit, after), _A_PAGE + 1))
            count = count_keys(bandit, _MOST_COUNTED + 2) - (None in overview.statuses)
        else:
            count = len(names := sorted(it for it in overview.statuses if it is not None))
            names = [it for it in names if after is None or it > after]
        keys: list[str | None] = [*([None] if after is None else []), *names[:_A_PAGE]]
        statuses = {key: overview.statuses.get(key) or bandit.status(key) for key in keys}
        rows = [_row(bandit, overview, key, it) for key, it in statuses.items() if not is_unused(it)]
        total = f"over {_MOST_COUNTED:,}" if count > _MOST_COUNTED else f"{count:,}"
        return cls(rows, total, after, names[_A_PAGE - 1] if len(names) > _A_PAGE else None)


def _row(bandit: Bandit, overview: Overview, key: str | None, status: Status) -> KeyRow:
    figures = Figures.of_standings(bandit, status) if key is None else Figures.of(bandit, key, status)
    outcome = figures.plan.outcome if figures.plan else "open"
    if outcome == "open" and (ahead := ResultsSoFar.of_a_key(status, overview.settings).leader) is not None:
        return KeyRow(key, status.served, outcome, ahead, is_final=False)
    return KeyRow(key, status.served, outcome, next((it["name"] for it in figures.arms[:1] if it["count"]), None), True)


def keys_like(bandit: Bandit, key: str) -> list[str]:
    wanted, keys = _look(key), itertools.islice(bandit.keys(), _MOST_SEARCHED)
    found = sorted((it for it in keys if wanted in _look(it) and it != key), key=lambda it: (len(it), it))
    return found[:_MOST_ALIKE]


def _look(text: str) -> str:
    return "".join(it for it in unicodedata.normalize("NFKD", text.casefold()) if it.isalnum()) or text
