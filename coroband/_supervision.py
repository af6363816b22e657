"""What a user's own generator needs before a Policy can trust it: checked arms, a horizon and a `best`."""

import operator

import attrs

from ._checks import shown
from .algorithms._primitives import Algorithm, Commitment, pull


@attrs.define
class MajorityVote:
    """Boyer and Moore's vote: `best` is the arm with over half of the pulls, whenever there is one."""

    best: int = 0
    lead: int = 0

    def count(self, arm: int, times: int) -> None:
        self.lead += times if arm == self.best else -times
        if self.lead < 0:
            self.best, self.lead = arm, -self.lead


def supervise(generator: Algorithm, arms: int, pulls_left: int | None, vote: MajorityVote | None) -> Algorithm:
    answer = None
    try:
        while True:
            try:
                choice = generator.send(answer)
            except StopIteration:
                return
            if pulls_left == 0:
                return
            arm = choice if type(choice) is int and 0 <= choice < arms else _checked_arm(choice, arms)
            times = choice.times if type(choice) is Commitment else 1
            if vote is not None:
                vote.count(arm, times if pulls_left is None else min(times, pulls_left))
            if pulls_left is not None:
                if times > pulls_left:
                    yield from pull(arm, pulls_left)
                    return
                pulls_left -= times
            answer = yield choice if type(choice) is Commitment else arm
    finally:
        generator.close()


def _checked_arm(choice: int, arms: int) -> int:
    problem = f"the generator yielded {shown(choice)}, but an arm is an int from 0 to {arms - 1}"
    try:
        arm = operator.index(choice)
    except TypeError:
        raise TypeError(f"{problem}; yield an index, or use `yield from pull(arm, times)`") from None
    if not 0 <= arm < arms:
        raise ValueError(f"{problem}; check the `arms` given to Policy")
    return int(arm)
