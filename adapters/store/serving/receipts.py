"""`Receipts`: a ticket takes one report or one cancel, from any process, until its deadline.

Its id and its mark in the key's row tell which state it was in, and `tickets/life.py` gives the receipt. The answer
waits in the key's journal, for `learning/ticket_counts.py` to count.
"""

import time
from collections.abc import Callable

from ...tickets import life
from ...tickets.expiries import Lateness
from ...tickets.life import EXPIRED, PENDING, SETTLED, UNKNOWN, VOID, Receipt, State
from ...tickets.runtime_warnings import RuntimeWarnings
from ..backend_interface import CANCELLED, TAGS, Backend, Mark, Number
from ..backends import version_1
from ..definition.cache import DefinitionCache
from ..formats import journal
from ..formats.ids import Address, Signer
from ..formats.journal import Revision
from ..formats.split import Split
from ..learning.key_state import word_of_repeats
from ..learning.learner import Learner
from ._sample import PoolSample

_BETWEEN_DOUBTS = 0.5  # seconds, so that forged ids cost the database little
_IN_TIME = {Mark.UNKNOWN: UNKNOWN, Mark.FORGOTTEN: SETTLED, Mark.SET: SETTLED, Mark.OTHER: SETTLED, Mark.CLEAR: PENDING}
_PAST_ITS_DEADLINE = _IN_TIME | {Mark.FORGOTTEN: EXPIRED, Mark.CLEAR: EXPIRED}


class Receipts:
    def __init__(
        self, backend: Backend, cache: DefinitionCache, learner: Learner, sample: PoolSample, warnings: RuntimeWarnings
    ) -> None:
        self._backend, self._cache, self._learner, self._sample = backend, cache, learner, sample
        self._warnings, self._lateness = warnings, Lateness()  # under all keys, since each may have too few to tell
        self._next_doubt = 0.0

    def address(self, id: bytes, now: int) -> Address | Receipt:
        """Where the ticket is, or why it takes no answer."""
        address = self._cache.definition.signer.address(id, now)
        if address is None and time.monotonic() >= self._next_doubt:
            # If the store lost the bandit, another worker may have made it again, with a new secret.
            self._next_doubt = time.monotonic() + _BETWEEN_DOUBTS
            address = self._cache.refresh().signer.address(id, now)
        if address is None and (secret := self._cache.definition.run.last_secret) and Signer(secret).address(id, now):
            return Receipt.SPARE  # its run has ended
        return address or version_1.address_of(self._backend, self._cache.definition, id, now)

    def report(self, address: Address, reward: float, now: int) -> Receipt:
        _, _, arm, deadline, _, _, _, offer = address
        definition = self._cache.knowing(arm)
        rules, served = definition.rules, deadline - definition.window
        kept = reward if arm < definition.ids else None  # the history has a use for those that the league has not
        address = _tagged(address, 0 if reward == 1 else 1 + hash(reward) % TAGS)  # so that a click costs no space
        if self._is_late(address, now):
            entry = journal.late(now - served, served, arm, None if self._is_spoilt(address, now) else kept)
            state = _PAST_ITS_DEADLINE[self._mark(address, entry, is_late=True)]
        else:
            time_left = deadline - now if rules.learns_in_order else None
            state = self._answer(address, lambda number: journal.reported(number, arm, kept, time_left, offer))
        if state == PENDING and self.is_of_no_use(address, now):
            state = VOID
        elif state == PENDING:
            self._lateness.count(rules)
        elif state == EXPIRED:
            self._lateness.count(rules, (now - deadline) / 1000 + rules.expire_after)
            self._warnings.add(self._lateness.warnings(rules))
        return life.ON_REPORT[state].receipt

    def cancel(self, address: Address, now: int) -> Receipt:
        if self._is_late(address, now):
            return life.ON_CANCEL[EXPIRED].receipt
        arm, offer = address.arm, address.offer
        state = self._answer(_tagged(address, CANCELLED), lambda number: journal.cancelled(number, arm, offer))
        return life.ON_CANCEL[state].receipt

    def revise(self, address: Address, turn: int, revisions: list[Revision], withdraws: bool, now: int) -> bool:
        """Give a ticket new totals, if it has not had this turn's. Returns whether it took them."""
        fields = address.arm, address.offer, address.deadline - now, revisions, withdraws
        address = _tagged(address, 1 + turn % TAGS, is_a_revision=True)
        return self._answer(address, lambda number: journal.revised(number, *fields)) == PENDING

    def report_late_events(self, address: Address, gains: dict[int, float], now: int) -> None:
        """They bear only on whether a verdict is withheld, so if the reply is lost they are not sent again."""
        definition = self._cache.definition
        if not self._is_spoilt(address, now):
            served = address.deadline - definition.window
            self._add(address.row, journal.late_events(now - served, served, address.arm, gains))

    def count_a_repeat(self, row: bytes | None) -> None:
        """A duplicate had another amount than the first."""
        if row:
            self._add(row, journal.repeated())
        self._warnings.add({"repeated": word_of_repeats(1, self._cache.definition)})

    def is_of_no_use(self, address: Address, now: int) -> bool:
        return address.is_spare or self._is_spoilt(address, now) or not self._cache.definition.is_in_play(address.arm)

    def _is_spoilt(self, address: Address, now: int) -> bool:
        definition, due = self._cache.definition, address.deadline
        if not (definition.outages or definition.run.interruptions):
            return False
        return definition.is_spoilt(due - definition.window, due) or definition.is_interrupted(address.arm, due, now)

    def _answer(self, address: Address, entry_for: Callable[[int], bytes]) -> State:
        """Close the ticket, if it is open, with the entry for its number. Returns the state that it was in."""
        mark = self._mark(address, entry_for(address.number.value), is_late=False)
        if mark is Mark.CLEAR and address.in_sample is not None:
            number = address.number._replace(value=address.in_sample, era=None)
            self._sample.answer(number, entry_for(address.in_sample))
        if mark is Mark.OTHER:
            self.count_a_repeat(address.row)
        # A ticket is forgotten before its time only if it was answered, or if a fast clock expired it.
        return EXPIRED if mark is Mark.FORGOTTEN and self._clocks_apart(address.row) > 0 else _IN_TIME[mark]

    def _add(self, row: bytes, entry: bytes) -> None:
        head = self._backend.add(self._cache.definition.name_of(row), entry, again=journal.late_events(0, 0, 0, {}))
        if journal.is_due(head, entry):
            self._learner.sum_up(row)

    def _mark(self, address: Address, entry: bytes, *, is_late: bool) -> Mark:
        mark, head = self._backend.mark(self._cache.definition.name_of(address.row), address.number, entry, is_late)
        if journal.is_due(head, entry):
            self._learner.sum_up(address.row)
        return mark

    def _is_late(self, address: Address, now: int) -> bool:
        """By this worker's clock, and by the slower one if the key has seen two."""
        deadline, earliest = address.deadline, address.deadline - self._cache.definition.window - journal.BLOCK_TIME
        return now >= deadline and not earliest <= now - self._clocks_apart(address.row) < deadline

    def _clocks_apart(self, row: bytes) -> int:
        head = self._backend.peek(self._cache.definition.name_of(row))
        return Split.from_bytes(head.notice).clocks_apart if head else 0


def _tagged(address: Address, tag: int, *, is_a_revision: bool = False) -> Address:
    return address._replace(number=Number(*address.number[:2], tag, is_a_revision)) if tag else address
