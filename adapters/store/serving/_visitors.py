"""`Visitors`: the tickets that each visitor holds, so that every worker shows them the same arms.

A visitor's record under a key lists their tickets, those last shown first. Of two first requests that race, both draw a
ticket and one stores it. The other cancels its own, and takes that. After a preview, the record is a promise instead.
"""

import functools
from typing import Any

from ..backend_interface import Backend, Visit, VisitName
from ..caller import CALLER
from ..definition import run_edits
from ..definition.cache import DefinitionCache
from ..formats.ids import Address, Issued
from ._draws import Wanted
from ._issuer import Issuer
from ._promise import PROMISE_TIME, Promise
from .receipts import Receipts
from .visitor_record import MOST_HELD, VisitorRecord


class Visitors:
    """The database knows a visitor only by a keyed hash."""

    def __init__(self, backend: Backend, cache: DefinitionCache, issuer: Issuer, receipts: Receipts) -> None:
        self._backend, self._cache, self._issuer, self._receipts = backend, cache, issuer, receipts

    def choose(self, key: str | None, row: bytes, visitor: bytes, slots: int, among: Any) -> list[Issued]:
        name, now = self._name(visitor, row), self._cache.now()
        stored = self._backend.visit(name)
        for _ in self._backend.turns():
            record = VisitorRecord.of(stored)
            held, promise = self._held(row, record, now), self._promised(record, now)
            wanted = Wanted.checked_afresh(self._cache, slots, among)  # their record may have told of a new arm
            if wanted.definition.paused and self._pause_of(held[: wanted.slots]) is not None:
                return self._during_a_pause(key, name, stored, held, wanted)
            kept = [ticket for ticket in held if wanted.allows(ticket.arm)][: wanted.slots]
            if len(kept) == wanted.slots and kept == held[: len(kept)]:
                break
            if not (held or promise):
                CALLER.get().before_a_new_visit()
            promised = []
            if promise and wanted.allows(promise.arm):
                if promise.is_prompt(now) or promise.survives_thinning(self._issuer.odds(key)):
                    promised = [(promise.arm, promise.probability)]
                else:
                    kept = [Issued.uncounted(promise.arm, promise.probability)]
            taken = [ticket.arm for ticket in kept]
            new = self._issuer.issue_many(key, wanted, taken, promised) if len(kept) < wanted.slots else []
            if promise and promised and new and new[0].chances and promise.is_prompt(now):  # or thinning gave it those
                new[0] = new[0]._replace(chances=promise.odds.of_all(wanted.definition.ids_in_play()))
            kept += new
            record = VisitorRecord.begun(wanted.definition, now) if new or promise else record
            visit = record._replace(tickets=[*kept, *(ticket for ticket in held if ticket not in kept)]).to_visit()
            if (stored := self._backend.replace_visit(name, stored, visit, now)) == visit:
                break
            for ticket in new:
                self._receipts.cancel(ticket.address(row), now)
        return kept

    def preview(self, key: str | None, visitor: str) -> int:
        definition = self._cache.definition
        row, seed = definition.row_of(key), definition.seed_of(visitor)
        name, now = self._name(definition.hash_of(visitor), row), self._cache.now()
        stored = self._backend.visit(name)
        for _ in self._backend.turns():
            record = VisitorRecord.of(stored)
            if self._pause_of((held := self._held(row, record, now))[:1]) is not None:
                return self._during_a_pause(key, name, stored, held, Wanted(self._cache.definition))[0].arm
            if known := next(iter(held), None) or self._promised(record, now):
                return known.arm
            CALLER.get().before_a_new_visit()
            pick, odds = self._issuer.pick(key, seed)
            promise = Promise.new(pick, now, seed / 2**32, odds)
            visit = VisitorRecord([], now + PROMISE_TIME, promise=promise).to_visit()
            if (stored := self._backend.replace_visit(name, stored, visit, now)) == visit:
                break
        return promise.arm

    def tickets(self, row: bytes, visitor: bytes, or_lapsed: bool) -> list[Issued]:
        record = VisitorRecord.of(self._backend.visit(self._name(visitor, row)))
        held = self._held(row, record._replace(until=record.until + record.grace * or_lapsed), self._cache.now())
        if record.stand_ins and record.stand_ins[0] == self._pause_of(held):
            others = [it for it in held if it.arm not in self._cache.definition.paused]
            return [*others, *(Issued.uncounted(*it) for it in record.stand_ins[1])]
        return held

    def release(self, address: Address) -> None:
        """Take a cancelled ticket from its visitor."""
        name, now = self._name(address.visitor, address.row), self._cache.now()
        stored = self._backend.visit(name)
        for _ in self._backend.turns():
            record = VisitorRecord.of(stored)
            if (left := [it for it in record.tickets if it.number != address.number.value]) == record.tickets:
                break
            visit = record._replace(tickets=left).to_visit() if left else None
            stored = self._backend.replace_visit(name, stored, visit, now)

    def _pause_of(self, tickets: list[Issued]) -> int | None:
        paused = self._cache.definition.paused
        return max((paused[it.arm] for it in tickets if it.arm in paused), default=None)

    def _during_a_pause(
        self, key: str | None, name: VisitName, stored: Visit | None, held: list[Issued], wanted: Wanted
    ) -> list[Issued]:
        """Their tickets wait for the arm's return. Until then other arms stand in, and count for nothing.

        The first such visitor of a pause begins an interruption. Stand-ins are drawn from the visitor's hash, so two
        requests that race draw the same.
        """
        record, now, pause = VisitorRecord.of(stored), self._cache.now(), self._pause_of(held) or 0
        for it in held[: wanted.slots]:
            is_open = it.deadline > now and wanted.definition.rules.learns_in_order
            if is_open and it.arm in wanted.definition.paused and not wanted.definition.is_interrupted_now(it.arm):
                self._cache.amend(functools.partial(run_edits.interrupted, id=it.arm, now=now))
        shown = [it for it in held[: wanted.slots] if wanted.allows(it.arm)]
        earlier = record.stand_ins[1] if record.stand_ins and record.stand_ins[0] == pause else []
        usable = [it for it in earlier if wanted.allows(it[0]) and it[0] not in (ticket.arm for ticket in shown)]
        shown += (Issued.uncounted(*it) for it in usable[: wanted.slots - len(shown)])
        if new := self._issuer.uncounted_picks(key, wanted, name[1], [it.arm for it in shown]):
            stand_ins = pause, [*new, *earlier][:MOST_HELD]
            self._backend.replace_visit(name, stored, record._replace(stand_ins=stand_ins).to_visit(), now)
        return [*shown, *(Issued.uncounted(*it) for it in new)]

    def _held(self, row: bytes, record: VisitorRecord, now: int) -> list[Issued]:
        tickets = record.tickets if now < record.until else []
        if any(ticket.deadline > now for ticket in tickets):  # it would take no report if its key was deleted since
            head = self._backend.peek(self._cache.definition.name_of(row))
            tickets = [it for it in tickets if not it.is_counted or (head and head.first <= it.number < head.next)]
        return [ticket for ticket in tickets if self._is_in_play(ticket.arm)]

    def _promised(self, record: VisitorRecord, now: int) -> Promise | None:
        promise = record.promise if now < record.until else None
        return promise if promise and self._cache.knowing(promise.arm).can_be_served(promise.arm) else None

    def _is_in_play(self, arm: int) -> bool:
        return self._cache.knowing(arm).is_in_play(arm)

    def _name(self, visitor: bytes, row: bytes) -> VisitName:
        return self._cache.definition.visitors_table, visitor, row
