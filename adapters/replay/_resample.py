"""The resample method: treat each arm's logged rewards as its distribution, and simulate.

The estimate is the mean reward on those empirical arms. It is optimistic, because a policy seeks out the arms
that were lucky in this log. The interval therefore comes from further runs, each on arms redrawn by the
Bayesian bootstrap, which moves every arm's mean m by an error e like the log's own. The upper end scores a
run's pulls at m + e. The lower end scores them at m − e, whose error is uncorrelated with that of m + e, so
the luck that the policy chased earns nothing there.
"""

import math
import statistics
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coroband import Policy
from coroband._checks import Bounds, shown

from .._intervals import bounded_interval, student_t
from ..simulation import DiscreteArms, simulate
from ..simulation._compare import run_seeds
from ._log import Log
from ._result import Finding
from ._weights import Evidence, row_weights

_MOST_OUTCOMES = 64
_PRIOR = 0.5  # Jeffreys's, at each bound: an arm that never paid is not certain to pay nothing


class _CountedArms(DiscreteArms):
    def __init__(self, outcomes: NDArray[Any], weights: NDArray[Any]) -> None:
        super().__init__(outcomes, weights)
        self.pulls = np.zeros(len(self))

    def total(self, rng: np.random.Generator, arm: int, count: int) -> float:
        self.pulls[arm] += count
        return super().total(rng, arm, count)


def resample(
    make: Callable[[int], Policy],
    log: Log,
    evidence: Evidence,
    horizon: int,
    runs: int,
    seed: int,
    progress: Callable[[float], object],
) -> Finding:
    if not evidence.rows.all():
        name = shown(log.arms[int(evidence.rows.argmin())])
        raise ValueError(f"arm {name} has no rows, so resample cannot simulate it; leave it out of arms")
    bounds = make(seed).bounds
    outcomes, shares = _distributions(log, bounds)
    means = shares @ outcomes
    concentration = shares * evidence.effective[:, None]
    concentration[:, [0, -1]] += _PRIOR

    def play(number: int, weights: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], int]:
        """The share of the pulls that each arm got, the arms' means, and the recommended arm."""
        policy_seed, arms_seed = run_seeds(seed, number)
        arms = _CountedArms(outcomes, weights)
        run = simulate(
            make(policy_seed), arms, horizon=horizon, seed=arms_seed,
            progress=lambda share: progress((number + share) / (2 * runs)),
        )  # fmt: skip
        return arms.pulls / run.pulls, np.array(arms.means), run.best

    rng, votes = np.random.default_rng(seed), Counter[int]()
    plain, hopeful, wary = [], [], []
    for number in range(runs):
        pulled, _, best = play(2 * number, shares)
        plain.append(float(pulled @ means))
        votes[best] += 1
        pulled, redrawn, _ = play(2 * number + 1, rng.standard_gamma(concentration))
        hopeful.append(float(pulled @ redrawn))
        wary.append(float(pulled @ (2 * means - redrawn)))

    mean, reach = statistics.fmean(plain), student_t(runs - 1) * math.sqrt(1 + 1 / runs)
    low = min(statistics.fmean(wary), mean) - reach * statistics.stdev(wary)
    high = max(statistics.fmean(hopeful), mean) + reach * statistics.stdev(hopeful)
    warnings = _thin_data_warnings(log, evidence, means, shares @ outcomes**2, bounds)
    best = votes.most_common(1)[0][0]
    return Finding(mean, max(low, bounds[0]), min(high, bounds[1]), log.rows, log.rows, best, warnings)


def _distributions(log: Log, bounds: Bounds) -> tuple[NDArray[Any], NDArray[Any]]:
    """The outcomes, and each arm's share of each.

    Past `_MOST_OUTCOMES` distinct rewards, each is split between its two neighbours on an even grid, in the
    proportion that keeps its mean.
    """
    outcomes = np.array(bounds)
    for rows in log.chunks():
        outcomes = np.union1d(outcomes, rows["reward"])
        if len(outcomes) > _MOST_OUTCOMES:
            outcomes = np.union1d(bounds, np.linspace(*log.reward_range, _MOST_OUTCOMES))
            break
    table = np.zeros((len(log.arms), len(outcomes)))
    for rows in log.chunks():
        below = np.minimum(np.searchsorted(outcomes, rows["reward"], side="right"), len(outcomes) - 1) - 1
        upper_part = (rows["reward"] - outcomes[below]) / (outcomes[below + 1] - outcomes[below])
        weights = row_weights(rows)
        np.add.at(table, (rows["arm"], below), weights * (1 - upper_part))
        np.add.at(table, (rows["arm"], below + 1), weights * upper_part)
    return outcomes, table / table.sum(axis=1, keepdims=True)


def _thin_data_warnings(
    log: Log, evidence: Evidence, means: NDArray[Any], mean_squares: NDArray[Any], bounds: Bounds
) -> list[str]:
    top = int(means.argmax())
    count = evidence.effective[top]
    low, high = bounded_interval(count, count * means[top], count * mean_squares[top], bounds)
    is_clear_winner = (np.delete(means, top) < low).all() and count >= 30
    if is_clear_winner or means[top] - low < (means[top] - bounds[0]) / 20:
        return []
    return [
        f"thin data: the best-looking arm, {shown(log.arms[top])}, has too few rows ({count:,.0f} effective) to "
        f"stand out: its mean of {means[top]:.3g} could be {low:.3g} to {high:.3g}. It probably looks better "
        "than it is, and so does a policy that finds it; go by the interval"
    ]
