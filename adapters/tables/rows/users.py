"""A table's users. Each counts once, with all of their rows, under the first arm that they saw.

Which arm a user goes on to see may depend on how they liked the first, so only the first was dealt by chance. That is
intention to treat.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coroband._checks import shown

from ..._text import counted, listed
from .._notices import warn
from ..cells.header import key_of
from ..cells.roles import may_name_a_user, names_a_user_id, words_of
from ..cells.total_labels import NO_NAME
from ..cells.values import NO_ARM, texts_of

NO_USER = NO_NAME | {"NULL", "null", "None", "NA", "N/A", "NaN", "nan", "\\N", "undefined", "(not set)"}
NOTABLY_REPEATED = 0.03  # the share of the trials that are not a user's first
_MOST_COLUMNS = 3
_FEW_KINDS = 4  # for each arm: a column "visitor" with no more holds kinds of visitor
_NOTABLY_MIXED = 0.05  # of the users
_MOST_LISTED = 12


def user_columns(names: Iterable[Any], taken: Iterable[Any]) -> list[Any]:
    """Those that are named like a user's id, with sessions last, since a user has many."""
    used = set(map(key_of, taken))
    found = [name for name in names if may_name_a_user(name) and key_of(name) not in used]
    return sorted(found, key=lambda name: "session" in words_of(name))[:_MOST_COLUMNS]


def are_enough_to_be_users(column: Any, distinct: int, arms: int) -> bool:
    return distinct > arms * (1 if names_a_user_id(column) else _FEW_KINDS)


class Users:
    """Numbers the users as their rows are read. A row with no user is a user of its own."""

    def __init__(self, column: str) -> None:
        self.column, self.nameless, self._rows = column, 0, 0
        self._numbers: dict[Any, int] = {}

    def __len__(self) -> int:
        return len(self._numbers)

    def numbers(self, cells: Sequence[Any], within: NDArray[Any] | None = None) -> NDArray[Any]:
        """Given each row's arm as `within`, a user has a number in each arm."""
        ids: list[Any] = texts_of(cells)
        if not NO_USER.isdisjoint(ids):
            self.nameless += sum(it in NO_USER for it in ids)
            ids = [row if it in NO_USER else it for row, it in enumerate(ids, self._rows)]
        self._rows += len(ids)
        numbers, keys = self._numbers, ids if within is None else zip(ids, within.tolist(), strict=True)
        return np.array([numbers.setdefault(it, len(numbers)) for it in keys], np.intp)

    def ids(self) -> list[str | None]:
        """By number."""
        ids = (it[0] if isinstance(it, tuple) else it for it in self._numbers)
        return [it if isinstance(it, str) else None for it in ids]

    def report(self, counted_users: int, mixed: int, is_by_time: bool) -> list[str]:
        """Warn of the rows with no user, and of those `mixed`, who saw several arms. It gives objections to a tie."""
        column = shown(self.column)
        if self.nameless:
            rows = counted(self.nameless, "row")
            warn(f"column {column} names no user in {rows}; each was taken for a user of its own")
        if mixed:
            warn(
                f"{mixed:,} of {counted(counted_users, 'user')} in column {column} saw more than one arm. Each counts "
                f"once, with all of their rows, under the first that they saw, by "
                f"{'time' if is_by_time else 'the order of the rows'}, so lifts are understated. If each user should "
                "see one arm, check how they are assigned"
            )
        if mixed <= _NOTABLY_MIXED * counted_users:
            return []
        return [f"{mixed / counted_users:.0%} of the users saw more than one arm, which makes the arms look alike"]


def warn_of_empty_arms(names: Sequence[str], has_rows: NDArray[Any], arms_of_users: NDArray[Any]) -> None:
    is_empty = has_rows & (np.bincount(arms_of_users, minlength=len(names)) == 0)
    if empty := [shown(names[arm]) for arm in np.flatnonzero(is_empty).tolist()]:
        warn(f"no user counts under {listed(empty, _MOST_LISTED)}: all saw another arm first, or were left out")


class FirstRows:
    """By user: the `rows` in which they first saw an arm, with their `arms` and `times`. A tie goes by the order.

    A row that is no showing counts only for a user who has none that is. A user with no arm has NO_ARM.
    """

    def __init__(self, users: int) -> None:
        self.rows, self.arms, self.times = np.zeros(users, np.intp), np.full(users, NO_ARM), np.full(users, np.inf)
        self._are_showings, self._read = np.zeros(users, bool), 0
        self.is_reordered = False  # whether some user's is not the one that the order alone would give

    def add(self, users: NDArray[Any], arms: NDArray[Any], times: NDArray[Any], are_showings: NDArray[Any]) -> None:
        """The next rows."""
        were = self._are_showings[users]
        is_earlier = np.where(are_showings == were, times < self.times[users], are_showings) & (arms != NO_ARM)
        places = np.flatnonzero(is_earlier)
        places = places[np.lexsort((times[places], ~are_showings[places], users[places]))]
        is_first = np.diff(users[places], prepend=-1) != 0
        firsts, later = places[is_first], places[~is_first]
        who = users[firsts]
        self.is_reordered |= bool(were[firsts].any())
        self.rows[who], self.arms[who], self.times[who] = self._read + firsts, arms[firsts], times[firsts]
        self._are_showings[who] = are_showings[firsts]
        self.is_reordered |= bool((are_showings[later] & (self._read + later < self.rows[users[later]])).any())
        self._read += len(users)


def user_place(user: str) -> str:
    return f"user {shown(user)}"
