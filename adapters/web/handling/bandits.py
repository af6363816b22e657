"""`Bandits`: those that a worker has opened, so that a request need not look its bandit up in the database."""

import contextlib
from collections.abc import Iterator

from coroband._checks import shown

from ...store import Bandit, Store, StoreError, names_after
from .refusal import Refusal


def no_such_bandit(name: str) -> Refusal:
    return Refusal(404, f"there is no bandit {shown(name)}; GET /v1/bandits lists them, and a PUT makes one", "name")


class Bandits:
    def __init__(self, store: Store, serve_stale: bool) -> None:
        self.store, self._serve_stale = store, serve_stale
        self._opened: dict[str, Bandit] = {}

    def named(self, name: str) -> Bandit:
        if (bandit := self._opened.get(name)) is None:
            if name not in self.store:
                raise no_such_bandit(name)
            try:
                bandit = self._opened[name] = self.store.bandit(name)
            except ValueError:
                raise no_such_bandit(name) from None
        return bandit

    def after(self, name: str | None) -> Iterator[Bandit]:
        """In order, each opened only when it is taken."""
        for each in names_after(self.store, name):
            with contextlib.suppress(Refusal):  # it has just been deleted
                yield self.named(each)

    def all(self) -> list[Bandit]:
        return list(self.after(None))

    def all_that_can_serve(self) -> list[Bandit]:
        try:
            return self.all()
        except StoreError:
            if not (self._serve_stale and self._opened):
                raise
            return sorted(self._opened.values(), key=lambda bandit: bandit.name)

    def forget(self) -> None:
        """One of them was deleted, and may have been made again."""
        self._opened = {}

    def tidy(self) -> None:
        """Write out the tickets that were served from memory, and be ready to serve every bandit in an outage."""
        with contextlib.suppress(StoreError):  # requests will tell of it
            for bandit in self.all() if self._serve_stale else list(self._opened.values()):
                bandit.flush()
