"""What was changed in a bandit, in words, for the log."""

import logging

from coroband._checks import shown

from ..._text import listed
from ..caller import CALLER
from .record import Definition

_logger = logging.getLogger("coroband")
_MOST_LISTED = 10


def log_a_change(bandit: str, change: str) -> None:
    _logger.info("bandit %s: %s, by %s", shown(bandit), change, CALLER.get().name)


def changes_between(old: Definition, new: Definition) -> list[str]:
    """Of the arms and the settings."""
    found = []
    if new.ids > old.ids:
        added = f"{new.ids - old.ids:,} more" if new.names is None else _listed(new, range(old.ids, new.ids))
        found.append(f"arms added: {added}")
    if removed := new.removed[len(old.removed) :]:
        found.append(f"arms removed: {_listed(new, removed)}")
    before, after = old.settings.as_dict(), new.settings.as_dict()
    return found + [
        f"{it} changed from {shown(before[it])} to {shown(after[it])}" for it in after if after[it] != before[it]
    ]


def _listed(definition: Definition, ids: range | list[int]) -> str:
    return listed([shown(definition.arm_by_id[id]) for id in ids], _MOST_LISTED)
