"""The state records of the built-in algorithms, and their stored form."""

import math
from typing import Any, Self

import attrs


@attrs.define
class Record:
    """A generator's loop variables. Started from a record, a generator repeats the commitment it was in.

    Fields are stored by position: adding, removing or moving one needs a new snapshot version.
    """

    pulls: int = 0

    def is_consistent(self, arms: int) -> bool:
        """Whether a run on `arms` arms could have reached this state."""
        raise NotImplementedError

    def dump(self) -> list[Any]:
        return [_dump(value) for value in attrs.astuple(self, recurse=False)]

    def load(self, stored: Any, arms: int, pulls: int) -> Self:
        """A record with the stored values. This one, from a fresh policy, shows what type each must have."""
        values = zip(attrs.astuple(self, recurse=False), stored, strict=True)
        record = type(self)(*(_load(model, value) for model, value in values))
        if record.pulls != pulls or not record.is_consistent(arms):
            raise ValueError("no run could have reached its state")
        return record


def _dump(value: Any) -> Any:
    if hasattr(value, "bit_generator"):
        words = value.bit_generator.state["state"]
        return [words["state"], words["inc"]]
    return value.tolist() if hasattr(value, "tolist") else value


def _load(model: Any, stored: Any) -> Any:
    if hasattr(model, "bit_generator"):
        state, increment = (_load(0, word) for word in stored)
        model.bit_generator.state = {**model.bit_generator.state, "state": {"state": state, "inc": increment}}
        return model
    if hasattr(model, "tolist"):
        if len(stored) != len(model) or set(map(type, stored)) != {type(model.item(0))}:
            raise ValueError("a table does not have one number for each arm")
        model[:] = stored
        return model
    if type(stored) is not type(model) or not math.isfinite(stored):
        raise ValueError(f"its state has a {type(stored).__name__} in place of a finite {type(model).__name__}")
    return stored


def within(total: float, count: int) -> bool:
    """Whether `count` rewards in [0, 1] could add up to `total`, rounding aside."""
    return 0 <= total <= count * (1 + 1e-9)
