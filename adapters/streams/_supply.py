"""A policy as a supply of single pulls, whichever primitive it is written on."""

from coroband import Policy

SPARE = -1  # in place of an order's number, for a pull that the policy has not asked for


class Supply:
    """Serves the policy's current order one pull at a time.

    A policy that takes late rewards always has another. One that waits has only its commitment, which cannot end
    while a pull of it is out; meanwhile pulls are spare, and go to the best arm so far.
    """

    def __init__(self, policy: Policy) -> None:
        self._policy, self._is_late = policy, policy.takes_late_rewards
        self.number, self.arm, self.left = 0, 0, 0  # the current order, and its pulls that are not yet served
        self.committed_out = 0  # for a policy that waits
        self._best: int | None = None  # kept, because a table policy takes O(K) to find it

    def draw(self) -> tuple[int, int]:
        """The next pull's order number and arm."""
        if self.left:
            self.left -= 1
            return self.number, self.arm
        policy = self._policy
        if self._is_late:
            if order := policy.take_order():
                self.number, self.arm, times = order
                self.left = times - 1
                return self.number, self.arm
        elif self.committed_out < policy.committed and (arm := policy.arm) is not None:
            self.committed_out += 1
            return 0, arm
        if self._best is None:
            self._best = policy.best
        return SPARE, self._best

    def settle(self, number: int, arm: int, reward: float | None) -> None:
        """Give a pull that was not spare its reward, or with None write it off."""
        policy, self._best = self._policy, None
        if self._is_late:
            if reward is None:
                policy.settle(number, 0, 0.0, 1)
            else:
                policy.settle(number, 1, reward)
            return
        self.committed_out -= 1
        if reward is not None:
            if policy.arm != arm:
                raise RuntimeError(f"the policy moved on from arm {arm} by itself; send it rewards only by report")
            policy.learn(1, reward)
