"""How Algorithm 1 sharpens its precision g from one round to the next."""

import math

import attrs

from . import _checks

__all__ = ["Schedule", "accelerated", "adaptive", "halving"]


@attrs.frozen
class Schedule:
    """Made by `halving`, `accelerated` or `adaptive`. Call it with g and the share of arms not ruled out."""

    name: str
    gamma: float | None = None

    def __call__(self, g: float, share: float) -> float:
        if self.gamma is not None:
            return g / (2 * math.pow(math.log2(1 / g), self.gamma / 2))
        if self.name == "adaptive":
            return g / (2 * max(1, (1 - share) / share))
        return g / 2

    def __str__(self) -> str:
        return self.name if self.gamma is None else f"{self.name}({self.gamma!r})"


def halving() -> Schedule:
    """g ← g / 2: Algorithm 1 as printed."""
    return Schedule("halving")


def accelerated(gamma: float) -> Schedule:
    """g ← g / (2 log₂(1/g)^ε) with ε = γ/2: fewer, longer rounds. The paper suggests γ = 0.5."""
    return Schedule("accelerated", _checks.real("gamma", gamma, 0, 100, ends="(]"))


def adaptive() -> Schedule:
    """g ← g / (2 max(1, (1−s)/s)), s the share of arms not ruled out. From the appendix; it has no theorem."""
    return Schedule("adaptive")


def checked(schedule: object) -> Schedule:
    """A schedule, from itself or from its `str`, which is how snapshots hold it."""
    text = str(schedule) if isinstance(schedule, Schedule | str) else ""
    if text in ("halving", "adaptive"):
        return Schedule(text)
    if text.startswith("accelerated(") and text.endswith(")"):
        return accelerated(float(text.removeprefix("accelerated(")[:-1]))
    raise (ValueError if text else TypeError)(
        "schedule must be schedules.halving(), schedules.accelerated(gamma) or schedules.adaptive(), "
        f"not {_checks.shown(schedule)}"
    )
