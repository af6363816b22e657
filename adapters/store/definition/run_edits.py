"""Pausing, shipping and restarting. As in `edits.py`, each returns a new definition, or the same."""

from typing import Any

import attrs

from coroband._checks import shown

from .record import Definition
from .run import MOST_EARLIER_RUNS, Guarded, Interruption, Run, Shipped
from .settings import Settings

_MOST_PAUSED, _INTERRUPTIONS = 1000, 64  # of which the latter are remembered
_KEPT_BY_A_RESTART = (
    "settings",
    "former",
    "first_arms",
    "ids",
    "names",
    "removed",
    "generation",
    "revision",
    "changes",
    "added_goals",
    "is_linked",
)


def paused(known: Definition, arm: Any, now: int) -> Definition:
    if (id := _id_in_play(known, arm)) in known.paused:
        return known
    if len(known.paused) >= _MOST_PAUSED:
        raise ValueError(f"at most {_MOST_PAUSED:,} arms can be paused at once; remove some of them")
    return _with(known, paused=known.paused | {id: now})


def paused_by_a_guard(known: Definition, id: int, why: Guarded, now: int) -> Definition:
    if known.run.shipped or not (
        id != known.id_at(0) and known.can_be_served(id) and known.can_be_served(known.id_at(0))
    ):
        return known  # its owner has acted since
    return _with(known, paused=known.paused | {id: now}, guarded=known.run.guarded | {id: why})


def resumed(known: Definition, arm: Any, now: int) -> Definition:
    id, still_paused = _id_in_play(known, arm), known.run.paused.items()
    others = {other: since for other, since in still_paused if other != id}
    guarded = {other: why for other, why in known.run.guarded.items() if other != id}
    return _with(known, paused=others, guarded=guarded, interruptions=_interruption_ended(known, id, now))


def interrupted(known: Definition, id: int, now: int) -> Definition:
    if id not in known.paused or known.is_interrupted_now(id):
        return known
    return _with(known, interruptions=_interruption_begun(known, id, now))


def shipped(known: Definition, arm: Any, now: int, outcome: str, verdict: str | None, has_visitors: bool) -> Definition:
    """Only a visitor can come back, and be shown another arm than their open ticket's."""
    id, already = _id_in_play(known, arm), known.run.shipped
    if already and already.arm == id:
        return known
    interruptions = _interruption_begun(known, None, now) if has_visitors and not already else known.run.interruptions
    return _with(known, shipped=Shipped(id, now, outcome, verdict), interruptions=interruptions)


def reopened(known: Definition, now: int) -> Definition:
    return _with(known, shipped=None, interruptions=_interruption_ended(known, None, now))


def ended(known: Definition, now: int) -> Definition:
    """As it is kept among the earlier runs."""
    return _with(known, end=now)


def restarted(known: Definition, now: int) -> Definition:
    """New tables, and a new secret, with the same arms and settings."""
    earlier = [*known.run.earlier, known.table][-MOST_EARLIER_RUNS:]
    run = Run(known.run.number + 1, now, first_table=known.lineage, earlier=earlier, last_secret=known.secret)
    fresh = Definition.new(known.name, 1, Settings())
    return attrs.evolve(fresh, run=run, **{name: getattr(known, name) for name in _KEPT_BY_A_RESTART})


def _interruption_begun(known: Definition, id: int | None, now: int) -> list[Interruption]:
    return [*known.run.interruptions, Interruption(id, now, None)][-_INTERRUPTIONS:]


def _interruption_ended(known: Definition, id: int | None, now: int) -> list[Interruption]:
    return [it._replace(end=now) if it.arm == id and it.end is None else it for it in known.run.interruptions]


def _id_in_play(known: Definition, arm: Any) -> int:
    if (id := known.id_of(arm)) is None:
        raise ValueError(f"{shown(arm)} was removed from {shown(known.name)}; add it first")
    return id


def _with(known: Definition, **changes: Any) -> Definition:
    return attrs.evolve(known, run=attrs.evolve(known.run, **changes))
