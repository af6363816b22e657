"""champion: hold the best arm so far, and let the others challenge it one at a time.

A pass takes the arms in a keyed random order, with a patience of N pulls. A challenger with n pulls and mean m
is dropped once n·KL(m, champion's mean), counted as negative while it leads, reaches c·ln(N/n). A leader takes
over once it has had as many pulls as the champion, or its evidence passes ln t. Each pass is a fresh chance
for an arm that was unlucky before, and has more patience than the last. docs/champion.md has the argument.
"""

from math import inf, log, log1p

import attrs

from .._commitment import Algorithm, pull
from .._confidence import BELOW_ONE, bernoulli_kl
from .._randomness import shuffled
from .._record import Record, within

# A snapshot must go on as it would have, so changing one of these needs a new policy name or format version.
_LEVEL = 0.36  # c. It is below 1 because the passes' levels add up, and a near miss costs little
_FIRST_PATIENCE = 9  # the first pass only has to find a fair champion cheaply
_SLOWEST, _FASTEST = (3.5, 40)  # how much patience grows between passes: enough to matter, and never out of reach
_MEASURED = 4  # the champion has this many times a loser's pulls, so that its own error adds little
_KEPT = 0.1  # the champion's least share of all pulls, so that a lucky estimate does not last
_STEP = 0.25  # a commitment grows a count by this share: few commitments, and a bounded overshoot
_WAIT = 1 / 3  # with no horizon, a pass waits until this share of K·N pulls has been made
_BUDGET = 0.15  # the most of the reward that is spent on looking, where arms are too many to see them all
_AMPLE = 100  # with this many pulls an arm, the first pass sees every arm whatever it costs


@attrs.define
class DuelState(Record):
    earned: float = 0.0
    passes: int = 0  # finished
    patience: int = _FIRST_PATIENCE  # N
    place: int = 0  # in this pass's order
    spent: int = 0  # on this pass's challengers
    best: int = 0  # the champion
    best_count: int = 0
    best_total: float = 0.0
    arm: int = 0  # the challenger
    count: int = 0
    total: float = 0.0

    def is_consistent(self, arms: int) -> bool:
        return (
            min(self.passes, self.place, self.spent, self.best, self.arm) >= 0
            and max(self.best, self.arm, self.place - 1) < arms
            and max(self.passes, self.spent, self.best_count + self.count) <= self.pulls
            and 1 <= self.patience < 2**200
            and within(self.earned, self.pulls)
            and within(self.best_total, self.best_count)
            and within(self.total, self.count)
        )


def champion(arms: int, horizon: int | None = None, *, seed: int = 0, state: DuelState | None = None) -> Algorithm:
    """Duels between the best arm so far and one challenger, in passes of growing patience."""
    s = state or DuelState()
    last_patience = inf if horizon is None else horizon // arms
    while True:
        arm_at = shuffled(arms, seed, s.passes)
        if not s.pulls:
            s.best = arm_at(0)
        while s.place < arms:
            if not s.count:
                s.arm = arm_at(s.place)
            while s.arm != s.best and (move := _next_move(s, arms, horizon)):
                if s.pulls == horizon:
                    return
                times = abs(move) if horizon is None else min(abs(move), horizon - s.pulls)
                reward = yield from pull(s.arm if move > 0 else s.best, times)
                if move > 0:
                    s.count, s.total, s.spent = s.count + times, s.total + reward, s.spent + times
                else:
                    s.best_count, s.best_total = s.best_count + times, s.best_total + reward
                s.pulls += times
                s.earned += reward
            s.place, s.count, s.total = s.place + 1, 0, 0.0
        if s.patience >= last_patience:
            break
        growth = _SLOWEST * max(1, s.patience * (arms - 1) / max(s.spent, 1)) ** 0.5
        s.patience = int(s.patience * min(growth, _FASTEST))
        if 2 * s.patience > last_patience:
            s.patience = last_patience
        s.passes, s.place, s.spent = s.passes + 1, 0, 0
    if horizon is not None:
        yield from pull(s.best, horizon - s.pulls)
        s.pulls = horizon


def _next_move(s: DuelState, arms: int, horizon: int | None) -> int:
    """How many times to pull the challenger, or minus that for the champion, or 0 to drop the challenger."""
    best_mean = (s.best_total + 0.5) / (s.best_count + 1)
    if best_mean > BELOW_ONE:
        best_mean = BELOW_ONE
    if not s.count:
        if rest := _rest(s, best_mean, arms, horizon):
            return -max(rest, int(_STEP * s.best_count))
        level, evidence = _LEVEL * log(s.patience), 0.0
    else:
        mean = s.total / s.count
        level, evidence = _LEVEL * log(s.patience / s.count), s.count * bernoulli_kl(mean, best_mean)
        if mean > best_mean:
            leads = (s.total + 0.5) / (s.count + 1) > (s.best_total + 0.5) / (s.best_count + 1)
            if leads and (s.count >= s.best_count or evidence > log(s.pulls)):
                s.best, s.best_count, s.best_total, s.arm, s.count, s.total = (
                    s.arm, s.count, s.total, s.best, s.best_count, s.best_total
                )  # fmt: skip
                return _next_move(s, arms, horizon)
            evidence = -evidence
        if evidence >= level:
            short = _MEASURED * min(s.count, s.patience) - s.best_count
            return -max(short, int(_STEP * s.best_count)) if short > 1 else 0
    zeros = (level - max(evidence, 0)) / -log1p(-best_mean)  # before which it can hardly be dropped
    return max(1, int(0.5 + max(_STEP * s.count, min(zeros, _STEP * s.patience))))


def _rest(s: DuelState, best_mean: float, arms: int, horizon: int | None) -> int:
    """How many pulls the champion is owed before the next challenger."""
    if s.best_count <= _KEPT * s.pulls:
        return 1 + int(_KEPT * s.pulls) - s.best_count
    if horizon is None and s.passes and (due := int(_WAIT * arms * s.patience)) > s.pulls:
        return due - s.pulls
    if not s.passes and (horizon or s.pulls) >= _AMPLE * arms:
        return 0
    outlook = s.pulls if horizon is None else horizon - s.pulls
    return s.pulls * best_mean - s.earned > outlook * min(0.7 * (1 - best_mean), _BUDGET * best_mean)
