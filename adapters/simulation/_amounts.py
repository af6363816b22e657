"""Arms that pay amounts: latencies, sales and scores. No total is approximated, since skew and stalls are the point."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from coroband import _checks

from ._arms import CHUNK, Floats, ListedArms, checked_numbers

_MOST = 1e100
_MOST_SIGMA = 5  # beyond it, the mean lies in draws too rare for any run to meet


class AmountArms(ListedArms):
    """What the three share: they may have no bounds, and each has its own way to follow a level."""

    _level = 1.0

    def __init__(self, means: Floats, names: Sequence[str] | None, minimize: bool) -> None:
        super().__init__(means, names)
        self.bounds, self.minimize = None, minimize
        self.best_mean = min(self.means) if minimize else max(self.means)

    def mean(self, arm: int) -> float:
        return self._level * self.means[arm]

    def _at_level(self, level: float) -> Self:
        moved = copy.copy(self)
        moved._level, moved.best_mean = level, level * self.best_mean  # noqa: SLF001
        return moved


class LatencyArms(AmountArms):
    """Costs: a call takes a lognormal time with mean `means[arm]`, and with chance `stall_rates`, `stall` longer.

    >>> arms = LatencyArms([80, 100], stall_rates=[0.01, 0], stall=5000)
    >>> arms.means, arms.best_mean
    ([130.0, 100.0], 100.0)

    `sigma` is the standard deviation of the time's logarithm. It, `stall_rates` and `stall` are each one number, or
    one for each arm. Lognormal sums have no closed form: a run costs O(T).
    """

    def __init__(
        self,
        means: ArrayLike,
        sigma: ArrayLike = 0.5,
        *,
        stall_rates: ArrayLike = 0,
        stall: ArrayLike = 0,
        names: Sequence[str] | None = None,
    ) -> None:
        self._usual = checked_numbers("means", means, 0, _MOST)
        self._sigmas = _for_each("sigma", sigma, len(self._usual), _MOST_SIGMA)
        self._rates = _for_each("stall_rates", stall_rates, len(self._usual), 1)
        self._stalls = _for_each("stall", stall, len(self._usual), _MOST)
        if self._rates.any() != self._stalls.any():
            raise ValueError("stalls need both stall_rates and stall, as in stall_rates=[0.01, 0], stall=5000")
        super().__init__(self._usual + self._rates * self._stalls, names, minimize=True)

    def rewards(self, rng: np.random.Generator, arm: int, count: int) -> Floats:
        times = self._usual.item(arm) * _lognormal(rng, self._sigmas.item(arm), count)
        if rate := self._rates.item(arm):
            times += self._stalls.item(arm) * (rng.random(count) < rate)
        return self._level * times


class SalesArms(AmountArms):
    """Revenue: a visitor buys with chance `rates[arm]`, for a lognormal amount with mean `amounts`, or pays 0.

    >>> SalesArms([0.1, 0.04], amounts=[5, 20]).means
    [0.5, 0.8]

    `sigma` is the standard deviation of the amount's logarithm, so at 0 the amount is a fixed price. It and `amounts`
    are each one number, or one for each arm. Unless the prices are fixed, a run costs time for each sale.
    """

    def __init__(
        self, rates: ArrayLike, amounts: ArrayLike, sigma: ArrayLike = 0, *, names: Sequence[str] | None = None
    ) -> None:
        self.rates = checked_numbers("rates", rates, 0, 1)
        self._amounts = _for_each("amounts", amounts, len(self.rates), _MOST)
        self._sigmas = _for_each("sigma", sigma, len(self.rates), _MOST_SIGMA)
        super().__init__(self.rates * self._amounts, names, minimize=False)
        if not self._sigmas.any():  # so any policy can be tried on fixed prices
            self.bounds = 0.0, float(self._amounts.max())

    def _rate(self, arm: int) -> float:
        return min(self._level * self.rates.item(arm), 1.0)  # against rounding

    def rewards(self, rng: np.random.Generator, arm: int, count: int) -> Floats:
        paid, sold = np.zeros(count), rng.random(count) < self._rate(arm)
        paid[sold] = self._amounts.item(arm) * _lognormal(rng, self._sigmas.item(arm), int(sold.sum()))
        return paid

    def total(self, rng: np.random.Generator, arm: int, count: int) -> float:
        sales, amount = rng.binomial(count, self._rate(arm)), self._amounts.item(arm)
        if not (sigma := self._sigmas.item(arm)):
            return amount * sales
        chunks = (_lognormal(rng, sigma, min(CHUNK, sales - start)) for start in range(0, sales, CHUNK))
        return amount * sum(float(chunk.sum()) for chunk in chunks)


class NormalArms(AmountArms):
    """Normal scores, or with `minimize`, costs. The standard deviation `sd` is one number, or one for each arm."""

    def __init__(
        self, means: ArrayLike, sd: ArrayLike = 1, *, minimize: bool = False, names: Sequence[str] | None = None
    ) -> None:
        if not isinstance(minimize, bool | np.bool_):
            raise TypeError(f"minimize must be True or False, not {_checks.shown(minimize)}")
        super().__init__(checked_numbers("means", means, -_MOST, _MOST), names, bool(minimize))
        self._sds = _for_each("sd", sd, len(self), _MOST)

    def rewards(self, rng: np.random.Generator, arm: int, count: int) -> Floats:
        return rng.normal(self.mean(arm), self._sds.item(arm), count)

    def total(self, rng: np.random.Generator, arm: int, count: int) -> float:
        return float(rng.normal(count * self.mean(arm), count**0.5 * self._sds.item(arm)))


def _lognormal(rng: np.random.Generator, sigma: float, count: int) -> Floats:
    """With a mean of 1."""
    return rng.lognormal(-(sigma**2) / 2, sigma, count)


def _for_each(name: str, given: ArrayLike, arms: int, most: float) -> Floats:
    if _checks.as_float(given) is not None:
        return np.full(arms, _checks.real(name, given, 0, most))
    numbers = checked_numbers(name, given, 0, most)
    if len(numbers) != arms:
        raise ValueError(f"{name} has {len(numbers)} numbers for {arms} arms; give one for each, or one number for all")
    return numbers
