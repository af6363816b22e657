"""Whether the arms' users differ in some figure, such as their number of rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...statistics.distributions import chi_square_tail


def differ_by_arm(arms: NDArray[Any], values: NDArray[Any], level: float) -> bool:
    """By analysis of variance. `level` is how often chance alone may say so."""
    users = np.bincount(arms)
    means, freedom = np.bincount(arms, values) / users.clip(1), int((users > 0).sum()) - 1
    if freedom < 1 or values.min() == values.max():
        return False
    return chi_square_tail(float(users @ (means - values.mean()) ** 2 / values.var()), freedom) < level
