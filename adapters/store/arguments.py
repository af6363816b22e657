"""Checks of the text and the flags that a user gives, and a way to tell which argument was at fault."""

import contextlib
from collections.abc import Iterator

from coroband import _checks
from coroband._checks import shown

LONGEST_TEXT = 1000  # characters in a key, or in the name of a bandit or an arm


def text(what: str, value: object) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{what} must be text, not {shown(value)}; convert it with str()")
    if len(value) > LONGEST_TEXT:
        raise ValueError(f"{what} may have at most {LONGEST_TEXT:,} characters, not {len(value):,}; use a hash of it")
    return str(value)


def checked_key(key: str | None) -> str | None:
    return None if key is None else text("a key", key)


def checked_visitor(visitor: str) -> str:
    if not (visitor := text("a visitor", visitor)):
        raise ValueError("a visitor is empty text, so all such requests would be one person; give None for no visitor")
    return visitor


def checked_event(event: str) -> str:
    if not (event := text("an event's id", event)):
        raise ValueError("an event's id is empty text, so all such events would be one; give None for no id")
    return event


def checked_amount(amount: float) -> float:
    return _checks.reward(amount, None)


@contextlib.contextmanager
def blaming(setting: str) -> Iterator[None]:
    """Mark a refusal as this setting's fault, for `setting_at_fault` to find."""
    try:
        yield
    except (ValueError, TypeError) as error:
        vars(error)["setting"] = setting
        raise


def setting_at_fault(error: Exception) -> str | None:
    return vars(error).get("setting")
