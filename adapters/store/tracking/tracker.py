"""`Tracker`: takes a person's events to the keys of their tickets, each exactly once.

Theory of operation. An event is first stored in the person's ledger, which is one write and refuses a second with its
id. That write also numbers a new *revision* of each ticket that the event changes. Then each revision is sent to its
key, whose marks take each number once. After a kill between the two, the next try or the next event sends it again.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ...tickets.life import Receipt
from ..backend_interface import Backend, Visit, VisitName
from ..caller import CALLER
from ..definition.cache import DefinitionCache
from ..definition.record import Definition, digest
from ..formats.journal import Revision
from ..serving.receipts import Receipts
from ..serving.visitor_record import VisitorRecord
from .events import Event
from .guard import Guard
from .ledger import Account, Amounts, Ledger, Sums, Totals

_LEDGER = b"events"  # in place of a key's hash
_ID_BYTES = 8
_IN_FLIGHT = 60_000  # milliseconds
_NOTHING = 0.0, False


class _Person(NamedTuple):
    """All that one bandit has under one id."""

    hash: bytes
    visits: dict[bytes, Visit]  # by row, as they are stored
    records: dict[bytes, VisitorRecord]
    ledger: Ledger

    def has_moved(self, now: int) -> bool:
        return (stored := self.visits.get(_LEDGER)) is not None and not stored.tickets and stored.until > now


class Tracker:
    def __init__(self, backend: Backend, cache: DefinitionCache, receipts: Receipts) -> None:
        self._backend, self._cache, self._receipts, self._guard = backend, cache, receipts, Guard(backend, cache)

    def track(self, goal: str, find_the_person: Callable[[], str], amount: float, event: str, now: int) -> Receipt:
        """`find_the_person` gives the id that stands for the visitor, which a link may change meanwhile."""
        definition, visitor = self._cache.definition, find_the_person()
        id = digest(f"{len(goal)} {goal} {event}", bytes.fromhex(definition.secret) + b"event")[:_ID_BYTES]
        for _ in self._backend.turns():
            if (person := self._read(visitor, now)).has_moved(now) and (linked := find_the_person()) != visitor:
                visitor = linked
            elif receipt := self._try_to_add(person, Event(id, definition.goal_ids[goal], amount, now)):
                break
        return receipt or Receipt.UNKNOWN

    def join(self, ids: list[str], now: int) -> None:
        """Give the first id all that the others have. Under each key, the tickets that were served first stay."""
        for _ in self._backend.turns():
            people = [self._read(id, now) for id in ids]
            kept = {row: _first_served(row, people, now) for it in people for row in it.records}
            self._withdraw_all_but(kept, people, now)
            if self._join_the_ledgers(people, now) and self._move(kept, people, now):
                break

    def _read(self, visitor: str, now: int) -> _Person:
        definition = self._cache.definition
        visits = self._backend.visits(definition.visitors_table, hash := definition.hash_of(visitor))
        live = {row: it for row, it in visits.items() if it.until > now}
        ledger = Ledger.of(live.pop(_LEDGER, None))
        records = {row: VisitorRecord.of(it) for row, it in live.items()}
        for row, record in records.items():
            for ticket in record.tickets:
                if ticket.served is not None:
                    ledger.open_an_account(row, ticket)
        if ledger.events:
            ledger.drop_the_old(definition, now)
        return _Person(hash, visits, records, ledger)

    def _try_to_add(self, person: _Person, event: Event) -> Receipt | None:
        """None if another writer came first."""
        definition, ledger, now = self._cache.definition, person.ledger, event.time
        accounts = ledger.accounts.values()
        if earlier := ledger.events.get(event.id):
            self._send_again(ledger, now)
            if earlier.amount != event.amount:
                self._receipts.count_a_repeat(next((it.row for it in accounts), None))
            return Receipt.DUPLICATE
        if definition.run.shipped and not any(event.amount < 0 or now < it.ticket.deadline for it in accounts):
            return Receipt.SPARE
        if not person.visits:
            CALLER.get().before_a_new_visit()
        for it in accounts:
            if it.served > event.time:  # another worker's clock is a little ahead
                event = event._replace(time=it.served)
            if it.row in person.records and person.records[it.row].is_shown_a_stand_in_for(it.ticket, definition):
                it.skipped.append(event.id)
        counts_once = definition.goal_by_id[event.goal].count == "any"
        ledger.add(event, counts_once=counts_once)
        if not self._save(person, sums := ledger.sums(definition), now):
            return None
        is_stored = event.id in ledger.events
        owners = [it for it in accounts if (event.id in sums[it].events if is_stored else it.follows(event))]
        if open := [it.ticket.address(it.row) for it in owners if event.time < it.ticket.deadline]:
            return Receipt.SPARE if all(self._receipts.is_of_no_use(it, now) for it in open) else Receipt.LEARNT
        was_served = accounts or any(it.tickets for it in person.records.values())
        return Receipt.EXPIRED if owners else Receipt.SPARE if was_served else Receipt.UNKNOWN

    def _withdraw_all_but(self, kept: dict[bytes, VisitorRecord], people: list[_Person], now: int) -> None:
        held = ((row, it) for person in people for row, record in person.records.items() for it in record.tickets)
        for row, ticket in held:
            if ticket.is_counted and ticket.deadline > now and ticket not in kept[row].tickets:
                for account in filter(None, (it.ledger.accounts.get((row, ticket.number)) for it in people)):
                    account.is_withdrawn = True
                if not self._cache.definition.goals:
                    self._receipts.cancel(ticket.address(row), now)

    def _join_the_ledgers(self, people: list[_Person], now: int) -> bool:
        ledger = people[0].ledger
        for other in people[1:]:
            ledger.absorb(other.ledger)
        self._send_again(ledger, now)
        return not (ledger.accounts or ledger.events) or self._save(people[0], ledger.sums(self._cache.definition), now)

    def _move(self, kept: dict[bytes, VisitorRecord], people: list[_Person], now: int) -> bool:
        """Last, each other id's ledger is left empty for a while, which turns back an event that was on its way."""
        first, *others = people
        moves: list[tuple[_Person, bytes, Visit | None]] = []
        moves += ((first, row, it.to_visit()) for row, it in kept.items() if it != first.records.get(row))
        moves += ((other, row, None) for other in others for row in other.records)
        moves += ((it, _LEDGER, Visit(now + _IN_FLIGHT, b"")) for it in others if self._cache.definition.goals)
        return all(self._replace(*move, now) for move in moves)

    def _save(self, person: _Person, sums: dict[Account, Sums], now: int) -> bool:
        """Store the ledger, and tell the keys what is new. False if another writer came first."""
        definition, revised, late = self._cache.definition, [], []
        for account, its in sums.items():
            if (after := _totals(account, its, definition, now)) != account.after:
                self._send(account, now)  # since a key takes them in turn, and this is the last chance
                account.turn, account.before, account.after = account.turn + 1, account.after or {}, after
                revised.append(account)
            if (its.late or account.late) and (news := _late_news(account, its, definition)):
                account.late |= {goal: account.late.get(goal, 0) + it for goal, it in news.items()}
                late.append((account, news))
        if not self._replace(person, _LEDGER, person.ledger.to_visit(definition), now):
            return False
        for account in revised:
            if self._send(account, now) and definition.guards:
                self._guard.hear(account, _revisions(account), now)
        for account, news in late:
            self._receipts.report_late_events(account.ticket.address(account.row), news, now)
        return True

    def _send_again(self, ledger: Ledger, now: int) -> None:
        for account in ledger.accounts.values():
            self._send(account, now)

    def _send(self, account: Account, now: int) -> bool:
        """Its latest revision, if it has one. Returns whether that was new to its key."""
        if not account.turn:
            return False
        address, withdraws = account.ticket.address(account.row), account.after is None
        return self._receipts.revise(address, account.turn, _revisions(account), withdraws, now)

    def _replace(self, person: _Person, row: bytes, new: Visit | None, now: int) -> bool:
        name: VisitName = self._cache.definition.visitors_table, person.hash, row
        return self._backend.replace_visit(name, person.visits.get(row), new, now) == new


