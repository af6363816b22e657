"""`drive`: we call the arms, with a whole commitment in flight at once."""

import contextlib
import inspect
import os
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any, Literal, TypeVar

import attrs
import trio

from coroband import Policy, _checks

from ._checkpoint import Checkpoint
from ._supply import SPARE, Mark, Supply
from ._tasks import STEPS_BETWEEN_YIELDS, run_jobs

_MOST_TASKS = 100_000
_T = TypeVar("_T")


@attrs.frozen
class Driven:
    """What one call of `drive` did."""

    pulls: int
    reward: float
    failures: int  # attempts that raised or timed out


@trio.lowlevel.enable_ki_protection
async def drive(
    policy: Policy,
    pull: Callable[[int], Awaitable[float]],
    *,
    concurrency: int = 1,
    out_of_turn: bool = False,
    horizon: float | None = None,
    timeout: float | None = None,
    retries: int = 0,
    failure_reward: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_interval: float = 5.0,
    checkpoint_errors: Literal["raise", "log"] = "raise",
    log: Callable[[int, float], object] | None = None,
) -> Driven:
    """Run `reward = await pull(arm)` for the policy, with up to `concurrency` pulls in flight.

    Only committed pulls are started, so the decisions are those of a one-at-a-time run. With `out_of_turn`, a
    policy that takes late rewards is served in rounds, with all `concurrency` in flight, always. It returns when
    the policy ends or has `horizon` pulls in all, and otherwise runs until cancelled.

    A pull that raises, or takes over `timeout` seconds, is tried again up to `retries` times. Then it counts
    as `failure_reward`; if that is None, `drive` stops and raises the pull's error, or TimeoutError. However
    it stops, the policy holds every reward that arrived, and can go on.

    If the policy minimizes, `failure_reward` is the cost of a failure. A pull that succeeds only on a retry
    costs at least that too, so `retries` needs one.

    With a `checkpoint` path, the policy resumes from that file, and is saved to it every
    `checkpoint_interval` seconds, on exit and on SIGTERM. With `checkpoint_errors="log"`, a periodic write
    that fails is logged, not raised. `log(arm, reward)` is called for every reward.
    """
    if not isinstance(policy, Policy):
        raise TypeError(f"expected a Policy, such as coroband.league(10), not {_checks.shown(policy)}")
    if not callable(pull):
        raise TypeError(f"pull must be an async function of the arm, not {_checks.shown(pull)}")
    if out_of_turn and not policy.takes_late_rewards:
        raise TypeError(
            f"{policy!r} waits for each commitment's rewards, so it cannot be driven out of turn; use "
            "coroband.league, or a table policy such as thompson"
        )
    tasks = _checks.whole("concurrency", concurrency, most=_MOST_TASKS)
    retries, limits = _checks.whole("retries", retries, least=0), _checks.reward_range(policy.bounds)
    if policy.minimize and retries and failure_reward is None:
        raise ValueError(
            "with minimize=True, retries needs failure_reward: what a failed call costs you, such as the timeout in "
            "your rewards' units. Otherwise an arm that often fails would look as cheap as its last attempt"
        )
    pulls = _Pulls(
        policy,
        pull,
        _checks.optional_whole("horizon", horizon),
        None if timeout is None else _checks.positive("timeout", timeout),
        retries,
        None if failure_reward is None else _checks.real("failure_reward", failure_reward, *limits),
        log,
    )
    file = None
    if checkpoint is not None:
        file = Checkpoint(checkpoint, policy, checkpoint_interval, checkpoint_errors, log, pulls.whole_policy)
    with file or contextlib.nullcontext():
        pulls.change(Supply.write_off)
        before, rounds = policy.pulls, _OutOfTurn(pulls)
        try:
            await run_jobs([rounds.work if out_of_turn else pulls.work] * tasks, file)
        finally:
            pulls.mend()  # in case a second exception cut that short
            if out_of_turn:
                rounds.finish()
    return Driven(policy.pulls - before, pulls.reward, pulls.failures)


class _NotAsync(TypeError):
    """A mistake in the program, which no rule for failures should hide."""


