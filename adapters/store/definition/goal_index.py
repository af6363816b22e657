"""`GoalIndex`: for each goal, a row that names the bandits that have it, so that an event reads no other."""

import contextlib
from collections.abc import Callable, Iterable

from ..backend_interface import Backend, InDoubt, RowName
from ..json_rows import names_in, state_of, try_to_swap
from .record import digest


class GoalIndex:
    """It may name a bandit that has lost the goal, but never lacks one that has it."""

    def __init__(self, backend: Backend, table: str) -> None:
        self._backend, self._table = backend, table

    def bandits_with(self, goal: str) -> list[str]:
        return names_in(self._backend.read(self._row_of(goal)))

    def add(self, bandit: str, goals: Iterable[str]) -> None:
        for goal in goals:
            self._change(goal, lambda names: names | {bandit})

    def remove(self, bandit: str, goals: Iterable[str]) -> None:
        for goal in goals:
            self._change(goal, lambda names: names - {bandit})

    def _change(self, goal: str, change: Callable[[set[str]], set[str]]) -> None:
        name = self._row_of(goal)
        for _ in self._backend.turns():
            names = names_in(row := self._backend.read(name))
            if (new := sorted(change(set(names)))) == names:
                return
            if new and try_to_swap(self._backend, name, row, b"", state_of(new)):
                return
            with contextlib.suppress(InDoubt):
                if not new and self._backend.drop(name, row):
                    return

    def _row_of(self, goal: str) -> RowName:
        return self._table, f"goal-{digest(goal).hex()}"
