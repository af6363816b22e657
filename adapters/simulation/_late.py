"""Serve a policy as a Dispatcher would, when rewards come late, a whole order at a time."""

from collections import deque
from collections.abc import Callable, Iterator

from coroband import Policy, _checks

Draw = Callable[[int, int, int], float]  # from an arm, the pulls before these, and their count, to their total
Served = Iterator[tuple[int, int]]  # an arm, and how many pulls in a row it gets


class Timing:
    """Rewards are gathered at the end of each `batch` pulls, and come `delay` pulls after that."""

    def __init__(self, delay: float, batch: float | None) -> None:
        self.delay = _checks.whole("delay", delay, least=0)
        self.batch = _checks.optional_whole("batch", batch) or 1

    @property
    def is_late(self) -> bool:
        return self.delay > 0 or self.batch > 1

    def arrived(self, pulls: int) -> int:
        """How many rewards have come after this many pulls."""
        return max(pulls - self.delay, 0) // self.batch * self.batch

    def due(self, pulls: int) -> int:
        """How many pulls have been made when the rewards of the first `pulls` have all come."""
        return -(-pulls // self.batch) * self.batch + self.delay


AT_ONCE = Timing(0, None)


def serve_in_turn(policy: Policy, end: int, timing: Timing, draw: Draw) -> Served:
    """While a commitment's rewards are on their way, spare pulls go to the best arm so far."""
    pulls = 0
    while pulls < end and (arm := policy.arm) is not None:
        times = min(policy.committed, end - pulls)
        yield arm, times
        total, pulls = draw(arm, pulls, times), pulls + times
        if spare := min(timing.due(pulls), end) - pulls:
            yield (best := policy.best), spare
            draw(best, pulls, spare)
        policy.learn(times, total)
        pulls += spare


def serve_out_of_turn(policy: Policy, end: int, timing: Timing, draw: Draw) -> Served:
    waiting: deque[tuple[int, int, int]] = deque()  # an order's number and arm, and the pulls made by its end
    pulls = answered = 0

    def answer(up_to: int) -> None:
        nonlocal answered
        while answered < up_to:
            number, arm, last = waiting[0] if waiting[0][2] > up_to else waiting.popleft()
            count = min(last, up_to) - answered
            policy.settle(number, count, draw(arm, answered, count))
            answered += count

    while pulls < end and (order := policy.take_order()):
        number, arm, times = order
        times = min(times, end - pulls)
        yield arm, times
        pulls += times
        waiting.append((number, arm, pulls))
        answer(timing.arrived(pulls))
    answer(pulls)
    policy.write_off()
