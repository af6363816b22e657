"""`Visitors`: the tickets that each visitor holds, so that every worker shows them the same arms.

A visitor's record under a key lists their tickets, those last shown first. Of two first requests that race, both draw a
ticket and one stores it. The other cancels its own, and takes that.

After a preview, the record is a *promise* instead: the arm that their first ticket will have, and the chance it had.
"""

from collections.abc import Callable, Sequence

from .._menu import Pick
from . import _journal
from ._answers import Answers
from ._backend import Backend, Visit, VisitName
from ._booth import Booth
from ._definition import Definition
from ._ids import Address, Issued
from ._keys import Keys
from ._menus import Request
from ._mirror import Mirror

_MOST_HELD = 64  # tickets, of which those not shown for longest go
# Milliseconds. With longer promises, an arm that has fallen behind would be shown mostly to visitors who came back.
_LONGEST_PROMISE = 30 * 60 * 1000


def table_of_the_visitors(definition: Definition) -> str:
    return f"{definition.table}-visitors"


class Visitors:
    """A visitor is a keyed hash here, and never text."""

    def __init__(self, backend: Backend, mirror: Mirror, keys: Keys, booth: Booth, answers: Answers) -> None:
        self._backend, self._mirror, self._keys, self._booth, self._answers = backend, mirror, keys, booth, answers

    def choose(self, key: str | None, row: bytes, visitor: bytes, checked: Callable[[], Request]) -> list[Issued]:
        name, now = self._name(visitor, row), self._mirror.now()
        stored = self._backend.visit(name)
        for _ in self._backend.turns():
            held = self._held(row, stored, now)
            request = checked()  # only now, since their tickets may have told of a new arm
            kept = [ticket for ticket in held if request.allows(ticket.arm)][: request.slots]
            if len(kept) == request.slots and kept == held[: len(kept)]:
                break
            promised = [pick for pick in self._promised(stored, now) if request.allows(pick[0])]
            taken = [ticket.arm for ticket in kept]
            new = self._booth.from_the_menu(key, request, taken, promised) if len(kept) < request.slots else []
            kept += new
            until = stored.until if stored and not new else now + request.definition.stickiness
            wanted = _visit(until, [*kept, *(ticket for ticket in held if ticket not in kept)])
            if (stored := self._backend.replace_visit(name, stored, wanted, now)) == wanted:
                break
            for ticket in new:
                self._answers.cancel(ticket.address(row), now)
        return kept

    def preview(self, key: str | None, visitor: str) -> int:
        definition, now = self._mirror.definition, self._mirror.now()
        row = definition.row_of(key)
        stored = self._backend.visit(name := self._name(definition.hash_of(visitor), row))
        for _ in self._backend.turns():
            if arms := [it.arm for it in self._held(row, stored, now)] or [it for it, _ in self._promised(stored, now)]:
                break
            promise = _journal.pack({"promise": self._booth.pick(key, definition.seed_of(visitor))})
            until = now + min(definition.stickiness, _LONGEST_PROMISE)
            stored = self._backend.replace_visit(name, stored, Visit(until, promise), now)
        return arms[0]

    def tickets(self, row: bytes, visitor: bytes) -> list[Issued]:
        return self._held(row, self._backend.visit(self._name(visitor, row)), self._mirror.now())

    def release(self, address: Address, visitor: bytes) -> None:
        """Take a cancelled ticket from its visitor."""
        name, now = self._name(visitor, address.row), self._mirror.now()
        stored = self._backend.visit(name)
        for _ in self._backend.turns():
            held = _tickets(stored) if stored else []
            if not stored or (left := [it for it in held if it.number != address.number.value]) == held:
                break
            stored = self._backend.replace_visit(name, stored, _visit(stored.until, left) if left else None, now)

    def forget(self, visitor: bytes) -> bool:
        return self._backend.forget_visitor(table_of_the_visitors(self._mirror.definition), visitor)

    def sweep(self) -> None:
        self._backend.sweep_visits(self._mirror.now())

    def _held(self, row: bytes, stored: Visit | None, now: int) -> list[Issued]:
        if stored is None or stored.until <= now:
            return []
        definition = self._mirror.definition
        tickets = _tickets(stored)
        if any(ticket.arm >= definition.ids for ticket in tickets):  # another worker has just added it
            definition = self._mirror.refresh()
        if any(ticket.deadline > now for ticket in tickets):  # it would take no report if its key was deleted since
            head = self._keys.peek(row)
            tickets = [it for it in tickets if head and head.first <= it.number < head.next]
        return [ticket for ticket in tickets if definition.is_in_play(ticket.arm)]

    def _promised(self, stored: Visit | None, now: int) -> list[Pick]:
        """One, or none."""
        if not (stored and now < stored.until and isinstance(record := _journal.unpack(stored.tickets), dict)):
            return []
        arm, probability = record["promise"]
        definition = self._mirror.definition if arm < self._mirror.definition.ids else self._mirror.refresh()
        return [(arm, probability)] if definition.is_in_play(arm) else []

    def _name(self, visitor: bytes, row: bytes) -> VisitName:
        return table_of_the_visitors(self._mirror.definition), visitor, row


def _tickets(visit: Visit) -> list[Issued]:
    record = _journal.unpack(visit.tickets)
    return [] if isinstance(record, dict) else [Issued(*ticket) for ticket in record]


def _visit(until: int, tickets: Sequence[Issued]) -> Visit:
    return Visit(until, _journal.pack(tickets[:_MOST_HELD]))
