"""The resample method: treat each arm's logged rewards as its distribution, and simulate.

The estimate is the mean reward on those empirical arms. It is optimistic, because a policy seeks out the arms
that were lucky in this log. The interval therefore comes from further runs, each on arms redrawn by the
Bayesian bootstrap, which moves every arm's mean m by an error e like the log's own. The upper end scores a
run's pulls at m + e. The lower end scores them at m − e, whose error is uncorrelated with that of m + e, so
the luck that the policy chased earns nothing there.
"""

import functools
import itertools
import math
import statistics
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coroband import Policy
from coroband._checks import Bounds, shown

from .._intervals import bounded_interval, student_t
from ..simulation import DiscreteArms
from ..simulation._compare import run_seeds
from ..simulation._simulate import length_of_run, run
from ._result import Finding
from ._rows import Rows
from ._weights import Evidence, row_weights

_MOST_OUTCOMES = 64
_MOST_CELLS = 2_000_000  # arms × outcomes, which each run redraws
MOST_ARMS = 200_000
_PRIOR = 0.5  # Jeffreys's, at each bound: an arm that never paid is not certain to pay nothing
_FEWEST_RUNS = 5


class _CountedArms(DiscreteArms):
    def __init__(self, outcomes: NDArray[Any], weights: NDArray[Any]) -> None:
        super().__init__(outcomes, weights)
        self.pulls, self.decisions = np.zeros(len(self)), 0

    def total(self, rng: np.random.Generator, arm: int, count: int) -> float:
        self.pulls[arm] += count
        self.decisions += 1
        return super().total(rng, arm, count)


class Resampler:
    def __init__(self, make: Callable[[int], Policy], log: Rows, evidence: Evidence, bounds: Bounds, seed: int) -> None:
        if len(log.arms) > MOST_ARMS:
            raise ValueError(
                f"resample takes at most {MOST_ARMS:,} arms, and the log has {len(log.arms):,}; use --method match, "
                "or group the arms"
            )
        if not (has_rows := (evidence.rows > 0) | log.is_aside).all():
            name = shown(log.arms[int(has_rows.argmin())])
            raise ValueError(f"arm {name} has no rows, so resample cannot simulate it; leave it out of arms")
        self._make, self._log, self._evidence, self._bounds, self._seed = make, log, evidence, bounds, seed
        self._outcomes, self._shares = _distributions(log, bounds)
        self._means = self._shares @ self._outcomes
        self._concentration = self._shares * evidence.effective[:, None]
        self._concentration[:, [0, -1]] += _PRIOR
        self._concentration[log.is_aside, 1:] = 0
        self._rng, self._decisions = np.random.default_rng(seed), 0
        self._hopeful: list[float] = []
        self._wary: list[float] = []

    def estimate(self, horizon: int, runs: int, budget: float, progress: Callable[[float], object]) -> Finding:
        """`runs` pairs of runs, or fewer once they have made `budget` decisions."""
        plain, votes = [], Counter[int]()
        for number in self._numbers(runs, budget):
            report = functools.partial(lambda done, share: progress((done + share / 2) / runs), number)
            pulled, _, best = self._play(2 * number, self._shares, horizon, report)
            plain.append(float(pulled @ self._means))
            votes[best] += 1
            self._play_redrawn(number, horizon)
        mean, best = statistics.fmean(plain), votes.most_common(1)[0][0]
        squares, rows = self._shares @ self._outcomes**2, self._log.count
        warnings = _thin_data_warnings(self._log, self._evidence, self._means, squares, self._bounds)
        return Finding(
            mean, *self._interval_around(mean), rows, rows, None if self._log.is_aside[best] else best, warnings
        )

    def interval(self, mean: float, horizon: int, runs: int, budget: float) -> Bounds:
        """For the policy's mean over `horizon` pulls. It holds `mean`, which was found in another way."""
        for number in self._numbers(runs, budget):
            self._play_redrawn(number, horizon)
        low, high = self._interval_around(statistics.fmean([*self._wary, *self._hopeful]))
        return min(low, mean), max(high, mean)

    def _numbers(self, runs: int, budget: float) -> Iterator[int]:
        return itertools.takewhile(lambda number: number < _FEWEST_RUNS or self._decisions < budget, range(runs))

    def _play(
        self, number: int, weights: NDArray[Any], horizon: int, progress: Callable[[float], object] | None = None
    ) -> tuple[NDArray[Any], NDArray[Any], int]:
        """The share of the pulls that each arm got, the arms' means, and the recommended arm."""
        policy_seed, arms_seed = run_seeds(self._seed, number)
        arms, policy = _CountedArms(self._outcomes, weights), self._make(policy_seed)
        best = run(policy, arms, length_of_run(policy, horizon), arms_seed, progress=progress).best
        self._decisions += arms.decisions + len(arms) // 10  # making the arms costs something too
        pulls = arms.pulls * ~self._log.is_aside
        return pulls / max(pulls.sum(), 1), np.array(arms.means), best

    def _play_redrawn(self, number: int, horizon: int) -> None:
        pulled, redrawn, _ = self._play(2 * number + 1, self._rng.standard_gamma(self._concentration), horizon)
        self._hopeful.append(float(pulled @ redrawn))
        self._wary.append(float(pulled @ (2 * self._means - redrawn)))

    def _interval_around(self, mean: float) -> Bounds:
        runs = len(self._wary)
        reach = student_t(runs - 1) * math.sqrt(1 + 1 / runs)
        low = min(statistics.fmean(self._wary), mean) - reach * statistics.stdev(self._wary)
        high = max(statistics.fmean(self._hopeful), mean) + reach * statistics.stdev(self._hopeful)
        return max(low, self._bounds[0]), min(high, self._bounds[1])


