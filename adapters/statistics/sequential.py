"""The boundary of a test that may be looked at any number of times."""

import numpy as np
from numpy.typing import NDArray

# The effects that it is tuned to, in standard deviations of one reward.
_EFFECTS = np.array([1, 1 / 4, 1 / 16, 1 / 64, 1 / 256, 1 / 1024])
_WEIGHTS = np.array([0.12, 0.18, 0.25, 0.25, 0.14, 0.06])


def boundary(information: NDArray[np.float64], error: float = 0.05) -> NDArray[np.float64]:
    """The z that equal arms ever reach with the chance `error` at most, however often one looks.

    That is where Robbins's mixture of likelihood ratios, Σ w·exp(z²·r/2(1 + r))/√(1 + r), is 1/error. Here r is an
    effect's square over the squared standard error. The mixture is a martingale, so Ville's inequality bounds it.
    """
    ratios = np.outer(information.clip(1e-3), _EFFECTS**2)
    slopes, offsets = ratios / (1 + ratios) / 2, np.log(_WEIGHTS * error) - np.log1p(ratios) / 2
    squares = (-offsets / slopes).min(axis=1)  # where one term alone suffices. Newton's steps come down from there
    for _ in range(6):
        terms = np.exp(slopes * squares[:, None] + offsets)
        squares = squares - np.log(terms.sum(axis=1)) * terms.sum(axis=1) / (terms * slopes).sum(axis=1)
    points: NDArray[np.float64] = np.sqrt(squares)
    return points
