"""`Leftovers`: the tables of deleted bandits and runs, which are listed until they are sure to be empty.

A table is listed before its bandit is deleted, so that whoever comes after a kill can finish. Other workers go on
writing to it until they next read the definition, so it is emptied once more after that.
"""

import json
import time
from collections.abc import Callable

from ..backend_interface import Backend, Row, RowName
from ..json_rows import state_of, try_to_swap
from .record import tables_of, visitors_table_of

_LAG = 0.75  # seconds by which a worker may be behind
_LONGEST_LAG = 600  # and one that was frozen

_Listed = dict[str, tuple[str, float]]  # by table: its bandit's name, and when it was listed


class Leftovers:
    def __init__(self, backend: Backend, name: RowName, forget: Callable[[str], object]) -> None:
        """`forget` is given each table once it is empty."""
        self._backend, self._name, self._forget = backend, name, forget

    def add(self, bandit: str, tables: list[str]) -> None:
        self._change(lambda listed: listed | dict.fromkeys(tables, (bandit, time.time())))

    def of(self, bandit: str) -> list[str]:
        return [table for table, (name, _) in self._listed(self._backend.read(self._name)).items() if name == bandit]

    def clear(self, tables: list[str], *, waits: bool) -> bool:
        """Returns whether they had anything. With `waits`, it then waits for the other workers."""
        start, had_any = time.monotonic(), self._empty(tables)
        if had_any and waits:
            time.sleep(max(start + _LAG - time.monotonic(), 0))
            self._empty(tables)
        return had_any

    def clear_the_overdue(self, is_in_use: Callable[[str, str], bool]) -> None:
        """For the last time. One whose deletion was killed before it began is still in use."""
        listed = self._listed(self._backend.read(self._name))
        if overdue := [table for table, (_, since) in listed.items() if abs(time.time() - since) > _LONGEST_LAG]:
            self._empty([table for table in overdue if not is_in_use(listed[table][0], table)])
            self._change(lambda listed: {table: it for table, it in listed.items() if table not in overdue})

    def _empty(self, tables: list[str]) -> bool:
        had_any = False
        for table in tables:
            for each in tables_of(table):
                had_any = self._backend.drop_table(each) or had_any
            had_any = self._backend.drop_visits(visitors_table_of(table)) or had_any
            self._forget(table)
        return had_any

    def _change(self, change: Callable[[_Listed], _Listed]) -> None:
        for _ in self._backend.turns():
            new = change(self._listed(row := self._backend.read(self._name)))
            if try_to_swap(self._backend, self._name, row, b"", state_of(new)):
                return

    @staticmethod
    def _listed(row: Row | None) -> _Listed:
        return json.loads(row.state) if row else {}
