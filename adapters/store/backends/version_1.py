"""Rows and tickets of format version 1. SQLite and Redis fetch and replace such rows, and this reads them.

A row was a set of fields, and is rewritten when it is first used. That version served a key's league in *orders* of one
arm, of which each worker took *shares*. An order becomes a round, a share a cohort, and each of a share's pulls gets a
number, so that its ticket can still be reported.
"""

import abc
import contextlib
import json
import zlib
from collections import namedtuple
from typing import Any, NamedTuple

import attrs

import coroband

from ...tickets.cohorts import Cohort, Tally
from ...tickets.life import Receipt
from ..backend_interface import Backend, Deleted, InDoubt, Number, Row, RowName
from ..definition import catalog
from ..definition.record import Definition
from ..formats.ids import ROW_BYTES, Address, Signer
from ..formats.packing import pack
from ..formats.split import FIRST_ROUND, Split
from ..learning.key_state import StoredKey
from ..learning.stored_league import Label, Seated, name_sum, packed, settings_sum
from ..learning.ticket_counts import RoundResults, TicketCounts, UnconfirmedBlock

OldRow = dict[str, bytes]
_State = namedtuple(
    "_State", "key ids removals first oldest next last_expired used order unconfirmed traffic served learnt expired"
)
_Share = namedtuple("_Share", "order arm size opened last served is_closed reported total")
_SPARE = -1  # in place of an order's number


class _Converted(Row):
    """A row as it would be in this version. The database still has it as `old`."""

    old: OldRow


class Upgrading(Backend):
    """A back end that may hold old rows.

    Its `peek` falls back on `read`, `swap` and `drop` begin with `upgrade`, and `rows` lists both kinds. To `add` and
    `mark`, an old row is missing, and cannot be made.
    """

    def __init__(self, timeout: float, read_only: bool) -> None:
        self.timeout, self.is_read_only = timeout, read_only
        self._bandits: dict[str, str] = {}  # their names, by table

    @abc.abstractmethod
    def _read_as_stored(self, name: RowName) -> Row | OldRow | None: ...

    @abc.abstractmethod
    def _replace_old(self, name: RowName, seen: OldRow, new: Row) -> bool:
        """Unless another writer has changed it since it was seen."""

    def read(self, name: RowName) -> Row | None:
        if not isinstance(found := self._read_as_stored(name), dict):
            return found
        new = _catalog_row(found) if name[0] == catalog.TABLE else _key_row(found, self._definition_of(name[0]))
        (converted := _Converted(*new)).old = found
        return converted

    def upgrade(self, name: RowName, seen: Row | None) -> None:
        if isinstance(seen, _Converted):
            with contextlib.suppress(InDoubt):  # it is still old, or else it will be read again
                self._replace_old(name, seen.old, seen)

    def _definition_of(self, table: str) -> Definition:
        bandits = catalog.Catalog(self)
        for name in [self._bandits[table]] if table in self._bandits else bandits.names():
            if isinstance(found := bandits.look_at(name), Definition) and found.table == table:
                self._bandits[table] = name
                return found
        raise Deleted("the bandit was deleted; make or open it again with store.bandit")


class _OldTickets(NamedTuple):
    """What a key carries of its shares, until its marks have passed their numbers."""

    end: int  # of those numbers
    first_share: int
    next_share: int
    last_expired: int
    shares: dict[int, Any]  # by their own numbers: the first new number, the arm, whether it is spare, and its marks


def _catalog_row(old: OldRow) -> Row:
    if "definition" in old:
        return Row.new(*catalog.notice_and_state(Definition.from_json(json.loads(old["definition"]))))
    # A bandit that was deleted left a row with neither field.
    return Row.new(*catalog.notice_and_state(json.loads(old["names"]) if "names" in old else catalog.Vacancy(1)))


