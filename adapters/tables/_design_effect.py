"""How much more the rows of a table of counts scatter than independent trials would.

A cell is the rows that share an arm and every group. A row of n trials, in a cell of N whose rewards have variance σ²,
is off the cell's mean by a total of e. By chance e² is about n·σ²·(1 − h), where h = n/N is the row's leverage. So

    design effect = Σ e²/(1 − h) / Σ n·σ²,

which is also how far the variance of a mean is understated. By chance it is a chi-square with Satterthwaite's freedom.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..statistics.distributions import chi_square_tail
from ..statistics.moments import ROUNDING

Floats = NDArray[np.float64]
_UNLIKELY = 0.01


def design_effect(keys: Iterable[NDArray[Any]], trials: Floats, means: Floats, spreads: Floats) -> float:
    """All are by row. `spreads` are the roots of the mean squared deviations within each. 1 unless beyond chance."""
    cells: Any = np.zeros(len(trials), np.intp)
    for key in keys:
        cells = np.unique(cells * (int(key.max()) + 1) + key, return_inverse=True)[1]
    size: Any = np.bincount(cells, trials)[cells]
    is_shared = (trials > 0) & (trials < size)
    cells, trials, means, spreads, size = (it[is_shared] for it in [cells, trials, means, spreads, size])
    if not (unit := max(abs(means).max(initial=0), spreads.max(initial=0))):
        return 1.0
    means, spreads, leverage = means / unit, spreads / unit, trials / size
    apart = means - np.bincount(cells, trials * means)[cells] / size
    apart[abs(apart) < ROUNDING * abs(means)] = 0
    by_chance = trials * np.bincount(cells, trials * (spreads**2 + apart**2))[cells] / (size - 1)
    if not by_chance.any():
        return 1.0
    effect = float(((trials * apart) ** 2 / (1 - leverage)).sum() / by_chance.sum())
    shared = by_chance * leverage / (1 - leverage)  # the residuals of one cell add up to 0, so they are correlated
    squares = (by_chance**2).sum() + (np.bincount(cells, shared) ** 2 - np.bincount(cells, shared**2)).sum()
    freedom = max(1, int(by_chance.sum() ** 2 / squares + 1e-9))
    return effect if effect > 1 + ROUNDING and chi_square_tail(effect * freedom, freedom) < _UNLIKELY else 1.0
