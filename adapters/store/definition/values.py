"""`Values`: the JSON that a bandit's arms carry."""

import copy
import json
from collections.abc import Mapping
from typing import Any

from coroband._checks import shown

LONGEST_VALUE, _LONGEST_IN_ALL = 8192, 2**18  # bytes
_DEEPEST = 32


class Values(dict[Any, Any]):
    """By arm. They are equal if their JSON is, since to Python 1 is True, and to a flag it is not."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, dict) and _text_of(self) == _text_of(other)

    def __ne__(self, other: object) -> bool:
        return not self == other


def value_of(values: Mapping[Any, Any], arm: Any) -> Any:
    """The caller's own to change. An arm with none has its name."""
    return copy.deepcopy(values.get(arm, arm))


def checked_values(by_arm: Mapping[Any, Any]) -> Values:
    texts = {arm: _checked(arm, value) for arm, value in by_arm.items()}
    if (size := sum(map(len, texts.values()))) > _LONGEST_IN_ALL:
        raise ValueError(f"values may take {_LONGEST_IN_ALL:,} bytes of JSON in all, not {size:,}; give links instead")
    return Values({arm: json.loads(text) for arm, text in texts.items()})


def _checked(arm: Any, value: Any) -> str:
    try:
        if _is_deeper_than(_DEEPEST, value):
            raise ValueError(f"it is over {_DEEPEST} levels deep")
        text = json.dumps(value, allow_nan=False, separators=(",", ":"))
    except (TypeError, ValueError) as error:
        raise ValueError(f"the value of {shown(arm)} must be JSON, and {shown(value)} is not: {error}") from None
    if len(text) > LONGEST_VALUE:
        raise ValueError(
            f"the value of {shown(arm)} may take {LONGEST_VALUE:,} bytes of JSON, not {len(text):,}; give a link"
        )
    return text


def _is_deeper_than(levels: int, value: Any) -> bool:
    if not isinstance(value, dict | list | tuple):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return not levels or any(_is_deeper_than(levels - 1, it) for it in inner)


def _text_of(by_arm: dict[Any, Any]) -> list[str]:
    return sorted(json.dumps(it, sort_keys=True) for it in by_arm.items())
