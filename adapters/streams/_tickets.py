"""Tickets, and how an id that is no longer pending is told apart in bounded memory."""

import enum
import os
from collections import OrderedDict
from typing import Any, NamedTuple

import attrs

from coroband import _checks

_LIVES_REMEMBERED = 32


class Ticket(NamedTuple):
    """Serve `arm`, and report its reward under `id`, which is short and safe in a URL."""

    id: str
    arm: int


class Receipt(enum.Enum):
    """What became of a report."""

    LEARNT = "learnt"  # the policy took the reward
    SPARE = "spare"  # a good report, of a pull that the policy had not asked for
    DUPLICATE = "duplicate"
    EXPIRED = "expired"
    UNKNOWN = "unknown"


@attrs.frozen
class Counters:
    """Totals over a Dispatcher's life, restarts included."""

    served: int  # tickets issued
    learnt: int  # rewards given to the policy, those counted for expired tickets among them
    spare: int  # good reports that the policy had no use for
    expired: int  # tickets that had no report in time
    refused: int  # reports with a duplicate, expired or unknown id, or with a bad reward
    pending: int  # tickets out now


class IdHistory:
    """Ids are `life-serial`. Serials count up for good, and each process draws a new random `life`.

    A restart from a checkpoint reuses the serials that were issued after it. The new life keeps their late
    reports from landing on the new tickets.
    """

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._lives: dict[str, int] = {}  # each one's first serial
        self._expired: OrderedDict[int, None] = OrderedDict()
        self._forgotten = 0  # tickets expire in order, so every serial up to this is past its time

    def begin_life(self, served: int) -> str:
        used = [(life, first) for life, first in self._lives.items() if first <= served]
        life = os.urandom(6).hex()
        self._lives = dict([*used[-_LIVES_REMEMBERED:], (life, served + 1)])
        return f"{life}-"

    def mark_expired(self, serial: int) -> None:
        self._expired[serial] = None
        if len(self._expired) > self._capacity:
            self._forgotten = self._expired.popitem(last=False)[0]

    def why_not_pending(self, ticket_id: object, served: int) -> Receipt:
        life, _, digits = ticket_id.partition("-") if isinstance(ticket_id, str) else ("", "", "")
        if life not in self._lives or not (digits.isascii() and digits.isdigit() and len(digits) < 30):
            return Receipt.UNKNOWN
        first, serial = self._lives[life], int(digits)
        end = min((start for start in self._lives.values() if start > first), default=served + 1)
        if not first <= serial < end or digits != str(serial):
            return Receipt.UNKNOWN
        return Receipt.EXPIRED if serial in self._expired or serial <= self._forgotten else Receipt.DUPLICATE

    def dump(self) -> list[Any]:
        return [list(self._lives.items()), list(self._expired), self._forgotten]

    def load(self, stored: Any) -> None:
        lives, expired, forgotten = stored
        self._lives = {str(life): _checks.whole("a serial", first) for life, first in lives}
        self._forgotten = _checks.whole("a serial", forgotten, least=0)
        for serial in expired:
            self.mark_expired(_checks.whole("a serial", serial))
