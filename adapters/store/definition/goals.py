"""`Goal`: what a bandit counts of each visitor's events, and the checks of the `goals` setting."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from coroband import _checks
from coroband._checks import shown

from ..arguments import text

MOST_GOALS, LONGEST_GOAL = 8, 100  # in a bandit, and characters in a name
LONGEST_UNIT = 16  # characters
FIRST_GOAL = 0  # an id
_EXAMPLE = "such as {'revenue': {'count': 'sum'}, 'cart': {'count': 'any'}}"

Goals = dict[str, dict[str, Any]]  # by name: the fields that are not the defaults


class Goal(NamedTuple):
    count: Literal["sum", "any"]  # type: ignore[assignment]  # it hides the tuple's method
    minimize: bool = False
    cap: float | None = None
    unit: str | None = None
    guard: float | None = None

    def implied_settings(self) -> dict[str, Any]:
        """A sum has no bounds even with a cap, so that a deploy can change that."""
        return {"missing_reward": 0, "bounds": (0, 1) if self.count == "any" else None, "minimize": self.minimize}

    def total_of(self, amounts: float) -> float:
        """What a visitor counts for, whose amounts add up to this."""
        if self.count == "any":
            return int(amounts > 0)
        return amounts if self.cap is None else min(max(amounts, -self.cap), self.cap)


class AddedGoal(NamedTuple):
    """A goal's id is its place among these. One that is removed and added again has a new id."""

    name: str
    since: int  # milliseconds


def checked_unit(unit: Any) -> str | None:
    if unit is not None and not 0 < len(unit := text("unit", unit)) <= LONGEST_UNIT:
        raise ValueError(f"unit must have 1 to {LONGEST_UNIT} characters, such as $ or ms, not {shown(unit)}")
    return None if unit is None else str(unit)


def checked_goal_name(name: Any) -> str:
    if not 0 < len(name := text("a goal's name", name)) <= LONGEST_GOAL:
        raise ValueError(f"a goal's name must have 1 to {LONGEST_GOAL} characters, not {shown(name)}")
    return str(name)


def checked_goals(goals: Any) -> Goals | None:
    if not isinstance(goals, Mapping | None):
        raise TypeError(f"goals must be a dict from names to goals, {_EXAMPLE}, not {shown(goals)}")
    if goals and len(goals) > MOST_GOALS:
        raise ValueError(f"a bandit may have at most {MOST_GOALS} goals, not {len(goals):,}; leave some out")
    return {checked_goal_name(name): _checked(shown(name), goal) for name, goal in (goals or {}).items()} or None


def _checked(name: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise TypeError(f"the goal {name} must be a dict, such as {{'count': 'sum'}}, not {shown(given)}")
    if unknown := [it for it in given if it not in Goal._fields]:
        raise ValueError(f"the goal {name} has no field {shown(unknown[0])}; it has {', '.join(Goal._fields)}")
    if given.get("count") not in ("sum", "any"):
        raise ValueError(
            f"the count of the goal {name} must be 'sum', for amounts that add up, or 'any', for whether it happened, "
            f"not {shown(given.get('count'))}"
        )
    count, minimize, cap, unit, guard = Goal(**given)
    minimize = _checks.flag(f"minimize of the goal {name}", minimize)
    if cap is not None:
        if count == "any":
            raise ValueError(f"the goal {name} counts each visitor once, so it takes no cap; leave that out")
        cap = _checks.real(f"the cap of the goal {name}", cap, 0, 1e100, ends="(]")
    if guard is not None:
        guard = _checks.real(f"the guard of {name}, a share such as 0.2,", guard, 0, 100 if minimize else 1, ends="[)")
    fields = Goal(count, minimize, cap, checked_unit(unit), guard)._asdict()
    return {field: it for field, it in fields.items() if it is not None and it is not False}
