"""An earlier run is read like any bandit, but at the moment of its end, and nothing of it can be changed."""

from collections.abc import Callable
from typing import Any, NoReturn, cast

from ..backend_interface import Backend, StoreError
from .cache import DefinitionCache
from .record import Definition

_READS = frozenset({"timeout", "peek", "read", "rows", "visit", "reading_ahead", "turns"})


def _refuse(*_: object, **__: object) -> NoReturn:
    raise StoreError("this run has ended, so it can only be read; call the bandit that `runs` was called on")


class _Reading:
    is_read_only = True

    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def __getattr__(self, name: str) -> Any:
        return getattr(self._backend, name) if name in _READS else _refuse


def for_reading(backend: Backend) -> Backend:
    return cast(Backend, _Reading(backend))


class EndedRun(DefinitionCache):
    def __init__(self, backend: Backend, definition: Definition) -> None:
        super().__init__(backend, definition, lambda: (definition.run.end or 0) / 1000)

    def now_if_fresh(self) -> NoReturn:
        """Every request begins with this."""
        _refuse()

    def refresh(self) -> Definition:
        return self.definition

    def amend(self, edit: Callable[[Definition], Definition]) -> NoReturn:
        _refuse()