@attrs.define
class _Pulls:
    policy: Policy
    pull: Callable[[int], Awaitable[float]]
    horizon: int | None
    timeout: float | None
    retries: int
    failure_reward: float | None
    log: Callable[[int, float], object] | None
    in_flight: int = 0
    reward: float = 0.0
    failures: int = 0
    idle: trio.lowlevel.ParkingLot = attrs.field(factory=trio.lowlevel.ParkingLot)
    supply: Supply = attrs.field(default=attrs.Factory(lambda self: Supply(self.policy), takes_self=True))
    undo: Mark | None = None  # set while the policy is being changed

    def change(self, method: Callable[..., _T], *arguments: object) -> _T:
        """Call a method of the supply, so that it happens whole or not at all."""
        try:
            self.undo = self.supply.mark()
            result = method(self.supply, *arguments)
            self.undo = None
        except BaseException:
            self.mend()
            raise
        return result

    def mend(self) -> None:
        if self.undo:
            self.supply = self.supply.as_at(self.undo, in_place=True) or self.supply
            self.undo = None

    def whole_policy(self) -> Policy:
        """The policy, or in the middle of a change a copy of what it was before."""
        before = self.undo and self.supply.as_at(self.undo, in_place=False)
        return before.policy if before else self.policy

    @trio.lowlevel.enable_ki_protection
    async def work(self) -> None:
        policy, horizon, steps = self.policy, self.horizon, 0
        await trio.lowlevel.checkpoint_if_cancelled()
        while (wanted := policy.committed if horizon is None else min(policy.committed, horizon - policy.pulls)) > 0:
            if self.in_flight >= wanted:
                await self.idle.park()
                continue
            if not self.in_flight and wanted > 1:  # a new commitment: the only time that there is more to do
                self.idle.unpark(count=min(wanted - 1, len(self.idle)))
            self.in_flight += 1
            arm: Any = policy.arm
            reward = await self.reward_of(arm)
            self.in_flight -= 1
            self.change(Supply.learn, reward)
            self.count(arm, float(reward))
            steps += 1
            if not steps % STEPS_BETWEEN_YIELDS:
                await trio.lowlevel.checkpoint()
        self.idle.unpark_all()

    def count(self, arm: int, reward: float) -> None:
        self.reward += reward
        if self.log is not None:
            self.log(arm, reward)

    async def reward_of(self, arm: int) -> float:
        retries = self.retries
        while True:
            try:
                if self.timeout is None:
                    reward = await self._call(arm)
                    break
                with trio.move_on_after(self.timeout):
                    reward = await self._call(arm)
                    break
                fix = "its cost as failure_reward" if self.policy.minimize else "retries or failure_reward"
                raise TimeoutError(f"arm {arm} gave no reward in {self.timeout:g} s; to go on, give {fix}")
            except _NotAsync:
                raise
            except Exception:
                self.failures += 1
                if not retries:
                    if self.failure_reward is None:
                        raise
                    return self.failure_reward
            retries -= 1
            await trio.lowlevel.checkpoint()
        if retries < self.retries and self.policy.minimize and self.failure_reward is not None:
            # The last attempt's cost alone would hide the failures before it.
            return max(_checks.reward(reward, self.policy.bounds), self.failure_reward)
        return reward

    @trio.lowlevel.disable_ki_protection
    async def _call(self, arm: int) -> float:
        pending = self.pull(arm)
        if not inspect.isawaitable(pending):
            raise _NotAsync(f"pull({arm}) returned {_checks.shown(pending)}; define it with `async def`")
        return await pending


@attrs.define
class _Started:
    number: int
    arm: int
    reward: float | None = None


class _OutOfTurn:
    """Where a time-out counts as a reward, it comes later than the others, so they go in the order started."""

    def __init__(self, pulls: _Pulls) -> None:
        self._pulls = pulls
        self._is_in_order = pulls.timeout is not None and pulls.failure_reward is not None
        self._queue: deque[_Started] = deque()
        self._drawn, self._most = 0, _checks.LARGEST if pulls.horizon is None else pulls.horizon - pulls.policy.pulls

    @trio.lowlevel.enable_ki_protection
    async def work(self) -> None:
        steps = 0
        await trio.lowlevel.checkpoint_if_cancelled()
        while self._drawn < self._most:
            started = _Started(*self._pulls.change(Supply.draw, self._drawn))
            if started.number == SPARE:
                return
            self._drawn += 1
            if self._is_in_order:
                self._queue.append(started)
            started.reward = _checks.reward(await self._pulls.reward_of(started.arm), self._pulls.policy.bounds)
            if not self._is_in_order:
                self._settle(started)
            while self._queue and self._queue[0].reward is not None:
                self._settle(self._queue.popleft())
            steps += 1
            if not steps % STEPS_BETWEEN_YIELDS:
                await trio.lowlevel.checkpoint()

    def _settle(self, started: _Started) -> None:
        if started.reward is not None:
            self._pulls.change(Supply.settle, started.number, started.arm, started.reward)
            self._pulls.count(started.arm, started.reward)

    def finish(self) -> None:
        """Keep the rewards that arrived, and stop waiting for the rest."""
        while self._queue:
            self._settle(self._queue.popleft())
        self._pulls.change(Supply.write_off)
