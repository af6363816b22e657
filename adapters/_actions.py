"""What an owner can do to a test, by name, for the routes, the pages and the command alike."""

from collections.abc import Mapping
from typing import Any

from .store import Bandit

OF_AN_ARM, OF_THE_TEST = ("pause", "resume", "ship"), ("reopen", "restart")
_BY_ARM = "floor", "ceiling", "values"


def arm_named(text: str, arms: object) -> str | int:
    """In a form, a command or a key of JSON, an arm is text even if the arms are numbers."""
    return int(text) if not isinstance(arms, list) and text.isascii() and text.isdecimal() else text


def act(bandit: Bandit, action: str, arm: str | int | None) -> None:
    getattr(bandit, action)(*([arm] if action in OF_AN_ARM else []))


def needs_the_arms(settings: Mapping[str, Any]) -> bool:
    return any(isinstance(settings.get(name), dict) for name in _BY_ARM)


def with_arms_named(settings: Mapping[str, Any], arms: object) -> dict[str, Any]:
    """For settings that came as JSON."""
    return {
        name: {arm_named(arm, arms): its for arm, its in it.items()} if name in _BY_ARM and isinstance(it, dict) else it
        for name, it in settings.items()
    }
