"""What was changed in a bandit, in words, for its own record and for the log."""

import logging
from collections.abc import Iterable, Iterator

import attrs

from coroband._checks import shown

from ..._text import listed
from ..caller import CALLER
from .record import Definition, StoredChange

_logger = logging.getLogger("coroband")
MOST_CHANGES = 200
_MOST_LISTED = 10

Described = tuple[str, str]  # a kind of change, and the words for it


def log_a_change(bandit: str, change: str) -> None:
    _logger.info("bandit %s: %s, by %s", shown(bandit), change, CALLER.get().name)


def with_changes(known: Definition, changes: Iterable[Described], now: int) -> Definition:
    new = [StoredChange(now, *it, CALLER.get().name) for it in changes]
    return attrs.evolve(known, changes=[*known.changes, *new][-MOST_CHANGES:]) if new else known


def changes_between(old: Definition, new: Definition) -> Iterator[Described]:
    if new.run.number != old.run.number:
        yield "restart", f"restarted, as run {new.run.number:,}"
        return
    if new.ids > old.ids:
        added = f"{new.ids - old.ids:,} more" if new.names is None else _listed(new, range(old.ids, new.ids))
        yield "add", f"arms added: {added}"
    if removed := new.removed[len(old.removed) :]:
        yield "remove", f"arms removed: {_listed(new, removed)}"
    before, after = (attrs.asdict(it.settings, recurse=False) for it in (old, new))
    for name in (name for name in old.goals | new.goals if old.goals.get(name) != new.goals.get(name)):
        fields = (new.settings.goals or {}).get(name)
        what = "removed" if fields is None else f"{'changed to' if name in old.goals else 'added, as'} {shown(fields)}"
        yield "setting", f"the goal {shown(name)} {what}"
    for name in (name for name in after if after[name] != before[name] and name != "goals"):
        yield "setting", f"{name} changed from {shown(_plain(before[name]))} to {shown(_plain(after[name]))}"
    for id in sorted(new.run.paused.keys() ^ old.run.paused.keys()):
        kind, did = ("pause", "paused") if id in new.run.paused else ("resume", "resumed")
        why = f", since {new.run.guarded[id].reason}" if id in new.run.guarded else ""
        yield kind, f"{did} {_listed(new, [id])}{why}"
    if new.run.shipped != old.run.shipped:
        yield ("ship", f"shipped {_listed(new, [new.run.shipped.arm])}") if new.run.shipped else ("reopen", "reopened")


def _plain(setting: object) -> object:
    return dict(setting) if isinstance(setting, dict) else setting


def _listed(definition: Definition, ids: range | list[int]) -> str:
    return listed([shown(definition.arm_by_id[id]) for id in ids], _MOST_LISTED)
