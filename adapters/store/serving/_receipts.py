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
from ..backend_interface import Backend, Mark
from ..backends import version_1
from ..definition.cache import DefinitionCache
from ..formats import journal
from ..formats.ids import Address, Signer
from ..formats.split import Split
from ..learning.learner import Learner
from ._sample import PoolSample

_BETWEEN_DOUBTS = 0.5  # seconds, so that forged ids cost the database little
_IN_TIME = {Mark.UNKNOWN: UNKNOWN, Mark.FORGOTTEN: SETTLED, Mark.SET: SETTLED, Mark.CLEAR: PENDING}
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
        _, _, arm, deadline, is_spare, _, _, offer = address
        definition = self._cache.knowing(arm)
        rules, served = definition.rules, deadline - definition.window
        kept = reward if arm < definition.ids else None  # the history has a use for those that the league has not
        is_spoilt = definition.is_spoilt(served, deadline) or definition.is_interrupted(arm, deadline, now)
        if self._is_late(address, now):
            entry = journal.late(now - served, served, arm, None if is_spoilt else kept)
            state = _PAST_ITS_DEADLINE[self._mark(address, entry, is_late=True)]
        else:
            time_left = deadline - now if rules.learns_in_order else None
            state = self._answer(address, lambda number: journal.reported(number, arm, kept, time_left, offer))
        if state == PENDING and (is_spare or is_spoilt or not definition.is_in_play(arm)):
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
        state = self._answer(address, lambda number: journal.cancelled(number, address.arm, address.offer))
        return life.ON_CANCEL[state].receipt

    def _answer(self, address: Address, entry_for: Callable[[int], bytes]) -> State:
        """Close the ticket, if it is open, with the entry for its number. Returns the state that it was in."""
        mark = self._mark(address, entry_for(address.number.value), is_late=False)
        if mark is Mark.CLEAR and address.in_sample is not None:
            self._sample.answer(address.in_sample, entry_for(address.in_sample))
        # A ticket is forgotten before its time only if it was answered, or if a fast clock expired it.
        return EXPIRED if mark is Mark.FORGOTTEN and self._clocks_apart(address.row) > 0 else _IN_TIME[mark]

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
