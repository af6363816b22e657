"""`Requests`: the half of a `Bandit` that a site's visitors wait for, whether or not the database answers."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar, TypeVarTuple

import attrs

from coroband import RewardError, _checks

from ...tickets.life import Receipt
from ...tickets.offers import MOST_ON_OFFER, checked_slots
from ...tickets.runtime_warnings import RuntimeWarnings
from ...tickets.ticket import TicketFor, new_tuple
from ..arguments import LONGEST_TEXT, checked_key, checked_visitor
from ..backend_interface import Backend, Unavailable
from ..definition.cache import DefinitionCache
from ..definition.values import value_of
from ..formats import ids
from ..learning.learner import Learner
from ..pooling.pool import Pool
from ._blocks import Drawn
from ._draws import Draws, Wanted
from ._issuer import Issuer
from ._sample import PoolSample
from ._visitors import Visitors
from .links import Links
from .outages import CircuitBreaker, Missed
from .receipts import Receipts
from .repeated_visitor import ONE_VISITOR, RepeatedVisitor
from .threads import in_a_thread

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")
Among = Iterable[Any] | None
_BETWEEN_NOTES = 3_600_000  # milliseconds
_SHORT_STICKINESS = (
    "sticky_for is shorter than expire_after, so ticket_of misses tickets that are still open, and their rewards are "
    "lost; give a sticky_for that is at least as long"
)
_NEEDS_A_VISITOR = (
    "a bandit with goals counts what each visitor does, so it needs one; give a visitor, such as a cookie"
)
_TAKES_EVENTS = "a bandit with goals takes events, and no reports; call track with a goal, the visitor and the amount"


class NeedsAVisitor(ValueError):
    pass


class Ticket(TicketFor[Any]):
    """Serve `arm`, a name or a number, and report its reward under `id`, which is unguessable and safe in a URL."""

    @functools.cached_property
    def value(self) -> Any:
        """The arm's, of the bandit's `values`, or else the arm itself."""
        return self.arm


class Requests:
    def __init__(
        self, backend: Backend, cache: DefinitionCache, breaker: CircuitBreaker | None, missed: Missed
    ) -> None:
        self._backend, self._cache, self._breaker, self._missed = backend, cache, breaker, missed
        # Each part calls only those that are made before it.
        self._warnings = RuntimeWarnings(f"bandit {_checks.shown(cache.definition.name)}: ")
        self._pool = Pool(backend, cache)
        self._learner = Learner(backend, cache, self._pool, self._warnings)
        sample = PoolSample(backend, cache, self._learner)
        self._issuer = Issuer(backend, cache, self._learner, Draws(self._pool), sample, self._warnings)
        self._receipts = Receipts(backend, cache, self._learner, sample, self._warnings)
        self._visitors, self._repeated = Visitors(backend, cache, self._issuer, self._receipts), RepeatedVisitor()
        self._links = Links(backend)

    def choose(
        self, key: str | None = None, *, visitor: str | None = None, among: Among = None, force: Any = None
    ) -> Ticket:
        """A ticket for one request, for any arm or one `among` these. A `visitor` gets the same ticket each time.

        `force` names an arm to show, for checking a page. That counts nothing, and does not stick.
        """
        if force is not None:
            return self._forced(force)
        if visitor is not None or among is not None or self._cache.definition.goals:
            return self.choose_many(1, key, visitor=visitor, among=among)[0]
        if key is not None and (type(key) is not str or len(key) > LONGEST_TEXT):
            key = checked_key(key)
        now = self._cache.now_if_fresh()
        return self._ticket(
            (now is not None and self._issuer.from_memory(key, now))
            or self._unless_down(self._choose, key)
            or self._stale(key, 1, None, None)[0]
        )

    def choose_many(
        self, count: int, key: str | None = None, *, visitor: str | None = None, among: Among = None
    ) -> list[Ticket]:
        """Tickets for so many distinct arms, in the order in which to show them."""
        if visitor is None and self._cache.definition.goals:
            raise NeedsAVisitor(_NEEDS_A_VISITOR)
        among = list(itertools.islice(among, MOST_ON_OFFER + 1)) if isinstance(among, Iterator) else among
        asked = checked_key(key), checked_slots(count), None if visitor is None else checked_visitor(visitor), among
        return list(map(self._ticket, self._unless_down(self._choose_many, *asked) or self._stale(*asked)))

    def ticket_of(
        self, visitor: str, key: str | None = None, *, arm: Any = None, or_lapsed: bool = False
    ) -> Ticket | None:
        """The ticket that the visitor was last shown first, or the one that they hold for this arm. It serves none.

        `or_lapsed` also finds one from the last day that they no longer hold, so that its report is counted as late.
        """
        if (held := self._held_tickets(visitor, key, or_lapsed=or_lapsed)) is None:
            self._missed.hold(None)  # so that `status` can tell that a purchase may be lost
        return next((ticket for ticket in held or () if arm is None or ticket.arm == arm), None)

    def preview(self, visitor: str, key: str | None = None) -> Any:
        """The arm that `choose` will give this visitor. It serves no ticket, so nothing is counted."""
        return self._previewed(checked_key(key), checked_visitor(visitor), None)

    def report(self, id: str, reward: float) -> Receipt:
        """Give a ticket its reward, from any process. A bad reward raises RewardError, and leaves the ticket open."""
        if isinstance(id, Ticket):
            raise TypeError("report takes the ticket's id: bandit.report(ticket.id, reward)")
        if self._cache.definition.goals:
            raise RewardError(_TAKES_EVENTS)
        return self._answer(id, _checks.reward(reward, self._cache.definition.settings.bounds))

    def cancel(self, id: str) -> Receipt:
        """Make it as if a pending ticket had never been served. With DUPLICATE, EXPIRED or UNKNOWN, nothing changed."""
        if isinstance(id, Ticket):
            raise TypeError("cancel takes the ticket's id: bandit.cancel(ticket.id)")
        return self._answer(id, None)

    choose_async, choose_many_async = in_a_thread(choose), in_a_thread(choose_many)
    ticket_of_async, preview_async = in_a_thread(ticket_of), in_a_thread(preview)
    report_async, cancel_async = in_a_thread(report), in_a_thread(cancel)

    def _unless_down(self, call: Callable[[*Arguments], T], *arguments: *Arguments) -> T | None:
        """With `serve_stale`, None if the database is down."""
        if self._breaker and self._breaker.is_down:
            return None
        try:
            if self._cache.now_if_fresh() is None:
                self._cache.refresh()
                self._pool.refresh()
                self._issuer.confirm(everything=False)
            result = call(*arguments)
        except Unavailable as error:
            if self._breaker is None:
                raise
            self._breaker.begin(error)
            return None
        if self._warnings.due:
            self._warnings.give()
        return result

    def _held_tickets(self, visitor: str, key: str | None, *, or_lapsed: bool) -> list[Ticket] | None:
        """None in an outage."""
        if (held := self._unless_down(self._tickets_of, checked_key(key), checked_visitor(visitor), or_lapsed)) is None:
            self._missed.note_a_request()
            self._catch_up_later()
        return None if held is None else list(map(self._ticket, held))

    def _forced(self, arm: Any) -> Ticket:
        if (id := (self._unless_down(self._cache.refresh) or self._cache.definition).id_of(arm)) is None:
            raise ValueError(f"force must name an arm in play, and {_checks.shown(arm)} was removed")
        return self._ticket((ids.stale_id(), id, 1.0))

    def _choose(self, key: str | None) -> Drawn:
        shipped = self._cache.definition.run.shipped
        return (ids.stale_id(), shipped.arm, 1.0) if shipped else self._issuer.issue(key)

    def _person(self, visitor: str) -> str:
        """The id that stands for all that are linked with this one."""
        return self._links.ids_of(visitor, self._cache.now())[0] if self._cache.definition.follows_links else visitor

    def _previewed(self, key: str | None, visitor: str, person: str | None) -> Any:
        id, definition = self._unless_down(self._preview, key, visitor, person), self._cache.definition
        if id is None:
            ((_, id, _),) = self._uncounted(key, Wanted(definition), visitor)
        return definition.arm_by_id[id]

    def _preview(self, key: str | None, visitor: str, person: str | None) -> int:
        if shipped := self._cache.definition.run.shipped:
            return shipped.arm
        self._hear_of(key, visitor)
        return self._visitors.preview(key, person or self._person(visitor))

    def _choose_many(self, key: str | None, slots: int, visitor: str | None, among: Among) -> list[Drawn]:
        if self._cache.definition.run.shipped:
            return self._uncounted(key, Wanted.checked_afresh(self._cache, slots, among), visitor)
        row = self._cache.definition.row_of(key)
        if visitor is None:
            return self._signed(self._issuer.issue_many(key, Wanted.checked_afresh(self._cache, slots, among)), row)
        self._hear_of(key, visitor)
        hash = self._cache.definition.hash_of(self._person(visitor))
        return self._signed(self._visitors.choose(key, row, hash, slots, among), row, hash)

    def _hear_of(self, key: str | None, visitor: str) -> None:
        if not self._repeated.is_noticed_with(key, visitor):
            return
        self._warnings.add({"visitor": ONE_VISITOR})
        seen, now = self._cache.definition.one_visitor_seen, self._cache.now()
        if not self._backend.is_read_only and (seen is None or now - seen > _BETWEEN_NOTES):
            self._cache.amend(lambda known: attrs.evolve(known, one_visitor_seen=now))

    def _tickets_of(self, key: str | None, visitor: str, or_lapsed: bool) -> list[Drawn]:
        definition = self._cache.definition
        if definition.stickiness < definition.window:
            self._warnings.add({"sticky": _SHORT_STICKINESS})
        row, hash = definition.row_of(key), definition.hash_of(self._person(visitor))
        if not (held := self._visitors.tickets(row, hash, or_lapsed)) and not definition.run.shipped:
            self._hear_of(key, visitor)
        if shipped := definition.run.shipped:  # which is what they are shown now
            held = [it for it in held if it.deadline > self._cache.now()]
            held += [] if any(it.arm == shipped.arm for it in held) else [ids.Issued.uncounted(shipped.arm, 1.0)]
        return self._signed(held, row, hash)

    def _stale(self, key: str | None, slots: int, visitor: str | None, among: Among) -> list[Drawn]:
        wanted = Wanted.checked(self._cache.definition, slots, among)
        if not wanted.definition.run.shipped:
            self._missed.note_stale_tickets(slots)
            self._catch_up_later()
        return self._uncounted(key, wanted, visitor)

    def _uncounted(self, key: str | None, wanted: Wanted, visitor: str | None) -> list[Drawn]:
        """With no word to the store: a shipped arm first, if it is on offer, and others by the last split."""
        shipped, hash = wanted.definition.run.shipped, b"" if visitor is None else wanted.definition.hash_of(visitor)
        picks = [(shipped.arm, 1.0)] if shipped and wanted.allows(shipped.arm) else []
        if len(picks) < wanted.slots:
            picks += self._issuer.stale_picks(key, wanted, hash, [arm for arm, _ in picks])
        return [(ids.stale_id(), *pick) for pick in picks]

    def _answer(self, id: str, reward: float | None) -> Receipt:
        """A reward of None is a cancel."""
        if ids.is_stale(id):
            return Receipt.SPARE
        if not (decoded := ids.decoded(id)):
            return Receipt.UNKNOWN
        if receipt := self._unless_down(self._send, decoded, reward, None):
            return receipt
        self._missed.hold(functools.partial(self._send, decoded, reward, self._cache.now()))
        self._catch_up_later()
        return Receipt.UNSAVED

    def _send(self, id: bytes, reward: float | None, held_since: int | None) -> Receipt:
        now = self._cache.now() if held_since is None else held_since
        if isinstance(address := self._receipts.address(id, now), Receipt):
            return address
        if reward is not None:
            return self._receipts.report(address, reward, now)
        if (receipt := self._receipts.cancel(address, now)) is Receipt.CANCELLED and address.visitor:
            self._visitors.release(address)
        return receipt

    def _catch_up_later(self) -> None:
        if self._breaker:
            self._breaker.keep_trying()  # the database may have come back since this request found it down

    def _signed(self, tickets: list[ids.Issued], row: bytes, visitor: bytes = b"") -> list[Drawn]:
        signer = self._cache.definition.signer
        return [(it.id(signer, row, visitor), it.arm, it.probability) for it in tickets]

    def _ticket(self, drawn: Drawn) -> Ticket:
        id, arm, probability = drawn
        ticket = new_tuple(Ticket, (id, (definition := self._cache.definition).arm_by_id[arm]))
        ticket.probability = probability
        if values := definition.settings.values:
            ticket.value = value_of(values, ticket.arm)
        return ticket
