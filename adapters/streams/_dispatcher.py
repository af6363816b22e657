"""`Dispatcher`: serve arms at once, and take their rewards whenever they come.

Theory of operation. The policy's current commitment is a supply of pulls that it wants. A ticket drawn from
that supply is *wanted*. When all of them are out, tickets are *spare*, and go to the best arm so far. A
commitment cannot end while one of its tickets is out, so a wanted ticket's reward always belongs to the
policy's current arm, and the policy decides just as it would one pull at a time.
"""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, Self

from coroband import Policy, RewardError, SnapshotError, _checks, restore
from coroband._checks import PLAIN_NUMBERS
from coroband.snapshots.envelope import reading, seal, unseal

from ._tickets import Counters, IdHistory, Receipt, Ticket

_LEARNT, _SPARE = Receipt.LEARNT, Receipt.SPARE
_new_tuple = tuple.__new__  # skips the NamedTuple's constructor, which is a fifth of a choose


class Dispatcher:
    """Serves a policy to concurrent requests. It does no I/O, and any thread may call it.

    >>> import coroband
    >>> dispatcher = Dispatcher(coroband.champion(arms=10, seed=0))
    >>> ticket = dispatcher.choose()
    >>> dispatcher.report(ticket.id, 1.0), dispatcher.report(ticket.id, 1.0)
    (<Receipt.LEARNT: 'learnt'>, <Receipt.DUPLICATE: 'duplicate'>)

    A ticket expires after `expire_after` seconds by `clock`, or as the oldest when `max_pending` are out. It
    then counts as `missing_reward`; if that is None, its pull is served again. `log(arm, reward)` is called
    for every reward that is counted. Leave the policy to the dispatcher: read it, but send it nothing.
    """

    def __init__(
        self,
        policy: Policy,
        *,
        expire_after: float = 60.0,
        missing_reward: float | None = None,
        max_pending: int = 100_000,
        clock: Callable[[], float] = time.monotonic,
        log: Callable[[int, float], object] | None = None,
    ) -> None:
        if not isinstance(policy, Policy):
            raise TypeError(f"expected a Policy, such as coroband.champion(10), not {_checks.shown(policy)}")
        self._policy, self._clock, self._log = policy, clock, log
        self._low, self._high = policy.bounds
        self._lifetime = _checks.positive("expire_after", expire_after)
        self._missing = (
            None if missing_reward is None else _checks.real("missing_reward", missing_reward, *policy.bounds)
        )
        self._max_pending = _checks.whole("max_pending", max_pending)
        self._lock = threading.Lock()
        self._pending: OrderedDict[str, tuple[float, int, bool]] = OrderedDict()  # deadline, arm, wanted
        self._wanted_out = 0
        self._no_expiry_before = float("-inf")
        self._best: int | None = None  # kept, because a table policy takes O(K) to find it
        self._served = self._learnt = self._spare = self._expired = self._refused = 0
        self._history = IdHistory(self._max_pending)
        self._life = self._history.begin_life(0)

    @property
    def policy(self) -> Policy:
        return self._policy

    @property
    def expire_after(self) -> float:
        return self._lifetime

    @property
    def counters(self) -> Counters:
        with self._lock:
            return Counters(*self._totals(), len(self._pending))

    def choose(self) -> Ticket:
        """A ticket for one request. It never waits for a reward, and after the horizon serves the best arm."""
        with self._lock:
            now, policy, pending = self._clock(), self._policy, self._pending
            if now >= self._no_expiry_before or len(pending) >= self._max_pending:
                self._expire(now, keep=self._max_pending - 1)
            self._served = serial = self._served + 1
            ticket_id = f"{self._life}{serial}"
            arm = policy.arm
            if (wanted := self._wanted_out < policy.committed) and arm is not None:
                self._wanted_out += 1
            else:
                arm = self._best = policy.best if self._best is None else self._best
            pending[ticket_id] = (now + self._lifetime, arm, wanted)
        return _new_tuple(Ticket, (ticket_id, arm))

    def report(self, id: str, reward: float) -> Receipt:
        """Give a ticket its reward. A bad reward raises RewardError, and the ticket can be reported again."""
        with self._lock:
            if type(reward) not in PLAIN_NUMBERS or not self._low <= reward <= self._high:
                try:
                    reward = _checks.reward(reward, self._policy.bounds)
                except RewardError:
                    self._refused += 1
                    raise
            if (now := self._clock()) >= self._no_expiry_before:
                self._expire(now, keep=self._max_pending)
            entry = self._pending.pop(id, None) if isinstance(id, str) else None
            if entry is None:
                if isinstance(id, Ticket):
                    raise TypeError("report takes the ticket's id: dispatcher.report(ticket.id, reward)")
                self._refused += 1
                return self._history.why_not_pending(id, self._served)
            _, arm, wanted = entry
            self._settle(arm, wanted, reward)
            if wanted:
                return _LEARNT
            self._spare += 1
            return _SPARE

    def expire(self) -> None:
        """Expire the overdue tickets now. `choose` and `report` also do, so this matters only in a lull."""
        with self._lock:
            self._expire(self._clock(), keep=self._max_pending)

    def _settle(self, arm: int, wanted: bool, reward: float | None) -> None:
        if wanted:
            self._wanted_out -= 1
            if reward is not None:
                policy = self._policy
                if policy.arm != arm:
                    raise RuntimeError(f"the policy moved on from arm {arm} by itself; send it rewards only by report")
                policy.learn(1, reward)
                self._learnt += 1
                self._best = None
        if self._log is not None and reward is not None:
            self._log(arm, reward)

    def _expire(self, now: float, keep: int) -> None:
        while self._pending:
            ticket_id, (deadline, arm, wanted) = next(iter(self._pending.items()))
            if deadline > now and len(self._pending) <= keep:
                self._no_expiry_before = deadline
                return
            del self._pending[ticket_id]
            self._expired += 1
            self._history.mark_expired(int(ticket_id.partition("-")[2]))
            self._settle(arm, wanted, self._missing)
        self._no_expiry_before = now + self._lifetime

    def _totals(self) -> tuple[int, int, int, int, int]:
        return self._served, self._learnt, self._spare, self._expired, self._refused

    def snapshot(self) -> str:
        """The policy, the counters and the pending tickets, as JSON text for `Dispatcher.restore`."""
        with self._lock:
            now, pending = self._clock(), list(self._pending.items())
            body = {"dispatcher": self._policy.snapshot(), "counters": self._totals(), "ids": self._history.dump()}
        tickets = [[name, round(deadline - now, 3), arm, wanted] for name, (deadline, arm, wanted) in pending]
        return seal({**body, "pending": tickets})

    @classmethod
    def restore(cls, text: str | bytes, **settings: Any) -> Self:
        """The dispatcher that was saved, with the constructor's keyword arguments, which are not stored.

        Pending tickets get the time that they had left.
        """
        body = unseal(text)
        if "dispatcher" not in body:
            raise SnapshotError("this is a policy's snapshot, not a Dispatcher's; open it with coroband.restore")
        with reading():
            policy = restore(body["dispatcher"])
        dispatcher = cls(policy, **settings)
        with reading():
            dispatcher._load(body)
        return dispatcher

    def _load(self, body: dict[str, Any]) -> None:
        totals = [_checks.whole("a counter", total, least=0) for total in body["counters"]]
        self._served, self._learnt, self._spare, self._expired, self._refused = totals
        self._history.load(body["ids"])
        self._life = self._history.begin_life(self._served)
        now = self._clock()
        for name, time_left, arm, wanted in body["pending"]:
            _checks.whole("a ticket's serial", int(name.partition("-")[2]), most=self._served)
            arm = _checks.whole("a ticket's arm", arm, 0, self._policy.arms - 1)
            self._pending[name] = (now + min(time_left, self._lifetime), arm, bool(wanted))
        wanted_arms = [arm for _, arm, wanted in self._pending.values() if wanted]
        self._wanted_out = len(wanted_arms)
        if self._wanted_out > self._policy.committed or set(wanted_arms) - {self._policy.arm}:
            raise ValueError("its pending tickets are not pulls that its policy wants")

    def resume(self, text: str | bytes) -> None:
        """Like `restore`, but in this object and its policy, which must have the saved policy's settings."""
        self.restore(text)  # a bad snapshot must change nothing
        body = unseal(text)
        with self._lock:
            self._policy.resume(body["dispatcher"])
            self._load(body)
