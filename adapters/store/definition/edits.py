"""The changes that can be made to a definition. Each returns a new one, or the same if nothing changes."""

from typing import Any

import attrs

from coroband import _checks
from coroband._checks import shown

from ..arguments import blaming, text
from .goals import AddedGoal, Goal, Goals
from .record import MOST_NAMES, Definition, Outage
from .settings import Given

_FIXED = ("bounds", "minimize")  # what is known would mean something else under others
_FORMER_SETTINGS, _OUTAGES = 8, 16  # that are remembered
_WAY_OUT = "make a bandit with another name, or delete this one first, with store.delete_bandit or the server's DELETE"


def with_arm(known: Definition, arm: Any) -> Definition:
    if known.names is None:
        if _checks.whole("the next arm of a numbered bandit", arm, 0, known.ids) == known.ids:
            return attrs.evolve(known, ids=known.ids + 1)
        if known.id_of(arm) is None:
            raise ValueError(f"arm {arm} was removed, and a number cannot come back; add {known.ids}, or use names")
        return known
    if text("an arm's name", arm) in known.id_by_name:
        return known
    return attrs.evolve(known, ids=known.ids + 1, names=[*known.names, arm])


def without_arm(known: Definition, arm: Any) -> Definition:
    if (id := known.id_of(arm)) is None:
        return known
    if known.size == 1:
        raise ValueError(f"{shown(arm)} is the last arm; add another first, or delete the bandit")
    return attrs.evolve(known, removed=[*known.removed, id])


def updated(known: Definition, arms: int | list[str] | None, given: Given, now: float) -> Definition:
    """With these arms and settings. Those that are not given stay."""
    with blaming("goals"):
        added_goals = _goals_as(known, given.get("goals", known.settings.goals) or {}, round(1000 * now))
    for name in _FIXED:
        with blaming(name):
            if name in given and given[name] != (stored := getattr(known.settings, name)):
                old, new = (list(it) if isinstance(it, tuple) else it for it in (stored, given[name]))  # as in JSON
                raise ValueError(
                    f"{name} of the bandit {shown(known.name)} cannot change from {old} to {new}, since "
                    f"what it has learnt would no longer hold; {_WAY_OUT}"
                )
    changes = {} if arms is None else _arms_as(known, arms)
    if (settings := known.settings.changed(given)) != known.settings:
        former = [*known.former, known.settings]
        changes |= {"settings": settings, "former": former[:1] + former[1:][-_FORMER_SETTINGS:]}
    if settings.missing_reward != known.settings.missing_reward:
        changes["silence_changed"] = round(1000 * now)
    if settings.expire_after > known.settings.expire_after:
        changes["expiry_raised"] = round(1000 * now)
    return attrs.evolve(known, added_goals=added_goals, **changes)


def _goals_as(known: Definition, goals: Goals, now: int) -> list[AddedGoal]:
    before, after = (next(iter(it), None) for it in (known.goals, goals))
    if before != after:
        old, new = ("none" if it is None else shown(it) for it in (before, after))
        raise ValueError(
            f"the first goal of {shown(known.name)} steers it, and cannot change from {old} to {new}; {_WAY_OUT}"
        )
    for name in goals.keys() & known.goals.keys():
        if Goal(**goals[name])[:2] != known.goals[name][:2]:
            raise ValueError(f"the count and minimize of the goal {shown(name)} cannot change; give it another name")
    return [*known.added_goals, *(AddedGoal(name, now) for name in goals if name not in known.goals)]


def _arms_as(known: Definition, arms: int | list[str]) -> dict[str, Any]:
    if isinstance(arms, list) and known.names is not None:
        wanted, in_play = set(arms), known.id_by_name
        names = [*known.names, *(name for name in arms if name not in in_play)]
        gone = (id for name, id in in_play.items() if name not in wanted)
        return {"names": names, "ids": len(names), "removed": [*known.removed, *gone]}
    if isinstance(arms, list) or known.names is not None:
        raise ValueError(f"the arms of {shown(known.name)} cannot change between names and a number; {_WAY_OUT}")
    if back := [id for id in known.removed if id < arms]:
        raise ValueError(
            f"arm {min(back)} of {shown(known.name)} was removed, and a number cannot come back; {_WAY_OUT}"
        )
    if known.ids - arms > MOST_NAMES:
        raise ValueError(f"at most {MOST_NAMES:,} arms can be removed, not {known.ids - arms:,}; {_WAY_OUT}")
    gone = (id for id in range(arms, known.ids) if known.is_in_play(id))
    return {"ids": max(known.ids, arms), "removed": [*known.removed, *gone]}


def with_outage(known: Definition, outage: Outage, stale: int) -> Definition:
    """Each worker tells of the same outage, so those that overlap are one."""
    same = [outage, *(it for it in known.outages if it.start <= outage.end and outage.start <= it.end)]
    starts, ends, losses = zip(*same, strict=True)
    outages = [*(it for it in known.outages if it not in same), Outage(min(starts), max(ends), any(losses))]
    return attrs.evolve(known, outages=outages[-_OUTAGES:], stale=known.stale + stale)


def require_no_difference(known: Definition, arms: int | list[str] | None, given: Given) -> None:
    """Arms and settings that edits have only outdated are none, so that a worker of the last deploy can start."""
    found = []
    if not any(all(it == getattr(earlier, name) for name, it in given.items()) for earlier in known.former):
        stored = known.settings.as_dict()
        found += [f"{key} is {shown(stored[key])}, not {shown(it)}" for key, it in given.items() if it != stored[key]]
    if given.get("goals") and known.goals and (first := next(iter(given["goals"]))) != next(iter(known.goals)):
        found.append(f"its first goal is not {shown(first)}")
    if isinstance(arms, list) and known.names is not None:
        kept = {name for id, name in enumerate(known.names[: known.first_arms]) if known.is_in_play(id)}
        if new := sorted(set(arms) - set(known.names)):
            found.append(f"its arms lack {shown(new)}")
        if left_out := sorted(kept - set(arms)):
            found.append(f"its arms also have {shown(left_out)}")
    elif arms is not None and not (known.names is None and arms in _numbers_of_arms(known)):
        found.append(f"its arms are {shown(known.arms())}, not {shown(arms)}")
    if found:
        raise ValueError(
            f"the bandit {shown(known.name)} exists with other settings: {'; '.join(found)}. Give update=True to "
            "change them, or use another name"
        )


def _numbers_of_arms(known: Definition) -> range:
    return range(min(known.first_arms, known.id_at(known.size - 1) + 1), known.ids + 1)
