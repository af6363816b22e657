"""`open_store`, and the `Store` of bandits that it returns."""

import atexit
import contextlib
import os
import re
import time
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self

from coroband import _checks

from ._backend import Backend, Row, RowName, StoreError, T
from ._bandit import Bandit, note_an_edit
from ._catalog import Catalog
from ._definition import DEFAULTS, Definition, checked_arms, checked_settings, refuse_unsupported, text
from ._redis import Redis
from ._sqlite import SQLite


def open_store(
    where: str | os.PathLike[str],
    *,
    clock: Callable[[], float] = time.time,
    timeout: float = 5.0,
    read_only: bool = False,
) -> "Store":
    """Open or make a store: a SQLite file, ":memory:", or a redis:// or rediss:// URL.

    >>> with open_store(":memory:") as store:
    ...     headlines = store.bandit("headlines", arms=["a", "b"], missing_reward=0, expire_after=600)
    ...     ticket = headlines.choose(key="DE")
    ...     headlines.report(ticket.id, 1)
    <Receipt.LEARNT: 'learnt'>

    All processes must agree on `clock`, in seconds. A call that cannot reach the database for `timeout` seconds
    raises StoreError. With `read_only`, the store must exist, and is never changed.
    """
    place, timeout = os.fspath(where), _checks.positive("timeout", timeout)
    if not isinstance(place, str) or not place:
        raise ValueError(f"a store is a path, ':memory:' or a redis:// URL, not {_checks.shown(where)}")
    if place.startswith(("redis://", "rediss://")):
        return Store(Redis(place, timeout, read_only), clock, read_only)
    if re.match(r"\s*[\w+]{2,}:/", place):
        raise ValueError(f"a store's URL begins with redis:// or rediss://, not {place.partition(':')[0]}:")
    return Store(SQLite(place, timeout, read_only), clock, read_only)


class Store:
    """Made by `open_store`. It is safe for threads, and may be opened before a fork."""

    def __init__(self, backend: Backend, clock: Callable[[], float], read_only: bool) -> None:
        self._backend, self._clock = _Guarded(backend, read_only), clock
        self._catalog = Catalog(self._backend)
        self._bandits: dict[str, Bandit] = {}  # by table
        _open.add(self)

    def bandit(self, name: str, arms: Iterable[str] | float | None = None, **settings: Any) -> Bandit:
        """Make a bandit, or open it if it exists, in which case any settings given must be its own.

        `arms` is a list of names, or a number. The settings are a Dispatcher's `missing_reward` and `expire_after`,
        and league's `horizon`, `seats`, `half_life`, `seed` and `bounds`.
        """
        refuse_unsupported(settings)
        if unknown := sorted(settings.keys() - DEFAULTS.keys()):
            raise TypeError(f"bandit has no setting {_checks.shown(unknown[0])}; it has {', '.join(DEFAULTS)}")
        if settings.get("seed", 0) is None:
            del settings["seed"]  # any will do
        listed = None if arms is None else checked_arms(arms)
        if (definition := self._catalog.find(text("a bandit's name", name))) is None:
            if listed is None:
                raise ValueError(
                    f"the store has no bandit {_checks.shown(name)}, only {_checks.shown(self.bandits())}; to make "
                    "it, give its arms"
                )
            definition = self._catalog.create(Definition.new(name, listed, checked_settings(settings)))
        if settings or listed is not None:
            wanted = checked_settings(definition.settings | {"missing_reward": None} | settings)
            if differences := definition.differences(listed, {key: wanted[key] for key in settings}):
                raise ValueError(
                    f"the bandit {_checks.shown(name)} exists with other settings: {'; '.join(differences)}. Give "
                    "the same or none, or use another name"
                )
        if definition.table not in self._bandits:
            self._bandits.setdefault(definition.table, Bandit(self, self._backend, definition, self._clock))
        return self._bandits[definition.table]

    def bandits(self) -> list[str]:
        """The names of its bandits."""
        return self._catalog.names()

    def delete_bandit(self, name: str) -> bool:
        """Delete a bandit and all its keys. Returns whether it existed."""
        if (definition := self._catalog.delete(text("a bandit's name", name))) is None:
            return False
        note_an_edit()
        self._bandits.pop(definition.table, None)
        for row in self._backend.rows(definition.table):
            self._backend.change((definition.table, row), lambda it: setattr(it, "is_dropped", True))
        return True

    def close(self) -> None:
        """Write out all that this process holds. It is also done when the interpreter exits."""
        with contextlib.closing(self._backend):
            _open.discard(self)
            while self._bandits:
                self._bandits.popitem()[1].flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Guarded(Backend):
    """Refuses calls after `close`, and changes to a store that was opened for reading."""

    def __init__(self, backend: Backend, read_only: bool) -> None:
        self._backend: Backend | None = backend
        self._read_only = read_only

    def _open(self) -> Backend:
        if self._backend is None:
            raise StoreError("the store is closed; keep its `with` block open while you use its bandits")
        return self._backend

    def change(self, name: RowName, work: Callable[[Row], T]) -> T:
        if self._read_only:
            raise StoreError("the store was opened with read_only=True, so it cannot be changed")
        return self._open().change(name, work)

    def view(self, name: RowName, work: Callable[[Row], T]) -> T:
        return self._open().view(name, work)

    def field(self, name: RowName, field: str) -> bytes | None:
        return self._open().field(name, field)

    def rows(self, table: str) -> Iterator[str]:
        return self._open().rows(table)

    def close(self) -> None:
        backend, self._backend = self._backend, None
        if backend:
            backend.close()


_open: weakref.WeakSet[Store] = weakref.WeakSet()


@atexit.register
def _close_all() -> None:
    for store in list(_open):
        with contextlib.suppress(StoreError):  # what is lost is only written off
            store.close()
