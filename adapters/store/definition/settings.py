"""`Settings`: the keyword arguments of `Store.bandit`, with their checks and their stored form."""

import copy
import json
from collections.abc import Callable, Mapping
from typing import Any, Literal, Protocol, Self

import attrs

import coroband
from coroband import _checks

from ...tickets.life import checked_missing_reward, require_a_cost_of_silence
from ...tickets.offers import checked_ceiling, checked_floor
from ..arguments import blaming, text
from .goals import Goal, Goals, checked_goals, checked_unit
from .values import Values, checked_values

_LONGEST_WAIT = 1e9  # seconds, which must fit in a ticket's id
_LATER = (
    "ceiling",
    "values",
    "unit",
    "goals",
)  # than format 3. They are stored only if given, so that its checksums hold

Given = Mapping[str, Any]  # some of the settings, checked


class _HasSettings(Protocol):
    @property
    def settings(self) -> dict[str, Any]: ...


def _any_reward(_: str, value: Any) -> float | None:
    return checked_missing_reward(value, None)


def _seconds(name: str, value: Any) -> float:
    return _checks.real(name, value, 0.001, _LONGEST_WAIT)


def _optional_seconds(name: str, value: Any) -> float | None:
    return None if value is None else _seconds(name, value)


def _of_league(name: str, value: Any) -> Any:
    """The league checks its own."""
    policy = coroband.league(2, **{name: value})
    return getattr(policy, name) if hasattr(policy, name) else json.loads(policy.snapshot())["options"][name]


def _floor(_: str, value: Any) -> float | dict[Any, float] | None:
    return _by_arm(floor) if isinstance(floor := checked_floor(value), dict) else floor


def _ceiling(_: str, value: Any) -> float | dict[Any, float] | None:
    return _by_arm(ceiling) if isinstance(ceiling := checked_ceiling(value), dict) else ceiling


def _values(_: str, value: Any) -> Values | None:
    if not isinstance(value, Mapping | None):
        raise TypeError(f"values must be a dict from arms to their values, not {_checks.shown(value)}")
    return checked_values(_by_arm(value)) if value else None


def _by_arm(given: Mapping[Any, Any]) -> dict[Any, Any]:
    arms = [text("an arm's name", it) if isinstance(it, str) else _checks.whole("an arm", it, 0) for it in given]
    return dict(sorted(zip(arms, given.values(), strict=True), key=lambda it: repr(it[0])))


def _setting(default: Any, check: Callable[[str, Any], Any]) -> Any:
    return attrs.field(default=default, metadata={"check": check})


@attrs.frozen(kw_only=True)
class Settings:
    """docs/store.md says what each means."""

    missing_reward: int | float | None = _setting(None, _any_reward)
    expire_after: int | float = _setting(60.0, _seconds)
    horizon: int | None = _setting(None, _of_league)
    seats: int = _setting(32, _of_league)
    half_life: int | float | Literal["auto"] | None = _setting(None, _of_league)
    seed: int = _setting(0, _of_league)  # a new bandit's is random
    bounds: tuple[int | float, int | float] | None = _setting((0.0, 1.0), _of_league)
    minimize: bool = _setting(False, _of_league)
    pooled: bool = _setting(False, _checks.flag)
    floor: float | dict[Any, float] | None = _setting(None, _floor)  # noqa: RUF009 - it makes a field
    sticky_for: int | float | None = _setting(None, _optional_seconds)
    ceiling: float | dict[Any, float] | None = _setting(None, _ceiling)  # noqa: RUF009
    values: dict[Any, Any] | None = _setting(None, _values)  # noqa: RUF009
    unit: str | None = _setting(None, lambda _, it: checked_unit(it))
    goals: Goals | None = _setting(None, lambda _, it: checked_goals(it))  # noqa: RUF009

    @classmethod
    def of(cls, bandit: _HasSettings) -> Self:
        """A `Bandit` gives its own as a dict."""
        return cls(**bandit.settings)

    @classmethod
    def new(cls, given: Given) -> Self:
        return cls(seed=_checks.seed_or_fresh(None)).changed(given)

    def changed(self, given: Given) -> Self:
        """With these in place of its own, if they go together."""
        if (new := attrs.evolve(self, **given)).goals:
            new = new.under_its_goals(given)
        with blaming("minimize"):
            require_a_cost_of_silence(new.missing_reward, new.minimize)
        with blaming("missing_reward"):
            checked_missing_reward(new.missing_reward, new.bounds)
        return new

    def for_a_goal(self, name: str) -> Self:
        """As if that were the first."""
        goal = Goal(**(self.goals or {})[name])
        return attrs.evolve(self, **goal.implied_settings(), unit=goal.unit)

    def under_its_goals(self, given: Given) -> Self:
        new = self.for_a_goal(first := next(iter(self.goals or ())))
        for name in ("missing_reward", "bounds", "minimize", "unit"):
            if given.get(name, implied := getattr(new, name)) != implied:
                with blaming(name):
                    raise ValueError(
                        f"with goals, {name} follows from the first, {_checks.shown(first)}, and is "
                        f"{_checks.shown(implied)}, not {_checks.shown(given[name])}; leave it out"
                    )
        if (self.sticky_for or self.expire_after) < self.expire_after:
            with blaming("sticky_for"):
                raise ValueError("with goals, sticky_for must be at least expire_after, or events would be lost")
        return new

    def as_dict(self) -> dict[str, Any]:
        """The caller's own to change."""
        fields = attrs.asdict(self, recurse=False)
        return {name: copy.deepcopy(dict(it)) if isinstance(it, dict) else it for name, it in fields.items()}

    def of_league(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name, check in _CHECKS.items() if check is _of_league}

    def to_json(self) -> dict[str, Any]:
        """What is by arm becomes pairs, since JSON would turn numbered arms into text."""
        fields = attrs.asdict(self, recurse=False, filter=lambda field, it: it is not None or field.name not in _LATER)
        return {name: list(it.items()) if isinstance(it, dict) else it for name, it in fields.items()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        forms = {"bounds": tuple, "floor": dict, "ceiling": dict, "values": Values, "goals": dict}
        settings: dict[str, Any] = {name: forms[name](it) if type(it) is list else it for name, it in stored.items()}
        return cls(**settings)


_CHECKS = {field.name: field.metadata["check"] for field in attrs.fields(Settings)}


def checked_settings(given: Mapping[str, Any]) -> Given:
    """Each by itself. `Settings.changed` checks that they go together."""
    if unknown := sorted(given.keys() - _CHECKS.keys()):
        raise TypeError(f"bandit has no setting {_checks.shown(unknown[0])}; it has {', '.join(_CHECKS)}, update")
    checked = {}
    for name, value in given.items():
        if not (name == "seed" and value is None):  # any will do
            with blaming(name):
                checked[name] = _CHECKS[name](name, value)
    return checked
