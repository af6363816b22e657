"""`Policy`: the one driver that owns a generator's `send` and `StopIteration`.

Theory of operation. The generator is always suspended at the start of a commitment: `_times` pulls of `_arm`.
Rewards are checked and added to `_total` here, and the generator wakes once, when `_left` reaches zero. So
most steps never enter it, a bad reward never reaches it, and its state, with the rewards held here,
is a complete snapshot at any pull.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Generator
from typing import Any, NoReturn

from . import _checks
from ._checks import PLAIN_NUMBERS, Bounds
from ._errors import SnapshotError
from ._supervision import MajorityVote, supervise
from .algorithms._primitives import Algorithm, Commitment

_NOT_SAVABLE = (
    "a generator cannot be saved or copied unless it opts in: keep its variables in an attrs class, and make "
    "the policy with the factory that coroband.resumable(name, generator_function, State) returns"
)


class Policy(Generator[int, Any, None]):
    """A bandit policy: iterate it for arms, and `send` it each arm's reward.

    The factories, such as `coroband.champion`, return one. To wrap a generator of your own:

    >>> def take_turns(arms):
    ...     while True:
    ...         for arm in range(arms):
    ...             reward = yield arm
    >>> policy = Policy(take_turns(2), arms=2, horizon=3)
    >>> next(policy), policy.send(1), policy.send(0)
    (0, 1, 0)

    The generator receives rewards scaled from `bounds` to [0, 1]. `best` is `state.best` if you pass an
    object that the generator keeps up to date, and otherwise the winner of a majority vote among its pulls.

    A refused reward changes nothing. An exception inside the generator ends the policy.
    """

    __slots__ = (
        "__weakref__", "_arm", "_arms", "_before", "_bounds", "_floor", "_generator", "_high", "_horizon",
        "_in_bulk", "_left", "_may_ask", "_rescale", "_state", "_stopped", "_times", "_total",
    )  # fmt: skip

    def __init__(
        self,
        generator: Algorithm,
        arms: float,
        horizon: float | None = None,
        *,
        bounds: Bounds = (0, 1),
        state: object = None,
    ) -> None:
        if not isinstance(generator, Generator):
            hint = "; call it, as in Policy(my_generator(5), arms=5)" if callable(generator) else ""
            raise TypeError(f"Policy needs a generator, not {_checks.shown(generator)}{hint}")
        if inspect.isgenerator(generator) and inspect.getgeneratorstate(generator) != inspect.GEN_CREATED:
            raise ValueError("Policy needs a generator that has not been started; make a new one")
        if state is not None and not hasattr(state, "best"):
            raise TypeError(f"state must have a `best` attribute, which {_checks.shown(state)} lacks")
        self._configure(_checks.whole("arms", arms), _checks.optional_whole("horizon", horizon), bounds)
        vote = MajorityVote() if state is None else None
        self._start(supervise(generator, self._arms, self._horizon, vote), vote or state, pulls=0)

    def _configure(self, arms: int, horizon: int | None, bounds: Bounds) -> None:
        self._arms, self._horizon = arms, horizon
        self._bounds = _checks.reward_bounds(bounds)
        self._high = self._bounds[1]
        self._rescale = self._bounds != (0, 1)
        # No reward is above an infinite floor, so until `_open` every one takes the slow path, which explains.
        self._floor = math.inf
        self._may_ask = False

    def _start(self, generator: Algorithm, state: Any, pulls: int) -> None:
        self._generator, self._state, self._before = generator, state, pulls
        self._arm = self._times = self._left = 0
        self._total = 0.0
        self._in_bulk = False
        self._stopped: str | None = None
        self._take(0, 0.0)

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
        """How many rewards it has taken."""
        return self._before + self._times - self._left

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
        self._floor = self._bounds[0]
        return self._arm

    def send(self, reward: Any, /) -> int | None:  # type: ignore[override]
        """Take the current arm's reward and return the next arm.

        After the last reward it returns None if the arm came from `next`, so that a `for` loop ends by
        itself, and raises StopIteration if the arm came from `send`.
        """
        if type(reward) not in PLAIN_NUMBERS or not self._floor <= reward <= self._high:
            self._require_an_arm_out()
            reward = _checks.reward(reward, self._bounds)
        if self._left > 1:
            self._left -= 1
            self._total += reward
            self._may_ask = True
            return self._arm
        return self._take_and_answer(1, reward)

    def send_many(self, count: int, total: float) -> int | None:
        """Like `send`, for `count <= committed` rewards of the current arm, given as their sum."""
        self._require_an_arm_out()
        return self._take_and_answer(*self._checked(count, total))

    def learn(self, count: int, total: float) -> None:
        """`send_many` for adapters, which read `arm`: it needs no `next` and never raises StopIteration."""
        if not self._left:
            raise RuntimeError(f"the policy ended after {self.pulls} pulls; stop when policy.arm is None")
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
            low, high = self._bounds
            # The rewards were in range, so only rounding can put their scaled sum outside it.
            total = min(max((total - low * times) / (high - low), 0.0), float(times))
        self._before += times
        self._total = 0.0
        try:
            choice = self._generator.send((total,) if self._in_bulk else total if times else None)
        except StopIteration:
            self._end(None)
            return
        except BaseException as error:
            self._end(f"its generator raised {type(error).__name__}")
            raise
        if type(choice) is Commitment:
            self._arm = choice.real  # as a plain int
            self._times = self._left = choice.times
            self._in_bulk = True
        else:
            self._arm = choice
            self._times = self._left = 1
            self._in_bulk = False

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

    def snapshot(self) -> str:
        """The policy's whole state as JSON text, for `coroband.restore`."""
        raise SnapshotError(_NOT_SAVABLE)

    def resume(self, snapshot: str | bytes) -> None:
        """Like `coroband.restore`, but in this object. Only the seed may differ between their settings."""
        raise SnapshotError(_NOT_SAVABLE)

    def fresh(self, seed: int | None = None) -> Policy:
        """A new policy with these settings, and with this seed if it takes one."""
        raise SnapshotError(_NOT_SAVABLE)

    def __reduce__(self) -> tuple[Any, ...]:
        raise SnapshotError(_NOT_SAVABLE)

    def __repr__(self) -> str:
        return f"<Policy arms={self._arms} horizon={self._horizon} pulls={self.pulls} best={self.best}>"
