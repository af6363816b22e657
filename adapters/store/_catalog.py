"""The definitions of a store's bandits.

Each has a row with its definition and its edition, which is short enough for every process to keep asking for.
"""

import json
import logging
from collections.abc import Callable

from coroband._checks import shown

from ._backend import NAMES, Backend, Row, StoreError
from ._definition import Definition, digest

_logger = logging.getLogger("coroband")
_DELETED = b"deleted"  # so that a bandit that was deleted is not taken for one that a server lost


class Catalog:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def names(self) -> list[str]:
        listed = self._backend.view(NAMES, lambda row: json.loads(row.get("names") or "[]"))
        return [name for name in listed if self.find(name)]

    def find(self, name: str) -> Definition | None:
        return self._backend.view(_row_of(name), _definition_in)

    def create(self, definition: Definition) -> Definition:
        """Returns the bandit's definition, which is another worker's if that one came first."""

        def work(row: Row) -> Definition:
            return _definition_in(row) or _write(row, definition)

        self._list(definition.name)
        return self._backend.change(_row_of(definition.name), work)

    def latest(self, known: Definition) -> Definition:
        edition = self._backend.field(_row_of(known.name), "edition")
        if edition == known.edition:
            return known
        if edition is None:
            _logger.warning("the store has lost the bandit %s, as Redis may when it restarts", shown(known.name))
        return _same(known, self.create(known) if edition is None else self.find(known.name))

    def amend(self, known: Definition, change: Callable[[Definition], Definition]) -> Definition:
        return self._backend.change(
            _row_of(known.name), lambda row: _write(row, change(_same(known, _definition_in(row))))
        )

    def delete(self, name: str) -> Definition | None:
        def work(row: Row) -> Definition | None:
            if definition := _definition_in(row):
                row.written = {"definition": None, "edition": _DELETED}
            return definition

        return self._backend.change(_row_of(name), work)

    def _list(self, name: str) -> None:
        def work(row: Row) -> None:
            if name not in (names := json.loads(row.get("names") or "[]")):
                row.written["names"] = json.dumps(sorted([*names, name])).encode()

        self._backend.change(NAMES, work)


def _row_of(name: str) -> tuple[str, str]:
    return NAMES[0], digest(name).hex()


def _definition_in(row: Row) -> Definition | None:
    data = row.get("definition")
    return Definition.from_bytes(data) if data else None


def _write(row: Row, definition: Definition) -> Definition:
    row.written = {"definition": definition.to_bytes(), "edition": definition.edition}
    return definition


def _same(known: Definition, found: Definition | None) -> Definition:
    if found is None or found.table != known.table:
        raise StoreError(f"the bandit {shown(known.name)} was deleted; make or open it again with store.bandit")
    return found
