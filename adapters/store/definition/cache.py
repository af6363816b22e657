"""`DefinitionCache`: this process's copy of a bandit's definition, and of the database's time."""

import time
from collections.abc import Callable

from ..backend_interface import Backend
from .catalog import Catalog
from .record import Definition

SYSTEM_CLOCK = time.time
_REFRESH = 0.5  # seconds
_edits = 0  # of any bandit by this process, so that its other stores see them at once

Reading = tuple[float, float, int]  # when something was read: by the real clock, by the store's, and by `_edits`


def note_an_edit() -> None:
    global _edits
    _edits += 1


def reading(clock: Callable[[], float]) -> Reading:
    return time.monotonic(), clock(), _edits


def is_fresh(read: Reading, now: float) -> bool:
    real, own, edits = read
    return edits == _edits and 0 <= now - own < _REFRESH and time.monotonic() - real < _REFRESH


class DefinitionCache:
    def __init__(self, backend: Backend, definition: Definition, clock: Callable[[], float]) -> None:
        self._backend, self._catalog, self.definition, self._clock = backend, Catalog(backend), definition, clock
        self._offset = 0.0  # from the clock to the database's
        self._refreshed = -float("inf"), 0.0, -1
        self._define: Callable[[], Definition] | None = None

    def now(self) -> int:
        """In milliseconds."""
        return round(1000 * (self._clock() + self._offset))

    def now_if_fresh(self) -> int | None:
        return round(1000 * (now + self._offset)) if is_fresh(self._refreshed, now := self._clock()) else None

    def refresh(self) -> Definition:
        asked = reading(self._clock)
        if self._clock is SYSTEM_CLOCK and (theirs := self._backend.time()) is not None:
            self._offset = theirs - self._clock()
        self._define_if_due()
        definition = self.adopt(self._catalog.latest(self.definition))
        self._refreshed = asked
        return definition

    def knowing(self, arm: int) -> Definition:
        """An id that this process does not know was added in the last half second, unless the store has lost it."""
        return self.definition if arm < self.definition.ids else self.refresh()

    def amend(self, edit: Callable[[Definition], Definition]) -> None:
        self._define_if_due()
        self.adopt(self._catalog.amend(self.definition, edit, self.now()))
        note_an_edit()

    def adopt(self, found: Definition) -> Definition:
        known = self.definition
        if found.lineage != known.lineage or found.revision >= known.revision:  # another thread may be ahead
            self.definition = found
        return self.definition

    def define_later(self, define: Callable[[], Definition] | None) -> None:
        """The store was down when the bandit was opened, so the definition stands only until this can be called."""
        self._define = define

    def _define_if_due(self) -> None:
        if define := self._define:
            self.adopt(define())
            self._define = None
