"""`Guard`: pauses an arm that is surely worse than the first arm on a goal.

Whoever tracks an event of a guarded goal adds it to one row for all the bandit's keys. After every few, that worker
sums the row up and judges it. So it needs no server, and nobody looking. An event that fails to be added is left out.
"""

import contextlib
import functools
import logging
import math
from collections import defaultdict

from coroband._checks import shown

from ..backend_interface import Backend, Row, RowName, StoreError
from ..caller import CALLER, Caller
from ..definition import run_edits
from ..definition.cache import DefinitionCache
from ..definition.record import Definition
from ..definition.run import Guarded
from ..formats.journal import Revision
from ..formats.packing import pack, unpack, unpack_each
from .harm import Harm
from .ledger import Account

_logger = logging.getLogger("coroband")
_ERROR = 0.01  # the chance that any sound arm is ever paused
_LONGEST_JOURNAL = 256  # bytes, which is about five events
_SLOW = 1 / 20  # of the window: the mean delay that is feared of an arm which has earned next to nothing
_NO_EVENT = pack([0, {}, 0, 0, []])  # is sent after a lost reply, since an event must not count twice

_Evidence = defaultdict[tuple[int, int, int], Harm]  # by goal, first arm and other arm


class Guard:
    def __init__(self, backend: Backend, cache: DefinitionCache) -> None:
        self._backend, self._cache = backend, cache

    def hear(self, account: Account, revisions: list[Revision], now: int) -> None:
        definition, ticket = self._cache.definition, account.ticket
        if not (ticket.chances and (guarded := [it for it in revisions if it.goal in definition.guards])):
            return
        name: RowName = definition.delays_table, "guard"  # the table of what all its keys share
        entry = pack([ticket.arm, ticket.chances, account.served, now, guarded])
        with contextlib.suppress(StoreError):
            head = self._backend.add(name, entry, new=Row.new(), again=_NO_EVENT)
            if head and head.backlog >= _LONGEST_JOURNAL and (row := self._backend.read(name)):
                evidence = _summed(row, definition)
                self._judge(evidence, now)
                state = pack([(*pair, harm) for pair, harm in evidence.items()])
                self._backend.swap(name, row, row.revised(b"", state))

    def _judge(self, evidence: _Evidence, now: int) -> None:
        """An arm that is paused is cleared, so that it has a fresh chance if its owner resumes it."""
        definition = self._cache.definition
        error = _ERROR / (len(definition.guards) * max(definition.size - 1, 1))
        for (id, first, arm), harm in list(evidence.items()):
            goal, share = definition.goal_by_id[id], definition.guards[id]
            allowed, slow = (1 + share, 0) if goal.minimize else (1 / (1 - share), _SLOW * definition.window)
            refundable = definition.window if goal.count == "sum" else 0
            if definition.can_be_served(first) and harm.is_sure(allowed, error, now, slow, refundable):
                self._pause(arm, Guarded(definition.added_goals[id].name, _reason(definition, id, first, harm)), now)
                del evidence[id, first, arm]

    def _pause(self, arm: int, why: Guarded, now: int) -> None:
        token = CALLER.set(Caller("the guard"))
        try:
            self._cache.amend(functools.partial(run_edits.paused_by_a_guard, id=arm, why=why, now=now))
        finally:
            CALLER.reset(token)
        name, paused = shown(self._cache.definition.name), shown(self._cache.definition.arm_by_id[arm])
        _logger.warning("the bandit %s has paused %s, since %s", name, paused, why.reason)


def _summed(row: Row, definition: Definition) -> _Evidence:
    evidence, first = _Evidence(Harm), definition.id_at(0)
    evidence.update({(goal, base, arm): Harm.from_plain(it) for goal, base, arm, it in unpack(row.state or pack([]))})
    for shown_arm, chances, served, now, revisions in unpack_each(row.journal):
        others = [arm for arm in chances if arm != first and shown_arm in (arm, first)] if first in chances else []
        for goal, before, after, _ in (it for it in revisions if it[0] in definition.guards):
            for arm in others:
                higher, lower = (arm, first) if definition.goal_by_id[goal].minimize else (first, arm)
                ratio = chances[higher] / chances[lower]
                evidence[goal, first, arm].add(ratio, before, after, served, now, is_higher=shown_arm == higher)
    for goal, base, arm in list(evidence):
        if not (goal in definition.guards and base == first and definition.can_be_served(arm)):
            del evidence[goal, base, arm]
    return evidence


def _reason(definition: Definition, id: int, first: int, harm: Harm) -> str:
    goal, name, ratio = definition.goal_by_id[id], definition.added_goals[id].name, harm.ratio()
    found = f"{ratio:.2g} times" if goal.minimize else f"{1 / ratio:.0%} of"
    measured = "" if math.isinf(ratio) and goal.minimize else f": it had about {found} that arm's, for each visitor"
    return (
        f"on {shown(name)} it is surely over {100 * definition.guards[id]:.3g}% worse than "
        f"{shown(definition.arm_by_id[first])}{measured}"
    )
