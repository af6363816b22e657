"""`Driver`: the half of a Policy that owns its generator's `send` and `StopIteration`, and takes rewards in turn.

Theory of operation. The generator is always suspended at the start of a commitment: `_times` pulls of `_arm`.
Rewards are checked and added to `_total` here, and the generator wakes once, when `_left` reaches zero. So
most steps never enter it, a bad reward never reaches it, and its state, with the rewards held here, is a
complete snapshot at any pull.
"""

import abc
import math
from collections.abc import Generator
from typing import Any, NoReturn

from . import _checks
from ._book import Book
from ._checks import PLAIN_NUMBERS, Bounds
from .algorithms._primitives import Algorithm, Offer, Order
from .algorithms._state import LateState


class Driver(Generator[int, Any, None]):
    __slots__ = (
        "__weakref__", "_arm", "_arms", "_before", "_book", "_bounds", "_floor", "_generator", "_high", "_horizon",
        "_in_bulk", "_is_firm", "_is_late", "_left", "_may_ask", "_rescale", "_state", "_stopped", "_times", "_total",
    )  # fmt: skip

    @abc.abstractmethod
    def write_off(self) -> None: ...

    @abc.abstractmethod
    def _rejoin(self, arm: int, count: int, total: float) -> None: ...

    def _configure(self, arms: int, horizon: int | None, bounds: Bounds) -> None:
        self._arms, self._horizon = arms, horizon
        self._bounds = _checks.reward_bounds(bounds)
        self._high = self._bounds[1]
        self._rescale = self._bounds != (0, 1)
        # No reward is above an infinite floor, so until `_open` every one takes the slow path, which explains.
        self._floor = math.inf
        self._may_ask = False

    def _start(self, generator: Algorithm, state: Any, pulls: int, book: Book | None = None) -> None:
        self._generator, self._state, self._before, self._book = generator, state, pulls, book
        self._is_late, self._is_firm = isinstance(state, LateState), False
        self._arm = self._times = self._left = 0
        self._total = 0.0
        self._in_bulk = False
        self._stopped: str | None = None
        self._wake(None)

    def _open(self) -> None:
        if self._left:
            self._floor = self._bounds[0]
            self._may_ask = True

    @property
    def arms(self) -> int:
        """How many arms there are."""
        return self._arms

    @property
    def horizon(self) -> int | None:
        """How many pulls the policy lasts, or None if it has no end."""
        return self._horizon

    @property
    def bounds(self) -> Bounds:
        """The least and the greatest reward."""
        return self._bounds

    @property
    def pulls(self) -> int:
        """How many rewards it has taken, observed ones included."""
        return self._before + self._times - self._left

    @property
    def history(self) -> int:
        """How many of those were observed and never planned, as in a warm start."""
        return self._book.history if self._book else 0

    @property
    def remaining(self) -> int | None:
        """How many more rewards the horizon has room for, or None. History uses none of it."""
        return None if self._horizon is None else self._horizon - self.pulls + self.history

    @property
    def takes_late_rewards(self) -> bool:
        """Whether it goes on without waiting for rewards, and so has `plan`, `observe` and `take_order`."""
        return self._is_late

    @property
    def arm(self) -> int | None:
        """The arm whose reward is due, or None after the end. Reading it changes nothing."""
        return self._arm if self._left else None

    @property
    def committed(self) -> int:
        """How many more pulls of the current arm are certain: at least 1, and 0 after the end."""
        return self._left

    @property
    def best(self) -> int:
        """The arm it would recommend now. Reading it changes nothing."""
        return int(self._state.best)

    def __next__(self) -> int:
        if self._may_ask:
            self._may_ask = False
            return self._arm
        if not self._left:
            raise StopIteration
        if self._floor != math.inf:
            raise RuntimeError(
                f"arm {self._arm} still waits for its reward: call policy.send(reward) before asking for the "
                "next arm. To have several pulls out at once, use coroband.adapters.streams"
            )
        self.write_off()
        if not self._left:
            raise StopIteration
        self._floor = self._bounds[0]
        return self._arm

    def send(self, reward: Any, /) -> int | None:  # type: ignore[override]
        """Take the current arm's reward and return the next arm.

        After the last reward it returns None if the arm came from `next`, so that a `for` loop ends by
        itself, and raises StopIteration if the arm came from `send`.
        """
        if type(reward) not in PLAIN_NUMBERS or not self._floor <= reward <= self._high:
            return self.send_many(1, reward)
        if self._left > 1:
            self._left -= 1
            self._total += reward
            self._may_ask = True
            return self._arm
        return self._take_and_answer(1, reward)

    def send_many(self, count: int, total: float) -> int | None:
        """Like `send`, for `count <= committed` rewards of the current arm, given as their sum."""
        if self._floor == math.inf and self._left and self._book and self._book.promised is not None:
            self._rejoin(self._book.promised, count, total)
            return self.arm
        self._require_an_arm_out()
        return self._take_and_answer(*self._checked(count, total))

    def learn(self, count: int, total: float) -> None:
        """`send_many` for adapters, which read `arm`: it needs no `next` and never raises StopIteration."""
        if not self._left:
            raise RuntimeError(f"the policy ended after {self.pulls} pulls; stop when policy.arm is None")
        if self._floor == math.inf and self._book:
            self._rejoin(self._arm, *self._checked(count, total))
            return
        low, high = self._bounds
        if not (
            type(count) is int
            and 0 < count <= self._left
            and type(total) in PLAIN_NUMBERS
            and count * low <= total <= count * high
        ):
            count, total = self._checked(count, total)
        self._floor, self._may_ask = low, True
        self._take(count, total)

    def _require_an_arm_out(self) -> None:
        if not self._left:
            raise StopIteration
        if self._floor == math.inf:
            raise RuntimeError("no arm has been handed out yet: call next(policy) before the first send")

    def _checked(self, count: int, total: float) -> tuple[int, float]:
        count = _checks.whole("count", count)
        if count > self._left:
            raise ValueError(
                f"count is {count}, but only {self._left} more pulls of arm {self._arm} are committed; "
                "send at most policy.committed rewards at once"
            )
        return count, _checks.reward_total(count, total, self._bounds)

    def _take_and_answer(self, count: int, total: float) -> int | None:
        came_from_next = not self._may_ask
        self._may_ask = True
        self._take(count, total)
        if self._left:
            return self._arm
        if came_from_next:
            return None
        raise StopIteration

    def _take(self, count: int, total: float) -> None:
        """Add rewards that are known to be good. If they close the commitment, take up the next."""
        total += self._total
        times = self._times
        if count < self._left:
            self._left -= count
            self._total = total
            return
        if self._rescale:
            total = self._scaled(times, total)
        self._before += times
        self._total = 0.0
        if self._book:
            self._book.hand_out(self._arm, times)
            self._book.add_result(self._arm, times, total)
            self._wake(self._book.news(withdrawn=False))
        else:
            self._wake((total,) if self._in_bulk else total)

    def _scaled(self, count: int, total: float) -> float:
        low, high = self._bounds
        # The rewards were in range, so only rounding can put their scaled sum outside it.
        return min(max((total - low * count) / (high - low), 0.0), float(count))

    def _wake(self, answer: object) -> None:
        try:
            choice = self._generator.send(answer)
        except StopIteration:
            self._end(None)
            return
        except BaseException as error:
            self._end(f"its generator raised {type(error).__name__}")
            raise
        if type(choice) is int:
            self._arm = choice
            self._times = self._left = 1
            self._in_bulk = False
            return
        self._arm = choice.real  # as a plain int
        self._times = self._left = choice.times  # type: ignore[attr-defined]
        self._in_bulk = True
        if answer is None and isinstance(choice, Order) and not self._is_late:  # a user's generator
            self._is_late, self._book = True, self._book or Book()
        if self._book:
            self._is_firm = type(choice) is not Offer
            if (remaining := self.remaining) is not None and remaining < self._left:
                self._times = self._left = remaining
                if not remaining:
                    self._generator.close()
                    self._end(None)

    def _end(self, stopped: str | None) -> None:
        self._times = self._left = 0
        self._floor, self._may_ask, self._stopped = math.inf, False, stopped

    def close(self) -> None:
        """End the policy now. `best` and `pulls` stay readable."""
        if self._left:
            self._before = self.pulls
            self._end("it was closed")
            self._generator.close()

    def throw(self, kind: Any, value: Any = None, traceback: Any = None, /) -> NoReturn:
        """End the policy and raise the exception."""
        self.close()
        error = kind if value is None else value if isinstance(value, BaseException) else kind(value)
        raise error