def _distributions(log: Rows, bounds: Bounds) -> tuple[NDArray[Any], NDArray[Any]]:
    """The outcomes, and each arm's share of each.

    Past a few dozen distinct rewards, each is split between its two neighbours on an even grid, in the
    proportion that keeps its mean.
    """
    outcomes, most = np.array(bounds), min(_MOST_OUTCOMES, _MOST_CELLS // len(log.arms))
    for rows in log.chunks():
        outcomes = np.union1d(outcomes, rows["reward"])
        if len(outcomes) > most:
            outcomes = np.union1d(bounds, np.linspace(log.reward_range[0], log.reward_range[1], most).clip(*bounds))
            break
    table = np.zeros((len(log.arms), len(outcomes)))
    for rows in log.chunks():
        below = np.minimum(np.searchsorted(outcomes, rows["reward"], side="right"), len(outcomes) - 1) - 1
        upper_part = (rows["reward"] - outcomes[below]) / (outcomes[below + 1] - outcomes[below])
        weights = row_weights(rows)
        np.add.at(table, (rows["arm"], below), weights * (1 - upper_part))
        np.add.at(table, (rows["arm"], below + 1), weights * upper_part)
    table[log.is_aside, 0] = 1  # such an arm pays the least, and its pulls do not count
    return outcomes, table / table.sum(axis=1, keepdims=True)


def _thin_data_warnings(
    log: Rows, evidence: Evidence, means: NDArray[Any], mean_squares: NDArray[Any], bounds: Bounds
) -> list[str]:
    top = int(means.argmax())
    count = evidence.effective[top]
    low, high = bounded_interval(count, count * means[top], count * mean_squares[top], bounds)
    is_clear_winner = (np.delete(means, top) < low).all() and count >= 30
    if is_clear_winner or means[top] - low < (means[top] - bounds[0]) / 20:
        return []
    mean, (low, high) = log.on_own_scale(means[top]), sorted(map(log.on_own_scale, (low, high)))
    return [
        f"thin data: the best-looking arm, {shown(log.arms[top])}, has too few rows ({count:,.0f} effective) to "
        f"stand out: its mean of {mean:.3g} could be {low:.3g} to {high:.3g}. It probably looks better "
        "than it is, and so does a policy that finds it; go by the interval"
    ]