def _key_row(old: OldRow, definition: Definition) -> Row:
    head, _, snapshot = zlib.decompress(old["state"]).decode().partition("\n")
    state, row = _State(*json.loads(head)), Row.new()
    shares = {int(field): _Share(*json.loads(value)) for field, value in old.items() if field.isdigit()}
    counts, then = TicketCounts.new(row.first, state.used), _as_it_was(definition, state)
    counts.served, counts.early = state.served, None
    counts.counts_silence = then.rules.missing is not None
    counts.expired, tickets, rounds = state.expired, {}, dict[int, int]()
    for order in [share.order for _, share in sorted(shares.items())] + state.order[:1] * bool(state.order[2]):
        is_spare = order == _SPARE
        counts.rounds[rounds.setdefault(order, len(rounds))] = RoundResults(None if is_spare else order, is_spare)
    for number, share in sorted(shares.items()):
        tickets[number] = [counts.next, share.arm, share.order == _SPARE, share.reported.to_bytes(64)]
        _add_cohort(counts, share, rounds[share.order], then)
    counts.rounds[len(rounds)] = RoundResults()
    ended = Split(FIRST_ROUND, 0, definition.seed_of(state.key))
    league = _league(state, snapshot, definition, then) if snapshot else b""
    old_tickets = _OldTickets(counts.next, state.first, state.next, state.last_expired, tickets)
    return row._replace(
        next=counts.next,
        notice=ended.to_bytes(),
        state=pack(StoredKey(state.key, counts.to_plain(), league, old_tickets)),
    )


def _add_cohort(counts: TicketCounts, share: _Share, round: int, then: Definition) -> None:
    first, reported = counts.next, share.reported.bit_count()
    due = share.last + then.window
    counts.next, counts.served = first + share.size, counts.served + share.served
    counts.cohorts.append(cohort := Cohort(first, counts.next, round, share.opened, due))
    cohort.tallies[share.arm] = tally = Tally(served=share.served, silent=share.served - reported)
    (tally if then.rules.learns_in_order else counts.rounds[round].unheard[share.arm]).add(reported, share.total)
    if not share.is_closed and share.served < share.size:
        counts.blocks[first + share.served] = UnconfirmedBlock(counts.next, due)


def _league(state: _State, snapshot: str, definition: Definition, then: Definition) -> bytes:
    traffic = dict(zip(state.traffic[::2], state.traffic[1::2], strict=True))
    counts = {then.id_at(row.arm): row.count for row in coroband.restore(snapshot).standings()}
    # It did not count each arm's silences, but they are the traffic that taught nothing, unless counts fade.
    can_tell = then.rules.missing is None and then.settings.half_life is None
    silent = {id: max(traffic.get(id, 0) - round(count), 0) if can_tell else 0 for id, count in counts.items()}
    seated = [Seated(id, name_sum(definition, id), traffic.get(id, 0), silent[id]) for id in sorted(counts)]
    is_ahead = state.ids > definition.ids or state.removals > len(definition.removed)  # of a store that lost an edit
    arms_sum = -1 if is_ahead else definition.earlier_arms_sum(state.ids, state.removals)
    return packed(Label(state.ids, state.removals, arms_sum, settings_sum(then), state.learnt, seated), snapshot)


def _as_it_was(definition: Definition, state: _State) -> Definition:
    settings = definition.former[0] if definition.former else definition.settings
    removed = definition.removed[: state.removals]
    return attrs.evolve(definition, removed=removed, settings=attrs.evolve(settings, pooled=False))


def address_of(backend: Backend, definition: Definition, id: bytes, now: int) -> Address | Receipt:
    """For an id that is not of this version: its ticket's address, or why it takes no answer."""
    if (body := Signer(definition.secret, form=b"").body_of(id)) is None:
        return Receipt.UNKNOWN
    name = definition.name_of(row := body[:ROW_BYTES])
    for _ in backend.turns():
        if not isinstance(found := backend.read(name), _Converted):
            break
        backend.upgrade(name, found)
    if not found:
        return Receipt.UNKNOWN
    fields = int.from_bytes(body[ROW_BYTES:], signed=True)
    share, place, deadline = fields % 2**48, (fields >> 48) % 2**16, fields >> 64
    if not (carried := StoredKey.of(found).carried):  # all are long over
        return Receipt.EXPIRED if now >= deadline else Receipt.DUPLICATE
    old = _OldTickets(*carried)
    if share not in old.shares:
        if not old.first_share <= share < old.next_share:
            return Receipt.UNKNOWN
        return Receipt.EXPIRED if now >= deadline and share <= old.last_expired else Receipt.DUPLICATE
    number, arm, is_spare, reported = old.shares[share]
    if int.from_bytes(reported) >> place & 1:
        return Receipt.DUPLICATE
    return Address(row, Number(number + place, None), arm, deadline, is_spare)
