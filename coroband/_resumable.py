"""Snapshots for a user's own generator."""

import json
from collections.abc import Callable
from typing import Any, Self

import attrs

from . import _checks
from ._checks import Bounds
from ._commitment import Algorithm
from ._errors import SnapshotError
from ._policy import Policy
from ._recipe import FACTORIES, Factory, cook
from ._supervision import supervise

_USER_NAMES: set[str] = set()


def resumable(name: str, generator: Callable[..., Algorithm], state: type) -> Factory:
    """Register your own algorithm, and return a factory of policies that can be saved and restored.

    `state` is an attrs class with a `best` attribute, whose fields have defaults and hold JSON values.
    `generator(arms, horizon, state=record, **options)` must keep everything it remembers in that record, and
    when started from a record must first yield what it was yielding then. Register the same `name` in the
    program that restores.
    """
    if not isinstance(name, str) or not name or (name in FACTORIES and name not in _USER_NAMES):
        raise ValueError(f"name must be text that no built-in policy uses, not {_checks.shown(name)}")
    if not callable(generator):
        raise TypeError(f"generator must be the generator function itself, not {_checks.shown(generator)}")
    if not (isinstance(state, type) and attrs.has(state) and hasattr(state(), "best")):
        raise TypeError(f"state must be an attrs class with a `best` attribute, not {_checks.shown(state)}")

    def factory(arms: float, horizon: float | None = None, *, bounds: Bounds = (0, 1), **options: Any) -> Policy:
        size, length = _checks.whole("arms", arms), _checks.optional_whole("horizon", horizon)

        return cook(_UserRecipe(name, generator, size, length, options), _UserState(state()), size, length, bounds)

    factory.__name__ = name
    FACTORIES[name] = factory
    _USER_NAMES.add(name)
    return factory


@attrs.frozen
class _UserRecipe:
    name: str
    generator: Callable[..., Algorithm]
    arms: int
    horizon: int | None
    passed: dict[str, Any]

    def options(self) -> dict[str, Any]:
        return _as_json(self.passed)

    def start(self, held: "_UserState", pulls: int) -> Algorithm:
        raw = self.generator(self.arms, self.horizon, state=held.record, **self.passed)
        return supervise(raw, self.arms, None if self.horizon is None else self.horizon - pulls, vote=None)


@attrs.frozen
class _UserState:
    """Stores fields by name, so that a user can add one with a default and still open old snapshots."""

    record: Any

    @property
    def best(self) -> Any:
        return self.record.best

    def dump(self) -> dict[str, Any]:
        return _as_json(attrs.asdict(self.record, recurse=False))

    def load(self, stored: Any, arms: int, pulls: int) -> Self:
        record = type(self.record)()
        fields = attrs.fields_dict(type(record))
        for name, value in stored.items():
            if name not in fields:
                raise ValueError(f"{type(record).__name__} has no field {_checks.shown(name)}")
            setattr(record, name, value)
        return type(self)(record)


def _as_json(values: dict[str, Any]) -> dict[str, Any]:
    for name, value in values.items():
        try:
            survives = bool(json.loads(json.dumps(value, allow_nan=False)) == value)
        except (TypeError, ValueError):
            survives = False
        if not survives:
            raise SnapshotError(
                f"{name} is {_checks.shown(value)}, which JSON cannot hold unchanged; use finite numbers, "
                "text, None, lists, and dicts with text keys"
            )
    return values