def _first_served(row: bytes, people: list[_Person], now: int) -> VisitorRecord:
    """Of those that still hold. Tickets come before a preview's promise."""

    def order(record: VisitorRecord) -> tuple[bool, bool, list[tuple[int, int]], int]:
        served = sorted((it.served or it.deadline, it.number) for it in record.tickets if it.is_counted)
        return record.until <= now, not served, served, record.until

    return min((it.records[row] for it in people if row in it.records), key=order)


def _totals(account: Account, sums: Sums, definition: Definition, now: int) -> Totals | None:
    if account.is_withdrawn:
        return None
    totals = dict(account.after or {})
    for id in totals.keys() | sums.in_time.keys():
        # A cap may have changed since its window ended.
        if (goal := definition.goal_by_id.get(id)) and (id not in totals or now < account.ticket.deadline):
            total = goal.total_of(amounts := sums.in_time.get(id, 0))
            totals[id] = total, goal.count == "sum" and total != amounts
    return totals


def _late_news(account: Account, sums: Sums, definition: Definition) -> Amounts:
    """What each total would gain if the late events were counted too, beyond what its key was told."""
    news = {}
    for id, goal in definition.goal_by_id.items():
        in_time = sums.in_time.get(id, 0)
        gain = goal.total_of(in_time + sums.late.get(id, 0)) - goal.total_of(in_time)
        if not math.isclose(gain, told := account.late.get(id, 0), abs_tol=1e-9):
            news[id] = gain - told
    return news


def _revisions(account: Account) -> list[Revision]:
    before, after, revisions = account.before, account.after or {}, []
    for goal in before.keys() | after.keys():
        (old, was_capped), (new, is_capped) = before.get(goal, _NOTHING), after.get(goal, _NOTHING)
        if (old, was_capped) != (new, is_capped):
            revisions.append(Revision(goal, old, new, is_capped - was_capped))
    return revisions
