"""`Dispatcher`: a `TicketQueue` for any thread, with a clock, a log and snapshots."""

import contextlib
import functools
import logging
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any, Self, TypeVar

import trio

from coroband import Policy, RewardError, SnapshotError, _checks, restore
from coroband._checks import PLAIN_NUMBERS
from coroband.snapshots.envelope import reading, seal, unseal

from .._forks import after_fork
from ..tickets.delay_model import Delay
from ..tickets.life import Receipt, Rules
from ..tickets.offers import Floor, checked_floor, checked_offer, checked_slots, floors_by_index
from ..tickets.so_far import OpenWindows, SoFar, by_arm
from ..tickets.ticket import Ticket
from . import _stored
from ._ticket_queue import LONGEST_QUEUE, Counters, TicketQueue

T = TypeVar("T")
_logger = logging.getLogger("coroband")
_WRITTEN_OFF = (
    "reports may have been lost since this snapshot, so its last %d tickets, whose windows were open, are written off; "
    "to keep them, start again within a tenth of expire_after, or use a store"
)
_CLOCKS_OF_ONE_RUN = (time.monotonic, time.perf_counter, trio.current_time)


class Dispatcher:
    """Serves a policy to concurrent requests. It does no I/O, and any thread may call it.

    >>> import coroband
    >>> dispatcher = Dispatcher(coroband.league(arms=10, seed=0))
    >>> ticket = dispatcher.choose()
    >>> dispatcher.report(ticket.id, 1.0), dispatcher.report(ticket.id, 1.0)
    (<Receipt.LEARNT: 'learnt'>, <Receipt.DUPLICATE: 'duplicate'>)

    A ticket expires after `expire_after` seconds by `clock`, or as the oldest when `max_pending` are out. It
    then counts as `missing_reward`; if that is None, it is written off. A policy that minimizes must have one:
    the cost of a request that is never answered. `floor` is a least share for each arm, or a dict of them for some.

    Where silence counts, `expire_after` is how long a reward may take. Meanwhile the policy is steered by the rewards
    that have come, with a delay that is measured from them.

    `log(arm, reward)` is called for every reward that is counted, and an error in it is counted and logged. A log
    whose `propensities` is true is also given the ticket's probability. Leave the policy to the dispatcher: read it,
    but send it nothing. An exception in the middle of a call, as from Ctrl-C, leaves both whole.
    """

    def __init__(
        self,
        policy: Policy,
        *,
        expire_after: float = 60.0,
        missing_reward: float | None = None,
        max_pending: int = LONGEST_QUEUE,
        clock: Callable[[], float] = time.monotonic,
        log: Callable[..., object] | None = None,
        floor: Floor = None,
    ) -> None:
        if not isinstance(policy, Policy):
            raise TypeError(f"expected a Policy, such as coroband.league(10), not {_checks.shown(policy)}")
        if getattr(policy, "name", None) == "in_rounds":
            raise TypeError("a Dispatcher serves in rounds by itself; give it the policy without in_rounds")
        self._policy, self._clock, self._log = policy, clock, log
        self._low, self._high = _checks.reward_range(policy.bounds)
        self._floors = floors_by_index(checked_floor(floor), policy.arms, self._checked_arm)
        if self._floors:
            self._require_rounds("a floor")
        self._new_queue = functools.partial(
            TicketQueue,
            rules=Rules.checked(expire_after, missing_reward, policy.bounds, policy.minimize),
            max_pending=_checks.whole("max_pending", max_pending),
            floors=self._floors,
            logs=log is not None,
            logs_probabilities=bool(getattr(log, "propensities", False)),
        )
        policy.write_off()
        self._queue = self._new_queue(policy)
        self._queue.supply.mark()  # the first takes a snapshot, which no request should wait for
        self._lock, self._log_lock, self._is_log_failing = threading.RLock(), threading.RLock(), False
        after_fork(self._split_from_parent, self._lock)

    @property
    def policy(self) -> Policy:
        return self._policy

    @property
    def expire_after(self) -> float:
        return self._queue.window

    @property
    def counters(self) -> Counters:
        with self._lock:
            return self._queue.counters()

    @property
    def backlog(self) -> int:
        """How many tickets have been served since the oldest one that is pending, itself included."""
        with self._lock:
            return self._queue.served + 1 - self._queue.oldest

    @property
    def so_far(self) -> dict[int, SoFar]:
        """By arm, the results of the windows that are open. It is empty unless the dispatcher steers by them."""
        return by_arm([windows]) if (windows := self._open_windows()) else {}

    @property
    def delay(self) -> Delay | None:
        """The seconds within which half of the rewards come, and 95%. None until that is known."""
        return windows.delay() if (windows := self._open_windows()) else None

    def _open_windows(self) -> OpenWindows | None:
        with self._lock:
            return self._queue.open_windows(self._clock())

    @trio.lowlevel.enable_ki_protection
    def choose(self, *, among: Iterable[int] | None = None) -> Ticket:
        """A ticket for one request, for any arm or one `among` these. After the horizon it serves the best."""
        if among is not None or self._floors:
            return self.choose_many(1, among=among)[0]
        with self._lock:
            try:
                ticket = (self._mended() if self._queue.undo else self._queue).issue(self._clock())
            except BaseException:
                self._mended()
                raise
        if self._queue.log_rows or self._queue.warnings.due:
            self._log_and_warn()
        return ticket

    @trio.lowlevel.enable_ki_protection
    def choose_many(self, count: int, *, among: Iterable[int] | None = None) -> list[Ticket]:
        """Tickets for so many distinct arms, in the order in which to show them."""
        slots = checked_slots(count)
        offer = checked_offer(among, slots, self._policy.arms, self._checked_arm)
        self._require_rounds("choose_many" if offer is None else "among")
        return self._with_the_queue(lambda queue: queue.issue_many(self._clock(), slots, offer))

    @trio.lowlevel.enable_ki_protection
    def cancel(self, id: str) -> Receipt:
        """Make it as if a pending ticket had never been served. With any receipt but CANCELLED, nothing changed."""
        if isinstance(id, Ticket):
            raise TypeError("cancel takes the ticket's id: dispatcher.cancel(ticket.id)")
        return self._with_the_queue(lambda queue: queue.cancel(id, self._clock()))

    @trio.lowlevel.enable_ki_protection
    def report(self, id: str, reward: float) -> Receipt:
        """Give a ticket its reward. A bad reward raises RewardError, and the ticket can be reported again."""
        if type(id) is Ticket:  # type: ignore[comparison-overlap]
            raise TypeError("report takes the ticket's id: dispatcher.report(ticket.id, reward)")
        with self._lock:
            if type(reward) not in PLAIN_NUMBERS or not self._low <= reward <= self._high:
                try:
                    reward = _checks.reward(reward, self._policy.bounds)
                except RewardError:
                    self._queue.refused += 1
                    raise
            try:
                receipt = (self._mended() if self._queue.undo else self._queue).report(id, reward, self._clock())
            except BaseException:
                self._mended()
                raise
        if self._queue.log_rows or self._queue.warnings.due:
            self._log_and_warn()
        return receipt

    @trio.lowlevel.enable_ki_protection
    def expire(self) -> None:
        """Expire the overdue tickets now. `choose` and `report` also do, so this matters only in a lull."""
        self._with_the_queue(lambda queue: queue.sweep(self._clock()))

    def _with_the_queue(self, work: Callable[[TicketQueue], T]) -> T:
        """`choose` and `report` do the same inline, for speed."""
        with self._lock:
            try:
                result = work(self._mended())
            finally:
                self._mended()
        self._log_and_warn()
        return result

    def _checked_arm(self, arm: Any) -> int:
        return _checks.whole("an arm", arm, 0, self._policy.arms - 1)

    def _require_rounds(self, what: str) -> None:
        if not self._policy.takes_late_rewards:
            raise TypeError(
                f"{self._policy!r} can learn only from the pulls that it commits to, so it cannot be served with "
                f"{what}; use coroband.league, or a table policy such as thompson"
            )

    def _mended(self) -> TicketQueue:
        """The queue, after undoing any step that an exception cut short. A call does this on its way out, and
        the next on its way in, since a second exception may cut this short too.
        """
        self._queue = self._queue.undone(in_place=True)
        return self._queue

    def _log_and_warn(self) -> None:
        """Outside the main lock, so that the log may call the dispatcher."""
        rows = self._queue.log_rows
        with self._log_lock:
            while rows and self._log is not None:
                try:
                    self._log(*rows.popleft())
                    self._is_log_failing = False
                except Exception:
                    self._queue.log_failures += 1
                    if not self._is_log_failing:
                        _logger.exception("the log failed; counters.log_failures counts the rows that it misses")
                    self._is_log_failing = True
        if self._queue.warnings.due:
            self._queue.warnings.give()

    def snapshot(self, *, final: bool = True) -> str:
        """The policy, the counters and the pending tickets, as JSON text for `Dispatcher.restore`.

        Give `final=False` if this dispatcher will go on taking reports, which the text will then lack.
        """
        with self._lock:
            # A signal's handler may be calling in the middle of a step, which must be able to go on afterwards.
            queue = self._queue.undone(in_place=False)
            finish = _stored.capture(queue, now := self._clock())
        if flush := getattr(self._log, "flush", None):
            with contextlib.suppress(OSError):  # the next row meets the same error, and is counted
                flush()
        saved_at = [time.time(), None if self._clock in _CLOCKS_OF_ONE_RUN else float(now)]
        return seal({**finish(), "final": bool(final), "saved_at": saved_at})

    @classmethod
    def restore(cls, text: str | bytes, **settings: Any) -> Self:
        """The dispatcher that was saved, with the constructor's keyword arguments, which are not stored.

        Pending tickets get the time that they had left. With a `missing_reward`, they are written off if reports
        may have been lost: if the snapshot was not final, or is older than a tenth of `expire_after`.
        """
        dispatcher = cls(_policy_in(_opened(text)), **settings)
        dispatcher.resume(text)
        return dispatcher

    def resume(self, text: str | bytes) -> None:
        """Like `restore`, but in this object and its policy, which must have the saved policy's settings."""
        body = _opened(text)
        self._queue_from(body, _policy_in(body))  # a trial, so that a bad snapshot changes nothing
        with self._lock:
            try:
                self._become(body)
            except SnapshotError:  # of another policy, and nothing has changed
                raise
            except BaseException:
                self._become(body)  # the old queue must not be left with the new policy
                raise

    def _become(self, body: dict[str, Any]) -> None:
        self._policy.resume(body["dispatcher"])
        self._queue = self._queue_from(body, self._policy)
        self._queue.supply.mark()

    def _queue_from(self, body: dict[str, Any], policy: Policy) -> TicketQueue:
        queue, now = self._new_queue(policy), self._clock()
        with reading():
            _stored.load(queue, body, now)
            if queue.missing is not None and body["version"] > 1:
                wall, own = body["saved_at"]
                downtime = max(time.time() - wall, 0 if own is None or self._clock in _CLOCKS_OF_ONE_RUN else now - own)
                if queue.rules.is_spoilt_by(downtime):
                    if unsettled := queue.served + 1 - queue.oldest:
                        _logger.warning(_WRITTEN_OFF, unsettled)
                    queue.write_off_open_tickets()
        return queue

    def _split_from_parent(self) -> None:
        self._log_lock = threading.RLock()
        self._queue.begin_life()
        self._queue.log_rows.clear()
        self._queue.warnings.due.clear()
        self._queue.warnings.due.append(
            "this Dispatcher was copied by fork, and each copy learns apart and knows only its own tickets; to "
            "share a bandit between workers, use the store: coroband.adapters.store.open_store"
        )


def _opened(text: str | bytes) -> dict[str, Any]:
    body = unseal(text)
    if "dispatcher" not in body:
        raise SnapshotError("this is a policy's snapshot, not a Dispatcher's; open it with coroband.restore")
    return body


def _policy_in(body: dict[str, Any]) -> Policy:
    with reading():
        return restore(body["dispatcher"])
