"""A bandit's amounts and settings, in words."""

import json
import unicodedata
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

from ..._text import duration, figure, listed
from ...store import Goal, Settings

_MOST_LISTED, _LONGEST_VALUE = 10, 80
_MULTIPLES = {1e12: "T", 1e9: "G", 1e6: "M", 1e3: "k"}


class Unit(NamedTuple):
    sign: str = ""
    is_a_rate: bool = False

    @classmethod
    def of(cls, settings: Settings, *, is_of_clicks: bool) -> Self:
        return cls("%", is_a_rate=True) if is_of_clicks and not settings.unit else cls(settings.unit or "")

    def amount(self, value: float) -> str:
        return self._around(figure(100 * value if self.is_a_rate else value))

    def label(self, value: float, largest: float) -> str:
        """For an axis, where there is little room."""
        if self.is_a_rate:
            return f"{100 * value:.10g}%"
        size = next((it for it in _MULTIPLES if largest >= 10 * it or (it > 1e3 and largest >= it)), 1)
        number = f"{value / size:,.10g}{_MULTIPLES.get(size, '')}" if value else "0"
        return self._around(number) if len(self.sign) == 1 else number

    def _around(self, number: str) -> str:
        if self.sign and unicodedata.category(self.sign[-1]) == "Sc":  # a currency
            return f"-{self.sign}{number[1:]}" if number.startswith("-") else self.sign + number
        return number + self.sign if self.sign in ("", "%") else f"{number} {self.sign}"


def settings_in_words(settings: Settings, unit: Unit) -> list[tuple[str, str]]:
    """Each with the names of its settings."""
    return list(_settings(settings, unit))


def _settings(it: Settings, unit: Unit) -> Iterator[tuple[str, str]]:
    for place, (name, fields) in enumerate((it.goals or {}).items()):
        yield _goal(name, Goal(**fields)) + " It steers the split." * (place == 0), "goals"
    yield from () if it.goals else _of_rewards(it, unit)
    yield from _of_the_split(it)


def _goal(name: str, it: Goal) -> str:
    what = "what each visitor's amounts add up to" if it.count == "sum" else "whether each visitor did it"
    cap = "" if it.cap is None else f", up to {Unit(it.unit or '').amount(it.cap)}"
    words = f"The goal {name} is {what}{cap}, and {'lower' if it.minimize else 'higher'} is better."
    if it.guard is None:
        return words
    return f"{words} Its guard pauses an arm that is surely over {100 * it.guard:.3g}% worse than the first arm."


def _of_rewards(it: Settings, unit: Unit) -> Iterator[tuple[str, str]]:
    span = "any amount" if it.bounds is None else f"from {it.bounds[0]:,g} to {it.bounds[1]:,g}"
    better = "lower" if it.minimize else "higher"
    yield f"A reward is {span}{f', in {it.unit}' if it.unit else ''}, and {better} is better.", "bounds, unit, minimize"
    yield (
        f"It may be reported for {duration(it.expire_after)} after an arm is shown. That is the window.",
        "expire_after",
    )
    if it.missing_reward is None:
        yield "A showing with no report is left out.", "missing_reward"
    else:
        silence = "no click" if unit.is_a_rate and not it.missing_reward else unit.amount(it.missing_reward)
        yield f"A showing with no report counts as {silence}.", "missing_reward"


def _of_the_split(it: Settings) -> Iterator[tuple[str, str]]:
    if it.goals:
        yield f"Events count for {duration(it.expire_after)} after an arm is shown. That is the window.", "expire_after"
    yield f"A visitor keeps their arm for {duration(it.sticky_for or it.expire_after)}.", "sticky_for"
    if it.floor:
        yield f"Whatever its results, {_shares(it.floor, 'at least')}. That is its floor.", "floor"
    else:
        yield "An arm that is behind may get no traffic at all, so a verdict can be slow to come.", "floor"
    if it.ceiling is not None:
        yield f"However well it does, {_shares(it.ceiling, 'at most')}. That is its ceiling.", "ceiling"
    if it.values:
        values = [f"{arm} is {_short(value)}" for arm, value in it.values.items()]
        yield f"As a flag, {listed(values, _MOST_LISTED)}.", "values"
    if it.half_life == "auto":
        yield "It forgets an arm's results when it notices that the arm has changed.", "half_life"
    elif it.half_life:
        yield f"A result counts half as much after {it.half_life:,g} more.", "half_life"
    if it.horizon:
        yield f"Each key stops learning after {it.horizon:,} showings.", "horizon"
    if it.pooled:
        yield "Its keys learn from each other.", "pooled"
    yield f"Each key remembers up to {it.seats:,} arms.", "seats"


def _shares(limit: float | dict[Any, float], how: str) -> str:
    if not isinstance(limit, dict):
        return f"each arm gets {how} {100 * limit:.3g}% of the traffic"
    return listed([f"{arm} gets {how} {100 * it:.3g}%" for arm, it in limit.items()], _MOST_LISTED) + " of the traffic"


def _short(value: object) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}..."
