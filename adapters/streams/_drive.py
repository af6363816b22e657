"""`drive`: we call the arms, with a whole commitment in flight at once."""

import inspect
import os
from collections.abc import Awaitable, Callable
from typing import cast

import attrs
import trio

from coroband import Policy, _checks

from ._checkpoint import Checkpoint
from ._tasks import STEPS_BETWEEN_YIELDS, run_jobs

_MOST_TASKS = 100_000


@attrs.frozen
class Driven:
    """What one call of `drive` did."""

    pulls: int
    reward: float
    failures: int  # attempts that raised or timed out


async def drive(
    policy: Policy,
    pull: Callable[[int], Awaitable[float]],
    *,
    concurrency: int = 1,
    horizon: float | None = None,
    timeout: float | None = None,
    retries: int = 0,
    failure_reward: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_interval: float = 5.0,
    log: Callable[[int, float], object] | None = None,
) -> Driven:
    """Run `reward = await pull(arm)` for the policy, with up to `concurrency` pulls in flight.

    Only committed pulls are started, so the decisions are those of a one-at-a-time run. It returns when the
    policy ends or has `horizon` pulls in all, and otherwise runs until cancelled.

    A pull that raises, or takes over `timeout` seconds, is tried again up to `retries` times. Then it counts
    as `failure_reward`; if that is None, `drive` stops and raises the pull's error, or TimeoutError. However
    it stops, the policy holds every reward that arrived, and can go on.

    With a `checkpoint` path, the policy resumes from that file, and is saved to it every
    `checkpoint_interval` seconds and on exit. `log(arm, reward)` is called for every reward.
    """
    if not isinstance(policy, Policy):
        raise TypeError(f"expected a Policy, such as coroband.champion(10), not {_checks.shown(policy)}")
    if not callable(pull):
        raise TypeError(f"pull must be an async function of the arm, not {_checks.shown(pull)}")
    tasks = _checks.whole("concurrency", concurrency, most=_MOST_TASKS)
    pulls = _Pulls(
        policy,
        pull,
        _checks.optional_whole("horizon", horizon),
        None if timeout is None else _checks.positive("timeout", timeout),
        _checks.whole("retries", retries, least=0),
        None if failure_reward is None else _checks.real("failure_reward", failure_reward, *policy.bounds),
        log,
    )
    file = None if checkpoint is None else Checkpoint(checkpoint, policy, checkpoint_interval)
    before = policy.pulls
    await run_jobs([pulls.work] * tasks, file)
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
            arm = cast(int, policy.arm)
            reward = await self._reward_of(arm)
            self.in_flight -= 1
            policy.learn(1, reward)
            self.reward += float(reward)
            if self.log is not None:
                self.log(arm, float(reward))
            steps += 1
            if not steps % STEPS_BETWEEN_YIELDS:
                await trio.lowlevel.checkpoint()
        self.idle.unpark_all()

    async def _reward_of(self, arm: int) -> float:
        retries = self.retries
        while True:
            try:
                pending = self.pull(arm)
                if not inspect.isawaitable(pending):
                    raise _NotAsync(f"pull({arm}) returned {_checks.shown(pending)}; define it with `async def`")
                if self.timeout is None:
                    return await pending
                with trio.move_on_after(self.timeout):
                    return await pending
                raise TimeoutError(
                    f"arm {arm} gave no reward in {self.timeout:g} s; to go on, give retries or failure_reward"
                )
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
